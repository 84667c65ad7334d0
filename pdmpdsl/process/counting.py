"""The variables that only ever hold whole numbers between finite bounds, and the models that are Markov chains."""

from __future__ import annotations

import math

from pdmpdsl.core.terms import NOW, ZERO, Term, is_random
from pdmpdsl.process.calendar import all_terms
from pdmpdsl.process.flat import FlatModel


def whole_ranges(model: FlatModel) -> dict[str, range]:
    ranges = {
        each.path: range(int(each.low.value), int(each.high.value) + 1)
        for each in model.variables
        if each.velocity == ZERO
        and all(
            term.is_const and term.value % 1 == 0 and abs(term.value) < 2**30
            for term in (each.initial, each.low, each.high)
        )
    }

    def is_whole(term: Term) -> bool:
        if term.is_const or term.op == "var":
            return term.value % 1 == 0 if term.is_const else term.value in ranges
        if term.is_condition or term.value in ("floor", "ceiling", "sign"):
            return not is_random(term)
        keeps = term.op in ("add", "mul", "where") or term.value in ("Min", "Max", "Abs", "Mod")
        return keeps and all(map(is_whole, term.args))

    resets = [reset for each in model.transitions for reset in each.resets]
    while broken := {path for path, value in resets if path in ranges and not is_whole(value)}:
        ranges = {path: values for path, values in ranges.items() if path not in broken}
    return ranges


def chain_bound(model: FlatModel) -> int | None:
    """At most how many states a numeric model has, if it is a finite Markov chain with constant rates."""
    if any(each.trigger in ("law", "delay") for each in model.transitions):
        return None
    ranges = whole_ranges(model)
    if len(ranges) < len(model.variables) or any(NOW in term.leaves for term in all_terms(model)):
        return None
    return math.prod(len(each.modes) for each in model.machines) * math.prod(map(len, ranges.values()))
