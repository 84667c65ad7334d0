"""`optimize`: the parameters that make a measure lowest, highest, or equal to a target."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmpdsl.analysis.decisions.search import Landscape, find_level, find_lowest
from pdmpdsl.analysis.decisions.study import Study, announce
from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.arguments import check_by_path, is_number, moment, one_measure, one_time
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError, ModelError
from pdmpdsl.language.component import Component, with_settings
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT
from pdmpdsl.process.flattening.flatten import Flattener

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_BETTER_HIGH = ("availability", "reliability", "mttf", "mut", "mtbf", "production")


def optimize(
    model: Component,
    measure: Any,
    bounds: Mapping[str, tuple[float, float]],
    at: float | None = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    maximize: bool | None = None,
    target: float | None = None,
    time_limit: float | None = TIME_LIMIT,
) -> Optimum:
    """The parameters that give the best value of a measure, or the value of one parameter that meets a target.

    Args:
        model: The component.
        measure: The name of a measure, or a measure.
        bounds: The range (low, high) to search, by parameter path.
        at: The time. By default, the long run.
        method: As for `solve`.
        rtol: As for `solve`.
        maximize: Whether higher is better. By default it is for availability, reliability, production, mttf, mut
            and mtbf.
        target: A value for the measure to equal, instead of an extreme.
        time_limit: Wall seconds for each solve, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=990), repair=Exponential(mean=50))
    >>> found = optimize(pump, "availability", {"repair.mean": (1, 100)}, target=0.99)
    >>> round(found["repair.mean"], 2)
    10.0
    """
    check_by_path(model, bounds, "bounds", '{"replace_at": (100, 1000)}')
    box = {path: _range(path, pair) for path, pair in bounds.items()}
    _check_goal(maximize, target, len(box))
    _refuse_whole_numbers(model, box)
    wanted = one_measure(measure)
    (name, asked), times = next(iter(wanted.items())), one_time(at)
    if maximize is None:
        maximize = target is None and isinstance(asked, str) and asked.rpartition(".")[2] in _BETTER_HIGH
    study = Study(model, times, wanted, method, rtol, time_limit=time_limit)
    landscape = Landscape(study, name, box, -1.0 if maximize else 1.0)
    study.first_request([landscape.point([share] * len(box)) for share in np.linspace(0, 1, 9)])
    place, reach = find_lowest(landscape) if target is None else find_level(landscape, target)
    goal = f"{name} = {target:.10g}" if target is not None else f"{'highest' if maximize else 'lowest'} {name}"
    points = [landscape.point(each) for each in landscape.outcomes]
    notes = announce(study, points, list(landscape.outcomes.values()))
    return Optimum(landscape, place, reach, f"{study.name} {moment(times)}: {goal}", notes)


def _range(path: str, pair: Any) -> tuple[float, float]:
    ends = tuple(pair) if np.iterable(pair) else ()
    if len(ends) != 2 or not all(map(is_number, ends)) or not ends[0] < ends[1]:
        raise ArgumentError(f"the bounds of {path!r} must be finite, as (low, high), but are {pair!r}. Correct them.")
    return float(ends[0]), float(ends[1])


def _check_goal(maximize: Any, target: Any, count: int) -> None:
    if maximize is not None and not isinstance(maximize, (bool, np.bool_)):
        raise ArgumentError(f"maximize= must be True or False, but is {maximize!r}. Correct it, or leave it out.")
    if target is None:
        return
    if not is_number(target):
        raise ArgumentError(f"target= must be a finite number, but is {target!r}. Write target=0.999.")
    if maximize is not None or count > 1:
        raise ArgumentError("target= settles one parameter, and seeks no extreme. Give one bound, and no maximize=.")


def _refuse_whole_numbers(model: Component, box: Mapping[str, tuple[float, float]]) -> None:
    limits = {}
    with suppress(ModelError):  # the search itself reports a model that is wrong everywhere
        limits = Flattener(with_settings(model, {path: sum(ends) / 2 for path, ends in box.items()})).scope.limits
    for path in box:
        if path in limits and limits[path].integer:
            raise ArgumentError(
                f"{path!r} takes whole numbers only. Compare them with sweep(model, {{{path!r}: ...}})."
            )


class Optimum(Tabular):
    """`result[path]` is the value found for a parameter, and `result.error[path]` how far the true optimum may be.

    `value` and `value_error` are the measure there, and `model` is the model with those parameters.
    """

    def __init__(self, landscape: Landscape, place: Floats, reach: Floats, title: str, notes: tuple[str, ...]) -> None:
        best, below, above = (landscape.point(each) for each in (place, place - reach, place + reach))
        super().__init__(best, "parameter")
        self.error = Lookup(
            {path: max(best[path] - below[path], above[path] - best[path]) for path in best}, "parameter"
        )
        height, self.value_error = landscape.at(place)
        self.value, self.model = landscape.sign * height, with_settings(landscape.study.model, best)
        self.converged = landscape.outcomes[tuple(place.tolist())].converged
        self._landscape, self._title = landscape, title
        ends = [path for path, share, far in zip(best, place, reach, strict=True) if min(share, 1 - share) <= far]
        on_bounds = [f"{', '.join(ends)}: at a bound, or not told apart from one."] * bool(ends)
        self.notes = (*on_bounds, *notes, f"Found in {len(landscape.outcomes)} solves.")

    def _table(self) -> Table:
        from pdmpdsl.views.tables import Column, Table

        names = Column("name", [*self, self._landscape.name])
        values = Column("value", [*self.values(), self.value], [*self.error.values(), self.value_error])
        return Table((names, values), self._title, self.notes)
