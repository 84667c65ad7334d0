"""Numerical values of terms, and their zeros."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.terms import FUNCTIONS, Term

Floats = NDArray[Any]  # numpy's stubs lose float64 in many operations

_ARITHMETIC: dict[str, Any] = {"add": np.add, "mul": np.multiply, "div": np.divide, "pow": np.power}
_BOOLEAN: dict[str, Any] = {
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "and": np.logical_and, "or": np.logical_or,
}  # fmt: skip


def evaluate(term: Term, values: Mapping[Term, Any]) -> Floats:
    """The term's value, broadcast over the arrays that `values` gives for its leaves (or for whole branches)."""
    known = dict(values)

    def visit(node: Term) -> Any:
        if node.op == "const":
            return node.value
        if node not in known:
            if not node.args:
                raise KeyError(node)
            known[node] = _apply(node, [visit(arg) for arg in node.args])
        return known[node]

    with np.errstate(all="ignore"):
        return np.asarray(visit(term), dtype=float)


def _apply(node: Term, args: list[Any]) -> Any:
    if node.op in _BOOLEAN:
        return reduce(_BOOLEAN[node.op], args)
    if node.op == "not":
        return np.logical_not(args[0])
    if node.op == "where":
        return np.where(args[0], args[1], args[2])
    numbers = [np.asarray(arg, dtype=float) for arg in args]
    if node.op == "table":
        return node.value(*numbers)
    return FUNCTIONS[node.value](*numbers) if node.op == "call" else reduce(_ARITHMETIC[node.op], numbers)


def bisect(is_past: Callable[[Floats], Any], low: Floats, high: Floats) -> Floats:
    """In each bracket, the first float at which `is_past` holds; it must be false at `low` and true at `high`."""
    for _ in range(200):
        middle = 0.5 * (low + high)
        if np.all((middle == low) | (middle == high)):
            break
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return np.where(np.abs(high) < 1e-55, 0.0, high)


def sign_changes(function: Callable[[Floats], Floats], grid: Floats) -> Floats:
    """The points where a function changes sign, as far as the sorted `grid` shows them."""
    signs = np.sign(np.broadcast_to(function(grid), grid.shape))
    telling = np.flatnonzero(np.abs(signs) == 1)
    flips = np.flatnonzero(signs[telling[:-1]] != signs[telling[1:]])
    if not flips.size:
        return np.empty(0)
    before, after = telling[flips], telling[flips + 1]
    return bisect(lambda x: np.sign(function(x)) != signs[before], grid[before], grid[after])
