"""What is brief, rare or far away, and yet decides the answer.

A model that is left to simulation has no seed here, so it is allowed 2.5 half-widths: five standard deviations.
"""

import math

import numpy as np
import pytest
import sympy
from scipy import stats

from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Hazard,
    Jump,
    LogNormal,
    Mean,
    Mode,
    Parallel,
    Parameter,
    Probability,
    ProofTested,
    Uniform,
    Unit,
    Variable,
    Weibull,
    now,
    solve,
    steady_state,
    where,
)


class Exposed(Component):
    rate = Parameter()
    distance = Variable()
    travel = Flow(distance, 1)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=rate)


def test_a_brief_storm_in_a_long_year(holds):
    holds(Exposed(rate=sympy.exp(-((now - 5000) ** 2))), "unavailability", [8760], -math.expm1(-math.sqrt(math.pi)))


def test_a_short_rough_stretch_of_a_long_road(holds):
    class Road(Exposed):
        rate = lambda self: sympy.exp(-(((self.distance - 5000) / 10) ** 2)) / 10

    holds(Road(), "unavailability", [8760], -math.expm1(-math.sqrt(math.pi)), loosely=True)


class Shocked(Component):
    size = Parameter(1)
    rare_rate = Parameter(0)
    x = Variable()
    decay = Flow(x, -x)
    shock = Jump(rate=2, reset={x: x + Exponential(mean=size)})
    rare_shock = Jump(rate=rare_rate, reset={x: x + 1e6})
    mean = Mean(x)


def test_a_rare_huge_shock_counts_in_a_mean(holds):
    holds(Shocked(rare_rate=1e-9), "mean", None, 2.001, loosely=True)


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_variable_far_from_one_is_found(size, holds):
    holds(Shocked(size=size), "mean", None, 2 * size)


def test_a_counter_that_goes_far(holds):
    class Counted(Component):
        count = Variable()
        event = Jump(rate=1, reset={count: count + 1})
        mean = Mean(count)

    holds(Counted(), "mean", [1, 200], [1, 200])


def test_growth_from_a_tiny_seed(holds):
    class Logistic(Component):
        x = Variable(initial=1e-6)
        growth = Flow(x, x * (1 - x))
        mean = Mean(x)

    times = np.array([10.0, 14, 20])
    holds(Logistic(), "mean", times, 1 / (1 + (1e6 - 1) * np.exp(-times)))


def test_wear_out_at_a_threshold_is_a_fixed_delay(holds):
    class Wearing(Component):
        wear = Variable()
        up = Mode(initial=True)
        down = Mode()
        wearing = Flow(wear, 1e-3, during=up)
        fail = up.to(down, when=wear >= 1)
        repair = down.to(up, rate=0.1, reset={wear: 0})

    holds(Wearing(), "unavailability", [500, 1010, 2015], [0, math.exp(-1), 1.5 * math.exp(-1.5)])


def test_a_fixed_repair_of_a_used_unit(holds):
    model = Unit(life=Weibull(shape=1, scale=100), repair=2, initial_age=30)
    holds(model, "unavailability", [1, 2, 30], [-math.expm1(-0.01), -math.expm1(-0.02), 2 / 102])


def test_a_frequency_that_starts_infinite():
    result = solve(Unit(life=Weibull(shape=0.5, scale=1)), [0, 1], ["failure_frequency"])
    assert result["failure_frequency"] == pytest.approx([math.inf, 0.5 / math.e], rel=1e-4)


def test_a_hazard_far_past_the_last_survivor(holds):
    class Ancient(Component):
        age = Variable(initial=1000)
        fail = Jump(after=Gamma(shape=3, scale=1), clock=age)

    model = Ancient()
    holds(model, Frequency(model.fail), [0], 500_000 / 501_001)


class Drawn(Component):
    law = Parameter()
    x = Variable(initial=law)


def test_many_narrow_windows(holds):
    model = Drawn(law=Uniform(low=0, high=100))
    measures = {"window": Probability(model.x % 1 < 0.01), "floor": Mean(sympy.floor(model.x))}
    for name, truth in {"window": 0.01, "floor": 49.5}.items():
        result = solve(model, 1, {name: measures[name]}, rtol=0.1)
        assert abs(result[name] - truth) <= 2.5 * result.error[name]


def test_a_mean_that_lies_in_the_tail(holds):
    model = Drawn(law=LogNormal(mu=0, sigma=3))
    holds(model, Mean(model.x), [1], math.exp(4.5), loosely=True)


@pytest.mark.parametrize("life", [LogNormal(mean=1310, cv=0.2), Gamma(shape=22.6, mean=1310)], ids=str)
def test_minimal_repairs_under_a_narrow_law(life, holds):
    class Patched(Component):
        age = Variable()
        fail = Jump(after=life, clock=age)
        count = Cumulative(Frequency(fail))

    times = np.array([100, 1300, 2600])
    holds(Patched(), "count", times, -np.log(life.survival(times)))


def test_steady_wear_and_shocks_of_one_size():
    class Worn(Component):
        x = Variable()
        wearing = Flow(x, 0.1)
        shock = Jump(rate=1, reset={x: x + 1})
        up = x <= 2.25

    result = solve(Worn(), [2.4, 2.6], ["unavailability"], rtol=0.01)
    truth = [1 - 6.28 * math.exp(-2.4), 1 - 3.6 * math.exp(-2.6)]
    assert (np.abs(result["unavailability"] - truth) <= 2.5 * result.error["unavailability"]).all()


def test_a_duty_cycle_keeps_its_phase_against_the_calendar():
    model = Parallel([Unit(life=3, repair=1), ProofTested(life=Exponential(mean=3), test_interval=4)])
    result = steady_state(model, ["unavailability"], rtol=0.03)
    truth = (1 - 3 * (math.exp(-1) - math.exp(-4 / 3))) / 4
    assert abs(result["unavailability"] - truth) <= 2.5 * result.error["unavailability"]


def test_a_hazard_that_steps_on_a_clock_of_ones_own(holds):
    class Stepped(Component):
        age = Variable()
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=Hazard(lambda age: where(age < 27_900, 0.073, 1.54) / 27_900), clock=age)

    exposure = 0.073 + 1.54 * (45_800 / 27_900 - 1)
    holds(Stepped(), "reliability", [45_800], math.exp(-exposure), rtol=1e-5, loosely=True)


@pytest.mark.parametrize("as_law", [True, False])
def test_an_exponential_hazard_in_a_unit_of_time_far_longer_than_the_life(holds, as_law):
    scale = 10 / 8760
    gompertz = lambda age: 0.1 / scale * np.exp(age / scale)

    class Part(Component):
        up, down = Mode(initial=True), Mode()
        age = Variable()
        ageing = Flow(age, 1, during=up)
        fail = up.to(down, after=Hazard(gompertz), clock=age) if as_law else up.to(down, rate=gompertz(age))

    lives = np.array([0.2, 2.5])
    holds(Part(), "reliability", lives * scale, np.exp(-0.1 * np.expm1(lives)))


def test_an_infinite_density_before_a_replacement_needs_few_cells():
    life = stats.weibull_min(0.5, loc=5, scale=20)
    model = Unit(life=life, replace_at=10, repair=Exponential(mean=1))
    found = steady_state(model, ["unavailability"], FiniteVolume(max_memory=2e7))
    failed, lived = life.cdf(10), 5 + 40 * (1 - 1.5 * math.exp(-0.5))
    assert abs(found["unavailability"] - failed / (failed + lived)) <= found.error["unavailability"]
