"""Models with rare events and exact answers, which come from closed forms and quadrature, not from the product."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, linalg, stats

from benchmarks.study_models import Mission
from models.cold_standby import R4
from pdmpdsl import (
    Average,
    Component,
    Every,
    Exponential,
    Flow,
    Frequency,
    Gamma,
    Jump,
    KOutOfN,
    LogNormal,
    Mean,
    Mode,
    MonteCarlo,
    Parallel,
    Parameter,
    Probability,
    Reached,
    Series,
    Unit,
    Variable,
    Weibull,
    solve,
    steady_state,
)


class Case(NamedTuple):
    """`time` is None for the long run."""

    name: str
    model: Component
    measure: Any
    time: float | None
    exact: float

    def simulate(self, method: MonteCarlo, rtol: float) -> tuple[float, float, tuple[str, ...]]:
        """The figure, its error and the notes."""
        measures = {"figure": self.measure}
        if self.time is None:
            result = steady_state(self.model, measures, method, rtol)
        else:
            result = solve(self.model, [self.time], measures, method, rtol)
        return float(np.ravel(result["figure"])[0]), float(np.ravel(result.error["figure"])[0]), result.notes


def _chain(rises: list[float], falls: list[float]) -> Any:
    """The generator of a birth and death process."""
    rates = np.diag(rises, 1) + np.diag(falls, -1)
    return rates - np.diag(rates.sum(axis=1))


def _stationary(rises: list[float], falls: list[float]) -> Any:
    weights = np.cumprod([1, *np.divide(rises, falls)])
    return weights / weights.sum()


def _worn(count: int) -> list[Unit]:
    return [Unit(life=Weibull(shape=2, mean=9990), repair=LogNormal(mean=10, cv=1)) for _ in range(count)]


def _memoryless(count: int) -> list[Unit]:
    return [Unit(life=Exponential(rate=1e-3), repair=Exponential(rate=1)) for _ in range(count)]


def redundancy() -> Iterator[Case]:
    yield Case("Four worn units in parallel, U", Parallel(_worn(4)), "unavailability", None, 1e-12)
    yield Case("Three worn units in parallel, frequency", Parallel(_worn(3)), "failure_frequency", None, 3e-9 / 10)
    yield Case("Cold standby pair, U", R4, "unavailability", None, 7.5346729e-10)
    yield Case("Cold standby pair, MTTF", R4, "mttf", None, 7.4333960e8)
    voting, rises, falls = KOutOfN(3, _memoryless(5), crews=1), [5e-3, 4e-3, 3e-3, 2e-3, 1e-3], [1.0] * 5
    yield Case(
        "Three out of five with one crew, U", voting, "unavailability", None, _stationary(rises, falls)[3:].sum()
    )
    down = linalg.expm(3 * _chain(rises, falls))[0, 3:].sum()
    yield Case("Three out of five, U at a date", voting, "unavailability", 3, down)
    failed = linalg.expm(500 * _chain(rises[:3], [1, 1, 0]))[0, 3]
    yield Case("Three out of five, unreliability", voting, "unreliability", 500, failed)
    fixed = Parallel([Unit(life=Gamma(shape=2, scale=4995), repair=10) for _ in range(3)])
    yield Case("Three units with fixed repair times, U", fixed, "unavailability", None, 1e-9)
    yield Case("Phased mission, unreliability", Mission(), "unreliability", 130, 4.146536565e-5)
    triples = Series([Parallel(_worn(3)) for _ in range(5)])
    yield Case("Five triples in series, U", triples, "unavailability", None, 1 - (1 - 1e-9) ** 5)
    a, b, c, d, e = _worn(5)
    bridge = Parallel([Series([a, b]), Series([c, d]), Series([a, e, d]), Series([c, e, b])])
    yield Case("Bridge network, U", bridge, "unavailability", None, 2e-6 + 2e-9 - 5e-12 + 2e-15)


class Shocked(Component):
    """Three units that a very rare shock fails all together. It causes about half of the outages."""

    units = _memoryless(3)
    shock = Jump(rate=3e-9, fire=[unit.fail for unit in units])
    up = units[0].up | units[1].up | units[2].up


class Protection(Component):
    """Each demand finds the relief valve stuck once in 100,000 times, and then the bursting disc once in 10,000."""

    normal = Mode(initial=True)
    relieving = Mode()
    pressed = Mode()
    burst = Mode()
    demand = normal.to({relieving: 1 - 1e-5, pressed: 1e-5}, after=Weibull(shape=2, mean=99))
    hold = pressed.to({relieving: 1 - 1e-4, burst: 1e-4}, after=0.5)
    close = relieving.to(normal, after=1)
    rebuild = burst.to(normal, after=LogNormal(mean=1000, cv=0.5))
    up = ~burst


class Hidden(Component):
    up = Mode(initial=True)
    stuck = Mode()
    fail = up.to(stuck, rate=1e-7)
    test = stuck.to(up, at=Every(1000))


class Cooled(Component):
    """The core is lost if both pumps stay down for 40 hours, which a supervisor of the user's own times."""

    pumps = [Unit(life=Exponential(rate=1e-3), repair=Exponential(rate=0.1)) for _ in range(2)]
    cool = Mode(initial=True)
    heating = Mode()
    lost = Mode()
    stop = cool.to(heating, when=~pumps[0].up & ~pumps[1].up)
    restart = heating.to(cool, when=pumps[0].up | pumps[1].up)
    melt = heating.to(lost, after=40)
    recover = lost.to(cool, when=pumps[0].up | pumps[1].up)
    up = ~lost


