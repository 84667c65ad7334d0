"""Studies of the size that engineers bring. Times are in hours.

The data are illustrative, except the power system's (IEEE RTS-79) and the pipeline's (Budde 2017).
"""

import math
from typing import Any

import numpy as np

from pdmpdsl import (
    Component,
    Crew,
    Every,
    Exponential,
    Flow,
    Jump,
    KOutOfN,
    LogNormal,
    Mean,
    Mode,
    Parallel,
    Parameter,
    Probability,
    ProofTested,
    Series,
    Throttle,
    Uniform,
    Unit,
    Variable,
    Weibull,
)

PLANT = [  # group, units, needed, Weibull shape and scale, mean and cv of the log-normal repair
    ("Feed pumps", 2, 1, 1.8, 9000, 24, 0.8), ("Booster pumps", 3, 2, 1.6, 12000, 18, 0.8),
    ("Filters", 2, 1, 2.5, 6000, 6, 0.5), ("Heaters", 3, 2, 1.4, 20000, 36, 1.0),
    ("Compressors", 3, 2, 1.5, 7000, 60, 1.2), ("Coolers", 4, 3, 1.3, 25000, 20, 0.7),
    ("Dryers", 2, 1, 2.0, 15000, 30, 0.9), ("Export pumps", 3, 2, 1.7, 10000, 28, 0.8),
    ("Generators", 3, 2, 1.2, 5000, 40, 1.1), ("Air compressors", 2, 1, 1.9, 8000, 12, 0.6),
    ("Cooling water", 3, 2, 2.2, 14000, 16, 0.7),
]  # fmt: skip


def plant(crews=None):
    def group(count, needed, shape, scale, mean, cv):
        laws: dict[str, Any] = {"life": Weibull(shape=shape, scale=scale), "repair": LogNormal(mean=mean, cv=cv)}
        return KOutOfN(needed, [Unit(**laws) for _ in range(count)])

    return Series({name: group(*row) for name, *row in PLANT}, **({"crews": crews} if crews else {}))


def groups(count, size, crews=1, life=8000):
    """Unlike units, `size` in parallel, `count` such groups in series."""

    def unit(i):
        wear = Weibull(shape=1.5 + 0.25 * (i % 4), mean=life * (1 + 0.1 * i))
        return Unit(life=wear, repair=LogNormal(mean=24 + 2 * (i % 5), cv=0.8))

    return Series([Parallel([unit(size * g + i) for i in range(size)]) for g in range(count)], crews=crews)


def disk_array():
    return KOutOfN(8, [Unit(life=Weibull(shape=1.12, scale=461_386), repair=24) for _ in range(10)])


def pipeline(n, k):
    """Down while k neighbouring pumps are."""
    life, repair = Weibull(shape=2, scale=729 * math.sqrt(2)), LogNormal(mu=1.21, sigma=0.8)
    pumps = [Unit(life=life, repair=repair) for _ in range(n)]
    return Series([Parallel(pumps[i : i + k]) for i in range(n - k + 1)], crews=Crew(1, priority=True))


class Mission(Component):
    launch = Mode(initial=True)
    cruise = Mode()
    landing = Mode()
    done = Mode()
    phases = [launch.to(cruise, after=10), cruise.to(landing, after=100), landing.to(done, after=20)]

    units = [Unit(life=Weibull(shape=1.5, scale=scale)) for scale in (2000, 3000, 4000, 5000)]
    stress = Throttle(units, speed=5 * launch + cruise + 3 * landing)
    up = sum(unit.up for unit in units) >= 3 * launch + cruise + 2 * landing


class Valve(Component):
    """A monthly partial stroke (1 h) finds sticking, a yearly test (4 h) leaks too. One stroke in 1,000 does harm."""

    offset = Parameter(0)
    leak = Variable(initial=0, bounds=(0, 1))

    ok = Mode(initial=True)
    stuck = Mode()
    stroking = Mode()
    proving = Mode()
    repairing = Mode()

    stick = ok.to(stuck, rate=2.4e-6)
    start_leak = Jump(rate=1.6e-6, reset={leak: 1})
    prove = ok.to(proving, at=Every(8760, first=8760 + offset))
    stroke = ok.to(stroking, at=Every(730, first=365 + offset))
    find = stuck.to(repairing, at=Every(730, first=365 + offset))
    find_in_proof = stuck.to(repairing, at=Every(8760, first=8760 + offset))
    stroked = stroking.to({ok: 0.999, repairing: 0.001}, after=1)
    find_leak = proving.to(repairing, when=leak >= 1, reset={leak: 0})
    proved = proving.to(ok, after=4)
    repaired = repairing.to(ok, after=24)

    up = ok & (leak < 1)


