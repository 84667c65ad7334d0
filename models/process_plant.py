"""A process plant: how many spare pump cartridges to keep, and what maintenance costs.

Feed pumps, a heat exchanger and two compressors are in series. All data are illustrative. Times are in hours, and costs
in thousands of dollars.
"""

from pdmpdsl import (
    Component,
    Crew,
    Degrading,
    Exponential,
    GammaProcess,
    KOutOfN,
    LogNormal,
    Maintenance,
    Parallel,
    Series,
    Spares,
    Unit,
    Weibull,
)

YEAR = 8760


def pump(store):
    """Its seal cartridge fails at random, twice a year. A new one takes half a day to fit."""
    return Unit(life=Exponential(mean=4400), repair=Exponential(mean=12), spares=store, failure_cost=3)


def compressor(first_overhaul):
    """It wears out. A yearly overhaul of five days makes it as good as new, for far less than a breakdown.

    An overhaul that falls during a repair is dropped, since the repair renews it anyway.
    """
    overhaul = Maintenance(every=YEAR, first=first_overhaul, duration=120, cost=60, deferred=False)
    life, repair = Weibull(shape=2.5, scale=15_000), LogNormal(mean=200, cv=0.8)
    return Unit(life=life, repair=repair, maintenance=[overhaul], failure_cost=400)


class ProcessPlant(Component):
    title = "Process plant"
    time_unit = "h"

    # Each cartridge that is used is reordered, and comes after six weeks on average.
    store = Spares(2, lead_time=Exponential(mean=1000), holding_cost=4 / YEAR, unit_cost=15)
    # One fitter looks after the pumps, and takes four hours to come.
    fitter = Crew(1, delay=Exponential(mean=4))

    pumps = KOutOfN(2, {"P-101A": pump(store), "P-101B": pump(store), "P-101C": pump(store)}, crews=fitter)

    # Its tubes lose 0.5 mm a year, unevenly, and leak at 3 mm. They are replaced at 2 mm, over a quiet weekend.
    exchanger = Degrading(
        wear=GammaProcess(shape=2 / YEAR, scale=0.25),
        failure_at=3,
        replace_at=2,
        repair=Exponential(mean=300),
        replacement=Exponential(mean=48),
        failure_cost=500,
        replacement_cost=150,
    )

    # Either can carry the load, so their overhauls are half a year apart.
    compressors = Parallel({"K-201A": compressor(YEAR / 2), "K-201B": compressor(YEAR)})

    # An hour of lost production costs 20,000.
    line = Series([pumps, exchanger, compressors], downtime_cost=20)
    up = line.up
    cost = line.cost


model = ProcessPlant()
