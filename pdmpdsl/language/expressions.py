"""Expressions and conditions, written with Python's operators."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from pdmpdsl.core import terms
from pdmpdsl.core.law_forms import LawForm
from pdmpdsl.core.recursion_limit import too_deep
from pdmpdsl.core.terms import Term, call, const, make
from pdmpdsl.errors import ModelError
from pdmpdsl.language.equality import Mismatch, refuse_search_among_numbers
from pdmpdsl.language.numbers import conversion_hint, is_boolean, is_real, written_out
from pdmpdsl.language.numpy_functions import UFUNCS, clipped, interpolated, rounded, time_series
from pdmpdsl.language.sites import caution, mistake

_ROUNDING = 1e-15
"""`1 - 0.9 - 0.1` is a probability, although it is below 0."""
_WRITTEN = (const(False), const(True))
"""Stand for a False and a True as written. They equal 0 and 1, but `is_written_boolean` can tell them apart."""


def _operator(build: Callable[[Term, Term], Term], reflected: bool = False) -> Callable[[Expression, Any], Expression]:
    def apply(self: Expression, other: Any) -> Expression:
        if getattr(other, "_handles_expressions", False):
            return NotImplemented
        left, right = self._term, as_term(other)
        return Expression(build(right, left) if reflected else build(left, right))

    return apply


def _both_ways(build: Callable[[Term, Term], Term]) -> tuple[Any, Any]:
    return _operator(build), _operator(build, reflected=True)


def _branch(op: str) -> Callable[[Term, Term], Term]:
    return lambda left, right: make(op, left, right)


def _logic(op: str, *args: Term) -> Term:
    for arg in args:
        if arg.is_const and not arg.is_condition:
            raise _joined_number(arg)
    return make(op, *args)


def _joined_number(number: object) -> ModelError:
    return mistake(
        f"&, | and ~ join conditions, but one side is the number {number}. They bind more tightly than "
        "comparisons, so use parentheses: (level > 0) & (level < 5)."
    )


def _junction(build: Callable[[Term, Term], Term]) -> tuple[Any, Any]:
    def strict(apply: Callable[[Expression, Any], Expression]) -> Callable[[Expression, Any], Expression]:
        def checked(self: Expression, other: Any) -> Expression:
            # 0 and 1 too: `level > 0 & up` is read as `level > (0 & up)`.
            if is_real(other) and not is_boolean(other):
                raise _joined_number(other)
            return apply(self, other)

        return checked

    forward, reflected = _both_ways(build)
    return strict(forward), strict(reflected)


def _either(left: Term, right: Term) -> Term:
    return _logic("or", _logic("and", left, make("not", right)), _logic("and", make("not", left), right))


class Expression:
    """A number or a condition that depends on the state of the model."""

    _op_priority = 100.0  # so that sympy leaves mixed arithmetic to this class

    def __init__(self, term: Term) -> None:
        self._term = term

    __add__, __radd__ = _both_ways(_branch("add"))
    __sub__, __rsub__ = _both_ways(terms.subtract)
    __mul__, __rmul__ = _both_ways(_branch("mul"))
    __truediv__, __rtruediv__ = _both_ways(_branch("div"))
    __floordiv__, __rfloordiv__ = _both_ways(lambda left, right: call("floor", make("div", left, right)))
    __mod__, __rmod__ = _both_ways(lambda left, right: call("Mod", left, right))
    __pow__, __rpow__ = _both_ways(_branch("pow"))
    __and__, __rand__ = _junction(lambda left, right: _logic("and", left, right))
    __xor__, __rxor__ = _junction(_either)
    __or__, __ror__ = _junction(lambda left, right: _logic("or", left, right))
    __lt__, __gt__ = _both_ways(_branch("lt"))
    __le__, __ge__ = _both_ways(_branch("le"))
    _equals = _operator(_branch("eq"))
    _differs = _operator(lambda left, right: make("not", make("eq", left, right)))

    def __eq__(self, other: Any) -> Any:
        if _caller_is("sympy.functions.elementary.piecewise"):
            raise mistake(f"sympy.Piecewise cannot take the condition `{self}`. Write where(condition, x, y).")
        return self._mismatch("==", other) if other is None or isinstance(other, str) else self._equals(other)

    def __ne__(self, other: Any) -> Any:
        return self._mismatch("!=", other) if other is None or isinstance(other, str) else self._differs(other)

    def _mismatch(self, sign: str, other: Any) -> Mismatch:
        return Mismatch(
            f"{self} {sign} {other!r}", sign == "!=", "Compare with a number. A mode is a condition itself."
        )

    def __hash__(self) -> int:
        refuse_search_among_numbers(self, sys._getframe(1))
        return object.__hash__(self)

    def __neg__(self) -> Expression:
        return Expression(terms.negative(self._term))

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return Expression(call("Abs", self._term))

    def __invert__(self) -> Expression:
        return Expression(_logic("not", self._term))

    def __round__(self, digits: int = 0) -> Expression:
        return Expression(rounded((self * 10**digits)._term)) / 10**digits

    def __divmod__(self, other: Any) -> tuple[Expression, Expression]:
        return self // other, self % other

    def __floor__(self) -> Expression:
        return Expression(call("floor", self._term))

    def __ceil__(self) -> Expression:
        return Expression(call("ceiling", self._term))

    def to(self, target: Any, *positional: Any, **options: Any) -> Any:
        raise mistake(f"a transition leaves one mode, but `{self}` is not a mode. Declare one transition for each.")

    def __bool__(self) -> NoReturn:
        if _caller_is("scipy."):
            raise mistake(
                f"scipy needs numbers, but `{self}` depends on a member. For arguments that are parameters, use "
                "Weibull, LogNormal, Gamma or Hazard; or make the whole scipy law the Parameter."
            )
        raise mistake(
            f"`{self}` has no truth value until the model runs, so `and`, `or`, `not`, `if`, `min`, `max` and "
            "`a < x < b` cannot use it. Write `a & b`, `a | b`, `~a`, `where(condition, x, y)`, `sympy.Min(x, y)` "
            "or `(a < x) & (x < b)`; and `np.isin(x, [5, 6])` for `in`."
        )

    def __float__(self) -> NoReturn:
        raise mistake(
            f"`{self}` has no value until the model runs, so `math`, `float` and `int` cannot use it. "
            "Use sympy's functions: `sympy.exp(x)` for `math.exp(x)`."
        )

    __int__ = __index__ = __float__

    def _sympy_(self) -> Any:
        from pdmpdsl.core.sympy_bridge import opaque
        from pdmpdsl.language import sympy_hooks

        sympy_hooks.install()
        return opaque(self._term)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        build = UFUNCS.get(ufunc)
        if build is None or method != "__call__" or options:
            raise mistake(f"numpy.{ufunc.__name__} cannot be used in a model. Use arithmetic or sympy's functions.")
        if any(isinstance(each, np.ndarray) and each.ndim for each in inputs):
            boxed = [each if isinstance(each, np.ndarray) else np.array(each, dtype=object) for each in inputs]
            return np.frompyfunc(lambda *items: Expression(build(*map(as_term, items))), len(inputs), 1)(*boxed)
        return Expression(build(*map(as_term, inputs)))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if len(args) == 3 and not options:
            first, second, third = args
            if function is np.where:
                return where(first, second, third)
            if function is np.clip:
                low, high = (None if bound is None else as_term(bound) for bound in (second, third))
                return Expression(clipped(as_term(first), low, high))
        if function is np.interp:
            return Expression(_interpolation(*args, **options))
        if function is np.isin:
            return _membership(*args, **options)
        if function is np.select:
            return _selection(*args, **options)
        if function in (np.round, np.around):
            return round(*args, *options.values())
        try:
            return function._implementation(*args, **options)
        except (TypeError, AttributeError, IndexError):
            raise mistake(f"numpy.{function.__name__} cannot be used in a model. Use arithmetic or where().") from None

    def __repr__(self) -> str:
        return repr(self._term)


def _membership(element: Any, test_elements: Any, assume_unique: bool = False, invert: bool = False) -> Expression:
    refuse_labels(test_elements, "the values of numpy.isin")
    values = written_out(test_elements, "numpy.isin") if isinstance(test_elements, Iterable) else [test_elements]
    found = any_of(Expression(make("eq", as_term(element), as_term(each, "a value of numpy.isin"))) for each in values)
    return ~found if invert else found


def _selection(condlist: Any, choicelist: Any, default: Any = 0) -> Expression:
    if len(condlist) != len(choicelist):
        raise mistake(f"numpy.select has {len(condlist)} conditions but {len(choicelist)} choices. Give one for each.")
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = where(condition, choice, default)
    return default


def _interpolation(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Term:
    at, xp, fp = as_term(x), written_out(xp, "numpy.interp"), written_out(fp, "numpy.interp")
    if (inside := time_series(at, xp, fp, period)) is None:
        if period is not None:
            raise mistake("numpy.interp takes period= only for a table of numbers. Write x % period.")
        inside = interpolated(at, _table_column(xp), _table_column(fp))
    if left is not None and period is None:
        inside = make("where", make("lt", at, as_term(min(xp))), as_term(left), inside)
    if right is not None and period is None:
        inside = make("where", make("lt", as_term(max(xp)), at), as_term(right), inside)
    return inside


def _table_column(values: Any) -> list[Term]:
    refuse_labels(values, "the table of numpy.interp")
    return [as_term(each, "an entry in the table of numpy.interp") for each in values]


def refuse_labels(values: Any, slot: str) -> None:
    """Refuse a collection that, when it is read as a list, gives its labels or its letters."""
    if isinstance(values, (Mapping, str, bytes)) or hasattr(type(values), "columns"):
        raise mistake(f"{slot} must be a list, but is a {type(values).__name__}.{conversion_hint(values)}")


def is_written_boolean(term: Term) -> bool:
    return term is _WRITTEN[0] or term is _WRITTEN[1]


def _caller_is(library: str) -> bool:
    """Whether the special method that asks was called from inside the library."""
    return str(sys._getframe(2).f_globals.get("__name__")).startswith(library)


def is_sympy(value: Any) -> bool:
    return "sympy" in sys.modules and any(
        kind.__name__ == "Basic" and kind.__module__.startswith("sympy") for kind in type(value).__mro__
    )


def is_scipy_law(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.stats")


def as_amount(value: Any, slot: str) -> Term:
    """As `as_term`, for a slot in which True or False cannot be meant as 1 or 0."""
    if is_written_boolean(term := as_term(value, slot)):
        raise mistake(f"{slot} must be a number, but is {value}. Give the number, or leave the option out.")
    return term


def as_condition(value: Any, slot: str) -> Term:
    """As `as_term`, for a slot in which a number would be taken as true, though it may be meant as a probability."""
    term = as_term(value, slot)
    if term.is_const and not term.is_condition:
        if not term.value.is_integer():
            raise mistake(
                f"{slot} must be a condition, but is the number {term}. Write a mode or a comparison. For a chance, "
                "give a random target; for a share of the pace, speed=."
            )
        caution(f"{slot} is the number {term}, which is taken as True. Write a condition, or True.")
    return term


def as_probability(value: Any, slot: str) -> Term:
    term = as_term(value, slot)
    if term.is_const and not -_ROUNDING <= term.value <= 1 + _ROUNDING:
        raise mistake(f"{slot} is a probability and must lie between 0 and 1, but is {term}. Write 0.8 for 80%.")
    return const(min(max(term.value, 0), 1)) if term.is_const and not 0 <= term.value <= 1 else term


def as_term(value: Any, slot: str = "an expression") -> Term:
    """Whatever may stand in a slot, as a term. A function becomes a `lazy` leaf, called when the model is built."""
    if isinstance(value, Expression):
        return value._term
    if is_real(value):
        return _WRITTEN[bool(value)] if is_boolean(value) else const(float(value))
    if type(value) is np.ndarray and not value.ndim and value.dtype == object:
        return as_term(value[()], slot)
    if is_sympy(value):
        from pdmpdsl.core.sympy_bridge import from_sympy

        try:
            term = from_sympy(value)
            return _WRITTEN[bool(term.value)] if term.is_const and value.is_Boolean else term
        except ModelError as error:
            raise mistake(str(error)) from None
        except RecursionError:
            raise too_deep() from None
    if is_scipy_law(value) or hasattr(type(value), "freeze"):
        return _scipy_law(value)
    if callable(value) and not isinstance(value, type):
        return Term("lazy", (), value)
    shown = value.__name__ if isinstance(value, type) else repr(value)
    raise mistake(f"{slot} must be a number, a law, an expression or `lambda self: ...`, but is {shown}.{_hint(value)}")


def _hint(value: Any) -> str:
    if isinstance(value, type):
        return f" Call it: {value.__name__}(...)."
    if hasattr(value, "_anatomy"):
        return " For a component, name one of its members, such as `.up`."
    return conversion_hint(value) or getattr(value, "_misplaced", "")


def _scipy_law(value: Any) -> Term:
    from pdmpdsl.core.distributions.scipy_laws import ScipyLaw

    kinds = {kind.__name__ for kind in type(value).__mro__}
    value = value() if "rv_histogram" in kinds else value
    is_frozen = hasattr(getattr(value, "dist", None), "pdf")
    if not is_frozen and (not hasattr(value, "icdf") or "DiscreteDistribution" in kinds):
        raise mistake(
            f"a scipy law must be continuous and frozen, but this is {type(value).__name__}. "
            "Call a continuous one with its arguments, as in scipy.stats.invgauss(0.5, scale=100)."
        )
    if np.ndim(value.support()[0]) or np.isnan(value.support()).any():
        shown = f"{value.args or value.kwds} of {value.dist.name}" if is_frozen else f"of {value}"
        raise mistake(f"scipy rejects the arguments {shown}, or they give several laws. Correct them.")
    if is_frozen and value.dist.name == "expon" and value.support()[0] == 0:  # it needs no clock
        return Term("law", (const(value.mean()),), LawForm("Exponential", ("mean",)))
    return Term("law", (), LawForm("Scipy", data=ScipyLaw(value)))


def where(condition: Any, then: Any, otherwise: Any) -> Expression:
    """An expression that takes one of two values. It stands for Python's `if`, which a model cannot use.

    Args:
        condition: What decides between them.
        then: The value while the condition holds.
        otherwise: The value while it does not.

    >>> where(now < 100, 0.001, 0.01)
    where(now < 100, 0.001, 0.01)
    """
    test = as_condition(condition, "the condition of where()")
    return Expression(make("where", test, as_term(then), as_term(otherwise)))


def at_least(k: Any, *conditions: Any) -> Expression:
    """The condition that k or more of some conditions hold.

    Args:
        k: How many are needed.
        conditions: The conditions, one by one or as one list.

    >>> class Voter(Component):
    ...     sensors = [Unit(life=Exponential(mean=600)) for _ in range(3)]
    ...     up = at_least(2, [sensor.up for sensor in sensors])
    >>> round(steady_state(Voter(), ["mttf"])["mttf"])
    500
    """
    if len(conditions) == 1 and hasattr(conditions[0], "__iter__"):
        if not (isinstance(conditions[0], Mapping) and all(isinstance(key, Expression) for key in conditions[0])):
            refuse_labels(conditions[0], "the conditions of at_least()")
        conditions = tuple(conditions[0])
    count = as_term(k, "k in at_least()")
    if count.is_const and not (count.value.is_integer() and 0 <= count.value <= len(conditions)):
        raise mistake(f"at_least() needs a whole k from 0 to its {len(conditions)} conditions, but k is {count}.")
    counted = [as_term(each, "a condition") for each in conditions]
    if strays := [each for each in counted if each.is_const and not each.is_condition]:
        raise mistake(f"at_least() counts conditions, but one is the number {strays[0]}. Give k first, and only once.")
    return Expression(make("le", count, make("add", *counted)))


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
now.__doc__ = """The calendar time, for use in rates, guards and measures. It takes no arguments.

>>> day_shift = now % 24 < 8
"""