REPAIR = Exponential(mean=8)


def channel(hidden, detected, repair=REPAIR):
    laws: dict[str, Any] = {"life": Exponential(rate=hidden), "detected_life": Exponential(rate=detected)}
    return ProofTested(**laws, test_interval=8760, repair=repair)


def sensors(repair=REPAIR):
    return KOutOfN(2, [channel(2.5e-7, 2.25e-6, repair) for _ in range(3)], beta=0.1)


def safety_loop():
    valves = Parallel([Valve(), Valve(offset=100)])
    return Series({"sensors": sensors(), "logic": channel(5e-8, 4.95e-6), "valves": valves})


GENERATORS = [  # MW, units, MTTF, MTTR
    (12, 5, 2940, 60), (20, 4, 450, 50), (50, 6, 1980, 20), (76, 4, 1960, 40), (100, 3, 1200, 50),
    (155, 4, 960, 40), (197, 3, 950, 50), (350, 1, 1150, 100), (400, 2, 1100, 150),
]  # fmt: skip


class Generator(Component):
    mttf = Parameter()
    mttr = Parameter()

    up = Mode(initial=mttf / (mttf + mttr))
    down = Mode(initial=mttr / (mttf + mttr))

    fail = up.to(down, rate=1 / mttf)
    repair = down.to(up, rate=1 / mttr)


class Grid(Component):
    """The generators of the IEEE reliability test system, against a load that is a number or varies in time."""

    def __init__(self, load):
        sizes = [size for size, count, *_ in GENERATORS for _ in range(count)]
        self.units = [Generator(mttf=f, mttr=r) for _, count, f, r in GENERATORS for _ in range(count)]
        self.supply = sum(size * unit.up for size, unit in zip(sizes, self.units, strict=True))
        self.up = self.supply >= load
        self.shortfall = Mean(np.maximum(load - self.supply, 0))


MACHINE_LIFE, MACHINE_REPAIR = Exponential(rate=0.01), Exponential(rate=0.1)


class Line(Component):
    """Machines of speed 1 with buffers between them. A starved or blocked machine does not age."""

    def __init__(self, n, life=MACHINE_LIFE, repair=MACHINE_REPAIR, size=20):
        machines = self.machines = [Unit(life=life, repair=repair) for _ in range(n)]
        buffers = self.buffers = [Variable(initial=0, bounds=(0, size)) for _ in range(n - 1)]
        fed, has_room = [machines[0].up], [machines[-1].up]
        for i in range(1, n):
            fed.append(machines[i].up & ((buffers[i - 1] > 0) | fed[-1]))
            has_room.insert(0, machines[-1 - i].up & ((buffers[-i] < size) | has_room[0]))
        works = [a & b for a, b in zip(fed, has_room, strict=True)]
        self.flows = [Flow(buffers[i], 1 * works[i] - 1 * works[i + 1]) for i in range(n - 1)]
        self.idle = [Throttle(machine.fail, guard=working) for machine, working in zip(machines, works, strict=True)]
        self.throughput = Probability(works[-1])


class Race(Component):
    """Only simulation serves this part. It is sure to be up before t = 2000."""

    x = Variable(initial=Uniform(low=0, high=1))
    y = Variable(initial=Uniform(low=5, high=6))
    flows = [Flow(x, 1e-3), Flow(y, -1e-3)]

    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, when=x > y)


def one_awkward_part():
    units = [Unit(life=Weibull(shape=2, scale=1e4 * k), repair=Weibull(shape=1.5, scale=1)) for k in range(1, 21)]
    return Series([*units, Race()])


def station():
    pumps = [Unit(life=Weibull(shape=2, mean=500), repair=LogNormal(mean=24, cv=1)) for _ in range(2)]
    valve = Unit(life=Exponential(mean=5000), repair=LogNormal(mean=6, cv=1))
    return Series({"pumps": Parallel(pumps, crews=1), "valve": valve})
