"""A flow with no jumps that squeezes a uniform law towards zero (Eymard, Mercier and Prignet, section 7.1)."""

from pdmpdsl import Component, Flow, Mean, Uniform, Variable, where


class Contraction(Component):
    x = Variable(initial=Uniform(low=-1, high=0))
    pull = Flow(x, where(x < -1, 1, where(x > 1, -1, -x)))

    mean = Mean(x)
