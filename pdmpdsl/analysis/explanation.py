"""`explain`: what solving a model would take, before any work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdmpdsl.analysis.request import Method, Plan
from pdmpdsl.analysis.solving import by_any_method, checked_times, make_request
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flatten import Wanted
from pdmpdsl.process.outline import outline


@dataclass(frozen=True, repr=False)
class Explanation:
    """What is not known without the work itself, or does not apply to the method, is None."""

    name: str
    measures: tuple[str, ...]
    until: float | None
    """The last time asked for; None in the long run."""
    method: Method
    obstacle: str | None
    """Why the method that was asked for cannot serve this model, if it cannot."""
    modes: int | None
    variables: Mapping[str, tuple[str, ...]]
    """By mode, the variables and the clocks that are kept."""
    parts: tuple[tuple[str, ...], ...]
    """The groups of components that are solved apart from one another."""
    unknowns: int | None
    memory: int | None
    """In bytes."""
    absorbing_classes: tuple[tuple[str, ...], ...] | None
    unreachable: tuple[str, ...]
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        from pdmpdsl.views.explanations import explanation_tables

        return "\n".join(table.to_html(None) for table in explanation_tables(self))

    def __repr__(self) -> str:
        from pdmpdsl.views.explanations import explanation_tables

        return "\n\n".join(table.to_text(None) for table in explanation_tables(self))


def explain(
    model: Component, times: Any = None, measures: Wanted = None, method: Method | None = None, rtol: float = 1e-4
) -> Explanation:
    """How `solve` would go about these arguments; without `times`, how `steady_state` would."""
    request = make_request(model, None if times is None else checked_times(times), measures, rtol)
    obstacle = None
    try:
        plan = by_any_method(method, lambda chosen: chosen._plan(request))
    except UnsupportedModelError as error:
        if method is None:
            raise
        plan, obstacle = Plan(method), str(error)
    numeric = request.model.numeric
    modes, variables, classes = plan.modes, dict(plan.variables), None
    whole = outline(model, numeric)
    if graph := whole.graph:
        label = graph.stepper.label
        classes = tuple(tuple(map(label, each)) for each in graph.absorbing_classes)
        modes = len(graph.moves) if modes is None else modes
        variables = variables or {
            label(each): graph.variables(each) + tuple(timed.path for timed in graph.clocks[each])
            for each in graph.moves
        }
    return Explanation(
        name=numeric.name,
        measures=tuple(numeric.measures),
        until=None if request.times is None else float(request.times[-1]),
        method=plan.method,
        obstacle=obstacle,
        modes=modes,
        variables=variables,
        parts=plan.parts,
        unknowns=plan.unknowns,
        memory=plan.memory,
        absorbing_classes=classes,
        unreachable=whole.unreachable,
        notes=plan.notes,
    )
