"""The short way for a few ages that run at once, such as those of a redundant group under repair.

Each law becomes a linear system of a few states, and the process becomes their Kronecker product. The number of states
grows until the figures settle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pdmpdsl.core.deadline import seconds_left
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate, Plan
from pdmpdsl.engines.finite_volume.admissibility.simultaneous_events import refuse_ties
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.error.discretisation import discretisation_error, distance
from pdmpdsl.engines.locations import TooCostly, explore, kept_by_mode
from pdmpdsl.engines.matrix_exponential.laws import ReducedAxis, is_reducible, reduced_delay, reduced_law
from pdmpdsl.engines.matrix_exponential.twins import merged_system, twin_clocks
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.readings import Reading, as_estimate, read
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.stationary import long_run
from pdmpdsl.numerics.system import Curves
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.numerics.time.krylov import projected
from pdmpdsl.numerics.time.transient import evolve
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location, Span

NAME = "finite_volume"
_LEVELS = ((4, 3), (6, 4), (8, 5), (10, 6), (12, 7), (14, 8), (16, 9), (18, 10))  # States of a long law, and a short.
_FEWEST_LEVELS = 3
_SHORT = 0.1  # A law whose mean is below this share of the longest acts mostly through its first moments.
_MOST_CLOCKS, _MOST_LOCATIONS = 5, 60  # Beyond these, the first levels would be too large.
_MOST_UNKNOWNS, _MOST_ASSEMBLED = 4200, 120_000  # With twins merged, which one dense LU takes, and before that.
_UNPROJECTED, _DIRECTIONS_BY_STATE = 150, 6  # Larger systems are projected on so many directions for each state.
_SHIFT = 8.0  # Over the longest mean or the horizon: the projection's early accuracy against its late one.
_LEAST_DELAYS = 50  # In the horizon. With fewer, the kinks that a fixed delay makes would show.
_NEARBY = np.array([0.6, 0.8, 1.25])  # Where two levels are also compared, since they may cross at the time itself.
_ROUNDING = 1e-9  # Of a figure's scale: what the quadrature of the laws and the projection leave at any level.
_MESH_REACH = 1e-3  # About the error that a mesh of three or more axes reaches in its time.
_SECONDS_BY_LOCATION, _SECONDS_BY_CUBE = 0.01, 5e-11
_ADVICE = "Laws of more states would not fit in the time or the memory. Accept the error shown, or loosen rtol."


def obstacle(task: Task) -> str | None:
    model, times = task.request.model, task.request.times
    if not task.settings.allows_short_cuts or (times is not None and not times[-1]):
        return "short cuts are off."
    has_few_ages = 2 <= task.clocks <= _MOST_CLOCKS
    is_plain = not any(each.velocity != ZERO for each in model.variables) and all(
        not each.dates and each.initial_age == ZERO and (each.trigger != "law" or is_reducible(each.value))
        for each in model.transitions
    )
    return None if has_few_ages and is_plain and _fits(task) else "it is not a few ages with smooth laws."


def _fits(task: Task) -> bool:
    def watch(locations: Sequence[Location]) -> None:
        if len(locations) > _MOST_LOCATIONS or len(locations[-1].spans) > _MOST_CLOCKS:
            raise TooCostly

    with suppress(TooCostly, UnsupportedModelError):
        task.layout = task.layout or explore(task.request, task.stop, task.settings, watch, symmetries=task.symmetries)
        if _has_only_ages(task.layout) and _is_affordable(task, _FEWEST_LEVELS - 1):
            refuse_ties(task.layout, follows_atoms=False)
            return True
    return False


def _has_only_ages(layout: Layout) -> bool:
    """Whether each axis is the age of one law or of one short delay, and jumps only keep it or start it afresh."""
    if (
        layout.terms
        or layout.calendar.calendar_events
        or any(each.faults or each.at_limit for each in layout.locations)
    ):
        return False
    stages = [stage for outcome in layout.outcomes() for stage in outcome.stages]
    if not all(each.term == ZERO or each.term.op == "var" for stage in stages for each in stage.landings):
        return False
    means = _means(layout)
    longest_delay = min(_SHORT * max(means.values(), default=0.0), (layout.horizon or math.inf) / _LEAST_DELAYS)
    for span in {span for stage in stages for span in (*stage.source, *stage.target)}:
        laws = layout.dynamics[span.name].laws
        if (
            span.low
            or span not in means
            or len(laws) != (span.high == math.inf)
            or longest_delay < span.high < math.inf
        ):
            return False
    return all(stage.is_plain for stage in stages) and bool(means)


def _means(layout: Layout) -> dict[Span, float]:
    laws = {span: layout.dynamics[span.name].laws for each in layout.locations for span in each.spans}
    return {span: distribution(own[0]).mean() if own else span.high for span, own in laws.items()}


def _states(layout: Layout, level: int) -> dict[Span, int]:
    means = _means(layout)
    return {span: _LEVELS[level][mean < _SHORT * max(means.values())] for span, mean in means.items()}


def _sizes(layout: Layout, level: int) -> tuple[int, int]:
    """The unknowns with twins merged, and before."""
    states = {span.name: count for span, count in _states(layout, level).items()}
    twins = [twin_clocks(layout, each) for each in layout.locations]
    merged = sum(math.prod(math.comb(states[s[0]] + len(s) - 1, len(s)) for s in sets) for sets in twins)
    return merged, sum(math.prod(states[span.name] for span in each.spans) for each in layout.locations)


def _is_affordable(task: Task, level: int) -> bool:
    assert task.layout is not None
    merged, whole = _sizes(task.layout, level)
    return merged <= _MOST_UNKNOWNS and whole <= _MOST_ASSEMBLED and _bytes(merged, whole) <= task.settings.max_memory


def _bytes(merged: int, whole: int) -> int:
    return 24 * merged**2 + 4000 * whole


def _seconds(layout: Layout, level: int) -> float:
    return _SECONDS_BY_LOCATION * len(layout.locations) + _SECONDS_BY_CUBE * _sizes(layout, level)[0] ** 3


def seconds(task: Task, ceiling: float) -> float:
    assert task.layout is not None
    return _seconds(task.layout, _FEWEST_LEVELS - 1)


def plan(task: Task) -> Plan:
    assert task.layout is not None
    variables, sizes = kept_by_mode(task.layout), _sizes(task.layout, _FEWEST_LEVELS - 1)
    note = "Each law becomes a matrix-exponential law of a few states. Meshes take over if that misses rtol."
    return Plan(None, len(variables), variables, unknowns=sizes[0], memory=_bytes(*sizes), notes=(note,))


def solve(task: Task) -> Found | None:
    request, found = task.request, None
    measures, asked = request.model.measures, request.times
    times = None if asked is None else np.unique(np.outer(asked, np.append(_NEARBY, 1)))
    readings: dict[str, list[Reading]] = {name: [] for name in measures}
    for level, (outputs, curves, size) in enumerate(_runs(task, times)):
        for name, measure in measures.items():
            readings[name].append(read(measure, name, outputs.index, curves, times))
        if level + 1 < _FEWEST_LEVELS:
            continue
        if not all(map(_is_sound, measures.values(), readings.values())):
            break
        estimates = {name: _estimate(each, readings[name], times, asked) for name, each in measures.items()}
        account = f"matrix-exponential laws of up to {_LEVELS[level][0]} states, in {size:,} unknowns."
        if all(estimates[name].shortfall(each, request.rtol) <= 1 for name, each in measures.items()):
            return Found(estimates, account)
        worst = max(estimates[name].shortfall(each, 1.0) for name, each in measures.items())
        found = Found(estimates, account, _ADVICE, is_final=task.clocks > 2 and worst < _MESH_REACH)
    return found


def _runs(task: Task, times: Floats | None) -> Iterator[tuple[Outputs, Curves, int]]:
    """The curves at each level, for as long as they can be had."""
    layout = task.layout
    assert layout is not None
    outputs, horizon = Outputs(layout, {}), math.inf if times is None else float(times[-1])
    speeds = [speed for each in layout.locations for speed in each.drifts.values()]
    longest = min(max(_means(layout).values()) / max(speeds), horizon)
    is_mesh_quick = times is None and layout.dimension < 3
    for level in range(_FEWEST_LEVELS + 1 if is_mesh_quick else len(_LEVELS)):
        if level >= _FEWEST_LEVELS and not (_is_affordable(task, level) and _seconds(layout, level) < seconds_left()):
            return
        mesh = {}
        for span, states in _states(layout, level).items():
            laws = layout.dynamics[span.name].laws
            law = reduced_law(laws[0], states, horizon * max(speeds)) if laws else reduced_delay(span.high, states)
            mesh[span] = ReducedAxis(law, _MOST_CLOCKS)
        system, accuracy = merged_system(Assembly(layout, mesh, outputs)), Accuracy(_ROUNDING)
        try:
            with np.errstate(all="ignore"):  # what overflows is found unsound
                if times is None:
                    limit = long_run(system, accuracy)
                    curves = Curves(limit.values[:, None], limit.integrals[:, None], limit.state)
                elif system.size > _UNPROJECTED:
                    count = _DIRECTIONS_BY_STATE * _LEVELS[level][0]
                    curves = evolve(projected(system, count, _SHIFT / longest, horizon), times, accuracy)
                else:
                    curves = evolve(system, times, accuracy)
        except (IterationFailed, np.linalg.LinAlgError):
            return
        yield outputs, curves, system.size


def _is_sound(measure: FlatMeasure, readings: Sequence[Reading]) -> bool:
    """Whether the figures are numbers, and a mean time is finite. The meshes know how to prove that it is not."""
    is_endless = measure.kind == "mean_time" and np.any(readings[-1].other)
    return bool(np.isfinite([each.value for each in readings]).all() and not is_endless)


def _estimate(
    measure: FlatMeasure, readings: Sequence[Reading], times: Floats | None, asked: Floats | None
) -> Estimate:
    """The last reading. The change between two levels counts at its largest up to a little after each time."""
    at = ahead = np.zeros(1, dtype=np.int64)
    if times is not None and asked is not None:
        at, ahead = times.searchsorted(asked), times.searchsorted(asked * _NEARBY[-1])
    changes = [distance(measure, *pair) for pair in zip(readings[1:], readings, strict=False)]
    error = discretisation_error([np.maximum.accumulate(each)[ahead] for each in changes], is_irregular=True)
    value, other = readings[-1]
    return as_estimate(measure, Reading(value[at], None if other is None else other[at]), error, _ROUNDING)
