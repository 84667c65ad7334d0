"""Derivatives and values of terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from pdmpdsl.core.terms import FUNCTIONS, ONE, ZERO, Term, call, const, make, substitute, subtract
from pdmpdsl.errors import ModelError

_OPERATORS: dict[str, Any] = {
    "add": np.add, "mul": np.multiply, "div": np.divide, "pow": np.power, "lt": np.less, "le": np.less_equal,
    "eq": np.equal, "and": np.logical_and, "or": np.logical_or,
}  # fmt: skip


def derivative(term: Term, leaf: Term) -> Term:
    """The derivative of a term whose conditions do not depend on the leaf."""

    @cache
    def of(node: Term) -> Term:
        if leaf not in node.leaves:
            return ZERO
        op, args = node.op, node.args
        if not args:
            return ONE
        if op == "add":
            return make("add", *map(of, args))
        if op == "where":
            return make("where", args[0], of(args[1]), of(args[2]))
        if op == "div":
            return make("div", subtract(of(args[0]), make("mul", node, of(args[1]))), args[1])
        moving = [index for index, arg in enumerate(args) if leaf in arg.leaves]
        return make("add", *[make("mul", _partial(node, index), of(args[index])) for index in moving])

    return of(term)


def _partial(node: Term, index: int) -> Term:
    args = node.args
    if node.op == "mul":
        return make("mul", *args[:index], *args[index + 1 :])
    if node.op == "pow":
        lowered = make("mul", args[1], make("pow", args[0], subtract(args[1], ONE)))
        return make("mul", node, call("log", args[0])) if index else lowered
    holes = {Term("hole", (), position): arg for position, arg in enumerate(args)}
    return substitute(_function_partial(node.value, len(args), index), holes)


@cache
def _function_partial(function: str, arity: int, index: int) -> Term:
    import sympy

    from pdmpdsl.core.sympy_bridge import from_sympy

    holes = {sympy.Dummy(real=True): Term("hole", (), position) for position in range(arity)}
    try:
        return from_sympy(getattr(sympy, function)(*holes).diff(list(holes)[index]), holes)
    except ModelError:  # the gamma functions, whose derivatives the language lacks
        hole, step = Term("hole", (), 0), 1e-5
        ahead, behind = (call(function, make("mul", const(1 + each), hole)) for each in (step, -step))
        return make("div", subtract(ahead, behind), make("mul", const(2 * step), hole))


def along(term: Term, velocities: Mapping[Term, Term]) -> Term:
    """The rate at which a term changes along the flow."""
    moving = sorted(term.leaves & velocities.keys(), key=lambda leaf: leaf.value)
    return make("add", *[make("mul", derivative(term, leaf), velocities[leaf]) for leaf in moving])


def magnitude(term: Term, moves: Callable[[Term], bool]) -> Term:
    """How large a term would be if none of its moving parts cancelled, which is the scale of its errors."""
    if term.op in ("add", "mul") and moves(term):
        return make(term.op, *[magnitude(arg, moves) for arg in term.args])
    if term.op == "div" and moves(term):
        return make("div", magnitude(term.args[0], moves), call("Abs", term.args[1]))
    if term.op == "where" and moves(term):
        return make("where", term.args[0], *[magnitude(arg, moves) for arg in term.args[1:]])
    return call("Abs", term)


def values_of(term: Term, leaves: Mapping[Term, Any]) -> Any:
    """The term's values, given an array for each leaf. The engines share nothing numerical, not even this."""

    @cache
    def of(node: Term) -> Any:
        if not node.args:
            return np.asarray(node.value if node.is_const else leaves[node], float)
        args = [of(arg) for arg in node.args]
        if node.op in ("where", "not"):
            return np.where(args[0], *(args[1:] or (0.0, 1.0)))
        return np.asarray(
            FUNCTIONS[node.value](*args) if node.op == "call" else reduce(_OPERATORS[node.op], args), float
        )

    with np.errstate(all="ignore"):
        return of(term)
