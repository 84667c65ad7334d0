"""Figures that rounding or quadrature would spoil alike on every mesh."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

from pdmpdsl import (
    Component,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Jump,
    Mode,
    MonteCarlo,
    Parameter,
    Probability,
    Profile,
    Uniform,
    Unit,
    Variable,
    Weibull,
    now,
    solve,
)


def test_a_bounded_law_in_a_large_time_unit(holds):
    low, high = 0.203 / 24, 0.675 / 24
    unit = Unit(life=Exponential(mean=2), repair=Uniform(low=low, high=high))
    holds(unit, "unavailability", None, (low + high) / (4 + low + high), rtol=1e-9)


def test_a_small_reliability_along_a_path_keeps_its_digits(holds):
    unit = Unit(life=Weibull(shape=3, scale=72_400), repair=Exponential(mean=200), repair_effect=0.62)
    holds(unit, "reliability", [167_000], np.exp(-((167 / 72.4) ** 3)), rtol=1e-3)


def test_a_frailty_does_not_drift_in_the_long_run(holds):
    class Frail(Component):
        frailty = Variable(initial=Gamma(shape=5.16, mean=1))
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=frailty / 1000)
        repair = down.to(up, rate=50)

    law = stats.gamma(5.16, scale=1 / 5.16)
    truth = integrate.quad(lambda z: law.pdf(z) * z / (z + 50_000), 0, 20, epsabs=0, epsrel=1e-13)[0]
    holds(Frail(), "unavailability", None, truth, rtol=1e-8)


def test_a_spare_that_ages_a_moment_at_a_time(holds):
    class Spare(Component):
        main = Unit(life=Exponential(mean=30_000), repair=Exponential(mean=0.03))
        up = Mode(initial=True)
        wear_out = up.to(up, after=Gamma(shape=3, mean=10_000), guard=main.down)

    model = Spare()
    holds(model, Frequency(model.wear_out), None, 0.03 / 30_000.03 / 10_000, rtol=1e-7)


@pytest.mark.parametrize("size", [1e-5, 1e-7])
def test_shocks_far_smaller_than_a_cell_still_add_up(size, holds):
    class Fatigued(Component):
        damage = Variable()
        shock = Jump(rate=100, reset={damage: damage + Exponential(mean=size)})
        up = damage < 1

    holds(Fatigued(), "mttf", None, (1 / size + 1) / 100)


class Shares(Component):
    a, b, c = (Unit(life=Exponential(mean=4), repair=Exponential(mean=1)) for _ in range(3))
    demand = Parameter(0.8)
    output = 0.7 * a.up + 0.1 * b.up + 0.2 * c.up
    tenths, trace = Variable(initial=3), Variable(initial=1e-14)
    first, second = Parameter(0.7), Parameter(0.1)
    level = Variable(initial=1, bounds=(0, 1))
    balance = Flow(level, 0.7 * (tenths > 0) + 0.1 * (tenths > 1) - 0.8)


@pytest.mark.parametrize("method", [FiniteVolume(), FiniteVolume(decompose=False), MonteCarlo(4000, seed=0, workers=1)])
def test_shares_that_just_meet_a_demand(method):
    model = Shares()
    cases = {
        "met": (model.output >= model.demand, 0.768),
        "met by a load": (model.output >= Profile([0.8, 0.3], step=70, periodic=True), 0.768),
        "exactly": (model.output == 0.8, 0.128),
        "exceeded": (model.output > 0.3, 0.8),
        "counted": (model.tenths * 0.1 <= 0.3, 1),
        "short": (np.maximum(0.8 - model.output, 0) > 0, 0.232),
        "of parameters": (model.first + model.second >= model.demand, 1),
        "balanced": (model.level >= 1, 1),
        "a trace": (0.5 * model.trace > 0.25 * model.trace, 1),
        "just short": (model.output >= 0.800001, 0.64),
        "tiny": (model.a.up + 1e-15 * model.b.up > 0, 0.96),
    }
    with warnings.catch_warnings(action="ignore"):
        found = solve(model, 50, {name: Probability(condition) for name, (condition, _) in cases.items()}, method)
    for name, (_, truth) in cases.items():
        assert abs(found[name] - truth) <= 2 * found.error[name] + 1e-12 < 0.04, name


def test_a_last_weight_that_rounds_below_zero(holds):
    class Branching(Component):
        up, down, worn, lost = Mode(initial=True), Mode(), Mode(), Mode()
        fail = up.to({down: 0.9, worn: 0.1, lost: 1 - 0.9 - 0.1}, rate=1)

    model = Branching()
    holds(model, Probability(model.down), [100], 0.9)


def test_shares_in_a_model_with_no_named_value(holds):
    class Bare(Component):
        on = Mode(initial=True)

    model = Bare()
    holds(model, Probability(0.7 * model.on + 0.1 * model.on >= 0.8), [1], 1)


@pytest.mark.parametrize("window", [now % 24 > 24 - 2.4e-9, (now % 24 > 0) & (now % 24 < 2.4e-9)])
def test_a_short_window_opens_while_rounding_closes_in_on_it(window):
    class Visited(Component):
        up, down = Mode(initial=True), Mode()
        fail, mend = up.to(down, rate=0.03), down.to(up, when=window)

    found = solve(Visited(), 12 + 24 * np.arange(1, 15), ["availability"])
    assert found["availability"] == pytest.approx(np.exp(-0.36), rel=1e-9)
