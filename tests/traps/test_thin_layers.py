"""What happens in a sliver of the time, or of a variable's range, that every mesh would pass over alike."""

import math

import pytest
import sympy
from scipy import stats

from pdmpdsl import (
    Component,
    Cumulative,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Jump,
    Mean,
    MeanTimeTo,
    Mode,
    Parameter,
    Probability,
    SolverError,
    UnsupportedModelError,
    Variable,
    now,
    solve,
)
from pdmpdsl.core.features import layer
from pdmpdsl.core.terms import ONE, make, subtract, var


class Events(Component):
    intensity = Parameter()
    event = Jump(rate=intensity)
    count = Cumulative(Frequency(event))


@pytest.mark.parametrize(
    ("intensity", "time", "truth"),
    [
        (0.6 * now**-0.4, 100, 100**0.6),
        (0.1 * now**-0.9, 100, 100**0.1),
        (1e-8 + 0.1 * sympy.exp(-now), 1e8, 1.1),
        (2.5 * (now % 10) ** 1.5, 34, 3 * 10**2.5 + 32),
    ],
    ids=["reliability growth", "steep growth", "early surge", "renewed power"],
)
def test_an_intensity_is_integrated_through_its_start(holds, intensity, time, truth):
    model = Events(intensity=intensity)
    holds(model, model.count, [time], truth)


def test_a_pole_at_a_later_time_is_refused():
    with pytest.raises(UnsupportedModelError, match="towards t = 10"):
        solve(Events(intensity=(now % 10) ** -0.5), [34], method=FiniteVolume())


class Part(Component):
    start, speed, hazard = Parameter(0), Parameter(1), Parameter(0)
    up, down = Mode(initial=True), Mode()
    x = Variable(initial=start)
    drift = Flow(x, speed)
    fail = up.to(down, rate=hazard)


def test_a_power_of_the_time_has_a_mean_life(holds):
    model = Part(hazard=1.5 * now**0.5)
    holds(model, MeanTimeTo(model.down), None, math.gamma(1 + 1 / 1.5))


def test_early_failures_count_in_a_long_life(holds):
    model = Part(hazard=lambda self: 1e-6 + 0.1 * sympy.exp(-self.x))
    series = sum(0.1**k / math.factorial(k) / (k + 1e-6) for k in range(12))
    holds(model, MeanTimeTo(model.down), None, math.exp(-0.1) * series)


def test_the_survivors_of_an_uncertain_rate_are_those_with_the_least(holds):
    class Frail(Component):
        rate = Variable(initial=Gamma(shape=0.5, mean=1e-3))
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, rate=rate)

    model, times = Frail(), [1e3, 1e6, 1e8]
    holds(model, Probability(model.up), times, [(1 + 2e-3 * time) ** -0.5 for time in times])


@pytest.mark.parametrize(
    ("speed", "truth"),
    [
        (1e-3 + sympy.exp(-((now - 500) ** 2)), 1 + math.sqrt(math.pi)),
        (lambda self: 1 / (1 + 50 * sympy.exp(-((self.x - 500) ** 2))), 1000 - 50 * math.sqrt(math.pi)),
    ],
    ids=["in time", "on the way"],
)
def test_a_point_meets_a_bump_in_its_flow(holds, speed, truth):
    model = Part(speed=speed)
    holds(model, Mean(model.x), [1000], truth)


def test_a_crack_spends_most_of_its_life_being_tiny(holds):
    model = Part(start=1e-9, speed=lambda self: self.x)
    holds(model, MeanTimeTo(model.x >= 1), None, math.log(1e9))


def test_a_point_of_rest_is_no_layer():
    slowness = make("div", ONE, subtract(ONE, var("x")))
    assert layer([slowness], var("x"), 1.0, -1.0, {})[1].max() == 0
    assert layer([slowness], var("x"), 1 - 1e-6, -1.0, {})[1].max() > 5


def test_a_law_far_from_zero_is_found(holds):
    model = Part(start=stats.norm(50, 2), speed=0)
    holds(model, Mean(model.x**2), [1], 50**2 + 2**2)


def test_a_flow_that_is_infinite_at_its_start_is_named():
    model = Part(speed=lambda self: 0.5 / self.x)
    with pytest.raises(SolverError, match="where it sets out"):
        solve(model, [1], {"depth": Mean(model.x)})
