"""Points that run to the line x1 = 0 from both sides and then slide along it (Bouchut et al., 2012).

A mesh whose cells are as wide as the step slides at half the speed.
"""

import numpy as np

from pdmpdsl import Component, Flow, Mean, Uniform, Variable, where


class Sliding(Component):
    x1 = Variable(initial=Uniform(low=-1, high=1))
    x2 = Variable(initial=Uniform(low=0, high=1))

    approach = Flow(x1, where(x1 > 0, -1, where(x1 < 0, 1, 0)))
    slide = Flow(x2, 1, during=(x1 >= 0) & (x1 <= 0))

    height = Mean(x2)


def sliding_map(state, start, end):
    """The same flow as a map, for Characteristics(flow=)."""
    distance, duration = np.abs(state["x1"]), end - start
    return {
        "x1": np.sign(state["x1"]) * np.maximum(distance - duration, 0),
        "x2": state["x2"] + np.maximum(duration - distance, 0),
    }
