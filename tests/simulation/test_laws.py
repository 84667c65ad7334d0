"""Each way of drawing a duration, against scipy's distribution functions."""

import numpy as np
import pytest
from scipy import stats

from pdmpdsl import (
    Component,
    Cumulative,
    Empirical,
    Exponential,
    Flow,
    Frequency,
    Gamma,
    Hazard,
    Jump,
    LogNormal,
    Mean,
    Mode,
    MonteCarlo,
    Parameter,
    Probability,
    Uniform,
    Variable,
    Weibull,
    solve,
    where,
)

MANY = MonteCarlo(histories=200_000, seed=3)
LAWS = {
    "exponential": (Exponential(mean=2), stats.expon(scale=2)),
    "weibull": (Weibull(shape=0.5, scale=3), stats.weibull_min(0.5, scale=3)),
    "lognormal": (LogNormal(mu=0.23, sigma=2.25), stats.lognorm(2.25, scale=np.exp(0.23))),
    "gamma": (Gamma(shape=3, scale=2), stats.gamma(3, scale=2)),
    "steep gamma": (Gamma(shape=0.3, scale=2), stats.gamma(0.3, scale=2)),
    "uniform": (Uniform(low=1, high=4), stats.uniform(1, 3)),
    "hazard": (Hazard(lambda age: 0.5 / age**0.5), stats.weibull_min(0.5)),
    "empirical": (Empirical([1, 2, 3]), stats.rv_histogram(([1, 1, 1], [1, 1.5, 2.5, 3]), density=False)),
    "scipy": (stats.invgauss(0.5, scale=4), stats.invgauss(0.5, scale=4)),
}


class Mortal(Component):
    life = Parameter()
    age = Parameter(0)
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, after=life, initial_age=age)


def assert_within(result, name, expected):
    assert np.all(np.abs(result[name] - expected) <= 2 * result.error[name])
    assert result.error[name][:3].max() < 0.02 * np.max(expected)


@pytest.mark.parametrize("used", [0, 0.6])
@pytest.mark.parametrize("name", LAWS)
def test_survival_and_density(name, used):
    law, reference = LAWS[name]
    age = reference.ppf(used) if used else 0
    times = reference.isf((1 - used) * np.array([0.9, 0.6, 0.3, 0.05, 1e-3, 1e-4])) - age
    result = solve(Mortal(life=law, age=age), times, ["availability", "failure_frequency"], MANY)
    assert_within(result, "availability", reference.sf(age + times) / (1 - used))
    assert_within(result, "failure_frequency", reference.pdf(age + times) / (1 - used))


def test_the_gamma_hazard_far_in_the_tail():
    result = solve(Mortal(life=Gamma(shape=3, scale=1), age=1000), [0, 1], ["failure_frequency", "reliability"], MANY)
    assert result["failure_frequency"][0] == pytest.approx(0.998002, abs=2e-6)
    assert result["reliability"][1] == pytest.approx(np.exp(-0.998003), abs=2 * result.error["reliability"][1])


def test_a_hazard_that_ends_leaves_survivors():
    result = solve(Mortal(life=Hazard(lambda age: where(age < 2, 0.5, 0))), [1, 1e9], method=MANY)
    assert_within(result, "availability", np.exp([-0.5, -1]))


@pytest.mark.parametrize(
    "hazard",
    [
        lambda age: where((age > 100) & (age < 100.01), 100, 0),
        lambda age: np.interp(age, [100, 100.01, 100.02], [0, 100, 0]),
        lambda age: where(age % 24 < 0.01, 10, 0),
    ],
    ids=["step", "ramp", "daily"],
)
def test_brief_stretches_of_a_hazard_count_in_full(hazard):
    result = solve(Mortal(life=Hazard(hazard)), [239], method=MonteCarlo(20_000, seed=1))
    assert_within(result, "availability", np.exp([-1]))


def test_a_hazard_keeps_growing_on_a_clock_far_beyond_any_life():
    class Patched(Component):
        age = Variable(initial=0)
        fail = Jump(after=Hazard(lambda age: age), clock=age)
        failures = Cumulative(Frequency(fail))

    assert_within(solve(Patched(), [100], method=MonteCarlo(50, seed=1)), "failures", np.array([5000]))


def test_a_weibull_law_whose_scale_follows_the_state():
    class Heated(Component):
        heat = Variable(initial=1)
        warm = Flow(heat, 1)
        unit = Mortal(life=Weibull(shape=0.5, scale=4 / heat**2))
        up = unit.up

    times = np.array([0.01, 1, 2])
    result = solve(Heated(), times, method=MonteCarlo(histories=10_000, seed=1))
    assert_within(result, "availability", np.exp(-(times**0.5) / 2 - times**1.5 / 6))


def test_minimal_repair_on_a_clock_counts_the_cumulative_hazard():
    class Patched(Component):
        age = Variable(initial=0)
        count = Variable(initial=0)
        fail = Jump(after=Gamma(shape=3, scale=1), clock=age, speed=2, reset={count: count + 1})
        failures = Mean(count)

    result = solve(Patched(), [1, 5], method=MANY)
    assert_within(result, "failures", -stats.gamma(3).logsf([2, 10]))


def test_each_law_in_a_reset_or_a_start_is_a_fresh_draw():
    noise = stats.norm(0, 2)

    class Noisy(Component):
        x = Variable(initial=noise)
        y = Variable(initial=3)
        early = Mode(initial=0.25)
        late = Mode(initial=0.75)
        kick = Jump(at=[1], reset={x: x + noise - noise, y: Exponential(mean=y)})
        square = Mean(x**2)
        large = Probability((y > 3) & late)

    result = solve(Noisy(), [0, 1], method=MANY)
    assert_within(result, "square", np.array([4, 12]))
    assert_within(result, "large", np.array([0, 0.75 / np.e]))
