"""`sweep`: the measures at every point of a grid of parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from pdmpdsl.analysis.decisions.study import MOST_POINTS, Outcome, Study, announce, legible
from pdmpdsl.analysis.solving import checked_times
from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.arguments import at_most, check_by_path
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT
from pdmpdsl.process.flattening.flatten import Wanted

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_FEWER = "Each point is a solve: take fewer values, or use optimize() or propagate()."


def sweep(
    model: Component,
    grid: Mapping[str, Iterable[Any]],
    times: Any = None,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    workers: int | None = None,
    executor: Any = None,
    time_limit: float | None = TIME_LIMIT,
) -> Sweep:
    """The measures for every combination of the values in `grid`. A point that fails is reported, and gives nan.

    Args:
        model: The component.
        grid: The values to try, by parameter path. There may be up to a million combinations.
        times: The times, as for `solve`. By default, the long run.
        measures: As for `solve`.
        method: As for `solve`.
        rtol: As for `solve`.
        workers: How many local processes a long sweep spreads over. By default, one for each core.
        executor: A `concurrent.futures` executor or a Dask client to use instead.
        time_limit: Wall seconds for each point, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=990), repair=Exponential(mean=10))
    >>> sweep(pump, {"repair.mean": [10, 110]})["unavailability"].round(6)
    array([0.01, 0.1 ])
    """
    check_by_path(model, grid, "the grid", '{"capacity": [100, 200, 300]}')
    axes = {path: _axis(path, values) for path, values in grid.items()}
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise ArgumentError(f"the grid may have at most {MOST_POINTS:,} points, but has {count:,}. {_FEWER}")
    for path, value in ((path, value) for path, values in axes.items() for value in values):
        as_term(value, f"a value of {path} in the grid")
    asked = None if times is None else checked_times(times)
    study = Study(model, asked, measures, method, rtol, workers, executor, time_limit=time_limit)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    names = list(study.first_request(points).model.measures)
    outcomes = study.solve_all(points, f"Sweeping {len(points):,} points")
    return Sweep(study, axes, names, outcomes, announce(study, points, outcomes))


def _axis(path: str, values: Any) -> tuple[Any, ...]:
    is_list = isinstance(values, Iterable) and not isinstance(values, (str, Mapping, Expression))
    values = at_most(values, MOST_POINTS, f"the grid for {path!r}", _FEWER) if is_list else values
    listed = tuple(values.tolist() if _is_plain_array(values) else values) if is_list and np.iterable(values) else ()
    if not listed:
        raise ArgumentError(f"the grid needs a list of values for {path!r}, but has {values!r}. Write [1, 2, 3].")
    return listed


def _is_plain_array(values: Any) -> TypeGuard[np.ndarray]:
    """An array of dates would turn into plain integers as a list."""
    return isinstance(values, np.ndarray) and values.dtype.kind not in "mM"


def stacked(outcomes: Sequence[Outcome], name: str, times: Floats | None) -> tuple[Floats, Floats]:
    """The values and the errors of a measure, by point and then by time as asked; nan where a point failed."""
    order = 0 if times is None else np.searchsorted(np.unique(times), times)
    values, errors = np.full((2, len(outcomes), *np.shape(order)), np.nan)
    for row, outcome in enumerate(outcomes):
        if outcome.failure is None:
            values[row], errors[row] = outcome.estimates[name].value[order], outcome.estimates[name].error[order]
    return values, errors


class Sweep(Tabular):
    """`result[name]` and `result.error[name]`: arrays with an axis for each path of `grid`, then one for `times`.

    `failures` pairs each failed point, a dict by path, with the reason. `converged` says that all points met `rtol`.
    """

    def __init__(
        self,
        study: Study,
        grid: Mapping[str, tuple[Any, ...]],
        names: Sequence[str],
        outcomes: Sequence[Outcome],
        notes: tuple[str, ...],
    ) -> None:
        self.grid, self.times, self.rtol, self.notes = dict(grid), study.times, float(study.rtol), notes
        self.converged = all(each.converged for each in outcomes)
        self._model, self._reasons = study.name, [each.failure for each in outcomes]
        self._points = list(itertools.product(*grid.values()))
        self.failures = tuple(
            (dict(zip(grid, point, strict=True)), reason)
            for point, reason in zip(self._points, self._reasons, strict=True)
            if reason is not None
        )
        shape = (*map(len, grid.values()), *(() if self.times is None else self.times.shape))
        found = {name: stacked(outcomes, name, self.times) for name in names}
        super().__init__({name: values.reshape(shape) for name, (values, _) in found.items()}, "measure")
        self.error = Lookup({name: errors.reshape(shape) for name, (_, errors) in found.items()}, "measure")

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw a measure (unavailability, or else the first) against the grid, and return the matplotlib axes."""
        from pdmpdsl.views.plots import plot_grid

        name = name or ("unavailability" if "unavailability" in self else next(iter(self)))
        grid = {path: tuple(map(legible, values)) for path, values in self.grid.items()}
        values, errors = self[name], self.error[name]
        if self.times is not None and len(self.times) > 1:
            grid = {"time": tuple(self.times.tolist()), **grid}
            values, errors = np.moveaxis(values, -1, 0), np.moveaxis(errors, -1, 0)
        return plot_grid(grid, name, values, errors, ax)

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        repeats = 1 if self.times is None else len(self.times)
        keys = [
            Column(path, [legible(point[axis]) for point in self._points for _ in range(repeats)])
            for axis, path in enumerate(self.grid)
        ]
        if self.times is not None:
            keys.append(Column("time", np.tile(self.times, len(self._points))))
        reasons = [reason for reason in self._reasons for _ in range(repeats)]
        blanked = lambda cells: [cell if why is None else None for cell, why in zip(cells.flat, reasons, strict=True)]
        columns = [Column(name, blanked(self[name]), blanked(self.error[name])) for name in self]
        if self.failures:
            columns.append(Column("failure", reasons))
        facts = {"model": self._model, "rtol": self.rtol, "converged": self.converged}
        title = f"{self._model}{' in the long run' * (self.times is None)}, by {', '.join(self.grid)}"
        return Table((*keys, *columns), title, self.notes, len(keys), facts)
