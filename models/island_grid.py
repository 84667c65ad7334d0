"""An island's power system: three diesel sets, a solar farm and a battery. How large should the battery be?

Two sets can carry the night, and by day the sun helps, but the evening peak needs all three. The battery charges from
any surplus and covers any deficit, until it is empty. All data are illustrative. Times are in hours, power is in MW and
energy in MWh.
"""

import numpy as np

from pdmpdsl import Component, Exponential, Flow, Mean, Parameter, Profile, Unit, Variable, where

# Each value holds for six hours from midnight, and each day is like the last.
LOAD = Profile([3.0, 4.5, 5.0, 5.5], step=6, periodic=True)
SOLAR = Profile([0.0, 1.0, 2.0, 0.0], step=6, periodic=True)


class IslandGrid(Component):
    title = "Island grid"
    time_unit = "h"

    storage = Parameter(12, bounds=(0, None))
    efficiency = Parameter(0.85, bounds=(0, 1))

    diesels = [Unit(life=Exponential(mean=1000), repair=Exponential(mean=40), capacity=2) for _ in range(3)]
    surplus = sum(diesel.output for diesel in diesels) + SOLAR - LOAD

    # What is lost on the way in and out is all counted on the way in.
    charge = Variable(initial=storage, bounds=(0, storage))
    exchange = Flow(charge, where(surplus > 0, efficiency * surplus, surplus))

    # Over a year, the total of the unavailability is the loss-of-load expectation, and that of the shortfall is the
    # energy not supplied.
    up = (surplus >= 0) | (charge > 0)
    shortfall = Mean(where(up, 0, np.maximum(-surplus, 0)))


model = IslandGrid()
