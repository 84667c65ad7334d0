"""Lets a flow come to rest where its speed falls like a root, as that of a draining tank does."""

from __future__ import annotations

from functools import cache

from pdmpdsl.core.terms import NOW, ZERO, Term, call, const, make, subtract, var, walk
from pdmpdsl.process.flat import FlatModel


def with_roots_continued(model: FlatModel) -> FlatModel:
    """The model with a switch at the zero of each root in its flows.

    Such a flow gets there in finite time. The root is then exactly 0 on the threshold, whatever rounding has left, and
    has a value just beyond it, where the integrator must look in order to find the threshold at all.
    """
    number = model.inliner()
    flowing = {var(each.path) for each in model.variables if each.velocity != ZERO}

    def is_root(node: Term) -> bool:
        return node.op == "pow" and (power := number(node.args[1])).is_const and power.value > 0 and power.value % 1 > 0

    def vanishing(base: Term) -> Term:
        """What the base is a multiple of, or of whose size or positive part."""
        moving = [arg for arg in base.args if not arg.leaves.isdisjoint({*flowing, NOW})]
        is_scaled = len(moving) == 1 and (base.op == "mul" or (base.op == "div" and moving[0] is base.args[0]))
        return vanishing(moving[0]) if is_scaled or _is_unsigned(base) and len(moving) == 1 else base

    roots = [node for each in model.variables for node in walk(each.velocity) if is_root(node)]
    steep = [node.args[0] for node in roots if number(node.args[1]).value < 1]
    ends = {vanishing(base) for base in steep if not base.leaves.isdisjoint(flowing)}

    @cache
    def change(term: Term) -> Term:
        if not term.args or term.op == "law" or term.leaves.isdisjoint(flowing):
            return term
        args = [change(arg) for arg in term.args]
        if is_root(term) and vanishing(term.args[0]) in ends:
            return _continued(*args)
        return make(term.op, *args, value=term.value)

    return model.mapped(change) if ends else model


def _is_unsigned(term: Term) -> bool:
    return term.op == "call" and (term.value == "Abs" or (term.value == "Max" and ZERO in term.args))


def _continued(base: Term, power: Term) -> Term:
    exact = _exact_at_zero(base)
    size = make("pow", make("pow", exact or call("Max", ZERO, base), const(2)), make("div", power, const(2)))
    # Unless the model has seen to it, a base that does go below zero is a mistake, and must still give nan.
    return size if exact else make("add", size, make("pow", call("Min", base, ZERO), power))


def _exact_at_zero(base: Term) -> Term | None:
    """A base that cannot be negative, in a form that is 0 on its switch. There, Max(0, x) and Min(x, 0) both give 0."""
    if _is_unsigned(base):
        inner = next(arg for arg in base.args if arg != ZERO)
        above = call("Max", ZERO, inner)
        return subtract(above, call("Min", inner, ZERO)) if base.value == "Abs" else above
    if base.op in ("mul", "div"):
        for at, arg in enumerate(base.args[: 1 if base.op == "div" else None]):
            if exact := _exact_at_zero(arg):
                return make(base.op, *base.args[:at], exact, *base.args[at + 1 :])
    return None
