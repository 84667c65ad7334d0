"""The functions of numpy that can be applied to expressions, as builders of terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pdmpdsl.core.tables import Table, chosen, look_up
from pdmpdsl.core.terms import FUNCTIONS, NOW, ONE, ZERO, Term, call, const, make, negative, subtract
from pdmpdsl.language.sites import mistake

_SHORT_TABLE = 16
"""A table of up to this many points is written out as a formula, which equations can show."""


def _expm1(x: Term) -> Term:
    """exp(x) - 1, in a form that keeps its digits near 0."""
    return make("mul", call("tanh", make("mul", const(0.5), x)), make("add", call("exp", x), ONE))


def _log1p(x: Term) -> Term:
    """log(1 + x), likewise."""
    return call("asinh", make("mul", const(0.5), make("add", x, make("div", x, make("add", x, ONE)))))


def _heaviside(x: Term, at_zero: Term) -> Term:
    return make("where", make("lt", ZERO, x), ONE, make("where", make("lt", x, ZERO), ZERO, at_zero))


def rounded(x: Term) -> Term:
    """The nearest whole number, and the even one at a tie, as in Python and numpy."""
    above, below = (make("div", make("add", x, const(half)), const(2)) for half in (0.5, -0.5))
    return make("add", call("floor", above), call("ceiling", below))


def _truncated(x: Term) -> Term:
    return make("where", make("lt", x, ZERO), call("ceiling", x), call("floor", x))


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
    np.logical_xor: lambda x, y: make("not", make("eq", make("not", x), make("not", y))),
    np.fmin: partial(call, "Min"), np.fmax: partial(call, "Max"), np.fabs: partial(call, "Abs"),
    np.expm1: _expm1, np.log1p: _log1p, np.heaviside: _heaviside, np.trunc: _truncated,
    np.fmod: lambda x, y: subtract(x, make("mul", y, _truncated(make("div", x, y)))),
    np.float_power: partial(make, "pow"), np.exp2: partial(make, "pow", const(2)), np.positive: lambda x: x,
    np.rint: rounded, np.reciprocal: partial(make, "div", ONE),
}  # fmt: skip


def clipped(x: Term, low: Term | None, high: Term | None) -> Term:
    x = x if low is None else call("Max", x, low)
    return x if high is None else call("Min", x, high)


def time_series(x: Term, knots: Any, values: Any, period: Any = None) -> Term | None:
    """`numpy.interp` for a table of numbers that is periodic, or long and read at a time; otherwise None."""
    if not (NOW in x.leaves or period) or not all(hasattr(each, "__len__") for each in (knots, values)):
        return None
    points, heights = np.asarray(knots), np.asarray(values)
    is_plain = (
        points.ndim == 1 and points.shape == heights.shape and {points.dtype.kind, heights.dtype.kind} <= {*"iuf"}
    )
    if not is_plain or len(points) <= (0 if period else _SHORT_TABLE):
        return None
    if period:
        order = np.argsort(points % abs(period), kind="stable")
        points, heights = (points % abs(period))[order], heights[order]
        is_new = np.append(True, (np.diff(points) != 0) | (np.diff(heights) != 0))
        points, heights = points[is_new], heights[is_new]
    is_right = np.isfinite(points) & np.isfinite(heights) & np.append(True, points[1:] > points[:-1])
    if not is_right.all():
        at = int(np.argmin(is_right))
        raise mistake(
            f"numpy.interp needs increasing points and finite values, but has {heights[at]:g} at {points[at]:g}, "
            f"in position {at}. Correct the table; for steps, use Profile(values, times=...)."
        )
    table = Table(points, heights, True, abs(period or math.inf))
    if NOW in x.leaves:
        return look_up(table, x)
    knots, values = ([*map(const, each)] for each in table.closed)
    return interpolated(table.phase(x), knots, values)


def interpolated(x: Term, knots: Sequence[Term], values: Sequence[Term]) -> Term:
    """A table read along straight lines, and level beyond its ends."""
    in_order = all(make("lt", left, right) != const(False) for left, right in pairwise(knots))
    if not knots or len(knots) != len(values) or not in_order:
        raise mistake(f"numpy.interp needs increasing points and one value for each, but got {knots} and {values}.")
    pieces = [values[0]]
    for (left, start), (right, end) in pairwise(zip(knots, values, strict=True)):
        slope = make("div", subtract(end, start), subtract(right, left))
        pieces.append(make("add", start, make("mul", slope, subtract(x, left))))
    return chosen(x, knots, [*pieces, values[-1]])
