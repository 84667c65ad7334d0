"""A tank whose level is held by two pumps and a valve, each of which can stick (ARCH-COMP 2018, version 1)."""

from pdmpdsl import Component, Flow, Mode, Parameter, Reached, Variable


class Actuator(Component):
    """A pump or a valve. It obeys its command until it sticks, on or off, for good."""

    failure_rate = Parameter()
    command = Parameter()

    sound = Mode(initial=True)
    stuck_on = Mode()
    stuck_off = Mode()

    stick = sound.to({stuck_on: 0.5, stuck_off: 0.5}, rate=failure_rate)

    flowing = stuck_on | (sound & command)


class HoldupTank(Component):
    level = Variable(initial=0, bounds=(-3, 3))

    holding = Mode(initial=True)
    filling = Mode()
    draining = Mode()

    first_low = holding.to(filling, when=level <= -1)
    first_high = holding.to(draining, when=level >= 1)
    low = draining.to(filling, when=level <= -1)
    high = filling.to(draining, when=level >= 1)

    p1 = Actuator(failure_rate=1 / 219, command=~draining)
    p2 = Actuator(failure_rate=1 / 175, command=filling)
    valve = Actuator(failure_rate=1 / 320, command=~filling)

    balance = Flow(level, 0.6 * (p1.flowing + p2.flowing - valve.flowing))

    dry_out = Reached(level <= -3)
    overflow = Reached(level >= 3)


model = HoldupTank()
