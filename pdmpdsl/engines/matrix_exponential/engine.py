"""The short way for a few ages that run at once, as in a redundant group, or for ages and delays beside a calendar.

Each law becomes a linear system of a few states, and the process becomes their Kronecker product. The number of states
grows until the figures settle.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate, Plan, Request
from pdmpdsl.engines.finite_volume.admissibility.simultaneous_events import refuse_ties
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.error.discretisation import discretisation_error, distance
from pdmpdsl.engines.locations import TooCostly, explore, kept_by_mode
from pdmpdsl.engines.matrix_exponential import levels
from pdmpdsl.engines.matrix_exponential.laws import is_reducible
from pdmpdsl.engines.matrix_exponential.twins import merged_system
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.readings import Reading, as_estimate, read
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.stationary import long_run
from pdmpdsl.numerics.system import Curves, System
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.numerics.time.krylov import projected
from pdmpdsl.numerics.time.transient import evolve
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location
from pdmpdsl.process.structure.scheduled_delays import with_dated_delays

NAME = "finite_volume"
_MOST_LOCATIONS, _MOST_DATED_AXES = 60, 2  # Beyond these, the first levels would be too large.
_MOST_UNKNOWNS, _MOST_ASSEMBLED = 4200, 120_000  # With twins merged, which one dense LU takes, and before that.
_MOST_DATED_UNKNOWNS = 560  # A calendar needs the exponential of the whole.
_UNPROJECTED, _DIRECTIONS_BY_STATE = 150, 6  # Larger systems are projected on so many directions for each state.
_SHIFT = 8.0  # Over the longest mean or the horizon: the projection's early accuracy against its late one.
# Where two levels are also compared, since they may cross at the time itself: as shares of the time, or of the time
# since the last calendar instant.
_NEARBY, _NEARBY_DATED = np.array([0.6, 0.8, 1.25]), np.array([0.88, 0.97, 1.06])
_ROUNDING = 1e-9  # Of a figure's scale: what the quadrature of the laws and the projection leave at any level.
_MESH_REACH = 1e-3  # About the error that a mesh reaches in its time, on three axes or through a long calendar.
_MANY_INSTANTS = 30
_SECONDS_BY_LOCATION, _SECONDS_BY_CUBE, _SECONDS_BY_SQUARE_AND_TIME = 0.01, 5e-11, 1e-8
_ADVICE = "Laws of more states would not fit in the time or the memory. Accept the error shown, or loosen rtol."


def obstacle(task: Task) -> str | None:
    model, times = task.request.model, task.request.times
    if not task.settings.allows_short_cuts or (times is not None and not times[-1]):
        return "short cuts are off."
    is_plain = not any(each.velocity != ZERO for each in model.variables) and all(
        each.initial_age == ZERO and (each.trigger != "law" or is_reducible(each.value)) for each in model.transitions
    )
    if not any(each.dates for each in model.transitions):
        is_wanted, most = task.clocks > 1, levels.MOST_CLOCKS
    else:  # a mesh is quick on one smooth age, and in the long run
        has_delays = any(each.trigger == "delay" and not each.dates for each in with_dated_delays(model).transitions)
        is_wanted, most = times is not None and (has_delays or task.clocks > 1), _MOST_DATED_AXES
    return None if is_plain and is_wanted and task.clocks <= most and _fits(task, most) else "it is not a few ages."


def _fits(task: Task, most_axes: int) -> bool:
    def watch(locations: Sequence[Location]) -> None:
        if len(locations) > _MOST_LOCATIONS or len(locations[-1].spans) > most_axes:
            raise TooCostly

    with suppress(TooCostly, UnsupportedModelError):
        layout = task.layout or explore(task.request, task.stop, task.settings, watch, symmetries=task.symmetries)
        task.layout = layout
        is_periodic_limit = task.request.steady and levels.is_dated(layout)
        if levels.has_only_ages(layout) and not is_periodic_limit and _is_affordable(task, levels.FEWEST - 1):
            refuse_ties(layout, follows_atoms=levels.is_dated(layout))
            return True
    return False


def _layout(task: Task) -> Layout:
    assert task.layout is not None
    return task.layout


def _is_affordable(task: Task, level: int) -> bool:
    merged, whole = levels.sizes(_layout(task), level)
    most = _MOST_DATED_UNKNOWNS if levels.is_dated(_layout(task)) else _MOST_UNKNOWNS
    return merged <= most and whole <= _MOST_ASSEMBLED and _bytes(merged, whole) <= task.settings.max_memory


def _bytes(merged: int, whole: int) -> int:
    return 24 * merged**2 + 4000 * whole


def _seconds(task: Task, level: int) -> float:
    layout, times = _layout(task), task.request.times
    size, count = levels.sizes(layout, level)[0], len(times) if times is not None and levels.is_dated(layout) else 0
    by_size = _SECONDS_BY_CUBE * size**3 + _SECONDS_BY_SQUARE_AND_TIME * size**2 * count
    return _SECONDS_BY_LOCATION * len(layout.locations) + by_size


def seconds(task: Task, ceiling: float) -> float:
    return _seconds(task, levels.FEWEST - 1)


def plan(task: Task) -> Plan:
    variables, sizes = kept_by_mode(_layout(task)), levels.sizes(_layout(task), levels.FEWEST - 1)
    note = "Each law becomes a matrix-exponential law of a few states. Meshes take over if that misses rtol."
    return Plan(None, len(variables), variables, unknowns=sizes[0], memory=_bytes(*sizes), notes=(note,))


class _Probes:
    """The times asked for, and others near them. `nearby` is by [time asked, probe], and `at` is the time itself."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self.is_local, self.times, asked = levels.is_dated(layout), request.times, request.times
        self.at, self.nearby = np.zeros(1, dtype=np.int64), np.zeros((1, 1), dtype=np.int64)
        if asked is not None and request.is_integrand:  # its nodes are near enough to one another
            self.at = np.arange(len(asked))
            self.nearby = np.clip(self.at[:, None] + np.array([-1, 1]), 0, len(asked) - 1)
        elif asked is not None:
            instants = np.array([0.0, *(time for time, _ in layout.calendar.calendar_events)])
            latest = instants[instants.searchsorted(asked, side="right") - 1, None]
            probes = latest + (asked[:, None] - latest) * (_NEARBY_DATED if self.is_local else _NEARBY)
            probes = np.minimum(probes, asked[-1]) if self.is_local else probes  # the calendar ends there
            self.times = np.union1d(probes, asked)
            self.at, self.nearby = self.times.searchsorted(asked), self.times.searchsorted(probes)

    def envelope(self, changes: Floats) -> Floats:
        """With no calendar to start afresh from, a change also counts at all later times."""
        changes = changes if self.is_local else np.maximum.accumulate(changes)
        return np.maximum(changes[self.at], changes[self.nearby].max(axis=1))

    def estimate(self, measure: FlatMeasure, readings: Sequence[Reading]) -> Estimate:
        changes = [self.envelope(distance(measure, *pair)) for pair in zip(readings[1:], readings, strict=False)]
        value, other = readings[-1]
        latest = Reading(value[self.at], None if other is None else other[self.at])
        return as_estimate(measure, latest, discretisation_error(changes, is_irregular=True), _ROUNDING)