class Backlog(Component):
    at_first = Parameter(0)
    jobs = Variable(initial=at_first, bounds=(0, 30))
    arrive = Jump(rate=0.5, guard=jobs < 30, reset={jobs: jobs + 1})
    leave = Jump(rate=1, guard=jobs > 0, reset={jobs: jobs - 1})


def own_components() -> Iterator[Case]:
    rates = _chain([3e-3, 2e-3, 1e-3], [1, 2, 3])
    rates[:3, 3] += 3e-9
    rates -= np.diag(rates.sum(axis=1))
    shares = np.r_[1, np.linalg.solve(rates[1:, 1:].T, -rates[0, 1:])]
    yield Case("Common cause, U", Shocked(), "unavailability", None, shares[3] / shares.sum())
    yield Case("Failures on demand, frequency", Protection(), "failure_frequency", None, 1e-9 / (100 + 5e-6 + 1e-6))
    mean = integrate.quad(lambda age: math.expm1(-1e-7 * age) ** 2, 0, 1000)[0] / 1000
    pair = Parallel([Hidden(), Hidden()])
    yield Case("Tested pair, average U", pair, Average("unavailability"), 5000, mean)
    yield Case("Grace period, U", Cooled(), "unavailability", None, (1e-3 / 0.101) ** 2 * math.exp(-0.2 * 40))
    backlog = Backlog()
    full = _stationary([0.5] * 30, [1.0] * 30)[-1]
    yield Case("Full buffer, probability", backlog, Probability(backlog.jobs >= 30), None, full)
    started = Backlog(at_first=1)
    race = Reached(started.jobs >= 30, before=started.jobs <= 0)
    yield Case("Full buffer before an empty one", started, race, None, 1 / (2**30 - 1))


class Reservoir(Component):
    """It drains while the pump is down, and is full again as soon as the pump is back."""

    level = Variable(initial=1000, bounds=(0, 1000))
    running = Mode(initial=True)
    stopped = Mode()
    fail = running.to(stopped, after=Weibull(shape=2, mean=990))
    repair = stopped.to(running, after=LogNormal(mean=10, cv=0.5), reset={level: 1000})
    drain = Flow(level, -10 * stopped)


class Noise(Component):
    charge = Variable(initial=0, bounds=(0, None))
    decay = Flow(charge, -charge)
    pulse = Jump(rate=2, reset={charge: charge + Exponential(mean=1)})


class Tank(Component):
    """Fed at random, and drained in proportion to its level, which is Beta(5, 15) in the long run."""

    level = Variable(initial=0.25, bounds=(0, 1))
    off = Mode(initial=True)
    on = Mode()
    start = off.to(on, rate=5)
    stop = on.to(off, rate=15)
    flow = Flow(level, 1 * on - level)


class Heated(Component):
    """While its cooler is down, the temperature runs away, by a flow with no closed form in the simulator."""

    heat = Variable(initial=1, bounds=(1, 100))
    cooled = Mode(initial=True)
    uncooled = Mode()
    fail = cooled.to(uncooled, rate=1e-3)
    repair = uncooled.to(cooled, rate=1, reset={heat: 1})
    flow = Flow(heat, 0.05 * heat**2 * uncooled * (heat < 50))


class Worn(Component):
    wear = Variable(initial=0, bounds=(0, None))
    knock = Jump(rate=1, reset={wear: wear + Exponential(mean=1)})


def flows() -> Iterator[Case]:
    reservoir, spread = Reservoir(), math.sqrt(math.log(1.25))
    repair = stats.lognorm(spread, scale=10 * math.exp(-(spread**2) / 2))
    dry = integrate.quad(repair.sf, 100, 1000, epsabs=0)[0] / 1000
    yield Case("Reservoir, time dry", reservoir, Probability(reservoir.level <= 0), None, dry)
    yield Case(
        "Reservoir, frequency of running dry", reservoir, Frequency(reservoir.level <= 0), None, repair.sf(100) / 1000
    )
    noise = Noise()
    yield Case("Shot noise above a level", noise, Probability(noise.charge > 20), None, 21 * math.exp(-20))
    yield Case("Shot noise, mean excess", noise, Mean(np.maximum(noise.charge - 20, 0)), None, 22 * math.exp(-20))
    tank = Tank()
    yield Case("Tank near its brim", tank, Probability(tank.level > 0.8), None, stats.beta(5, 15).sf(0.8))
    heated = Heated()
    yield Case("Thermal runaway", heated, Probability(heated.heat > 4), None, 1e-3 / 1.001 * math.exp(-15))
    worn, knocks = Worn(), np.arange(1, 200)
    beyond = stats.poisson(10).pmf(knocks) @ stats.gamma(knocks).sf(50)
    yield Case("Wear by shocks, by a date", worn, Reached(worn.wear > 50), 10, beyond)


FAMILIES: tuple[Callable[[], Iterator[Case]], ...] = (redundancy, own_components, flows)


def every_case() -> list[Case]:
    return [case for family in FAMILIES for case in family()]
