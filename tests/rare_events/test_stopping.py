"""When a simulation stops: at 1% by default, and at its best figures when the time is up."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from models.pump import Pump
from pdmpdsl import ConvergenceWarning, LimitError, MonteCarlo, solve, steady_state
from pdmpdsl.engines.simulation import engine
from pdmpdsl.engines.simulation.estimators import runs


def relative_error(result, name):
    return float(result.error[name] / result[name])


@pytest.mark.filterwarnings("error")
def test_with_rtol_left_out_it_aims_at_one_percent_and_then_uses_its_spare_work(monkeypatch):
    errors = []
    for spare in 0, 1e6:
        monkeypatch.setattr(engine, "_SPARE_EVENTS", spare)
        result = steady_state(Pump(), ["mttf"], MonteCarlo(seed=1, workers=1))
        assert result.converged and result.statistical
        errors.append(relative_error(result, "mttf"))
    assert 0.005 < errors[0] <= 0.01 and errors[1] < 0.003


def test_max_events_that_was_given_is_spent():
    small, large = (steady_state(Pump(), ["mttf"], MonteCarlo(seed=1, max_events=each)) for each in (2e5, 2e6))
    assert relative_error(large, "mttf") < relative_error(small, "mttf") / 2


def test_a_default_budget_stretches_only_to_reach_the_tolerance(monkeypatch):
    def ask(max_events, rtol):
        return steady_state(Pump(), ["mttf"], MonteCarlo(seed=1, workers=1, max_events=max_events), rtol)

    monkeypatch.setattr(engine, "_EVENTS_A_SECOND", 1e5)
    assert ask(engine._LeftOut(2e4), 0.003).converged
    with pytest.warns(ConvergenceWarning, match="max_events"):
        given, hopeless = ask(2e4, 0.003), ask(engine._LeftOut(2e4), 1e-5)
    assert not given.converged and relative_error(hopeless, "mttf") > 0.003


def end_time_after(monkeypatch, looks):
    """The time is up once the simulation has done some work, whatever the clock says."""
    cost_of, seen = runs.cost_of, []
    monkeypatch.setattr(runs, "cost_of", lambda *args: seen.append(1) or cost_of(*args))
    monkeypatch.setattr(runs, "seconds_left", lambda: 1e3 if len(seen) < looks else -1.0)


@pytest.mark.parametrize("looks", [0, 3, 12, 20])
@pytest.mark.parametrize(("times", "name"), [([500], "unreliability"), (None, "mttf"), (None, "unavailability")])
def test_a_run_that_is_cut_short_gives_its_best_figures(monkeypatch, times, name, looks):
    def ask(method, **options):
        model = Pump()
        return (
            solve(model, times, [name], method, **options) if times else steady_state(model, [name], method, **options)
        )

    exact = ask(None)[name]
    end_time_after(monkeypatch, looks)
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        result = ask(MonteCarlo(seed=1, workers=1), rtol=1e-6, time_limit=1e3)
    assert runs.CUT_BY_TIME in result.notes
    assert abs(result[name] - exact) <= 2 * result.error[name]


def test_one_endless_history_is_given_up():
    with pytest.raises(LimitError, match="time_limit"):
        solve(Pump(), [1e15], method=MonteCarlo(max_events=1e15, workers=1), time_limit=0.05)


def test_a_result_outlives_its_executor():
    with ThreadPoolExecutor(1) as pool:
        result = solve(Pump(), [500], method=MonteCarlo(2000, seed=1, executor=pool))
        expected = result.mode_probabilities()
    assert result.method.executor is pool
    for each in result, pickle.loads(pickle.dumps(result)):
        assert dict(each.mode_probabilities()) == dict(expected)
