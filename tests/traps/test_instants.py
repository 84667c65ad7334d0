"""Things that happen together, briefly or very late, by finite volumes."""

import math

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Exponential,
    Flow,
    Mode,
    Parallel,
    Parameter,
    Probability,
    Reached,
    Unit,
    Variable,
    Weibull,
    now,
    solve,
)


class Trip(Component):
    level = Parameter()
    up = Mode(initial=True)
    down = Mode()
    trip = up.to(down, when=level >= 1)


def test_twins_cross_together_though_the_first_reverses_the_flow(holds):
    class Twins(Component):
        level = Variable()
        a = Trip(level=level)
        b = Trip(level=level)
        filling = Flow(level, 2 * a.up - 1)
        up = a.up | b.up

    holds(Twins(), "unavailability", [0.5, 1, 2], [0, 1, 1])


def test_twin_lives_end_together(holds):
    twins = Parallel([Unit(life=1, repair=Exponential(mean=1)) for _ in range(2)])
    holds(twins, "unavailability", [0.5, 1, 1.5], [0, 1, math.exp(-1)])


class Relay(Component):
    first = Mode(initial=True)
    second = Mode()
    done = Mode()
    hand_over = first.to(second, after=0.1)
    finish = second.to(done, after=0.2)


class Timer(Component):
    rival = Parameter()
    waiting = Mode(initial=True)
    won = Mode()
    lost = Mode()
    ring = waiting.to(won, after=0.3)
    give_up = waiting.to(lost, when=rival)


class RelayFirst(Component):
    relay = Relay()
    timer = Timer(rival=relay.done)


class TimerFirst(Component):
    timer = Timer(rival=lambda self: self.relay.done)
    relay = Relay()


@pytest.mark.parametrize(("model", "timer_wins"), [(RelayFirst(), 0), (TimerFirst(), 1)], ids=["relay", "timer"])
def test_delays_that_differ_by_rounding_end_together_in_declaration_order(model, timer_wins, holds):
    holds(model, Probability(model.timer.won), [0.29, 0.3, 1], [0, timer_wins, timer_wins])
    holds(model, Probability(model.relay.done), [0.29, 0.3, 1], [0, 1, 1])


class Thrown(Component):
    """It peaks at a height of 1/2."""

    height = Variable()
    speed = Variable(initial=1)
    rising = Flow(height, speed)
    slowing = Flow(speed, -1)


class Timed(Component):
    height = Variable()
    rising = Flow(height, 1 - now)


@pytest.mark.parametrize("model", [Thrown(), Timed()], ids=["two variables", "by the time"])
def test_a_threshold_crossed_and_recrossed(model, holds):
    holds(model, Reached(model.height > 0.4999), [100], 1)


def test_a_window_far_narrower_than_the_range(holds):
    class Passing(Component):
        x = Variable()
        drift = Flow(x, 1)

    model = Passing()
    holds(model, Reached((model.x - 50) ** 2 < 1e-8), [49, 100], [0, 1])


def test_a_forced_jump_near_ten_million_hours(holds):
    class Slow(Component):
        level = Variable()
        creep = Flow(level, 1e-7)
        part = Trip(level=level)
        up = part.up

    holds(Slow(), "unavailability", [1e7 - 0.01, 1e7 + 0.01], [0, 1])
    holds(Slow(), "mttf", None, 1e7)


def test_unsorted_and_repeated_times_come_back_as_asked(method):
    model, times = Unit(life=Weibull(shape=2, scale=10)), np.array([20, 0, 5, 20, 5, 10])
    result = solve(model, times, ["unreliability"], method)
    values = result["unreliability"]
    assert result.times.tolist() == times.tolist()
    assert (values[0], values[2]) == (values[3], values[4])
    assert (np.abs(values + np.expm1(-((times / 10) ** 2))) <= 2 * result.error["unreliability"] + 1e-16).all()
