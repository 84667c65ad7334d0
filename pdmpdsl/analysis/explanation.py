"""`explain`: what solving a model would take, before any work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdmpdsl.analysis.solving import checked_times, make_request
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.timeout import within
from pdmpdsl.engines.contract import Method, Plan, Request
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.planner.budget import RTOL, TIME_LIMIT, Limited
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.flattening.flatten import Wanted
from pdmpdsl.process.inspection.outline import Outline, outline

_SECONDS, _GRAPH_SECONDS = 6.0, 0.4
"""For the plan, and for the graph of modes, which is a nicety."""
_TRANSITIONS_PER_ALLOWANCE = 1000
_TOO_SLOW = (
    "The modes could not all be listed in {:g} seconds, so the size of the problem is not known. Expect a long solve; "
    "method=MonteCarlo() needs no list of modes."
)


@dataclass(frozen=True, repr=False)
class Explanation:
    """What is not known without the work itself, or does not apply to the method, is None."""

    name: str
    measures: tuple[str, ...]
    until: float | None
    """The last time asked for; None in the long run."""
    method: Method | None
    """None if there was no time to see whether finite volumes can serve."""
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
    engines: Mapping[str, str]
    """The engine that each independent part would be given first, by its path."""

    def _repr_html_(self) -> str:
        from pdmpdsl.views.explanations import explanation_tables

        return "\n".join(table.to_html(None) for table in explanation_tables(self))

    def __repr__(self) -> str:
        from pdmpdsl.views.explanations import explanation_tables

        return "\n\n".join(table.to_text(None) for table in explanation_tables(self))


@deeply
def explain(
    model: Component,
    times: Any = None,
    measures: Wanted = None,
    method: Method | None = None,
    rtol: float | None = RTOL,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Explanation:
    """How a model would be solved, without solving it: its independent parts, their engines and their sizes.

    Args:
        model: The component.
        times: The times, as for `solve`. Without them, it explains `steady_state`.
        measures: As for `solve`.
        method: As for `solve`.
        rtol: As for `solve`.
        time_limit: The limit that the solve would have, on which the choice of engines depends.

    >>> pumps = [Unit(life=Weibull(shape=2, mean=1000), repair=LogNormal(mean=24, cv=1)) for _ in range(2)]
    >>> explain(Parallel(pumps), times=500).engines
    {'parts[0]': 'laplace', 'parts[1]': 'laplace'}
    """
    limited = Limited(method, time_limit)
    request = make_request(model, None if times is None else checked_times(times), measures, rtol)
    # A plant of thousands of independent parts is slow to plan only because it is long.
    seconds = _SECONDS * (1 + len(request.model.transitions) // _TRANSITIONS_PER_ALLOWANCE)
    plan, obstacle = _planned(request, limited, seconds)
    numeric = request.model.numeric
    modes, variables, classes = plan.modes if plan else None, dict(plan.variables if plan else {}), None
    whole = quick_outline(model, numeric)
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
        method=plan.method if plan else method,
        obstacle=obstacle,
        modes=modes,
        variables=variables,
        parts=plan.parts if plan else (),
        unknowns=plan.unknowns if plan else None,
        memory=plan.memory if plan else None,
        absorbing_classes=classes,
        unreachable=whole.unreachable,
        notes=plan.notes if plan else (_TOO_SLOW.format(seconds),),
        engines=plan.engines if plan else {},
    )


def quick_outline(model: Component, flat: FlatModel) -> Outline:
    """The outline, without the graph of modes if listing them is slow."""
    return within(_GRAPH_SECONDS, lambda: outline(model, flat)) or outline(model, flat, max_modes=0)


def _planned(request: Request, limited: Limited, seconds: float) -> tuple[Plan | None, str | None]:
    """The plan, if it is made in time, and what stands in the way of the method that was asked for."""
    try:
        return within(seconds, lambda: limited._plan(request)), None
    except UnsupportedModelError as error:
        if limited.method is None:
            raise
        return Plan(limited.method), str(error)
