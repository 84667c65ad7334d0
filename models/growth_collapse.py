"""A quantity that grows steadily and is halved at a rate equal to its size, like a TCP window."""

from pdmpdsl import Component, Flow, Jump, Mean, Variable


class GrowthCollapse(Component):
    x = Variable(initial=0)
    growth = Flow(x, 1)
    collapse = Jump(rate=x, reset={x: x / 2})

    mean = Mean(x)
    mean_square = Mean(x**2)
