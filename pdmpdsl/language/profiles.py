"""Time series, as expressions of `now`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Set
from itertools import islice
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.tables import Table, look_up
from pdmpdsl.core.terms import NOW
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.expressions import Expression
from pdmpdsl.language.numbers import conversion_hint, is_boolean, is_real, plain_numbers
from pdmpdsl.language.sites import mistake

MOST_VALUES = 1_000_000


class Profile(Expression):
    """A time series, such as an hourly load. It can stand wherever an expression of `now` can.

    Unless it is periodic, it keeps its first value before its first time, and its last value after its last.

    Args:
        values: The numbers: a list, an array, or one column of a table. At most a million.
        step: The time from each value to the next, with the first at time 0. It is 1 unless `times` is given.
        periodic: Whether the series starts again, one step after its last value.
        times: The increasing times of the values, in place of `step`.
        linear: Whether to join the values by straight lines. Otherwise each is held until the next.
        period: The time after which the series starts again. A periodic series with uneven `times` needs it.

    >>> class Feeder(Component):
    ...     load = Profile([60, 90, 120, 80], step=6, periodic=True)
    ...     overload = Probability(load > 100)
    >>> round(steady_state(Feeder(), "overload")["overload"], 6)
    0.25
    """

    def __init__(
        self,
        values: Any,
        step: float | None = None,
        periodic: bool | None = None,
        *,
        times: Any = None,
        linear: bool = False,
        period: float | None = None,
    ) -> None:
        for name, flag in ("periodic", periodic), ("linear", linear):
            if flag is not None and not is_boolean(flag):
                raise mistake(f"{name}= of Profile must be True or False, but is {flag!r}. A length goes in period=.")
        if periodic is not None and not periodic and period is not None:
            raise mistake(f"Profile has period={period!r} but periodic=False. Remove one of them.")
        column = _column(values, "values")
        points = _times(times, step, len(column))
        cycle = math.inf
        if period is not None:
            cycle = _length(period, "period")
        elif periodic:
            cycle = len(column) * (_even_step(points) if times is not None else float(step or 1))
        if math.isclose(points[-1] - points[0], cycle) and column[-1] == column[0]:  # the cycle is written out closed
            points, column = points[:-1], column[:-1]
        if points[-1] - points[0] >= cycle * (1 - 1e-9):
            raise mistake(
                f"the times of Profile run from {points[0]:g} to {points[-1]:g}, which does not fit within "
                f"period={cycle:g}. Lengthen the period, or drop the values of the next cycle."
            )
        super().__init__(look_up(Table(points, column, bool(linear), cycle), NOW))


def _times(times: Any, step: Any, count: int) -> Floats:
    if times is None:
        return np.arange(count) * (1.0 if step is None else _length(step, "step"))
    if step is not None:
        raise mistake(f"Profile takes step= or times=, but has both (step={step!r}). Remove one of them.")
    points = _column(times, "times")
    if len(points) != count:
        raise mistake(f"Profile needs one time for each value, but has {len(points)} times and {count} values.")
    if (late := np.flatnonzero(np.diff(points) <= 0)).size:
        raise mistake(
            f"the times of Profile must increase, but {points[late[0] + 1]:g} follows {points[late[0]]:g} "
            f"at position {late[0] + 1}. Sort them, and give each once."
        )
    return points


def _even_step(points: Floats) -> float:
    step = float(points[-1] - points[0]) / max(len(points) - 1, 1)
    if not step or not np.allclose(np.diff(points), step, rtol=1e-9, atol=0):
        raise mistake("a periodic Profile with uneven times does not show when it starts again. Give period=.")
    return step


def _length(value: Any, name: str) -> float:
    if not is_real(value) or is_boolean(value) or not 0 < value < math.inf:
        raise mistake(f"{name}= of Profile must be a positive number, but is {value!r}.{conversion_hint(value)}")
    return float(value)


def _column(given: Any, name: str) -> Floats:
    """One row or column of finite numbers. True and False, as in a roster, are 1 and 0."""
    if isinstance(given, Set) or not isinstance(given, Iterable) or getattr(given, "shape", None) == ():
        raise mistake(f"the {name} of Profile must be a list or an array, but are of type {type(given).__name__}.")
    given = list(islice(given, MOST_VALUES + 1)) if isinstance(given, Iterator) else given
    if (count := math.prod(given.shape) if hasattr(given, "shape") else len(given)) > MOST_VALUES or not count:
        raise mistake(f"Profile takes 1 to {MOST_VALUES:,} {name}, but has {count:,}.")
    try:
        is_roster = name == "values" and not hasattr(given, "columns") and all(map(is_boolean, given))
        array = plain_numbers(np.array(given, float) if is_roster else given, f"the {name} of Profile")
    except ArgumentError as error:
        raise mistake(str(error)) from None
    if not array.ndim or array.size != max(array.shape):
        raise mistake(f"the {name} of Profile must be one row or column, but have the shape {array.shape}. Pick one.")
    array = array.ravel()
    if (missing := np.flatnonzero(~np.isfinite(array))).size:
        raise mistake(
            f"the {name} of Profile must be finite, but the one at position {missing[0]} is {array[missing[0]]}. "
            "Fill it in."
        )
    return array
