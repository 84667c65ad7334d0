"""Flows of the form x' = drift + growth x, followed exactly, and what any flow does on a threshold."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import inlined
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_SLOPE,
    BAD_VARIABLE,
    GAP_SLOPE,
    GAP_SLOPE_SIZE,
    SIMULTANEOUS,
    STEERING,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.slots import LOCATED, assign, catch_up, fail, flag, flowed, pop, run, sign
from pdmpdsl.engines.simulation.kernels.timers import set_fixed_due


@inlined
def carried(sim: Sim, variable: int, start: float, span: float) -> float:
    """Where the present flow takes a variable from `start` in the time `span`."""
    end = flowed(start, sim.s[sim.drift[variable]], sim.s[sim.growth[variable]], span)
    return min(max(end, sim.low[variable]), sim.high[variable])


@inlined
def carry(sim: Sim, span: float) -> None:
    for variable in range(sim.closed):
        position = sim.s[variable] = carried(sim, variable, sim.s[variable], span)
        if not abs(position) < math.inf:
            fail(sim, BAD_VARIABLE, variable, position)


@inlined
def arrive(sim: Sim, variable: int) -> None:
    """Put a variable on the threshold that it was heading for."""
    target = sim.s[variable] = sim.target[variable]
    sim.noted[variable] = sim.now
    for switch in range(sim.switch_from[variable], sim.switch_from[variable + 1]):
        if abs(sim.s[sim.switch_threshold[switch]] - target) <= SIMULTANEOUS * abs(target):
            sim.touched[switch] = sim.now
            assign(sim, sim.switch_side[switch], 0.0)
    flag(sim, STEERING, variable)


@inlined
def _depart(sim: Sim, switch: int, direction: float, steered: int) -> bool:
    """Leave a threshold in this direction. A flow that has turned round first comes back onto it."""
    side = sim.s[sim.switch_side[switch]]
    if side == direction:
        return False
    sim.touched[switch] = sim.now
    assign(sim, sim.switch_side[switch], direction if side == 0 else 0.0)
    if side != 0:
        flag(sim, STEERING, steered)
    return True


@inlined
def _steer_variable(sim: Sim, variable: int) -> bool:
    s, changed = sim.s, False
    catch_up(sim, variable)
    position, drift, growth = s[variable], s[sim.drift[variable]], s[sim.growth[variable]]
    sim.noted_drift[variable], sim.noted_growth[variable] = drift, growth
    velocity = drift + growth * position
    if not abs(velocity) < math.inf:
        fail(sim, BAD_SLOPE, variable, velocity)
    direction = sign(velocity) if abs(velocity) > 1e-13 * abs(drift) else 0.0
    nearest = math.inf
    for switch in range(sim.switch_from[variable], sim.switch_from[variable + 1]):
        side = s[sim.switch_side[switch]]
        if side == 0 or sim.touched[switch] == sim.now:
            changed |= _depart(sim, switch, direction, variable)
        elif side == -direction:
            nearest = min(nearest, direction * s[sim.switch_threshold[switch]])
    wait = math.inf
    if nearest < math.inf:
        target = sim.target[variable] = direction * nearest
        if growth == 0:
            wait = (target - position) / velocity
        elif direction * (drift + growth * target) > 1e-12 * abs(drift):  # else it is only approached
            wait = math.log1p(growth * (target - position) / velocity) / growth
    set_fixed_due(sim, sim.timers + variable, sim.now + max(wait, 0.0), wait)
    return changed


@inlined
def _steer_gaps(sim: Sim) -> bool:
    changed = False
    for switch in range(sim.levels, sim.switches):
        side = sim.s[sim.switch_side[switch]]
        if side == 0 or sim.touched[switch] == sim.now:
            run(sim, sim.switch_routine[switch])
            gap = sim.switch_gap[switch]
            slope, size = sim.s[gap + GAP_SLOPE], sim.s[gap + GAP_SLOPE_SIZE]
            # A flow that has left along the tangent has a slope of zero too, but has not stopped.
            is_level = abs(slope) <= (LOCATED if side else 1e-12) * size
            changed |= _depart(sim, switch, (side if size else 0.0) if is_level else sign(slope), sim.closed)
    return changed


@inlined
def steer(sim: Sim) -> bool:
    """Let flows leave the thresholds that they are on, and time their next arrivals. True if a side changed."""
    changed, count = False, 0
    while sim.dirty[STEERING]:  # steering may list a variable again, for the next round
        sim.toggled[count] = pop(sim, STEERING)
        count += 1
    for turn in range(count):
        variable = sim.toggled[turn]
        changed |= _steer_variable(sim, variable) if variable < sim.closed else _steer_gaps(sim)
    return changed
