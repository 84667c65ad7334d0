"""The functions of numpy that can be applied to expressions, as builders of terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pdmpdsl.core.terms import FUNCTIONS, ONE, Term, call, const, make, negative, subtract
from pdmpdsl.language.sites import mistake

UFUNCS: dict[Any, Callable[..., Term]] = {
    **{ufunc: partial(call, name) for name, ufunc in FUNCTIONS.items()},
    np.add: partial(make, "add"), np.subtract: subtract, np.negative: negative,
    np.multiply: partial(make, "mul"), np.divide: partial(make, "div"), np.power: partial(make, "pow"),
    np.floor_divide: lambda x, y: call("floor", make("div", x, y)),
    np.sqrt: lambda x: make("pow", x, const(0.5)), np.square: lambda x: make("pow", x, const(2)),
    np.log10: lambda x: make("div", call("log", x), const(math.log(10))),
    np.log2: lambda x: make("div", call("log", x), const(math.log(2))),
    np.less: partial(make, "lt"), np.less_equal: partial(make, "le"), np.equal: partial(make, "eq"),
    np.greater: lambda x, y: make("lt", y, x), np.greater_equal: lambda x, y: make("le", y, x),
    np.not_equal: lambda x, y: make("not", make("eq", x, y)),
    np.bitwise_and: partial(make, "and"), np.bitwise_or: partial(make, "or"), np.invert: partial(make, "not"),
    np.logical_and: partial(make, "and"), np.logical_or: partial(make, "or"), np.logical_not: partial(make, "not"),
    np.reciprocal: partial(make, "div", ONE),
}  # fmt: skip


def clipped(x: Term, low: Term | None, high: Term | None) -> Term:
    x = x if low is None else call("Max", x, low)
    return x if high is None else call("Min", x, high)


def interpolated(x: Term, knots: Sequence[Term], values: Sequence[Term]) -> Term:
    """A table read along straight lines, and level beyond its ends."""
    in_order = all(make("lt", left, right) != const(False) for left, right in pairwise(knots))
    if not knots or len(knots) != len(values) or not in_order:
        raise mistake(f"numpy.interp needs increasing points and one value for each, but got {knots} and {values}.")
    pieces = [values[0]]
    for (left, start), (right, end) in pairwise(zip(knots, values, strict=True)):
        slope = make("div", subtract(end, start), subtract(right, left))
        pieces.append(make("add", start, make("mul", slope, subtract(x, left))))
    return _chosen(x, knots, [*pieces, values[-1]])


def _chosen(x: Term, knots: Sequence[Term], pieces: Sequence[Term]) -> Term:
    """The piece between whose knots `x` lies, found by bisection so that a long table does not nest deeply."""
    if not knots:
        return pieces[0]
    half = len(knots) // 2
    below, above = _chosen(x, knots[:half], pieces[: half + 1]), _chosen(x, knots[half + 1 :], pieces[half + 1 :])
    return make("where", make("lt", x, knots[half]), below, above)
