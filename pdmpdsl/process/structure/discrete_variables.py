"""The variables that only ever hold whole numbers between finite bounds, and the models that are Markov chains."""

from __future__ import annotations

import math
from collections.abc import Callable

from pdmpdsl.core.shapes import STEP_FUNCTIONS
from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, is_random, var, walk
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.calendar import all_terms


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


def counter_names(model: FlatModel) -> set[str]:
    """Those that move only in fixed steps."""
    return _closed_under(model, _is_stepwise)


def isolated_names(model: FlatModel) -> set[str]:
    """Those that are reset from one another, with no law: the counters too."""
    return _closed_under(model, lambda term, names: term.variables <= names and _is_certain(term))


def orbit_names(model: FlatModel) -> set[str]:
    """Those that one formula takes from each value to the next, such as a rate that every repair multiplies."""
    formulas: dict[str, set[Term]] = {name: set() for name in isolated_names(model) - counter_names(model)}
    for path, value in (reset for each in model.transitions for reset in each.resets):
        if path in formulas:
            formulas[path].update(each for each in _branches(value) if each.leaves and each != var(path))
    return {name for name, terms in formulas.items() if [each.leaves for each in terms] == [{var(name)}]}


def _branches(term: Term) -> list[Term]:
    return [each for arg in term.args[1:] for each in _branches(arg)] if term.op == "where" else [term]


def _is_certain(term: Term) -> bool:
    return not any(node.op == "law" or node == NOW for node in walk(term))


def _closed_under(model: FlatModel, allows: Callable[[Term, set[str]], bool]) -> set[str]:
    """The largest set of variables that rest, start at a number, and have only resets that `allows` within the set."""
    names = {each.path for each in model.variables if each.velocity == ZERO and each.initial.is_const}
    resets = [reset for transition in model.transitions for reset in transition.resets]
    while others := {path for path, value in resets if path in names and not allows(value, names)}:
        names -= others
    return names


def _is_stepwise(term: Term, counters: set[str]) -> bool:
    if is_random(term):
        return False
    if term.op in COMPARISONS or all(leaf.op == "mode" for leaf in term.leaves):
        return True
    if term.op == "var":
        return term.value in counters
    if term.op == "call" and term.value in STEP_FUNCTIONS:
        return all(leaf.op == "mode" or leaf.value in counters for leaf in term.leaves)
    if term.op == "mul":
        scaled = [arg for arg in term.args if arg.variables and not arg.is_condition]
        if scaled and any(arg.is_const and arg.value % 1 for arg in term.args):
            return False
    elif term.op not in ("add", "where", "and", "or", "not") and term.value not in ("Min", "Max", "Abs"):
        return False
    return all(_is_stepwise(arg, counters) for arg in term.args)
