"""The values of a term over arrays."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from typing import Any

import numpy as np

from pdmpdsl.core.terms import FUNCTIONS, Term

_OPERATORS: dict[str, Any] = {
    "add": np.add, "mul": np.multiply, "div": np.divide, "pow": np.power, "lt": np.less, "le": np.less_equal,
    "eq": np.equal, "and": np.logical_and, "or": np.logical_or,
}  # fmt: skip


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
