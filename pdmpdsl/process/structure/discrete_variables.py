"""The variables that never flow and take only isolated values, told apart by what their resets may be."""

from __future__ import annotations

import math
from collections.abc import Callable

from pdmpdsl.core.shapes import STEP_FUNCTIONS
from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, is_random, var
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.calendar import all_terms

_LARGEST_WHOLE = 2**30


def _closed_under(
    model: FlatModel, allows: Callable[[Term, set[str]], bool], among: set[str] | None = None
) -> set[str]:
    """The largest set of variables that rest, start at a number, and have only resets that `allows` within the set."""
    names = {each.path for each in model.variables if each.velocity == ZERO and each.initial.is_const}
    names = names if among is None else names & among
    resets = [reset for transition in model.transitions for reset in transition.resets]
    while others := {path for path, value in resets if path in names and not allows(value, names)}:
        names -= others
    return names


def whole_ranges(model: FlatModel) -> dict[str, range]:
    """The values of the variables that only ever hold whole numbers between finite bounds."""
    ends = {each.path: (each.low, each.high, each.initial) for each in model.variables}
    is_small = lambda term: term.is_const and term.value % 1 == 0 and abs(term.value) < _LARGEST_WHOLE
    names = _closed_under(model, _is_whole, {path for path, terms in ends.items() if all(map(is_small, terms))})
    return {path: range(int(low.value), int(high.value) + 1) for path, (low, high, _) in ends.items() if path in names}


def chain_bound(model: FlatModel) -> int | None:
    """At most how many states a numeric model has, if it is a finite Markov chain with constant rates."""
    if any(each.trigger in ("law", "delay") for each in model.transitions):
        return None
    ranges = whole_ranges(model)
    if len(ranges) < len(model.variables) or any(NOW in term.leaves for term in all_terms(model)):
        return None
    return math.prod(len(each.modes) for each in model.machines) * math.prod(map(len, ranges.values()))


def counter_names(model: FlatModel) -> set[str]:
    """The variables that move only in fixed steps."""
    return _closed_under(model, _is_stepwise)


def isolated_names(model: FlatModel) -> set[str]:
    """The variables that are reset from one another, with no law: the counters too."""
    return _closed_under(
        model, lambda term, names: term.variables <= names and not (is_random(term) or NOW in term.leaves)
    )


def orbit_names(model: FlatModel) -> set[str]:
    """The variables that one formula takes from each value to the next, such as a rate that repairs multiply."""
    formulas: dict[str, set[Term]] = {name: set() for name in isolated_names(model) - counter_names(model)}
    for path, value in (reset for each in model.transitions for reset in each.resets):
        if path in formulas:
            formulas[path].update(each for each in _branches(value) if each.leaves and each != var(path))
    return {name for name, terms in formulas.items() if [each.leaves for each in terms] == [{var(name)}]}


def _branches(term: Term) -> list[Term]:
    return [each for arg in term.args[1:] for each in _branches(arg)] if term.op == "where" else [term]


def _is_whole(term: Term, names: set[str]) -> bool:
    if term.is_const or term.op == "var":
        return term.value % 1 == 0 if term.is_const else term.value in names
    if term.is_condition or term.value in ("floor", "ceiling", "sign"):
        return not is_random(term)
    keeps = term.op in ("add", "mul", "where") or term.value in ("Min", "Max", "Abs", "Mod")
    return keeps and all(_is_whole(arg, names) for arg in term.args)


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
