"""`convergence_study`: one measure by one method at finer and finer resolutions."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmpdsl.analysis.result import Result
from pdmpdsl.analysis.solving import checked_times, make_request, solve, steady_state
from pdmpdsl.analysis.tabular import Tabulated
from pdmpdsl.core.evaluation import Floats, bisect
from pdmpdsl.engines.arguments import moment, one_measure
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import TIME_LIMIT

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

# The arguments that set a resolution, each with its power in the size.
_SIZES = {"step": 1, "cell_size": 1, "cells": -1, "variation": 1, "histories": -1}
_HIGHEST_ORDER = 30.0


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ConvergenceStudy(Tabulated):
    """`sizes`, `results`, `values`, `errors` and `orders` run from the coarsest method to the finest.

    `errors` are the largest distances from the reference, or without one from `extrapolated`. `orders` are observed
    from each method and those before it. Whatever the figures do not determine is nan.
    """

    measure: str
    sizes: Floats
    results: tuple[Result, ...]
    values: Floats
    errors: Floats
    orders: Floats
    extrapolated: Any

    @property
    def order(self) -> float:
        """The last observed order."""
        return float(self.orders[-1])

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        def rounded(figures: Iterable[float]) -> list[float | None]:
            return [None if math.isnan(each) else float(f"{each:.3g}") for each in figures]

        times, last = self.results[0].times, np.ravel(self.extrapolated)[-1]
        columns = (
            Column("method", [each.method for each in self.results]),
            Column(self.measure, [np.ravel(each)[-1] for each in self.values]),
            Column("error", rounded(self.errors)),
            Column("reported error", rounded(np.max(each.error[self.measure]) for each in self.results)),
            Column("order", rounded(self.orders)),
        )
        note = "The last three values do not converge steadily." if math.isnan(last) else f"Extrapolated: {last:.8g}"
        return Table(columns, f"{self.measure} {moment(times)}", (note,) * (len(self.results) > 2))


def convergence_study(
    model: Component,
    methods: Iterable[Method] | Mapping[float, Method],
    times: Any = None,
    measure: Any = None,
    reference: Any = None,
    rtol: float = 1e-4,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> ConvergenceStudy:
    """Solves by each of several methods, and reports how fast their figures converge.

    Args:
        model: The component.
        methods: Methods that differ in their step, cell size, cells or histories. Give others as a dict by size.
        times: The times, as for `solve`. By default, the long run.
        measure: A name or a measure. By default the unavailability, or else the model's first measure.
        reference: The true value, if it is known.
        rtol: As for `solve`.
        time_limit: Wall seconds for each solve, as for `solve`.

    >>> pump = Unit(life=Weibull(shape=2, mean=100), repair=Weibull(shape=2, mean=10))
    >>> study = convergence_study(pump, [SemiMarkov(step=step) for step in (1, 0.5, 0.25)], times=100)
    >>> round(float(study.orders[-1]))
    1
    """
    sizes, ordered = _by_size(methods, 3 if reference is None else 2)
    asked = None if times is None else checked_times(times)
    name, wanted = _one_measure(model, asked, measure, rtol)
    truth = None if reference is None else _checked_reference(reference, asked)
    results = tuple(
        steady_state(model, wanted, each, rtol, time_limit=time_limit)
        if asked is None
        else solve(model, asked, wanted, each, rtol, time_limit=time_limit)
        for each in ordered
    )
    values = np.array([each[name] for each in results])
    rows = values.reshape(len(values), -1)
    with np.errstate(all="ignore"):
        orders = np.array([_order(sizes[: k + 1], rows[: k + 1]) for k in range(len(rows))])
        extrapolated = values[-1] + (values[-1] - values[-2]) / ((sizes[-2] / sizes[-1]) ** orders[-1] - 1)
        errors = np.abs(rows - np.ravel(extrapolated if truth is None else truth)).max(axis=1)
        if truth is not None:
            orders = np.append(np.nan, np.diff(np.log(errors)) / np.diff(np.log(sizes)))
    return ConvergenceStudy(name, sizes, results, values, errors, orders, extrapolated)


def _order(sizes: Floats, rows: Floats) -> float:
    """The power p for which the last three rows change like size ** p."""
    if len(rows) < 3:
        return math.nan
    earlier, later = np.diff(rows[-3:], axis=0)
    coarse, middle = sizes[-3:-1] / sizes[-1]
    observed = np.abs(earlier).max() / np.abs(later).max()

    def is_past(power: Floats) -> Any:
        return (coarse**power - middle**power) / (middle**power - 1) >= observed

    lowest, highest = np.array(1e-3), np.array(_HIGHEST_ORDER)
    if not earlier @ later > 0 or is_past(lowest) or not is_past(highest):
        return math.nan
    return float(bisect(is_past, lowest, highest))


def _one_measure(model: Component, times: Floats | None, measure: Any, rtol: float) -> tuple[str, Any]:
    if measure is not None:
        wanted = one_measure(measure)
        return next(iter(wanted)), wanted
    if not (names := list(make_request(model, times, None, rtol).model.measures)):
        raise ArgumentError(f"{type(model).__name__} has no measure that suits this call. Give one with measure=.")
    name = "unavailability" if "unavailability" in names else names[0]
    return name, [name]


def _checked_reference(reference: Any, times: Floats | None) -> Floats:
    count = 1 if times is None else len(times)
    try:
        truth = np.ravel(np.asarray(reference, dtype=float))
    except (TypeError, ValueError):
        truth = np.empty(0)
    if len(truth) != count or not np.isfinite(truth).all():
        raise ArgumentError(f"reference= must be {count} finite number(s), one for each time, but is {reference!r}.")
    return truth


def _by_size(methods: Any, fewest: int) -> tuple[Floats, list[Method]]:
    listed = list(methods.values() if isinstance(methods, Mapping) else methods) if np.iterable(methods) else []
    if len(listed) < fewest or not all(isinstance(each, Method) for each in listed):
        raise ArgumentError(
            f"methods must be three or more methods, or two with reference=, but is {methods!r}. "
            "Write [SemiMarkov(step=step) for step in (4, 2, 1)]."
        )
    sizes = list(methods) if isinstance(methods, Mapping) else _inferred_sizes(listed)
    if not all(isinstance(each, numbers.Real) and 0 < float(each) < math.inf for each in sizes):
        raise ArgumentError(f"the keys of methods must be positive sizes, but are {sizes}.")
    order = np.argsort(sizes)[::-1]
    return np.array(sizes, dtype=float)[order], [listed[k] for k in order]


def _inferred_sizes(methods: Sequence[Method]) -> list[float]:
    for argument, power in _SIZES.items():
        given: list[Any] = [getattr(each, argument, None) for each in methods]
        if all(isinstance(each, numbers.Real) for each in given) and len(set(given)) == len(given):
            return [float(each) ** power for each in given]
    raise ArgumentError(
        f"the methods must all differ in one of {', '.join(_SIZES)}, but are {list(methods)}. "
        "For others, give a dict from a size, such as the cell width, to the method."
    )
