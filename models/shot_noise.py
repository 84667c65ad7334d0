"""A load that decays between shocks of random size."""

from pdmpdsl import Component, Exponential, Flow, Frequency, Jump, Probability, Variable


class ShotNoise(Component):
    x = Variable(initial=0)
    decay = Flow(x, -x)
    shock = Jump(rate=2, reset={x: x + Exponential(mean=1)})

    overloaded = Probability(x > 5)
    overloads = Frequency(x > 5)
