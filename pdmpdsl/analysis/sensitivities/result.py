"""`sensitivity`, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pdmpdsl.analysis.decisions.bounded_numbers import Figure
from pdmpdsl.analysis.sensitivities.differences import size_of
from pdmpdsl.analysis.sensitivities.directions import Movable, Slope
from pdmpdsl.analysis.sensitivities.strategy import OUT_OF_STEP, Gradient, gradient
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.notices import warn
from pdmpdsl.core.progress import shown
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.arguments import moment, one_measure, one_time
from pdmpdsl.engines.contract import SIMULATION_RTOL, Method, Request
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.errors import ArgumentError, ConvergenceWarning, UnknownNameError, UnsupportedModelError, suggest
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, Limited
from pdmpdsl.process.flattening.flatten import Flattener

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_NO_EFFECT = Slope(0.0, 0.0, 1.0, "no effect")


@deeply
def sensitivity(
    model: Component,
    measure: Any = "unavailability",
    at: float | None = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    parameters: Iterable[str] | None = None,
    time_limit: float | None = TIME_LIMIT,
) -> Sensitivity:
    """The derivatives and the elasticities of a measure, with respect to the model's parameters.

    A parameter that is set to an expression gets the derivative for a constant added to it, and the elasticity for a
    factor on it.

    Args:
        model: The component.
        measure: The name of a measure, or a measure.
        at: The time. By default, the long run.
        method: As for `solve`.
        rtol: The error allowed in the elasticities.
        parameters: The paths to vary. By default, all.
        time_limit: Wall seconds for each solve, as for `solve`.

    >>> pump = Unit(life=Exponential(mean=990), repair=Exponential(mean=10))
    >>> round(sensitivity(pump).elasticity["repair.mean"], 3)
    0.99
    """
    limited = Limited(method, time_limit)
    request = make_request(model, one_time(at), wanted := one_measure(measure), rtol)
    movable = _movable(model, wanted, parameters)
    with shown():
        found = gradient(replace(request, model=movable.model), limited, movable.by_name)
    result = Sensitivity(request, movable, found)
    if result._missed and not (isinstance(method, MonteCarlo) and method.histories):
        listed = ", ".join(f"{path} (error {result.error[path]:.1e})" for path in result._missed[:8])
        warn(
            f"{request.model.name}: rtol={result.rtol:g} was not reached for the derivatives by {listed}"
            f"{', ...' * (len(result._missed) > 8)}. The measure may have a corner or a jump there, which sweep() "
            "would show. Otherwise accept the errors, loosen rtol, or allow the method more time.",
            ConvergenceWarning,
        )
    return result


def _movable(model: Component, wanted: Mapping[str, Any], parameters: Any) -> Movable:
    flattener = Flattener(model)
    flat, scope = flattener.flat(wanted), flattener.scope
    if parameters is None:
        movable = Movable(flat, scope, flat.parameters)
        if not movable.directions:
            raise UnsupportedModelError(f"{flat.name} has no parameter to vary. Declare its numbers as Parameter(...).")
        return movable
    listed = list(parameters) if isinstance(parameters, Iterable) and not isinstance(parameters, str) else [parameters]
    if not listed or not all(isinstance(path, str) for path in listed):
        raise ArgumentError(f'parameters= must list paths, but is {parameters!r}. Write ["a.failure_rate"].')
    paths = [scope._canonical(model, path) for path in listed]
    for path in paths:
        if path not in flat.parameters:
            raise UnknownNameError(f"{flat.name} has no parameter {path!r}. {suggest(path, flat.parameters)}")
    movable = Movable(flat, scope, dict.fromkeys(paths))
    for path, reason in movable.reasons.items():
        raise ArgumentError(f"{path!r} has no derivative. {reason}")
    return movable


class Sensitivity(Tabular):
    """`result[path]` is a derivative, and `result.error[path]` its error.

    `elasticity[path]` is the percentage change of the measure for one percent more of the parameter, with the error
    `elasticity_error[path]`. `value` and `value_error` are the measure itself.
    """

    def __init__(self, request: Request, movable: Movable, found: Gradient) -> None:
        self._measure, self._title = next(iter(request.model.measures)), f"{request.model.name} {moment(request.times)}"
        self.value, self.value_error = float(found.base.value[0]), float(found.base.error[0])
        self.method, self._directions = found.method, movable.directions
        self.rtol = (
            SIMULATION_RTOL if isinstance(self.method, MonteCarlo) and not request.is_rtol_given else request.rtol
        )
        slopes = {p: [found.slopes.get(each, _NO_EFFECT) for each in ways] for p, ways in movable.directions.items()}
        elasticities = {
            path: Figure(ways[-1].number) * Figure(*slopes[path][-1][:2]) / Figure(self.value, self.value_error)
            for path, ways in movable.directions.items()
        }

        def by_path(figures: Mapping[str, float]) -> Lookup:
            return Lookup({path: float(each) for path, each in figures.items()}, "derivative by", movable.reasons)

        super().__init__(
            {path: float(each[0].value) + 0.0 for path, each in slopes.items()}, "derivative by", movable.reasons
        )
        self.error = by_path({path: each[0].error for path, each in slopes.items()})
        self.elasticity = by_path({path: each.value + 0.0 for path, each in elasticities.items()})
        self.elasticity_error = by_path({path: each.error for path, each in elasticities.items()})
        self._ways = {path: ", ".join(dict.fromkeys(each.way for each in listed)) for path, listed in slopes.items()}
        size = size_of(request, found.base)
        self._missed = [
            path
            for path, listed in slopes.items()
            if not all(each.way == OUT_OF_STEP.way or each.meets(self.rtol, size) for each in listed)
        ]
        self.converged = not self._missed
        self.notes = (*dict.fromkeys(found.notes), *self._remarks())

    def _remarks(self) -> Iterable[str]:
        if formulas := [path for path, ways in self._directions.items() if len(ways) > 1]:
            yield (
                f"Set to expressions: {', '.join(formulas[:8])}{', ...' * (len(formulas) > 8)}. Their derivatives are "
                "for an added constant, and their elasticities for a factor."
            )
        if OUT_OF_STEP.way in self._ways.values():
            yield (
                "A period that is one of several has no long-run derivative: the least change puts the calendars out "
                "of step. Tie the periods to one parameter, or use at= with an Average."
            )
        if any(math.isnan(each) and self._ways[path] != OUT_OF_STEP.way for path, each in self.items()):
            yield "A derivative is nan where the model is wrong, or the measure infinite, on both sides."
        if isinstance(self.method, MonteCarlo):
            yield "Errors by common random numbers are 95% half-widths, plus the bias of the step."

    def plot(self, ax: Any = None) -> Any:
        """Draw the elasticities as a tornado chart, and return the matplotlib axes."""
        from pdmpdsl.views.plots import plot_bars

        values, errors = list(self.elasticity.values()), list(self.elasticity_error.values())
        return plot_bars(list(self), values, errors, f"% change in {self._measure} for 1% more", ax)

    def _table(self) -> Table:
        from pdmpdsl.views.digits import with_error
        from pdmpdsl.views.tables import Column, Table

        sizes = {path: 0.0 if math.isnan(each) else float(f"{abs(each):.5g}") for path, each in self.elasticity.items()}
        paths = sorted(self, key=lambda path: -sizes[path])
        columns = (
            Column("parameter", paths),
            Column(
                "value",
                [ways[0].number if len(ways) == 1 else None for ways in map(self._directions.__getitem__, paths)],
            ),
            Column("derivative", map(self.get, paths), map(self.error.get, paths)),
            Column("elasticity", map(self.elasticity.get, paths), map(self.elasticity_error.get, paths)),
            Column("by", map(self._ways.get, paths)),
        )
        title = f"{self._title}: {self._measure} = {' ± '.join(with_error(self.value, self.value_error))}"
        return Table(columns, title, self.notes, most_digits=7)
