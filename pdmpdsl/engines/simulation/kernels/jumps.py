"""Jumps, the chains that they set off, and what measures see of them."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.flows import steer
from pdmpdsl.engines.simulation.kernels.laws import draw
from pdmpdsl.engines.simulation.kernels.numba_extension import apart, inlined, kernel
from pdmpdsl.engines.simulation.kernels.queues import run_queue
from pdmpdsl.engines.simulation.kernels.random_numbers import uniform
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_DRAW,
    BAD_VARIABLE,
    BAD_WEIGHTS,
    CELLS,
    ENDLESS,
    FIRST_QUEUE_ITEM,
    FORCED,
    LOG_PATH,
    RECENT,
    STEERING,
    WATCHERS,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.slots import (
    assign,
    change_mode,
    fail,
    flag,
    pop,
    put_variable,
    refresh,
    run,
    write_log,
)
from pdmpdsl.engines.simulation.kernels.timers import restart
from pdmpdsl.engines.simulation.kernels.weighted_branches import tilted_branch, tilted_draw

_LONGEST_CHAIN = 200_000
NO_JUMP = -2
"""For `settle`, in place of a transition. Unlike -1, it does not say that a flow has just arrived somewhere."""


@kernel
def _prepare(sim: Sim, transition: int) -> int:
    """Work out, in the state before the jump, the new values and the branch to take."""
    s = sim.s
    for entry in range(sim.draw_from[transition], sim.draw_from[transition + 1]):
        run(sim, sim.draw_routine[entry])
        s[sim.draw_slot[entry]] = draw(sim, sim.draw_law[entry], 0.0)
        if math.isnan(s[sim.draw_slot[entry]]):
            fail(sim, BAD_DRAW, transition, sim.draw_law[entry])
        elif sim.tilts:
            s[sim.draw_slot[entry]] = tilted_draw(sim, sim.draw_law[entry], s[sim.draw_slot[entry]])
    run(sim, sim.jump_routine[transition])
    first, end = sim.branch_from[transition], sim.branch_from[transition + 1]
    chosen, total, point = first, 0.0, 0.0
    for branch in range(first, end):
        weight = s[sim.branch_weight[branch]]
        if not weight >= -1e-12:
            fail(sim, BAD_WEIGHTS, transition, weight)
        if 0 < weight < 1 and point == 0:
            point = uniform(sim)
        if weight > 0 and total <= point:
            chosen = branch
        total += weight
    if abs(total - 1) > 1e-9:
        fail(sim, BAD_WEIGHTS, transition, total)
    return tilted_branch(sim, first, end, chosen) if sim.tilts and not sim.fault else chosen


@inlined
def _move(sim: Sim, transition: int, branch: int) -> None:
    source, target = sim.source[transition], sim.branch_target[branch]
    if source != target:
        sim.left[source] = sim.serial
        change_mode(sim, source, target)
    for entry in range(sim.restart_from[branch], sim.restart_from[branch + 1]):
        restart(sim, sim.restart_timer[entry])
    sim.taken[transition] += 1
    if sim.logging == LOG_PATH:
        write_log(sim, -1 - transition, branch - sim.branch_from[transition])


@inlined
def _apply(sim: Sim, transition: int, branch: int) -> None:
    s = sim.s
    _move(sim, transition, branch)
    for entry in range(sim.reset_from[transition], sim.reset_from[transition + 1]):
        variable, value = sim.reset_variable[entry], s[sim.reset_value[entry]]
        landed = min(max(value, sim.low[variable]), sim.high[variable])
        if math.isnan(value) or math.isinf(landed):
            fail(sim, BAD_VARIABLE, variable, value)
        put_variable(sim, variable, landed)
    for entry in range(sim.count_from[transition], sim.count_from[transition + 1]):
        s[sim.count_total[entry]] += sim.count_weight[entry]


@inlined
def _take(sim: Sim, transition: int) -> None:
    """One jump: the transition, and those that it fires."""
    sim.serial += 1
    sim.recent[sim.serial & (RECENT - 1)] = transition
    if sim.is_plain[transition]:
        _move(sim, transition, sim.branch_from[transition])
    else:
        take_together(sim, transition)


@apart
def take_together(sim: Sim, transition: int) -> None:
    """Prepare every transition of the jump before applying any, since all of them see the state before it."""
    count, entry, end = 0, sim.fire_from[transition], sim.fire_from[transition + 1]
    wanted = True
    while True:
        if wanted:
            sim.moved[sim.machine[transition]] = sim.serial
            sim.planned[count] = transition
            is_plain = sim.jump_routine[transition] < 0
            sim.chosen[count] = sim.branch_from[transition] if is_plain else _prepare(sim, transition)
            count += 1
        if entry == end:
            break
        transition = sim.fire_transition[entry]
        wanted = sim.s[sim.enabled[transition]] != 0 and sim.moved[sim.machine[transition]] != sim.serial
        entry += 1
    for index in range(count):
        _apply(sim, sim.planned[index], sim.chosen[index])


@apart
def _observe(sim: Sim) -> None:
    """Let the measures look at the conditions that have changed."""
    s = sim.s
    while sim.dirty[WATCHERS]:
        watcher = pop(sim, WATCHERS)
        holds, memory = s[sim.watcher_condition[watcher]], sim.watcher_memory[watcher]
        if sim.watcher_before[watcher] < 0:  # a frequency; the others are first passages
            if holds > s[memory] and sim.counting:
                s[sim.watcher_total[watcher]] += sim.watcher_weight[watcher]
            s[memory] = holds
        elif s[sim.watcher_open[watcher]] and (holds or s[sim.watcher_before[watcher]]):
            assign(sim, memory, holds)
            assign(sim, sim.watcher_open[watcher], 0.0)
            s[sim.open_slot] -= 1


@inlined
def _first_forced(sim: Sim) -> int:
    """The first forced transition that is due, or the first item of a queue to look at, or else -1."""
    while sim.dirty[FORCED]:
        forced = pop(sim, FORCED)
        transition = sim.forced_transition[forced]
        if transition < 0:
            return transition
        if sim.s[sim.forced_slot[forced]]:
            flag(sim, FORCED, forced)  # it may still be due afterwards
            return transition
    return -1


@inlined
def take_directly(sim: Sim, transition: int) -> bool:
    """Take a jump, and the moves of tickets that follow. False if there is more to `settle`, from NO_JUMP on."""
    _take(sim, transition)
    moves = 0
    while sim.dirty[FORCED] and not sim.dirty[CELLS]:
        transition, moves = _first_forced(sim) if moves < _LONGEST_CHAIN else 0, moves + 1
        if transition >= 0:
            return False
        if transition != -1:
            run_queue(sim, FIRST_QUEUE_ITEM - transition)
    return not (sim.dirty[CELLS] | sim.dirty[WATCHERS] | sim.dirty[STEERING])


@apart
def _run_queue(sim: Sim, item: int) -> None:
    run_queue(sim, item)


@apart
def settle(sim: Sim, transition: int, seen: int, held: int) -> None:
    """Take the transition, if any, and then forced jumps until none is left.

    `seen` says whether measures look. If `held`, flows stay on their thresholds, for the calendar jumps to come.
    """
    # Measures see a threshold that the flow has just reached, even if a forced jump leaves it at once.
    on_threshold = seen if transition == -1 else 0
    transition, turns, is_steered = max(transition, -1), _LONGEST_CHAIN + 2 * sim.transitions, False
    while turns:
        turns -= 1
        if transition >= 0:
            _take(sim, transition)
        elif transition != -1:
            _run_queue(sim, FIRST_QUEUE_ITEM - transition)
        refresh(sim)
        if is_steered:
            return
        transition = _first_forced(sim)
        if on_threshold or (seen and transition == -1):
            if sim.dirty[WATCHERS]:
                _observe(sim)
            sim.counting = 1
        on_threshold = 0
        if sim.fault:
            return
        if transition == -1:
            is_steered, on_threshold = held != 0 or not sim.dirty[STEERING] or not steer(sim), seen
            if is_steered and not sim.dirty[CELLS]:
                return
    fail(sim, ENDLESS, 0, 0.0)
