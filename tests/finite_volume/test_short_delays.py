"""Short fixed delays, beside a calendar and beside one another."""

import numpy as np
import pytest
from scipy import integrate

from benchmarks.study_models import Valve
from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Exponential,
    FiniteVolume,
    Frequency,
    KOutOfN,
    LogNormal,
    Mode,
    Parallel,
    ProofTested,
    Series,
    Unit,
    Weibull,
    explain,
    solve,
    steady_state,
)
from pdmpdsl.library.maintenance import Maintenance


def test_repairs_that_start_together_end_together(keeps_promise):
    voting = KOutOfN(2, [Unit(life=Exponential(rate=0.01), repair=8) for _ in range(3)], beta=1)
    keeps_promise(steady_state(voting, ["unavailability"]), "unavailability", 8 / 108)


def test_overlapping_delays_of_unlike_lengths(keeps_promise):
    pair = Parallel([Unit(life=Exponential(mean=100), repair=8), Unit(life=Exponential(mean=150), repair=12.3)], beta=0)
    whole = FiniteVolume(decompose=False, max_memory=1e9)
    keeps_promise(steady_state(pair, ["unavailability"], whole), "unavailability", 8 / 108 * 12.3 / 162.3)


def channel():
    laws = {"life": Exponential(rate=2e-4), "detected_life": Exponential(rate=1e-3)}
    return ProofTested(**laws, test_interval=1000, repair=8)


def on_a_grid(step, cycles):
    """The channel's unavailability just after each step, with each repair started at the end of its step."""
    up, hidden, repairs, down = 1.0, 0.0, [0.0] * round(8 / step), []
    for count in range(1, round(1000 * cycles / step) + 1):
        failing = up * -np.expm1(-1.2e-3 * step)
        up, hidden = up - failing + repairs.pop(0), hidden + failing / 6
        repairs.append(failing * 5 / 6)
        if count % round(1000 / step) == 0:
            repairs[-1], hidden = repairs[-1] + hidden, 0.0
        down.append(1 - up)
    return np.array(down)


@pytest.mark.parametrize("engine", ["staged_delays", "matrix_exponential"])
def test_a_repair_that_both_tests_and_chance_start(keeps_promise, monkeypatch, engine):
    monkeypatch.setattr("pdmpdsl.planner.engine_list._FOLDERS", (engine,))
    times = np.array([2, 8, 10, 500, 1004, 1006, 1010, 1016, 1030, 1100, 2900])
    coarse, fine = (on_a_grid(step, 3)[np.rint(times / step).astype(int) - 1] for step in (0.1, 0.05))
    result = solve(channel(), times, ["unavailability"], rtol=0.05)
    keeps_promise(result, "unavailability", 2 * fine - coarse, 1e-8)
    assert result.error["unavailability"][[3, -1]].max() < 1e-5


def test_two_calendars_share_one_stop_for_ten_years(keeps_promise):
    class Stopped(Component):
        up = Mode(initial=True)
        stopped = Mode()
        weekly = up.to(stopped, at=Every(168, first=10))
        monthly = up.to(stopped, at=Every(672, first=100))
        resume = stopped.to(up, after=6)
        restarts = Cumulative(Frequency(resume))

    result = solve(Stopped(), [15, 16, 105, 130 * 672], ["unavailability", "restarts"])
    keeps_promise(result, "unavailability", [1, 0, 1, 0])
    keeps_promise(result, "restarts", [0, 1, 1, 650])


def test_a_delay_ends_before_the_calendar_jump_of_the_same_instant(keeps_promise):
    class Cramped(Component):
        up = Mode(initial=True)
        stopped = Mode()
        first = up.to(stopped, at=Every(100, first=10))
        second = up.to(stopped, at=Every(100, first=16))
        resume = stopped.to(up, after=6)

    keeps_promise(solve(Cramped(), [12, 18, 23], ["unavailability"]), "unavailability", [1, 1, 0])


def test_valves_with_strokes_and_proof_tests_stay_apart(keeps_promise):
    result = solve(Parallel([Valve(), Valve(offset=100)]), 175_200, ["pfd"])
    keeps_promise(result, "pfd", 1.058897e-4, 1e-10)
    assert "2 independent parts" in result.notes[0]


@pytest.mark.parametrize("offset", [0, 400])
def test_ageing_parts_on_calendars_stay_apart_in_the_long_run(keeps_promise, offset):
    class Renewed(Component):
        """Stopped for 20 hours in every 1,000, which renews it."""

        def __init__(self, first):
            self.up, self.failed, self.stopped = Mode(initial=True), Mode(), Mode()
            self.fail = self.up.to(self.failed, after=Weibull(shape=2, scale=2000))
            self.stops = [each.to(self.stopped, at=Every(1000, first=first)) for each in (self.up, self.failed)]
            self.resume = self.stopped.to(self.up, after=20)

    def down(time):
        return 1.0 if time % 1000 < 20 else -np.expm1(-(((time % 1000 - 20) / 2000) ** 2))

    exact = integrate.quad(lambda t: down(t) * down(t - offset), 0, 1000, points=[20, 400, 420])[0] / 1000
    result = steady_state(Parallel([Renewed(1000), Renewed(1000 + offset)]), ["unavailability"])
    keeps_promise(result, "unavailability", exact)
    assert "2 independent parts" in result.notes[0]


def test_the_mean_life_of_tested_pairs_in_series(keeps_promise):
    """Each test leaves all as new, so the cycles are alike from the start."""
    rates = np.array([2e-5, 3e-5, 4e-5, 5e-5, 6e-5])
    plant = Series([Parallel([ProofTested(life=Exponential(rate=r), test_interval=1000) for _ in "ab"]) for r in rates])

    def reliability(time):
        return np.prod(1 - np.expm1(-rates * time) ** 2)

    result = steady_state(plant, ["mttf"])
    keeps_promise(result, "mttf", integrate.quad(reliability, 0, 1000)[0] / (1 - reliability(1000)), 1e-6)
    assert "5 independent parts" in result.notes[0]


def test_maintenance_that_waits_for_a_repair(keeps_promise):
    def pump(first):
        overhaul = Maintenance(every=1000, duration=60, first=first)
        return Unit(life=Weibull(shape=2, scale=1500), repair=LogNormal(mean=20, cv=0.8), maintenance=[overhaul])

    times, asked = [900, 1061, 1075, 1500, 2070], ["unavailability", "pfd"]
    meshed = solve(pump(1000), times, asked, FiniteVolume(transform=False), rtol=2e-2)
    result = solve(pump(1000), times, asked, rtol=1e-2)
    assert "matrix-exponential" in result.notes[0]
    for name in asked:
        keeps_promise(result, name, meshed[name], meshed.error[name])
    assert len(explain(Parallel([pump(500), pump(1000)])).parts) == 2
