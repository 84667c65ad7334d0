"""One budget covers a call. The clock is a stand-in that moves on whenever it is read, so no test is timed."""

import io
import itertools
import math
import sys
import threading
import types
import warnings

import numpy as np
import pytest

from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    ConvergenceWarning,
    Exponential,
    FiniteVolume,
    KOutOfN,
    LimitError,
    PdmpWarning,
    Unit,
    solve,
    steady_state,
    sweep,
)
from pdmpdsl.core import deadline, notices, progress
from pdmpdsl.engines import task
from pdmpdsl.engines.finite_volume import refinement


@pytest.fixture
def clock(monkeypatch):
    """Wall time that stands still unless a test moves it."""
    fake = types.SimpleNamespace(now=0.0, thread_time=deadline.time.thread_time)
    fake.monotonic = lambda: fake.now
    monkeypatch.setattr(deadline, "time", fake)
    return fake


@pytest.fixture
def slow_meshes(clock, monkeypatch):
    """Each mesh takes 30 seconds."""

    def report(*_):
        clock.now += 30

    monkeypatch.setattr(refinement, "report", report)


def test_the_best_figures_come_back_when_time_runs_out(slow_meshes):
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        early = steady_state(GasPlant(), ["unavailability"], FiniteVolume(), rtol=1e-6, time_limit=90)
    assert not early.converged
    assert abs(early["unavailability"] - 2.72611e-2) <= early.error["unavailability"] + 3e-6  # by separate code


def test_a_limit_with_no_figures_is_an_error(slow_meshes):
    with pytest.raises(LimitError, match="time_limit"):
        steady_state(GasPlant(), time_limit=20)


def test_without_a_limit_the_call_goes_on_to_its_first_figures(slow_meshes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = steady_state(Pump(), ["unavailability"])
    assert abs(result["unavailability"] - 0.903 / 886.903) <= 2.5 * result.error["unavailability"]


def test_a_named_method_keeps_its_own_limits(slow_meshes):
    assert steady_state(Pump(), method=FiniteVolume()).converged


def test_a_sweep_gives_the_limit_to_each_point(slow_meshes):
    swept = sweep(Pump(), {"life.mean": [500, 600, 700]}, time_limit=200, workers=1)
    assert swept.converged and swept["unavailability"] == pytest.approx(0.903 / (np.array([500, 600, 700]) + 0.903))


def test_a_search_for_symmetry_that_takes_too_long_is_dropped(monkeypatch):
    bank = KOutOfN(3, [Unit(life=Exponential(mean=9), repair=Exponential(mean=1)) for _ in range(4)], load_sharing=1)
    lumped = steady_state(bank)
    monkeypatch.setattr(task, "_search_seconds", lambda *_: -1.0)
    plain = steady_state(bank)
    assert "Lumped" in lumped.notes[0] and "Lumped" not in plain.notes[0]
    assert plain["unavailability"] == pytest.approx(lumped["unavailability"], rel=1e-10)


@pytest.mark.parametrize("limit", [0, -1, "30", True, math.nan])
def test_a_wrong_limit(limit):
    with pytest.raises(ArgumentError, match="time_limit must be a positive number"):
        steady_state(Pump(), time_limit=limit)


@pytest.mark.parametrize(
    ("times", "complaint"),
    [
        ("1000", "without quotes"),
        (np.array([1, 2], "timedelta64[h]"), "np.timedelta64"),
        (np.broadcast_to(1.0, 10**8), "at most 1,000,000"),
        (range(10**12), "at most 1,000,000"),
        (itertools.count(), "at most 1,000,000"),
    ],
)
def test_times_that_are_no_list_of_numbers(times, complaint):
    with pytest.raises(ArgumentError, match=complaint):
        solve(Pump(), times)


def test_a_grid_that_is_too_large():
    with pytest.raises(ArgumentError, match="at most 1,000,000 points, but has 1,000,000,000,000"):
        sweep(Pump(), {path: np.arange(1.0, 10_001) for path in ("life.mean", "life.shape", "repair.mean")})


def test_progress_shows_on_a_terminal_and_leaves_nothing(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    steady_state(Pump())
    assert "Solving on mesh 1" in terminal.getvalue() and not terminal.getvalue().split("\r")[-2].strip()


def test_progress_shows_in_a_notebook(monkeypatch):
    shown = []
    cell = types.SimpleNamespace(update=lambda bundle, raw: shown.append(bundle["text/plain"]))
    display = types.SimpleNamespace(display=lambda *_, **__: cell)
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell, display=display))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    steady_state(Pump())
    assert "Solving on mesh 1" in shown[0] and shown[-1] == ""


def test_collecting_warnings_on_one_thread_hides_none_on_another():
    with pytest.warns(PdmpWarning, match="elsewhere"), notices.collecting(is_silent=True) as collected:
        notices.warn("here", PdmpWarning)
        other = threading.Thread(target=notices.warn, args=("elsewhere", PdmpWarning))
        other.start()
        other.join()
    assert list(map(str, collected)) == ["here"]
