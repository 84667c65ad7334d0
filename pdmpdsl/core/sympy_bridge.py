"""Conversion between terms and sympy. Import it only where needed: sympy is slow to load."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy

from pdmpdsl.core.printing import show
from pdmpdsl.core.terms import COMPARISONS, FUNCTIONS, LOGIC, ONE, ZERO, Term, call, const, make
from pdmpdsl.errors import ModelError


class Opaque(sympy.Dummy):
    """A symbol that carries a whole term through sympy's functions."""

    term: Term


def opaque(term: Term) -> Opaque:
    symbol = Opaque(show(term), real=True)
    symbol.term = term
    return symbol


def to_sympy(term: Term, symbol: Callable[[Term], Any] | None = None) -> Any:
    """The term as a sympy number-valued expression. `symbol` gives the symbol for a leaf or a law."""
    symbol = symbol or (lambda leaf: sympy.Symbol(show(leaf), real=True))

    def number(node: Term) -> Any:
        if node.is_const:
            is_whole = node.value.is_integer() and abs(node.value) < 1e15
            return sympy.Integer(int(node.value)) if is_whole else sympy.Float(node.value)
        if not node.args or node.op == "law":
            return symbol(node)
        if node.op in COMPARISONS or node.op in LOGIC:
            return sympy.Piecewise((1, condition(node)), (0, True))
        if node.op == "where":
            return sympy.Piecewise((number(node.args[1]), condition(node.args[0])), (number(node.args[2]), True))
        args = [number(arg) for arg in node.args]
        if node.op == "table":
            return sympy.Function(str(node.value), real=True)(*args)
        if node.op == "div":
            return args[0] / args[1]
        return getattr(sympy, node.value if node.op == "call" else node.op.title())(*args)

    def condition(node: Term) -> Any:
        if node.op in COMPARISONS:
            return getattr(sympy, node.op.title())(*map(number, node.args))
        if node.op in LOGIC:
            return getattr(sympy, node.op.title())(*map(condition, node.args))
        return sympy.Ne(number(node), 0)

    return number(term)


_DIRECT = {"Add": "add", "Mul": "mul", "Pow": "pow", "And": "and", "Or": "or", "Not": "not", "ITE": "where"}
_RELATIONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "eq"}
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}


def from_sympy(expression: Any, symbols: Mapping[Any, Term] | None = None) -> Term:
    """The term for a sympy expression whose symbols are opaque, or keys of `symbols`."""
    symbols = symbols or {}
    if isinstance(expression, Opaque):
        return expression.term
    if expression in symbols:
        return symbols[expression]
    if expression in (sympy.true, sympy.false):
        return const(bool(expression))
    if getattr(expression, "is_number", False) and expression.is_extended_real:
        return const(float(expression))
    if isinstance(expression, sympy.Piecewise):
        term = const(float("nan"))
        for value, condition in reversed(expression.args):
            term = make("where", from_sympy(condition, symbols), from_sympy(value, symbols), term)
        return term
    return _branch(expression, [from_sympy(arg, symbols) for arg in expression.args])


def _branch(expression: Any, args: list[Term]) -> Term:
    kind = type(expression).__name__
    if kind in _DIRECT:
        return make(_DIRECT[kind], *args)
    if expression.is_Relational:
        sign = expression.rel_op
        comparison = make(_RELATIONS[sign], *(reversed(args) if ">" in sign else args))
        return make("not", comparison) if sign == "!=" else comparison
    if kind in ("Min", "Max"):
        return reduce(lambda left, right: call(kind, left, right), args)
    if kind in FUNCTIONS:
        return call(kind, *args)
    if kind in _RECIPROCALS:
        return make("div", ONE, call(_RECIPROCALS[kind], *args))
    if kind == "Heaviside":
        return make("where", make("lt", ZERO, args[0]), ONE, make("where", make("lt", args[0], ZERO), ZERO, args[1]))
    if expression.is_Symbol:
        raise ModelError(f"the sympy symbol {expression} is not part of the model. Declare a Parameter or a Variable.")
    raise ModelError(
        f"{expression} cannot be used in a model. Write it with arithmetic, sqrt, where, Heaviside or: "
        f"{', '.join(FUNCTIONS)}."
    )
