"""When weights are used, when they are distrusted, and that one seed gives one result."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from models.cold_standby import R4
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    ConvergenceWarning,
    Exponential,
    Mean,
    MonteCarlo,
    Parallel,
    Throttle,
    Unit,
    now,
    solve,
    steady_state,
)
from pdmpdsl.engines.simulation.estimators.weights import watched
from pdmpdsl.engines.simulation.rare_events.circuits import NEVER, Circuit


def is_weighted(result):
    return any("Importance sampling" in note for note in result.notes)


def rare(**options):
    return steady_state(R4, ["unavailability", "mttf"], MonteCarlo(**{"seed": 1} | options), rtol=0.1)


def test_a_common_event_is_simulated_as_if_there_were_no_weights():
    auto, plain = (
        solve(Pump(), [500], method=MonteCarlo(seed=1, variance_reduction=each), rtol=0.05) for each in ("auto", False)
    )
    assert not is_weighted(auto) and dict(auto) == dict(plain)


def test_with_histories_given_only_true_turns_weights_on():
    auto, forced = (
        solve(R4, [2000], ["unreliability"], MonteCarlo(500, seed=1, variance_reduction=each))
        for each in ("auto", True)
    )
    assert not is_weighted(auto) and auto["unreliability"][0] == 0
    assert is_weighted(forced) and "500 histories." in forced.notes and forced["unreliability"][0] > 0


def test_false_turns_them_off():
    with pytest.warns(ConvergenceWarning):
        assert not is_weighted(rare(variance_reduction=False, max_events=1e6))


def test_a_measure_that_weights_cannot_serve_is_named():
    result = solve(Pump(), [500], {"date": Mean(now * 0 + 1)}, MonteCarlo(100, seed=1, variance_reduction=True))
    assert result["date"][0] == 1 and any("No variance reduction for date" in note for note in result.notes)


@pytest.mark.parametrize("wrong", ["yes", 1, None])
def test_other_values_are_refused(wrong):
    with pytest.raises(ArgumentError, match='variance_reduction must be "auto", True or False'):
        MonteCarlo(variance_reduction=wrong)


def test_one_seed_gives_one_result_wherever_it_runs():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        first, *others = rare(workers=1), rare(workers=3), rare(executor=pool)
    assert is_weighted(first) and dict(rare(seed=2)) != dict(first)
    assert all((dict(each), dict(each.error)) == (dict(first), dict(first.error)) for each in others)


def ageing_pair():
    class Ageing(Parallel):
        def __init__(self):
            units = [Unit(life=Exponential(mean=1e4), repair=Exponential(mean=1e-3)) for _ in range(2)]
            super().__init__(units)
            self.decline = Throttle([unit.fail for unit in units], speed=1 + (now > 1e10) * 100)

    return Ageing()


def pair_with_a_backup_that_is_never_repaired():
    units = [Unit(life=Exponential(mean=1e4), repair=Exponential(mean=1)) for _ in range(2)]
    return Parallel([*units, Unit(life=Exponential(mean=1e10))])


@pytest.mark.parametrize("build", [ageing_pair, pair_with_a_backup_that_is_never_repaired])
def test_no_mean_time_is_drawn_from_a_rate_that_will_change(build):
    with pytest.warns(ConvergenceWarning):
        result = steady_state(build(), ["mttf"], MonteCarlo(seed=1, max_events=1e6), rtol=0.01)
    assert not is_weighted(result) and any("No variance reduction for mttf" in note for note in result.notes)


@pytest.mark.parametrize(("largest", "factor", "said"), [(5, 1, ""), (20, 3, "carries 20%"), (60, np.inf, "unknown")])
def test_heavy_histories_widen_the_error(largest, factor, said):
    error, doubt = watched(np.array([0.1, 1.0]), np.array([0.1, 0.2]), np.array([9.0, largest]), count=100)
    assert error == pytest.approx([0.1 * factor, 0.2 * factor]) and said in doubt and bool(doubt) == bool(said)


def test_an_event_on_both_sides_of_an_and_counts_once():
    circuit = Circuit()
    a, b, shock = (circuit.leaf((name,), is_event=True) for name in "abs")
    root = circuit.both(circuit.either(a, shock), circuit.either(b, shock))
    chances = {NEVER: 0.0, 1: 1.0, a: 1e-3, b: 2e-3, shock: 1e-5}
    for node, (first, second, third) in circuit.gates.items():
        chances[node] = 1 - (1 - chances[first] * chances[second]) * (1 - chances[third])
    assert chances[root] == pytest.approx(1e-5 + 2e-6, rel=1e-4)
