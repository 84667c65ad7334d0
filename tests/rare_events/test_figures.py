"""Weighted histories against exact answers."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg

from benchmarks.rare_models import every_case
from pdmpdsl import Average, Cumulative, Exponential, KOutOfN, MonteCarlo, Parallel, Series, Unit, solve, steady_state
from pdmpdsl.engines.simulation.rare_events.quiet_cuts import QuietCuts

CASES = {case.name: case for case in every_case()}
# One of each mechanism. The coverage study in benchmarks/ runs them all.
CHOSEN = [
    "Four worn units in parallel, U", "Cold standby pair, MTTF", "Three units with fixed repair times, U",
    "Phased mission, unreliability", "Bridge network, U", "Common cause, U", "Failures on demand, frequency",
    "Tested pair, average U", "Grace period, U", "Full buffer before an empty one", "Reservoir, time dry",
    "Shot noise above a level", "Thermal runaway", "Wear by shocks, by a date",
]  # fmt: skip
RTOLS = {"Full buffer before an empty one": 0.3, "Bridge network, U": 0.05}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CHOSEN)
def test_default_settings_reach_the_exact_figure(name):
    case, rtol = CASES[name], RTOLS.get(name, 0.15)
    value, error, notes = case.simulate(MonteCarlo(seed=1, workers=1), rtol)
    assert any("Importance sampling" in note for note in notes)
    assert abs(value - case.exact) <= 1.5 * error <= 1.5 * rtol * value


@pytest.mark.parametrize("times", [None, [30, 5000]])
def test_a_plant_whose_quiet_cuts_sleep(times, monkeypatch):
    rates, sleeping = 1e-4 * (1 + np.arange(24).reshape(8, 3) % 5), []
    tables = QuietCuts.tables
    monkeypatch.setattr(QuietCuts, "tables", lambda cuts: sleeping.append(len(cuts.quiet)) or tables(cuts))
    triples = ([Unit(life=Exponential(rate=rate), repair=Exponential(rate=0.1)) for rate in each] for each in rates)
    model, method = Series([Parallel(each) for each in triples]), MonteCarlo(seed=1, workers=1)
    ask = partial(solve, model, times) if times else partial(steady_state, model)
    result = ask(["unavailability"], method, rtol=0.05)
    down = rates / (rates + 0.1) * -np.expm1(-np.multiply.outer(times or [np.inf], rates + 0.1))
    assert sleeping == [8] and result.converged
    assert np.all(
        np.abs(result["unavailability"] - down.prod(axis=2).sum(axis=1)) <= 1.5 * result.error["unavailability"]
    )


def test_curves_of_every_kind():
    model = KOutOfN(3, [Unit(life=Exponential(rate=1e-3), repair=Exponential(rate=1)) for _ in range(5)], crews=1)
    rates = np.diag([5e-3, 4e-3, 3e-3, 2e-3, 1e-3], 1) + np.eye(6, k=-1)
    rates -= np.diag(rates.sum(axis=1))
    times, down = np.array([0, 2, 10, 400]), np.arange(6) >= 3
    # The corner of this exponential holds the integrals of the probabilities.
    both = np.array([linalg.expm(np.block([[rates, np.eye(6)], [np.zeros((6, 12))]]) * t)[0] for t in times])
    now, total = both[:, :6], both[:, 6:]
    expected = {
        "up": 1 - now @ down,
        "frequency": now[:, 2] * 3e-3,
        "outages": total[:, 2] * 3e-3,
        "time up": times - total @ down,
        "average": total @ down / np.maximum(times, 1),
    }
    measures = {"up": "availability", "frequency": "failure_frequency", "outages": Cumulative("failure_frequency")}
    measures |= {"time up": Cumulative("availability"), "average": Average("unavailability")}
    result = solve(model, times, measures, MonteCarlo(3000, seed=1, workers=1, variance_reduction=True))
    for name, exact in expected.items():
        assert np.all(np.abs(result[name] - exact) <= 2 * result.error[name]), name
        rare_part = {"up": 1 - exact, "time up": times - exact}.get(name, exact)
        assert result.error[name].max() < 0.15 * rare_part.max(), name
