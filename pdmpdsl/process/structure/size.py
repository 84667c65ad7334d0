"""How large a model is, from its form alone, with no exploration."""

from __future__ import annotations

import math
from functools import cache

from pdmpdsl.core.terms import TRUE, ZERO, Term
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


def fewest_changes(model: FlatModel, condition: Term) -> float:
    """About how many components must leave their initial mode to change a condition: its smallest cut set.

    A component that it reads twice may be counted twice, and conditions of other forms are taken as free.
    """
    start = {
        (each.path, name)
        for each in model.machines
        for name, w in zip(each.modes, each.initial, strict=True)
        if w != ZERO
    }

    @cache
    def to_make(term: Term, truth: bool) -> float:
        if term.op == "mode":
            return float((term.value in start) != truth)
        if term.op == "not":
            return to_make(term.args[0], not truth)
        if term.op in ("and", "or"):
            costs = [to_make(each, truth) for each in term.args]
            return sum(costs) if (term.op == "and") == truth else min(costs)
        if term.op == "le" and term.args[0].is_const and (votes := term.args[1]).op == "add":
            needed = math.ceil(term.args[0].value)
            if all(each.is_condition for each in votes.args):
                count = needed if truth else len(votes.args) - needed + 1
                return sum(sorted(to_make(each, truth) for each in votes.args)[: max(count, 0)])
        return 0.0

    return max(to_make(condition, True), to_make(condition, False), 1.0)
