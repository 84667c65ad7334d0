"""Finds the events inside a step, from each component's quartic."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.field import row
from pdmpdsl.engines.simulation.kernels.numba_extension import inlined, kernel
from pdmpdsl.engines.simulation.kernels.record import CURVE, GAP_SIZE, GAP_SLOPE, START, STEERING, Sim
from pdmpdsl.engines.simulation.kernels.slots import LOCATED, assign, flag, run, sign

NEVER = 2.0
"""A fraction beyond the end of the step."""


@inlined
def value_at(sim: Sim, component: int, x: float) -> float:
    curve, count = row(sim, CURVE), sim.components
    upper = curve[2 * count + component] + x * curve[3 * count + component]
    return row(sim, START)[component] + x * (curve[component] + x * (curve[count + component] + x * upper))


@inlined
def _slope_at(sim: Sim, component: int, x: float) -> float:
    curve, count = row(sim, CURVE), sim.components
    upper = 3 * curve[2 * count + component] + 4 * x * curve[3 * count + component]
    return curve[component] + x * (2 * curve[count + component] + x * upper)


@inlined
def _noise(sim: Sim, switch: int) -> float:
    """A gap below this cannot be told from zero."""
    return 0.5 * LOCATED * max(sim.s[sim.switch_gap[switch] + GAP_SIZE], sim.peak[sim.first_gap + switch - sim.levels])


@kernel
def land(sim: Sim, switch: int) -> None:
    """Put the state on the threshold of a switch."""
    sim.touched[switch] = sim.now
    assign(sim, sim.switch_side[switch], 0.0)
    flag(sim, STEERING, sim.closed)
    if sim.switch_variable[switch] >= 0:
        sim.s[sim.switch_variable[switch]] = sim.s[sim.switch_threshold[switch]]


@kernel
def _first_passage(sim: Sim, component: int, side: float, room: float) -> float:
    """The first fraction of the step at which the component has moved by `room` against `side`.

    Each stride is one that a bound on the curvature proves safe, so a brief excursion cannot be stepped over.
    """
    curve, count = row(sim, CURVE), sim.components
    a, b = side * curve[component], side * curve[count + component]
    c, d = side * curve[2 * count + component], side * curve[3 * count + component]
    reach = abs(a) + abs(b) + abs(c) + abs(d)
    if not reach > room:
        return NEVER
    a, b, c, d, room = a / reach, b / reach, c / reach, d / reach, max(room / reach, 1e-13)
    bend, x = 2 * abs(b) + 6 * abs(c) + 12 * abs(d) + 1e-30, 0.0
    while x <= 1:
        height = room + x * (a + x * (b + x * (c + x * d)))
        slope = a + x * (2 * b + x * (3 * c + 4 * x * d))
        root = math.sqrt(slope * slope + 2 * bend * max(height, 0.0))
        stride = (slope + root) / bend if slope > 0 else 2 * height / (root - slope)
        if not stride > 1e-15:
            return x
        x += stride
    return NEVER


@kernel
def _gets_there(sim: Sim, switch: int, side: float, noise: float) -> bool:
    """Whether a variable that is all but on a level arrives in finite time, as it does if its speed falls like a root.

    A speed that falls in proportion to the distance never gets there. The state must be that of the end of the step.
    """
    s, variable, slope = sim.s, sim.switch_variable[switch], sim.switch_gap[switch] + GAP_SLOPE
    position, far, near = s[variable], 0.0, 0.0
    for probe in range(3):  # the speed at two distances a thousand times apart; the third pass restores the state
        far, near = near, -side * s[slope]
        s[variable] = s[sim.switch_threshold[switch]] + side * noise * 1e-3**probe if probe < 2 else position
        run(sim, sim.switch_routine[switch])
    return far > 0 and near > 2e-3 * far


@kernel
def stranded_switch(sim: Sim) -> int:
    """A switch on which the step has ended with no speed left to cross it, or -1."""
    for switch in range(sim.levels, sim.switches):
        side, noise = sim.s[sim.switch_side[switch]], _noise(sim, switch)
        is_close = side * value_at(sim, sim.first_gap + switch - sim.levels, 1.0) < 1e-3 * noise
        if side != 0 and is_close and sim.switch_variable[switch] >= 0 and _gets_there(sim, switch, side, noise):
            return switch
    return -1


@kernel
def first_event(sim: Sim) -> float:
    """The fraction of the step at which a timer runs out or a switch is hit, or NEVER."""
    start, first = row(sim, START), NEVER
    for timer in range(sim.timers):
        component = sim.timer_component[timer]
        if component >= 0 and sim.running[timer] > 0:
            left = sim.life[timer] - start[component]
            first = min(first, _first_passage(sim, component, -1.0, left) if left > 0 else 0.0)
    for switch in range(sim.levels, sim.switches):
        component = sim.first_gap + switch - sim.levels
        side, gap = sim.s[sim.switch_side[switch]], start[component]
        noise = _noise(sim, switch)
        if side == 0:
            first = min(first, _first_passage(sim, component, 1.0, max(noise + gap, 0.0)))
            first = min(first, _first_passage(sim, component, -1.0, max(noise - gap, 0.0)))
        elif _first_passage(sim, component, side, max(side * gap, 0.0) + noise) < NEVER:
            # Only a flow that goes clearly beyond has crossed: one that merely tends to the threshold has not.
            first = min(first, _first_passage(sim, component, side, max(side * gap, 0.0)))
    return first


@kernel
def take_events(sim: Sim, x: float, is_found: bool) -> bool:
    """Mark every event at the fraction `x` of the step, which `first_event` gave if `is_found`. True if any."""
    s, any_event = sim.s, False
    for switch in range(sim.levels, sim.switches):
        component = sim.first_gap + switch - sim.levels
        slot, gap, slope = sim.switch_side[switch], value_at(sim, component, x), _slope_at(sim, component, x)
        noise = _noise(sim, switch)
        if s[slot] == 0:
            gap = gap if gap else value_at(sim, component, 1.0)
            if is_found and abs(gap) > 0.99 * noise:
                any_event, sim.touched[switch] = True, -1.0
                assign(sim, slot, sign(gap))
            continue
        distance, approach = s[slot] * gap, -s[slot] * slope
        # A brisk approach that is all but there is simultaneous with whatever ended the step. A slow one must be there.
        is_brisk = approach > 10 * noise and distance <= min(noise, 1e-6 * approach) + 1e-8 * approach
        if is_brisk or (is_found and approach >= 0 and distance <= 1e-12 * approach + 1e-6 * noise):
            any_event = True
            land(sim, switch)
    for timer in range(sim.timers):
        component = sim.timer_component[timer]
        if component >= 0 and sim.running[timer] > 0:
            left = sim.life[timer] - value_at(sim, component, x)
            if timer >= sim.random_timers and left <= 1e-8 * sim.life[timer] < math.inf:
                any_event = True
                assign(sim, sim.timer_ripe[timer], 1.0)
            elif is_found and left <= 1e-11 * sim.life[timer] < math.inf and not any_event:
                any_event, sim.jump = True, timer
    return any_event
