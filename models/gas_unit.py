"""One gas unit with a reservoir that covers its repairs (Eymard, Mercier and Prignet, section 7.2).

The reservoir delivers less as it nears empty, and fills more slowly as it nears full.
"""

import sympy

from pdmpdsl import Component, Flow, Hazard, LogNormal, Mean, Mode, Parameter, Variable, where


class GasUnit(Component):
    capacity = Parameter(2e6)
    margin = Parameter(capacity / 10)
    level = Variable(initial=capacity, bounds=(0, capacity))

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, after=Hazard(lambda age: 1e-3 * 1.01 * age**0.01))
    repair = down.to(up, after=LogNormal(mu=0.23, sigma=2.25))

    delivery = sympy.Min(level / margin, 1)
    filling = Flow(level, 2500 * sympy.Min((capacity - level) / margin, 1), during=up)
    draining = Flow(level, -7500 * delivery, during=down)

    production = Mean(where(up, 1, delivery))
    lost_production = Mean(where(up, 0, 1 - delivery))
