"""Fixed delays that run from time 0 are dates, so that what runs beside them converges as if alone."""

import numpy as np
from scipy.linalg import expm

from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Jump,
    Mode,
    Probability,
    Standby,
    Uniform,
    Unit,
    Variable,
    Weibull,
    solve,
    steady_state,
    where,
)


class Mission(Component):
    launch = Mode(initial=True)
    cruise = Mode()
    landing = Mode()
    climb = launch.to(cruise, after=2)
    descend = cruise.to(landing, after=30)


class Shifts(Component):
    trial = Mode(initial=True)
    day = Mode()
    night = Mode()
    begin = trial.to(day, after=5)
    dusk = day.to(night, after=16)
    dawn = night.to(day, after=8)


def test_a_phased_mission(keeps_promise):
    class Craft(Component):
        phase = Mission()
        up = Mode(initial=True)
        lost = Mode()
        fail = up.to(
            lost, after=Weibull(shape=2, scale=100), speed=10 * phase.launch + phase.cruise + 5 * phase.landing
        )

    times = np.array([1, 2, 20, 32, 35.0])
    ages = np.interp(times, [0, 2, 32, 42], [0, 20, 50, 100])
    result = solve(Craft(), times, ["unavailability"], rtol=1e-7)
    keeps_promise(result, "unavailability", -np.expm1(-((ages / 100) ** 2)))


def test_repairs_that_wait_for_the_day_shift(keeps_promise):
    class Workshop(Component):
        shift = Shifts()
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=where(shift.night, 0.01, 0.03))
        repair = down.to(up, after=Gamma(shape=2, scale=4), guard=shift.day)
        nights = Cumulative(Frequency(shift.night))
        dark = Probability(shift.night)

    def hour(failure, repair):
        return expm(np.array([[-failure, 0, repair], [failure, -repair, 0], [0, repair, -repair]]))

    state, expected = np.array([1.0, 0, 0]), []
    for step in [hour(0.03, 0)] * 5 + ([hour(0.03, 0.25)] * 16 + [hour(0.01, 0)] * 8) * 10:
        state = step @ state
        expected.append(state[1:].sum())
    times = np.arange(1, len(expected) + 1)
    result = solve(Workshop(), times, rtol=1e-6)
    keeps_promise(result, "unavailability", expected)
    keeps_promise(result, "nights", (times + 3) // 24)
    keeps_promise(result, "dark", (times >= 21) & ((times - 21) % 24 < 8))


def test_burn_in_that_a_failure_can_cut_short(keeps_promise):
    class BurnIn(Component):
        new = Mode(initial=True)
        proven = Mode()
        down = Mode()
        prove = new.to(proven, after=10)
        fail_early = new.to(down, after=Weibull(shape=0.5, scale=400))
        fail_late = proven.to(down, rate=0.002)
        up = ~down

    times = np.array([4, 10, 50.0])
    hazard = np.sqrt(np.minimum(times, 10) / 400) + 0.002 * np.maximum(times - 10, 0)
    keeps_promise(solve(BurnIn(), times, rtol=1e-6), "availability", np.exp(-hazard))


def test_a_delay_that_ends_before_a_bounded_life_can(keeps_promise):
    unit = Unit(life=Uniform(low=80, high=150), repair=Exponential(mean=13), initial_age=20)
    result = solve(unit, [70, 6000], method=FiniteVolume(time_limit=5))
    keeps_promise(result, "unavailability", [13 / 70 * -np.expm1(-10 / 13), 13 / 128])


def test_a_cold_spare_fails_by_its_hazard_at_tiny_ages(keeps_promise):
    pair = Standby([Unit(life=Gamma(shape=3, scale=1500), repair=Exponential(mean=5)) for _ in range(2)], crews=1)
    overlap = (5 / 1505) ** 3
    keeps_promise(steady_state(pair, ["mttf"], FiniteVolume(time_limit=3)), "mttf", 4500 + 4500 / overlap)


def test_a_jump_after_a_fixed_delay_is_a_periodic_test(keeps_promise):
    class Tested(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=Gamma(shape=1, scale=300))
        restore = down.to(up)
        test = Jump(after=100, fire=[restore])

    times = np.array([99, 100, 150, 950])
    keeps_promise(solve(Tested(), times, rtol=1e-6), "unavailability", -np.expm1(-(times % 100) / 300))


def test_a_cycle_that_renews_everything(keeps_promise):
    class Block(Component):
        wear = Variable()
        up = Mode(initial=True)
        down = Mode()
        wearing = Flow(wear, 1, during=up)
        wear_out = up.to(down, when=wear >= 9)
        fail = up.to(down, rate=0.01)
        replace = up.to(up, at=Every(10), reset={wear: 0})
        restore = down.to(up, at=Every(10), reset={wear: 0})

    result = steady_state(Block(), ["unavailability"], FiniteVolume(time_limit=3), rtol=1e-3)
    keeps_promise(result, "unavailability", 1 + 10 * np.expm1(-0.09))
