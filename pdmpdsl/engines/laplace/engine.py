"""The short way for the curves of a semi-Markov process, which needs no mesh."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate, Plan
from pdmpdsl.engines.laplace.kernel import MOST_STATES, is_renewal, renewal
from pdmpdsl.engines.laplace.renewal_equations import at_start, curves
from pdmpdsl.engines.locations import TooCostly, explore, kept_by_mode
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.readings import Reading, as_estimate, inexactness_of_laws, read
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.location import Location

NAME = "laplace"
_SECONDS, _BYTES = 0.005, 2_000_000


def obstacle(task: Task) -> str | None:
    times = task.request.times
    if times is None or not times[-1] or not task.settings.allows_short_cuts:
        return "it serves only curves."
    has_laws = any(each.trigger == "law" for each in task.request.model.transitions)
    return None if has_laws and task.clocks <= 1 and _is_semi_markov(task) else "it is no small semi-Markov process."


def _is_semi_markov(task: Task) -> bool:
    def watch(locations: Sequence[Location]) -> None:
        if len(locations) > MOST_STATES or len(locations[-1].spans) > 1:
            raise TooCostly

    with suppress(TooCostly, UnsupportedModelError):
        task.layout = task.layout or explore(task.request, task.stop, task.settings, watch, symmetries=task.symmetries)
    return task.layout is not None and is_renewal(task.layout)


def seconds(task: Task, ceiling: float) -> float:
    return _SECONDS


def plan(task: Task) -> Plan:
    assert task.layout is not None
    variables = kept_by_mode(task.layout)
    note = "A semi-Markov process needs no mesh, unless Laplace inversion misses rtol."
    return Plan(None, len(variables), variables, unknowns=len(task.layout.locations), memory=_BYTES, notes=(note,))


def solve(task: Task) -> Found | None:
    request, times, layout = task.request, task.request.times, task.layout
    assert times is not None and layout is not None
    outputs = Outputs(layout, {})
    process, later = renewal(layout, outputs), slice(int(times[0] == 0), None)
    with np.errstate(all="ignore"):  # what overflows fails the test of its error
        if (inverted := curves(process, times[later])) is None:
            return None
    values, integrals, errors = np.zeros((3, outputs.count, len(times)))
    if times[0] == 0:
        values[:, 0], integrals[:, 0] = at_start(process), process.initial_counts
    values[:, later], errors[:, later] = inverted
    integrals[:, later] = inverted.values
    found, doubts = Curves(values, integrals, process.initial), Curves(errors, errors, process.initial)
    estimates = {}
    for name, measure in request.model.measures.items():
        reading, doubt = (read(measure, name, outputs.index, each, times) for each in (found, doubts))
        estimates[name] = _estimate(measure, reading, doubt, inexactness_of_laws(request.model))
        if not estimates[name].shortfall(measure, request.rtol) <= 1:
            return None
    return Found(estimates, f"a semi-Markov process of {len(layout.locations)} states, by Laplace inversion.")


def _estimate(measure: FlatMeasure, reading: Reading, doubt: Reading, floor: float) -> Estimate:
    error: Floats = doubt.value
    if reading.other is not None and doubt.other is not None:
        error = np.where(reading.value < reading.other, doubt.value, doubt.other)
    if measure.is_first_passage:  # making a curve monotone carries its errors forward
        error = np.maximum.accumulate(error)
    return as_estimate(measure, reading, error, floor)
