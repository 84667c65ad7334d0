"""Slopes of fields and gaps. sympy derives them; a term that is linear needs no calculus, and so no import of sympy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, lru_cache

from pdmpdsl.core.terms import ONE, ZERO, Term, call, make, substitute

_GAMMA_STEP = 1e-5
"""The language has no digamma function, so a central difference of this relative width stands for it."""


def derivative(term: Term, leaf: Term) -> Term:
    """The derivative of a term whose conditions do not depend on the leaf."""

    @cache
    def of(node: Term) -> Term:
        if leaf not in node.leaves or not node.args:
            return ONE if node == leaf else ZERO
        op, args = node.op, node.args
        moving = [at for at, arg in enumerate(args) if leaf in arg.leaves]
        if op == "add":
            return make(op, *map(of, args))
        if op == "where":
            return make(op, args[0], of(args[1]), of(args[2]))
        if (op == "mul" and len(moving) == 1) or (op == "div" and moving == [0]):
            return make(op, *[of(arg) if at in moving else arg for at, arg in enumerate(args)])
        formula, inputs = _formula(node, leaf)
        holes = {_hole(at): each for at, each in enumerate(inputs)}
        slopes = {hole: slope for hole, each in holes.items() if (slope := of(each)) != ZERO}
        return make("add", *[make("mul", substitute(_partial(formula, each), holes), slopes[each]) for each in slopes])

    return of(term)


def _hole(number: int) -> Term:
    return Term("hole", (), number)


def _formula(term: Term, leaf: Term) -> tuple[Term, list[Term]]:
    """The term with numbered holes, so that like parts share it, and what stands in the holes.

    They take what sympy need not see: all that is steady, the choices, and the bases of powers. It would divide a
    power by a factor of its base, which gives 0 / 0 at zero.
    """
    inputs: dict[Term, Term] = {}

    def opened(node: Term, is_base: bool = False) -> Term:
        if node.is_const:
            return node
        if is_base or leaf not in node.leaves or not node.args or node.op == "where":
            return inputs.setdefault(node, _hole(len(inputs)))
        args = [opened(arg, node.op == "pow" and at == 0) for at, arg in enumerate(node.args)]
        return Term(node.op, tuple(args), node.value)

    return opened(term), list(inputs)


@lru_cache(maxsize=1024)
def _partial(formula: Term, hole: Term) -> Term:
    import sympy

    from pdmpdsl.core.sympy_bridge import from_sympy, to_sympy

    def digamma(_: int, x: sympy.Expr) -> sympy.Expr:
        return (sympy.loggamma(x * (1 + _GAMMA_STEP)) - sympy.loggamma(x * (1 - _GAMMA_STEP))) / (2 * _GAMMA_STEP * x)

    symbols = {each: sympy.Symbol(f"x{each.value}") for each in formula.leaves}
    slope = to_sympy(formula, symbols.__getitem__).diff(symbols[hole]).replace(sympy.polygamma, digamma)
    return from_sympy(sympy.powsimp(slope, combine="exp"), {symbol: each for each, symbol in symbols.items()})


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
