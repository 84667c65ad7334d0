"""Air Liquide's gas plant (case 4): two compressors, and a reservoir that covers their repairs.

A compressor fails ten times as often when it runs alone or has to refill the reservoir.
"""

from pdmpdsl import Component, Flow, Frequency, LogNormal, Mean, Mode, Parameter, Variable, where


class Compressor(Component):
    failure_rate = Parameter()
    repair_time = Parameter()

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, rate=failure_rate)
    repair = down.to(up, after=repair_time)


class GasPlant(Component):
    capacity = Parameter(220_000)
    level = Variable(initial=capacity, bounds=(0, capacity))

    a = Compressor(failure_rate=lambda plant: plant.stress / 2000, repair_time=LogNormal(mu=0.23, sigma=2.25))
    b = Compressor(failure_rate=lambda plant: plant.stress / 400, repair_time=LogNormal(mu=0.50, sigma=1.83))

    stress = where(a.up & b.up & (level >= capacity), 1, 10)
    supply = 3200 * a.up + 5500 * b.up
    balance = Flow(level, supply - 7500)

    up = (supply >= 7500) | (level > 0)
    production = Mean(where(up, 1, supply / 7500))
    total_loss = Frequency(a.down & b.down & (level <= 0))
