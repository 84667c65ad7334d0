"""`==` and `!=` where Python or sympy would give a plain True or False, which a model would take as a constant."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from pdmpdsl.core.terms import Term
from pdmpdsl.language.sites import is_users

_STANDARD_LIBRARY = os.path.dirname(os.__file__)


class Mismatch:
    """What `==` or `!=` gives for things that cannot be equal. `if` can test it, but no slot of a model takes it."""

    def __init__(self, text: str, truth: bool, fix: str) -> None:
        self._text, self._truth = text, truth
        self._misplaced = f" That is always {truth}. {fix}"

    def __bool__(self) -> bool:
        return self._truth

    def __repr__(self) -> str:
        return f"`{self._text}`"


@lru_cache(maxsize=1024)
def _may_hold_a_model(file: str) -> bool:
    """Not so the package, sympy and the standard library, which all mean the comparison of forms."""
    is_standard = file.startswith(("<frozen", _STANDARD_LIBRARY)) and "-packages" not in file
    return is_users(file) and not is_standard


@cache
def compare_sympy_by_value(as_condition: Callable[[Any, Any, bool], Any]) -> None:
    """Make `==` and `!=` give `as_condition(left, right, is_equality)` for sympy formulas of a model's members.

    sympy compares the forms of formulas, so `sympy.Min(n, 2) == 2` is False, and nothing later can tell that False from
    one that was meant. It offers no hook, so its two methods are wrapped, once a member is first handed to it. Formulas
    without members, and comparisons made by sympy itself, get the answers that they always did.
    """
    from sympy import Basic

    from pdmpdsl.core.sympy_bridge import Opaque

    same_form = Basic.__eq__

    def has_members(value: Any) -> bool:
        return isinstance(getattr(value, "_term", None), Term) or (isinstance(value, Basic) and value.has(Opaque))

    def comparison(is_equality: bool) -> Callable[[Any, Any], Any]:
        original = same_form if is_equality else Basic.__ne__

        def compare(self: Any, other: Any) -> Any:
            answer = original(self, other)
            if answer is is_equality or not _may_hold_a_model(sys._getframe(1).f_code.co_filename):
                return answer
            if other is None or isinstance(other, str) or not (has_members(self) or has_members(other)):
                return answer
            return as_condition(self, other, is_equality)

        return compare

    Basic.__eq__, Basic.__ne__ = comparison(True), comparison(False)
