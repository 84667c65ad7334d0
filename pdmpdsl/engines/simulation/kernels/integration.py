"""Follows whatever has no closed form up to the next event. Compiled only for the models that need it."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.crossings import (
    NEVER,
    first_event,
    land,
    stranded_switch,
    take_events,
    value_at,
)
from pdmpdsl.engines.simulation.kernels.dormand_prince import LAST_SLOPES, explicit_step
from pdmpdsl.engines.simulation.kernels.extrapolated_euler import stiff_step
from pdmpdsl.engines.simulation.kernels.field import place, row, slopes_at, step_error
from pdmpdsl.engines.simulation.kernels.numba_extension import copy, inlined, kernel
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_PACE,
    BAD_SLOPE,
    BAD_VARIABLE,
    END,
    GAP_SIZE,
    INTERRUPTED,
    SLOPES,
    START,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.slots import fail, run, sign

_STIFF = 8
"""This many steps held back by stability alone call for the implicit method."""
_STIFF_TRIES = 3
_FOREVER = 1e30
_EXPLICIT_WORK, _STIFF_WORK = 4, 40
"""What a step costs, in events."""


@kernel
def _begin_step(sim: Sim, time: float, has_slopes: bool) -> None:
    """Read the true gaps and the slopes at START, and note each component's size."""
    s, start, slopes = sim.s, row(sim, START), row(sim, SLOPES)
    if not has_slopes:
        place(sim, time, start)
    for switch in range(sim.levels, sim.switches):
        run(sim, sim.switch_routine[switch])
        component, gap = sim.first_gap + switch - sim.levels, s[sim.switch_gap[switch]]
        start[component] = gap
        if abs(gap) < math.inf:
            sim.peak[component] = max(sim.peak[component], 1e-3 * s[sim.switch_gap[switch] + GAP_SIZE])
    if has_slopes:
        copy(slopes, row(sim, LAST_SLOPES), sim.components)
    else:
        slopes_at(sim, time, start, slopes)
    for component in range(sim.first_age):
        sim.peak[component] = max(sim.peak[component], 1e-3 * abs(start[component]))
        if not abs(slopes[component]) < math.inf:
            fail(sim, BAD_SLOPE, sim.closed + component, slopes[component])
    for timer in range(sim.timers):
        component = sim.timer_component[timer]
        if component >= 0:
            sim.peak[component] = sim.life[timer] if 0 < sim.life[timer] < math.inf else 1.0
            if not slopes[component] * max(sim.step, time) >= -1e-9 * sim.peak[component]:
                fail(sim, BAD_PACE, timer, slopes[component])


@inlined
def _first_step(sim: Sim, span: float) -> float:
    step = min(1e-3 * span, 1.0)
    for component in range(sim.components):
        size = max(abs(row(sim, START)[component]), sim.peak[component])
        if size > 0 and abs(row(sim, SLOPES)[component]) * step > 0.01 * size:
            step = 0.01 * size / abs(row(sim, SLOPES)[component])
    return step


@kernel
def _finish(sim: Sim, time: float, point_row: int) -> None:
    point = row(sim, point_row)
    place(sim, time, point)
    for component in range(sim.integrated, sim.first_gap):
        earlier = sim.s[sim.component_slot[component]] if component < sim.first_age else 0.0
        sim.s[sim.component_slot[component]] = earlier + point[component]
    for variable in range(sim.closed):
        if not abs(sim.s[variable]) < math.inf:
            fail(sim, BAD_VARIABLE, variable, sim.s[variable])


@inlined
def _judged(stiffness: int, hardness: float) -> int:
    """The new count of stiff steps, given the last step's length times the fastest rate of the field.

    The implicit method costs ten steps, and gets a few tries to show that it can make up for that.
    """
    if stiffness >= _STIFF:
        return _STIFF + _STIFF_TRIES if hardness > 20 else stiffness - 1 if stiffness > _STIFF else 0
    if hardness > 2:
        return stiffness + 1 if stiffness + 1 < _STIFF else _STIFF + _STIFF_TRIES
    return max(stiffness - 1, 0)