def solve(task: Task) -> Found | None:
    request, layout, found = task.request, _layout(task), None
    measures, probes = request.model.measures, _Probes(layout, request)
    is_mesh_slow = task.clocks > 2 or len(layout.calendar.calendar_events) > _MANY_INSTANTS
    is_rough_integrand = request.is_integrand and levels.is_dated(layout)
    readings: dict[str, list[Reading]] = {name: [] for name in measures}
    for level, (outputs, curves, size) in enumerate(_runs(task, probes.times)):
        for name, measure in measures.items():
            readings[name].append(read(measure, name, outputs.index, curves, probes.times))
        if level + 1 < levels.FEWEST:
            continue
        if not all(map(_is_sound, measures.values(), readings.values())):
            break
        estimates = {name: probes.estimate(each, readings[name]) for name, each in measures.items()}
        account = f"matrix-exponential laws, in {size:,} unknowns, the largest of {level + 1} sizes."
        if request.is_met_by(estimates):
            return Found(estimates, account)
        worst = max(estimates[name].shortfall(each, 1.0) for name, each in measures.items())
        found = Found(estimates, account, _ADVICE, is_mesh_slow and worst < _MESH_REACH or is_rough_integrand)
    return found


def _runs(task: Task, times: Floats | None) -> Iterator[tuple[Outputs, Curves, int]]:
    """The curves at each level, for as long as they can be had."""
    layout = _layout(task)
    outputs, is_mesh_quick = Outputs(layout, {}), times is None and layout.dimension < 3
    for level in range(levels.FEWEST + 1 if is_mesh_quick else levels.COUNT):
        if level >= levels.FEWEST and not (_is_affordable(task, level) and _seconds(task, level) < seconds_left()):
            return
        try:
            axes = levels.axes(layout, level, math.inf if times is None else float(times[-1]))
            system = merged_system(Assembly(layout, axes, outputs))
            with np.errstate(all="ignore"):  # what overflows is found unsound
                curves = _curves(layout, system, times, max(levels.states(layout, level).values()))
        except (IterationFailed, np.linalg.LinAlgError, OutOfTime):
            return
        yield outputs, curves, system.size


def _curves(layout: Layout, system: System, times: Floats | None, states: int) -> Curves:
    if times is None:
        limit = long_run(system, Accuracy(_ROUNDING))
        return Curves(limit.values[:, None], limit.integrals[:, None], limit.state)
    if system.size > _UNPROJECTED and not system.schedule:
        longest = min(max(levels.means(layout).values()) / levels.fastest(layout), times[-1])
        system = projected(system, _DIRECTIONS_BY_STATE * states, _SHIFT / longest, times[-1])
    return evolve(system, times, Accuracy(_ROUNDING))


def _is_sound(measure: FlatMeasure, readings: Sequence[Reading]) -> bool:
    """Whether the figures are numbers, and a mean time is finite. The meshes know how to prove that it is not."""
    is_endless = measure.kind == "mean_time" and np.any(readings[-1].other)
    return bool(np.isfinite([each.value for each in readings]).all() and not is_endless)
