"""The hold-up tank with a heat source (after Aldemir, and Marseguerra and Zio).

The pumps bring in cold water, and units stick sooner as the temperature rises. The first accident ends a history.
"""

from sympy import exp

from models.holdup_tank import Actuator
from pdmpdsl import Component, Flow, Mode, Reached, Variable


class HeatedTank(Component):
    level = Variable(initial=7, bounds=(4, 10))
    temperature = Variable(initial=30.9261, bounds=(15, 100))

    holding = Mode(initial=True)
    filling = Mode()
    draining = Mode()

    first_low = holding.to(filling, when=level <= 6)
    first_high = holding.to(draining, when=level >= 8)
    low = draining.to(filling, when=level <= 6)
    high = filling.to(draining, when=level >= 8)

    stress = (3.0295 * exp(0.05756 * (temperature - 20)) + 0.7578 * exp(-0.2301 * (temperature - 20))) / 3.7873
    p1 = Actuator(failure_rate=stress / 438, command=~draining)
    p2 = Actuator(failure_rate=stress / 350, command=filling)
    valve = Actuator(failure_rate=stress / 640, command=~filling)

    inflow = 1.5 * (p1.flowing + p2.flowing)
    balance = Flow(level, inflow - 1.5 * valve.flowing)
    heating = Flow(temperature, (inflow * (15 - temperature) + 23.88915) / level)

    accident = (level <= 4) | (level >= 10) | (temperature >= 100)
    dry_out = Reached(level <= 4, before=accident)
    overflow = Reached(level >= 10, before=accident)
    overheating = Reached(temperature >= 100, before=accident)


model = HeatedTank()
