"""Mean times are infinite unless failure is certain, and right however heavy the tail."""

import math

import pytest
import sympy
from scipy import stats

from pdmpdsl import (
    Component,
    Every,
    FiniteVolume,
    Flow,
    Gamma,
    Hazard,
    Jump,
    LogNormal,
    Mode,
    MonteCarlo,
    Parameter,
    Standby,
    Uniform,
    Unit,
    Variable,
    Weibull,
    now,
    steady_state,
    where,
)


class Escaping(Component):
    rate = Parameter()
    sound = Mode(initial=True)
    retired = Mode()
    down = Mode()
    up = ~down
    fail = sound.to(down, after=Weibull(shape=2, scale=1))
    retire = sound.to(retired, rate=rate)


class Rated(Component):
    rate = Parameter()
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=rate)


@pytest.mark.parametrize("method", [FiniteVolume(), MonteCarlo(histories=200, seed=0)], ids=str)
@pytest.mark.parametrize("model", [Rated(rate=0), Escaping(rate=1)], ids=["impossible", "not certain"])
def test_failure_that_may_never_come(model, method):
    result = steady_state(model, ["mttf"], method)
    assert (result["mttf"], result.error["mttf"]) == (math.inf, 0)


@pytest.mark.parametrize(
    "model",
    [
        Escaping(rate=1e-12),
        Unit(life=stats.lomax(0.8)),
        Unit(life=Hazard(lambda age: where(age < 100, 0.01, 0))),
        Unit(life=Uniform(low=5, high=10), repair=1, replace_at=4),
    ],
    ids=["a rare escape", "no mean", "a hazard that stops", "replaced in time"],
)
def test_an_infinite_mean_time(model, holds):
    holds(model, "mttf", None, math.inf)


class Serviced(Component):
    age = Variable()
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, after=Uniform(low=5, high=10), clock=age)
    service = Jump(at=Every(4), reset={age: 0})


class Cleaned(Component):
    dirt = Variable()
    fouling = Flow(dirt, 0.1)
    clean = Jump(after=Uniform(low=5, high=9), reset={dirt: 0})
    up = dirt < 1


class Buffered(Component):
    level = Variable(initial=10, bounds=(0, 10))
    source = Unit(life=Uniform(low=5, high=10), repair=Uniform(low=1, high=2))
    balance = Flow(level, where(source.up, 1, -1))
    up = level > 0


def quick_spare():
    return Standby([Unit(life=Uniform(low=5, high=10), repair=Uniform(low=1, high=2)) for _ in range(2)], crews=1)


@pytest.mark.parametrize("model", [Serviced, Cleaned, Buffered, quick_spare])
def test_failure_that_the_timing_rules_out(model, holds):
    holds(model(), "mttf", None, math.inf, loosely=True)
    holds(model(), "unreliability", None, 0, loosely=True)


def test_a_tail_that_only_just_has_a_mean(holds):
    holds(Unit(life=stats.lomax(1.2, scale=100)), "mttf", None, 500)


def test_a_hazard_that_fades_away(holds):
    holds(Unit(life=Hazard(lambda age: sympy.exp(-age)), repair=1), "unreliability", None, 1 - math.exp(-1))


def test_a_rate_that_grows_with_the_time(holds):
    holds(Rated(rate=2 * now), "mttf", None, math.sqrt(math.pi) / 2)


@pytest.mark.parametrize(
    ("law", "mean_time"), [(Gamma(shape=2, scale=1), 1), (Uniform(low=0, high=1), math.inf)], ids=str
)
def test_a_rate_drawn_once_that_may_be_near_zero(law, mean_time, holds):
    class Frail(Rated):
        frailty = Variable(initial=law)
        rate = lambda self: self.frailty

    holds(Frail(), "mttf", None, mean_time, loosely=mean_time == math.inf)


def test_a_mean_time_beyond_reach_is_never_negative(holds):
    life, repair = LogNormal(mu=7, sigma=0.55), LogNormal(mu=2, sigma=0.2)
    pair = Standby([Unit(life=life, repair=repair) for _ in range(2)], crews=1)
    outlasted = stats.norm.sf(5 / math.hypot(0.55, 0.2))
    holds(pair, "mttf", None, life.mean() * (1 + 1 / outlasted), rtol=1e-3, loosely=True)


def test_a_scipy_law_whose_own_tail_is_lost_in_rounding(holds):
    holds(Unit(life=stats.fisk(1.5)), "mttf", None, (math.pi / 1.5) / math.sin(math.pi / 1.5), rtol=1e-6)


def test_a_life_that_is_used_up_in_shifts():
    class Shift(Component):
        off, on = Mode(initial=True), Mode()
        begin, end = off.to(on, after=8, initial_age=8), on.to(off, after=16)

    class Machine(Component):
        up, down = Mode(initial=True), Mode()
        shift = Shift()
        fail = up.to(down, after=Uniform(low=20, high=60), speed=1 * shift.on)

    found = steady_state(Machine(), ["mttf"], FiniteVolume(), rtol=2.5e-4)
    assert abs(found["mttf"] - 56) <= found.error["mttf"]
