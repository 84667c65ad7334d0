"""Cuts the request for one part into the processes that engines solve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Request, by_stop
from pdmpdsl.engines.locations import without_needless_axes
from pdmpdsl.engines.settings import Settings
from pdmpdsl.engines.task import Task
from pdmpdsl.process.structure.dependence import Dependence, members_in, watched_by
from pdmpdsl.process.structure.instant_delays import without_instant_delays
from pdmpdsl.process.symmetry.detection import arrangements

_LUMPING_GAIN = 50
"""Measures are solved one at a time only if that lumps this many times more states for each."""
_MOST_CLOCKS_LUMPED = 4
_UNSEEN_ERROR, _LEAST_TO_ERROR = 1e-6, 3
"""Simulation cannot improve on an error this small in a probability that may well be zero."""


def tasks_of(request: Request, settings: Settings) -> Iterator[Task]:
    for stop, part in by_stop(without_needless_axes(request, settings)).items():
        part = replace(part, model=without_instant_delays(part.model))
        task, measures = Task(part, stop, settings), part.model.measures
        if _is_better_one_by_one(task):
            yield from (Task(part.asking({name: each}), stop, settings) for name, each in measures.items())
        else:
            yield task


def _is_better_one_by_one(task: Task) -> bool:
    """A measure on each twin tells all of them apart, while one at a time leaves the others alike."""
    model = task.request.model
    if len(model.measures) < 3 or len(model.machines) < 6 or task.clocks > _MOST_CLOCKS_LUMPED:
        return False
    watched = {(each.kind, len(seen), seen) for each in model.measures.values() for seen in [watched_by(each)]}
    if len({shape[:2] for shape in watched}) == len(watched):  # no measure is the twin of another
        return False
    unwatched = Task(task.request.asking({}), task.stop, task.settings)
    if unwatched.search is None:
        return False
    gain = arrangements(unwatched.search.candidates) // (_LUMPING_GAIN * len(model.measures))
    return gain > 1 and task.search is not None and gain > arrangements(task.search.candidates)


def cone_of(request: Request, variables: tuple[str, ...], condition: Term) -> Request:
    """The request, for only the members that some variables and a condition depend on."""
    model = request.model.numeric
    dependence, declared = Dependence(model), {each.path for each in model.variables}
    watched = [("var" if path in declared else "jump", path) for path in variables]
    return replace(request, model=dependence.submodel(dependence.cone(frozenset([*watched, *members_in(condition)]))))


def worst_error(request: Request, estimates: Mapping[str, Estimate]) -> float:
    """The rtol that the estimates do meet."""
    return max((estimates[name].shortfall(each, 1.0) for name, each in request.model.measures.items()), default=0.0)


def visible_error(request: Request, estimates: Mapping[str, Estimate]) -> float:
    """The same, leaving out errors so small that simulation could not see them."""

    def is_seen(found: Estimate) -> bool:
        smaller = np.minimum(found.value, 1 - found.value if found.complement is None else found.complement)
        return bool(found.error.max() > _UNSEEN_ERROR or smaller.max() > _LEAST_TO_ERROR * found.error.max())

    seen = {n: m for n, m in request.model.measures.items() if not m.is_probability or is_seen(estimates[n])}
    return worst_error(request.asking(seen), estimates)
