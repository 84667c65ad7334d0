"""A room with a main heater and a spare, each on a thermostat (the constants of PyCATSHOO's tutorial)."""

from pdmpdsl import Component, Flow, Mean, Mode, Parameter, Variable


class Heater(Component):
    """It can fail whether it runs or not, and runs only while it is `wanted`."""

    temperature = Parameter()
    wanted = Parameter(True)
    starts_on = Parameter(False)

    on = Mode(initial=starts_on)
    off = Mode(initial=1 - starts_on)
    failed = Mode()

    start = off.to(on, when=wanted & (temperature < 15))
    stop = on.to(off, when=~wanted | (temperature > 20))
    fail_on = on.to(failed, rate=0.01)
    fail_off = off.to(failed, rate=0.01)
    repair = failed.to(off, rate=0.1)


class HeatedRoom(Component):
    temperature = Variable(initial=17)

    main = Heater(temperature=temperature, starts_on=True)
    spare = Heater(temperature=temperature, wanted=main.failed)

    balance = Flow(temperature, 5 * (main.on + spare.on) - 0.1 * (temperature - 13))

    mean_temperature = Mean(temperature)


model = HeatedRoom()
