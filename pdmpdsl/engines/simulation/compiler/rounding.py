"""Keeps rounding from deciding a condition: ten steps of 0.1 must reach 1, and ten steps back must reach 0.

The kernels do as much for the variables that flow. This is for those that only resets change.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache

from pdmpdsl.core.terms import COMPARISONS, NOW, ZERO, Term, call, const, is_random, make, subtract, walk
from pdmpdsl.engines.simulation.kernels.record import SIMULTANEOUS
from pdmpdsl.process.flat import FlatModel


def forgiving_rounding(model: FlatModel) -> FlatModel:
    """The model with margins in the comparisons, whole parts and resets of its inexact variables."""
    if not (inexact := _inexact_variables(model)):
        return model
    flowing = {each.path for each in model.variables if each.velocity != ZERO}
    model = model.mapped(_margins(inexact - flowing, flowing))
    transitions = tuple(
        replace(each, resets=tuple((path, _cancelled(new) if path in inexact else new) for path, new in each.resets))
        for each in model.transitions
    )
    return replace(model, transitions=transitions)


def _inexact_variables(model: FlatModel) -> set[str]:
    """Those computed with fractions, or from such. Whole numbers add up exactly, and a draw has no atom to miss."""
    number = model.inliner()
    values = {each.path: [each.initial] for each in model.variables}
    computed = set()
    for path, new in (reset for each in model.transitions for reset in each.resets):
        values[path].append(new)
        if new.variables and not is_random(new):
            computed.add(path)

    def is_fraction(node: Term) -> bool:
        return node.op in ("div", "pow") or (node.is_const and node.value % 1 != 0)

    inexact = {path for path in computed if any(is_fraction(n) for each in values[path] for n in walk(number(each)))}
    while heirs := {path for path in computed - inexact if any(each.variables & inexact for each in values[path])}:
        inexact |= heirs
    return inexact


def _margins(resting: Collection[str], flowing: Collection[str]) -> Callable[[Term], Term]:
    @cache
    def widened(term: Term) -> Term:
        if not term.args or term.variables.isdisjoint(resting):
            return term
        args = [widened(arg) for arg in term.args]
        exact = make(term.op, *args, value=term.value)
        # Writing a law twice would draw it twice.
        if NOW in term.leaves or not term.variables.isdisjoint(flowing) or is_random(term):
            return exact
        if term.op == "call" and term.value in ("floor", "ceiling"):
            margin = const(SIMULTANEOUS if term.value == "floor" else -SIMULTANEOUS)
            return call(term.value, make("add", args[0], make("mul", margin, call("Abs", args[0]))))
        if term.op == "call" and term.value == "Mod":
            whole = widened(call("floor", make("div", *term.args)))
            return _cancelled(subtract(args[0], make("mul", args[1], whole)))
        if term.op not in COMPARISONS:
            return exact
        is_near = _is_negligible(subtract(*args), args[0])
        return make("and", exact, make("not", is_near)) if term.op == "lt" else make("or", exact, is_near)

    return widened


def _cancelled(value: Term) -> Term:
    """Zero, where the parts of a sum cancel but for rounding."""
    if value.op in ("where", "call"):
        return make(value.op, *map(_cancelled, value.args), value=value.value)
    if value.op != "add" or is_random(value):
        return value
    return make("where", _is_negligible(value, value.args[0]), ZERO, value)


def _is_negligible(small: Term, beside: Term) -> Term:
    return make("lt", call("Abs", small), make("mul", const(SIMULTANEOUS), call("Abs", beside)))
