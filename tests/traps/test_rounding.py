"""Figures that rounding or quadrature would spoil alike on every mesh."""

import numpy as np
import pytest
from scipy import integrate, stats

from pdmpdsl import Component, Exponential, Frequency, Gamma, Jump, Mode, Uniform, Unit, Variable, Weibull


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
