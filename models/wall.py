"""A uniform law that drifts into a wall, where it builds an atom (the slides of Bouchut et al., 2012)."""

import numpy as np

from pdmpdsl import Component, Flow, Mean, Probability, Uniform, Variable


class Wall(Component):
    x = Variable(initial=Uniform(low=0, high=1))
    drift = Flow(x, -1, during=x > 0)

    at_wall = Probability(x <= 0)
    mean = Mean(x)


def wall_map(state, start, end):
    """The same flow as a map, for Characteristics(flow=)."""
    x = state["x"]
    return {"x": np.where(x > 0, np.maximum(x - (end - start), 0), x)}
