"""Expressions and conditions, written with Python's operators."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from pdmpdsl.core import terms
from pdmpdsl.core.law_forms import LawForm
from pdmpdsl.core.terms import FUNCTIONS, Term, call, const, make
from pdmpdsl.errors import ModelError
from pdmpdsl.language.sites import mistake


def _operator(build: Callable[[Term, Term], Term], reflected: bool = False) -> Callable[[Expression, Any], Expression]:
    def apply(self: Expression, other: Any) -> Expression:
        if getattr(other, "_handles_expressions", False):
            return NotImplemented
        left, right = self.term, as_term(other)
        return Expression(build(right, left) if reflected else build(left, right))

    return apply


def _both_ways(build: Callable[[Term, Term], Term]) -> tuple[Any, Any]:
    return _operator(build), _operator(build, reflected=True)


def _branch(op: str) -> Callable[[Term, Term], Term]:
    return lambda left, right: make(op, left, right)


def _logic(op: str, *args: Term) -> Term:
    for arg in args:
        if arg.is_const and not arg.is_condition:
            raise mistake(
                f"&, | and ~ join conditions, but one side is the number {arg}. They bind more tightly than "
                "comparisons, so use parentheses: (level > 0) & (level < 5)."
            )
    return make(op, *args)


class Expression:
    """A number or a condition that depends on the state of the model."""

    _op_priority = 100.0  # so that sympy leaves mixed arithmetic to this class

    def __init__(self, term: Term) -> None:
        self.term = term

    __add__, __radd__ = _both_ways(_branch("add"))
    __sub__, __rsub__ = _both_ways(terms.subtract)
    __mul__, __rmul__ = _both_ways(_branch("mul"))
    __truediv__, __rtruediv__ = _both_ways(_branch("div"))
    __floordiv__, __rfloordiv__ = _both_ways(lambda left, right: call("floor", make("div", left, right)))
    __mod__, __rmod__ = _both_ways(lambda left, right: call("Mod", left, right))
    __pow__, __rpow__ = _both_ways(_branch("pow"))
    __and__, __rand__ = _both_ways(lambda left, right: _logic("and", left, right))
    __or__, __ror__ = _both_ways(lambda left, right: _logic("or", left, right))
    __lt__, __gt__ = _both_ways(_branch("lt"))
    __le__, __ge__ = _both_ways(_branch("le"))
    __eq__ = _operator(_branch("eq"))  # type: ignore[assignment]
    __ne__ = _operator(lambda left, right: make("not", make("eq", left, right)))  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __neg__(self) -> Expression:
        return Expression(terms.negative(self.term))

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return Expression(call("Abs", self.term))

    def __invert__(self) -> Expression:
        return Expression(_logic("not", self.term))

    def __bool__(self) -> NoReturn:
        raise mistake(
            f"`{self}` has no truth value until the model runs, so `and`, `or`, `not`, `if`, `min`, `max` and "
            "`a < x < b` cannot use it. Write `a & b`, `a | b`, `~a`, `where(condition, x, y)`, `sympy.Min(x, y)` "
            "or `(a < x) & (x < b)`."
        )

    def __float__(self) -> NoReturn:
        raise mistake(
            f"`{self}` has no value until the model runs, so `math`, `float` and `int` cannot use it. "
            "Use sympy's functions: `sympy.exp(x)` for `math.exp(x)`."
        )

    __int__ = __float__

    def _sympy_(self) -> Any:
        from pdmpdsl.core.sympy_bridge import opaque

        return opaque(self.term)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Expression:
        build = _UFUNCS.get(ufunc)
        if build is None or method != "__call__" or options:
            raise mistake(f"numpy.{ufunc.__name__} cannot be used in a model. Use arithmetic or sympy's functions.")
        return Expression(build(*map(as_term, inputs)))

    def __repr__(self) -> str:
        return repr(self.term)


def _function(name: str) -> Callable[..., Term]:
    return lambda *args: call(name, *args)


_UFUNCS: dict[Any, Callable[..., Term]] = {
    **{ufunc: _function(name) for name, ufunc in FUNCTIONS.items()},
    np.add: _branch("add"), np.subtract: terms.subtract, np.multiply: _branch("mul"), np.divide: _branch("div"),
    np.power: _branch("pow"), np.sqrt: lambda x: make("pow", x, const(0.5)),
    np.less: _branch("lt"), np.less_equal: _branch("le"), np.equal: _branch("eq"),
    np.greater: lambda x, y: make("lt", y, x), np.greater_equal: lambda x, y: make("le", y, x),
    np.bitwise_and: _branch("and"), np.bitwise_or: _branch("or"),
}  # fmt: skip


def is_sympy(value: Any) -> bool:
    return any(kind.__name__ == "Basic" and kind.__module__.startswith("sympy") for kind in type(value).__mro__)


def is_scipy_law(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.stats")


def as_term(value: Any, slot: str = "an expression") -> Term:
    """Whatever may stand in a slot, as a term. A function becomes a `lazy` leaf, called when the model is built."""
    if isinstance(value, Expression):
        return value.term
    if isinstance(value, (int, float, np.bool_, numbers.Real)) or (isinstance(value, np.ndarray) and not value.ndim):
        return const(float(value))
    if is_sympy(value):
        from pdmpdsl.core.sympy_bridge import from_sympy

        try:
            return from_sympy(value)
        except ModelError as error:
            raise mistake(str(error)) from None
    if is_scipy_law(value):
        return _scipy_law(value)
    if callable(value) and not isinstance(value, type):
        return Term("lazy", (), value)
    hint = " For a component, name one of its members, such as `.up`." if hasattr(value, "_anatomy") else ""
    raise mistake(f"{slot} must be a number, a law, an expression or `lambda self: ...`, but is {value!r}.{hint}")


def _scipy_law(value: Any) -> Term:
    if not hasattr(getattr(value, "dist", None), "pdf"):
        raise mistake(
            f"a scipy law must be continuous and frozen, but this is {type(value).__name__}. "
            "Call it with its arguments, as in scipy.stats.invgauss(0.5, scale=100)."
        )
    law = Term("law", (), LawForm("Scipy", data=value))
    if np.ndim(value.support()[0]) or np.isnan(value.support()).any():
        raise mistake(f"scipy rejects the arguments {value.args or value.kwds} of {value.dist.name}. Correct them.")
    return law


def where(condition: Any, then: Any, otherwise: Any) -> Expression:
    """`then` while the condition holds, else `otherwise`."""
    return Expression(make("where", as_term(condition, "the condition of where()"), as_term(then), as_term(otherwise)))


def at_least(k: Any, *conditions: Any) -> Expression:
    """The condition that k or more of the conditions hold. They may also be given as one list."""
    if len(conditions) == 1 and hasattr(conditions[0], "__iter__"):
        conditions = tuple(conditions[0])
    count = as_term(k, "k in at_least()")
    if count.is_const and not (count.value.is_integer() and 0 <= count.value <= len(conditions)):
        raise mistake(f"at_least() needs a whole k from 0 to its {len(conditions)} conditions, but k is {count}.")
    return Expression(make("le", count, make("add", *[as_term(each, "a condition") for each in conditions])))


def all_of(conditions: Iterable[Any]) -> Expression:
    """`a & b & ...`, built in one step."""
    return Expression(_logic("and", *map(as_term, conditions)))


def any_of(conditions: Iterable[Any]) -> Expression:
    """`a | b | ...`, built in one step."""
    return Expression(_logic("or", *map(as_term, conditions)))


def total(values: Iterable[Any]) -> Expression:
    """`a + b + ...`, built in one step."""
    return Expression(make("add", *map(as_term, values)))


def least(values: Iterable[Any]) -> Expression:
    return Expression(_paired("Min", [*map(as_term, values)]))


def greatest(values: Iterable[Any]) -> Expression:
    return Expression(_paired("Max", [*map(as_term, values)]))


def _paired(function: str, args: list[Term]) -> Term:
    # A balanced tree, so that a long list does not nest deeply.
    half = len(args) // 2
    return call(function, _paired(function, args[:half]), _paired(function, args[half:])) if half else args[0]


now = Expression(terms.NOW)