@inlined
def _give_up(sim: Sim, time: float) -> None:
    """The step has shrunk to nothing: the field ends on a threshold, as sqrt(x) does at 0, or it has blown up."""
    suspect, on_threshold = sim.culprit, False
    for switch in range(sim.levels, sim.switches):
        component = sim.first_gap + switch - sim.levels
        side = sim.s[sim.switch_side[switch]]
        is_near = abs(row(sim, START)[component]) <= 1e-4 * sim.peak[component]
        if is_near and side != 0 and side == -sign(row(sim, SLOPES)[component]):
            on_threshold = True
            land(sim, switch)
    sim.step = 0.0
    if not on_threshold:
        for variable in range(sim.variables):
            if abs(sim.s[variable]) > 1e100:
                fail(sim, BAD_VARIABLE, variable, math.inf)
        is_racing = abs(row(sim, SLOPES)[suspect]) * time > 1e6 * abs(row(sim, START)[suspect])
        fail(sim, BAD_SLOPE, sim.closed + suspect, math.inf if is_racing else math.nan)


@inlined
def _stops_within(sim: Sim, time: float, step: float, span: float, planned: int) -> bool:
    """If an event or the end of the span lies in the step just taken, go there. `planned` is the timer at that end."""
    x, is_last = first_event(sim), step == span - time
    is_found = x < NEVER
    stranded = -1 if is_found else stranded_switch(sim)
    if not (is_found or is_last or stranded >= 0):
        return False
    if is_found:
        for component in range(sim.first_gap):
            row(sim, END)[component] = value_at(sim, component, x)
    x = min(x, 1.0)
    reaches_end = is_last and (1 - x) * step <= 1e-8 * span
    sim.now = sim.until if reaches_end else min(sim.now + time + x * step, sim.until)
    _finish(sim, time + x * step, END)
    if not take_events(sim, x, is_found) and reaches_end:
        sim.jump = planned
    if stranded >= 0:
        land(sim, stranded)
    return True


@inlined
def integrate(sim: Sim) -> None:
    """Advance `now` towards `until`. If it stops short, `jump` becomes the timer that ran out, or -1."""
    start, end = row(sim, START), row(sim, END)
    origin, planned, span, time = sim.now, sim.jump, sim.until - sim.now, 0.0
    copy(sim.anchor, sim.s, sim.closed)
    for component in range(sim.first_gap):
        is_total = sim.integrated <= component < sim.first_age
        start[component] = 0.0 if is_total else sim.s[sim.component_slot[component]]
    _begin_step(sim, time, False)
    sim.step, sim.jump = sim.step if sim.step > 0 else _first_step(sim, span), -1
    while not sim.fault and sim.work < sim.work_end and time < span:
        step, is_stiff = min(sim.step, span - time), sim.stiffness >= _STIFF
        if sim.stop[0]:
            fail(sim, INTERRUPTED, 0, 0.0)
        sim.work += _STIFF_WORK if is_stiff else _EXPLICIT_WORK
        hardness = stiff_step(sim, time, step) if is_stiff else explicit_step(sim, time, step)
        error = step_error(sim) if not sim.fault else 0.0
        proposal = step * min(max(0.9 * (error + 1e-30) ** (-0.25 if is_stiff else -0.2), 0.1), 5.0)
        if error > 1:
            sim.step = proposal
            if proposal < 1e-15 * time + 1e-200:
                sim.now = origin + time
                _finish(sim, time, START)
                _give_up(sim, time)
                return
            continue
        if step == sim.step:
            sim.step = proposal
            sim.stiffness = _judged(sim.stiffness, hardness)
        if _stops_within(sim, time, step, span, planned):
            return
        time += step
        copy(start, end, sim.components)
        _begin_step(sim, time, not is_stiff)
        time = math.inf if time > _FOREVER and span == math.inf else time
    sim.now = min(origin + time, sim.until)
    if time < math.inf:
        _finish(sim, time, START)
    if time >= span:
        sim.jump = planned
