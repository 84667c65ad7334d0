"""Intervals must cover the truth about 95 times in 100, also when few events are seen."""

import math

import numpy as np
import pytest

from models.shot_noise import ShotNoise
from pdmpdsl import (
    Average,
    Component,
    ConvergenceWarning,
    Cumulative,
    Flow,
    Frequency,
    Jump,
    Mean,
    Mode,
    MonteCarlo,
    Parameter,
    Uniform,
    Variable,
    solve,
    steady_state,
)


class Repairable(Component):
    failure_rate = Parameter(1e-3)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=failure_rate)
    repair = down.to(up, rate=0.1)


MEASURES = {
    "down": "unavailability",
    "average": Average("unavailability"),
    "stops": Cumulative("failure_frequency"),
    "frequency": "failure_frequency",
}


def truth(rate, t):
    total = rate + 0.1
    down = rate / total * -math.expm1(-total * t)
    average = rate / total - down / (total * t)
    return {"down": down, "average": average, "stops": rate * t * (1 - average), "frequency": rate * (1 - down)}


@pytest.mark.parametrize("rate", [1e-9, 1e-4, 5e-4, 0.05], ids=["none seen", "one or so", "a few", "many"])
def test_coverage_at_a_time(rate):
    expected, model = truth(rate, 50), Repairable(failure_rate=rate)
    results = [solve(model, [20, 50], MEASURES, MonteCarlo(200, seed, workers=1)) for seed in range(100)]
    for name, value in expected.items():
        misses = np.array([abs(each[name][1] - value) / each.error[name][1] for each in results])
        assert (misses > 1).sum() <= 9, name
        assert rate < 0.01 or misses.mean() > 0.2, f"{name} is too cautious"


def test_coverage_of_a_mean_time():
    results = [steady_state(Repairable(), ["mttf"], MonteCarlo(30, seed, workers=1)) for seed in range(100)]
    assert sum(abs(each["mttf"] - 1000) > each.error["mttf"] for each in results) <= 9


def test_it_runs_until_rtol_holds_and_no_longer():
    result = solve(Repairable(), [50], method=MonteCarlo(seed=1), rtol=0.03)
    assert result.converged
    assert 0.02 < result.error["unavailability"][0] / result["unavailability"][0] <= 0.03


def test_the_budget_ends_a_hopeless_run_with_advice():
    with pytest.warns(ConvergenceWarning, match=r"stopped after .* events.*max_events"):
        result = solve(Repairable(), [50], method=MonteCarlo(seed=1, max_events=1e6), rtol=1e-4)
    assert not result.converged


def test_an_average_over_no_time_is_the_figure_at_the_start():
    result = solve(Repairable(), [0, 1], {"rate": Average("failure_frequency")}, MonteCarlo(100, seed=1))
    assert result["rate"][0] == pytest.approx(1e-3)


def test_entries_by_jump_and_by_flow_at_an_instant():
    model = ShotNoise()
    measures = {"by jump": Frequency(model.x > 5), "by flow": Frequency(model.x <= 5)}
    result = solve(model, [16], measures, MonteCarlo(100_000, seed=1))
    for name in measures:
        assert abs(result[name][0] - 0.168448675) < 1.5 * result.error[name][0] < 0.02


def test_a_frequency_at_an_instant_leaves_out_jumps_at_fixed_times():
    class Replaced(Component):
        new = Mode(initial=True)
        waiting = Mode()
        done = Mode()
        fail = new.to(waiting, rate=0.5)
        planned = new.to(done, after=2.01)
        deliver = waiting.to(done, after=1)
        finished = Frequency(done)

    result = solve(Replaced(), [0.5, 2, 4], method=MonteCarlo(300_000, seed=1))
    assert np.all(np.abs(result["finished"] - [0, 0.5 * math.exp(-0.5), 0]) <= 1.5 * result.error["finished"])
    assert result.error["finished"].max() < 0.03


def test_a_large_cost_that_was_never_incurred_is_allowed_for():
    class Insured(Component):
        cost = Variable(initial=0)
        loss = Jump(rate=1e-6, reset={cost: cost + 1e9})
        mean_cost = Mean(cost)

    result = solve(Insured(), [1], method=MonteCarlo(1000, seed=0))
    assert result["mean_cost"] == 0
    assert 1e3 < result.error["mean_cost"] < 1e7


def test_a_rare_jump_seen_late_is_allowed_for_early():
    class Drifting(Component):
        level = Variable(initial=Uniform(low=0, high=1e-3), bounds=(0, 5))
        drift = Flow(level, 1e-9)
        surge = Jump(rate=1e-4, reset={level: level + 1})
        mean_level = Mean(level)

    times = np.array([1, 100])
    result = solve(Drifting(), times, method=MonteCarlo(2000, seed=1))
    assert np.all(np.abs(result["mean_level"] - 5e-4 - (1e-4 + 1e-9) * times) <= result.error["mean_level"])
