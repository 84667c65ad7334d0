"""An oil platform whose machines degrade before they fail. How much of its output is lost, and how?

Two trains, each a separator and a compressor, share two generators; train B is the newer. A degraded machine still
runs, at a lower rate, but fails ten times as readily. One crew mends both degraded and failed machines, and goes first
to whatever has stopped production. All data are illustrative. Times are in hours, and output is in percent of the
plateau.
"""

from pdmpdsl import Component, Crew, Exponential, Mode, Parallel, Parameter, Probability, Series, Unit


class Machine(Component):
    rating = Parameter()
    failure_rate = Parameter()
    repair_time = Parameter()

    good = Mode(initial=True)
    degraded = Mode()
    failed = Mode()

    degrade = good.to(degraded, rate=3 * failure_rate)
    break_down = good.to(failed, rate=failure_rate)
    give_out = degraded.to(failed, rate=10 * failure_rate)
    service = degraded.to(good, after=Exponential(mean=repair_time / 3))
    repair = failed.to(good, after=Exponential(mean=repair_time))

    up = good | degraded
    output = rating * (good + 0.7 * degraded)
    # The crew is called for a degraded machine too, which can fail while it waits.
    in_repair = ~good


def train(compressor_life):
    separator = Machine(rating=60, failure_rate=1 / 20_000, repair_time=90)
    compressor = Machine(rating=55, failure_rate=1 / compressor_life, repair_time=60)
    return Series({"separator": separator, "compressor": compressor})


def generator(life):
    return Unit(life=Exponential(mean=life), repair=Exponential(mean=30), capacity=80)


class OilPlatform(Component):
    title = "Oil platform"
    time_unit = "h"

    crew = Crew(1, priority="critical")
    trains = Parallel({"A": train(2500), "B": train(4000)})
    power = Parallel({"turbine": generator(4000), "diesel": generator(1500)})
    plant = Series([trains, power], crews=crew, demand=100)

    up = plant.up
    production = plant.production
    at_plateau = Probability(plant.output >= 100)
    below_half = Probability(plant.output < 50)


model = OilPlatform()
