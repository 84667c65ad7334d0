"""What Python and numpy do with a sympy formula that holds a model's members, such as `sympy.Min(n, 2)`.

sympy compares forms, so `sympy.Min(n, 2) == 2` is False, and nothing later can tell that False from a flag of the
user's program. It offers no hook, so a few of its methods are wrapped, once a member is first handed to it. Each lets
sympy answer first, and steps in only if the formula holds a member and the caller may be writing a model.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from typing import Any

import numpy as np
import sympy

from pdmpdsl.core.sympy_bridge import Opaque
from pdmpdsl.core.terms import make
from pdmpdsl.errors import ModelError
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.sites import caution, is_users, mistake

_STANDARD_LIBRARY, _SYMPY = (os.path.dirname(module.__file__ or "") + os.sep for module in (os, sympy))
_NUMPY_METHODS = (
    "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sqrt", "fabs", "sin", "cos", "tan",
    "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
)  # fmt: skip


class FormulaError(ModelError, TypeError):
    """It stands for a TypeError of sympy's, so whatever caught that still does."""


class _Equality(Expression):
    """`left == right` or `left != right`, for formulas that differ in form."""

    def __init__(self, left: Any, right: Any, is_equality: bool) -> None:
        equal = make("eq", as_term(left), as_term(right))
        super().__init__(equal if is_equality else make("not", equal))
        self._by_form = not is_equality

    def __bool__(self) -> bool:  # type: ignore[override]
        caution(
            f"`{self}` has no truth value until the model runs, so `if`, `and`, `or`, `not` and `in` compare the forms "
            f"of its two sides, and find {self._by_form}. For their values, write where(condition, x, y), &, | and ~."
        )
        return self._by_form


def _holds_members(*values: Any) -> bool:
    """It runs no code of the values' own, which may be of any class."""
    stack, seen = list(values), set()
    while stack:
        kind = type(value := stack.pop())
        if issubclass(kind, (Opaque, Expression)):
            return True
        if issubclass(kind, sympy.Basic) and id(value) not in seen:
            seen.add(id(value))
            stack += getattr(value, "_args", ())
    return False


@lru_cache(maxsize=1024)
def _may_hold_a_model(file: str) -> bool:
    """Not so the package, sympy and the standard library, which all mean the comparison of forms."""
    is_standard = file.startswith(("<frozen", _STANDARD_LIBRARY)) and "-packages" not in file
    return is_users(file) and not is_standard


def _by_value(by_form: Callable[[Any, Any], Any], is_equality: bool) -> Callable[[Any, Any], Any]:
    @wraps(by_form)
    def compare(self: Any, other: Any) -> Any:
        answer = by_form(self, other)
        if answer is is_equality or other is None or isinstance(other, str) or not _may_hold_a_model(_callers_file()):
            return answer
        return _Equality(self, other, is_equality) if _holds_members(self, other) else answer

    return compare


def _callers_file() -> str:
    """Of the code that called the hook. There is none if the interpreter itself did."""
    caller = sys._getframe(1).f_back
    return caller.f_code.co_filename if caller else _SYMPY


def _explained(convert: Callable[..., Any], users: str) -> Callable[..., Any]:
    @wraps(convert)
    def converted(self: Any, *args: Any, **options: Any) -> Any:
        try:
            return convert(self, *args, **options)
        except TypeError:
            if _callers_file().startswith(_SYMPY) or not _holds_members(self):
                raise
        raise mistake(
            f"`{as_term(self)}` is a formula of sympy's with no value until the model runs, so {users} "
            "cannot use it. Write all of it with numpy's functions, such as np.exp(x) and np.minimum(x, y), or all "
            "with sympy's; and where(condition, x, y), &, | and ~ for choices.",
            FormulaError,
        )

    return converted


def _truth(kind: type) -> Callable[[Any], bool]:
    def truth(self: Any) -> bool:
        later: Any = super(kind, self)
        if hasattr(later, "__bool__"):
            return bool(later.__bool__())
        if hasattr(type(self), "__len__"):
            return len(self) > 0
        if _may_hold_a_model(_callers_file()) and _holds_members(self):
            caution(
                f"`{as_term(self)}` has no truth value until the model runs, so `if`, `and`, `or` and `not` take it as "
                "True, whatever its value. Write where(condition, x, y), &, | and ~."
            )
        return True

    return truth


class _NumpyMethod:
    """For `np.log(formula)`, numpy calls `formula.log()`. Only formulas of members have such a method."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, formula: Any, kind: type) -> Any:
        if _holds_members(formula):
            return lambda: getattr(np, self.name)(Expression(as_term(formula)))
        later = super(sympy.Expr, kind if formula is None else formula)  # a class may mix in a method of this name
        if not hasattr(later, self.name):
            raise AttributeError(f"{kind.__name__!r} object has no attribute {self.name!r}")
        return getattr(later, self.name)


@cache
def install() -> None:
    for kind in (sympy.Basic, sympy.Integer, sympy.Rational, sympy.Float):
        kind.__eq__, kind.__ne__ = _by_value(kind.__eq__, True), _by_value(kind.__ne__, False)
    for kind in (sympy.core.function.Application, sympy.Add, sympy.Mul, sympy.Pow):
        kind.__bool__ = _truth(kind)
    relation = sympy.core.relational.Relational
    relation.__bool__ = _explained(relation.__bool__, "`if`, `and`, `min`, `max` and numpy's comparisons and choices")
    for name in ("__float__", "__int__", "__round__"):
        setattr(sympy.Expr, name, _explained(getattr(sympy.Expr, name), "`math`, `float`, `int` and numpy's rounding"))
    for name in _NUMPY_METHODS:
        if not hasattr(sympy.Expr, name):
            setattr(sympy.Expr, name, _NumpyMethod(name))
