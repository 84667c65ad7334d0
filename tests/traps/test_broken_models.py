"""A model that has no answer gets an error that names the cause, from either engine."""

import math

import pytest
import sympy
from scipy import stats

from pdmpdsl import (
    Component,
    FiniteVolume,
    Flow,
    Hazard,
    Jump,
    Mean,
    Mode,
    ModelError,
    MonteCarlo,
    NoSteadyStateError,
    Parameter,
    Probability,
    SolverError,
    Uniform,
    Unit,
    Variable,
    now,
    solve,
    steady_state,
    where,
)


class Drifting(Component):
    velocity = Parameter(-1)
    hazard = Parameter(0)

    x = Variable(initial=1)
    drift = Flow(x, velocity)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=hazard)

    position = Mean(x)


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [
        (lambda model: model.x, "negative"),
        (lambda model: 1 - now, "negative"),
        (lambda model: sympy.sqrt(model.x), "not a number"),
    ],
    ids=["with a variable", "with time", "nan"],
)
def test_a_rate_that_goes_wrong_is_an_error_only_once_it_does(rate, complaint):
    class Wrong(Drifting):
        hazard = rate

    area = 0.375 if complaint == "negative" else (1 - 0.5**1.5) / 1.5
    assert solve(Wrong(), 0.5, ["unavailability"])["unavailability"] == pytest.approx(1 - math.exp(-area), rel=1e-4)
    with pytest.raises(ModelError, match=f"Wrong.fail.*{complaint}"):
        solve(Wrong(), 2, ["unavailability"])


def test_a_hazard_that_turns_negative(method):
    with pytest.raises(ModelError, match="fail.*must be zero or more"):
        solve(Unit(life=Hazard(lambda age: 1 - age)), 3, method=method)


@pytest.mark.parametrize(
    "law", [lambda: stats.norm(100, 5), lambda: Uniform(low=-1, high=5)], ids=["normal", "uniform"]
)
def test_a_duration_with_negative_support(law, method):
    with pytest.raises(ModelError, match="fail.*cannot be negative"):
        solve(Unit(life=law()), 10, method=method)


def test_a_variable_that_blows_up(holds):
    class Runaway(Drifting):
        velocity = lambda self: self.x**2

    holds(Runaway(), "position", [0.5], 2)
    with pytest.raises(SolverError, match="x.*blows up"):
        solve(Runaway(), 2)


@pytest.mark.parametrize("method", [FiniteVolume(), MonteCarlo(seed=0, max_events=1e5)], ids=str)
def test_a_total_that_keeps_growing_has_no_steady_state(method):
    class Meter(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1)
        repair = down.to(up, rate=3)
        hours = Variable()
        running = Flow(hours, 1, during=up)
        mean_hours = Mean(hours)

    with pytest.raises(NoSteadyStateError, match="hours"):
        steady_state(Meter(), ["mean_hours"], method)


def test_a_growing_total_does_not_spoil_other_steady_states(holds):
    class Meter(Drifting):
        velocity, hazard = 1, 1
        repair = Drifting.down.to(Drifting.up, rate=3)

    holds(Meter(), "unavailability", None, 0.25)


@pytest.mark.parametrize(("start", "limit"), [(0.01, 1), (-0.01, -1), (0, 0), (Uniform(low=-1, high=3), 0.5)])
def test_a_steady_state_that_depends_on_the_start(start, limit, holds):
    class Bistable(Component):
        x = Variable(initial=start)
        pull = Flow(x, x - x**3)

    model = Bistable()
    holds(model, Mean(model.x), None, limit)


def test_each_ending_counts_with_its_probability(holds):
    class Fork(Component):
        new = Mode(initial=0.5)
        up = Mode(initial=0.5)
        down = Mode()
        scrapped = Mode()
        settle = new.to({up: 0.2, scrapped: 0.8}, after=Uniform(low=1, high=2))
        fail = up.to(down, rate=1)
        repair = down.to(up, after=3)

    holds(Fork(), "availability", None, 0.6 / 4)


@pytest.mark.parametrize("times", [None, [3]], ids=["long run", "curve"])
@pytest.mark.parametrize("strict", [False, True])
def test_a_thermostat_with_equal_thresholds(strict, times):
    class Thermostat(Component):
        x = Variable()
        on = Mode(initial=True)
        off = Mode()
        heating = Flow(x, where(on, 1, -1))
        stop = on.to(off, when=x > 1 if strict else x >= 1)
        start = off.to(on, when=x < 1 if strict else x <= 1)
        mean = Mean(x)

    with pytest.raises(ModelError, match="stop, start|start, stop"):
        steady_state(Thermostat()) if times is None else solve(Thermostat(), times)


def test_a_cycle_of_forced_jumps(method):
    class Loop(Component):
        alarms = Variable(bounds=(0, 1))
        alarm = Jump(rate=1, reset={alarms: 1})
        left = Mode(initial=True)
        right = Mode()
        there = left.to(right, when=alarms > 0)
        back = right.to(left, when=alarms > 0)
        away = Probability(right)

    with pytest.raises(ModelError, match="there, back|back, there"):
        solve(Loop(), 3, method=method)
