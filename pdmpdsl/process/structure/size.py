"""How large a model is, from its form alone, with no exploration."""

from __future__ import annotations

import math

from pdmpdsl.core.terms import TRUE, ZERO
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.discrete_variables import chain_bound, whole_ranges
from pdmpdsl.process.structure.transitions import Stepper

FEWEST_STATES = 32
"""A chain that cannot have more states than this is quicker one state at a time."""


def clocks_at_start(model: FlatModel) -> int:
    """How many components of a numeric model are sure to be ageing, by a law, in its likeliest initial modes."""
    ageing = [each for each in model.transitions if each.trigger == "law"]
    if len(ageing) < 2:
        return len(ageing)
    at = Stepper(model).at
    start = tuple(max(range(len(each.modes)), key=lambda k: each.initial[k].value) for each in model.machines)
    running = (each for each in ageing if at(each.enabled, start) == TRUE and at(each.speed, start) != ZERO)
    return len({each.clock or (each.path if each.machine is None else each.machine) for each in running})


def log_modes(model: FlatModel) -> float:
    """The decimal logarithm of the number of combinations of modes and counters, reachable or not."""
    counts = [len(each.modes) for each in model.machines] + [len(each) for each in whole_ranges(model).values()]
    return sum(math.log10(max(count, 1)) for count in counts)


def is_large_chain(model: FlatModel) -> bool:
    return (chain_bound(model) or 0) > FEWEST_STATES
