"""The main loop: one history after another, each from instant to instant."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.calendars import is_calendar_due, take_calendar_jumps
from pdmpdsl.engines.simulation.kernels.flows import arrive, carry
from pdmpdsl.engines.simulation.kernels.jump_cache import FIRST_CREDIT, key_of, take_shortcut
from pdmpdsl.engines.simulation.kernels.jumps import NO_JUMP, settle, take_directly, take_together
from pdmpdsl.engines.simulation.kernels.numba_extension import apart, call_kernel, copy, inlined, prefetch, reals_from
from pdmpdsl.engines.simulation.kernels.random_numbers import open_stream, uniform
from pdmpdsl.engines.simulation.kernels.record import (
    CUT_SHORT,
    FIELD_BITS,
    FINISHED,
    INTERRUPTED,
    LOG_COUNTS,
    LOG_PATH,
    OFFSETS,
    SIMULTANEOUS,
    ZENO,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.recording import record
from pdmpdsl.engines.simulation.kernels.slots import catch_up_all, fail, refresh, set_flag, write_log
from pdmpdsl.engines.simulation.kernels.timers import earliest, next_due, reschedule, restart, runner_up

_STALL = 1e-13
"""An event that moves the time by less than this share of it hardly moves it."""
LONGEST_STALL = 10_000
"""After this many events in a row that hardly move the time, it is taken to have stopped."""
_LONGEST_BURST = 5000
"""After so many random jumps in a row, the main loop looks whether it has been told to stop."""
_FOOTPRINTS, _LINE = OFFSETS["footprint_rows"], 8
QUIET_START = -2
"""In place of a timer: time 0, before any deadline has been set."""


@apart
def _log_variables(sim: Sim) -> None:
    for variable in range(sim.variables):
        write_log(sim, variable, sim.s[variable])
    write_log(sim, sim.variables, 0.0)


@inlined
def _meet_deadlines(sim: Sim) -> None:
    """End the delays and make the arrivals that are due, all together."""
    index, end = sim.random_timers, sim.timers + sim.closed
    while True:
        index = next_due(sim, index, end)
        if index == end:
            break
        if index < sim.timers:
            set_flag(sim, sim.timer_ripe[index], 1.0)
        else:
            arrive(sim, index - sim.timers)
        index += 1


@inlined
def instant(sim: Sim, timer: int) -> None:
    """All that happens now. `timer` is the random timer that has run out; if negative, what is due is not random."""
    transition = timer
    has_shortcuts = sim.key_slots > 0 and sim.credit > 0 and sim.logging != LOG_PATH
    if timer >= 0 and has_shortcuts and sim.counting:
        take_shortcut(sim, timer)
        return
    if timer >= 0:
        restart(sim, timer)
        transition = sim.timer_transition[timer]
    elif timer != QUIET_START:
        _meet_deadlines(sim)
    logs_counts = sim.logging == LOG_COUNTS and timer < 0 and sim.counting
    if logs_counts:
        for frequency in range(sim.frequencies):
            sim.spare[frequency] = sim.s[sim.frequency_total[frequency]]
    has_dates = timer < 0 and is_calendar_due(sim)
    settle(sim, transition, 1, has_dates and timer != QUIET_START)
    if logs_counts:
        for frequency in range(sim.frequencies):
            if sim.s[sim.frequency_total[frequency]] != sim.spare[frequency]:
                write_log(sim, frequency, sim.s[sim.frequency_total[frequency]] - sim.spare[frequency])
    if has_dates:
        take_calendar_jumps(sim)
    if has_shortcuts:
        sim.key = key_of(sim)


@inlined
def _outputs_before(sim: Sim, first: int, time: float) -> int:
    """The first output, from `first` on, that is not clearly before `time`."""
    if time == math.inf:
        return sim.outputs
    if sim.times[first] * sim.stretch >= time * (1 - SIMULTANEOUS):
        return first
    limit, end = time * (1 - SIMULTANEOUS) / sim.stretch, sim.outputs
    while end - first > 1:
        middle = (first + end) >> 1
        is_before = sim.times[middle] < limit
        first, end = middle if is_before else first, end if is_before else middle
    return end


@inlined
def _record_known(sim: Sim, output: int, until: float) -> int:
    """Record the outputs whose figures are known, given that nothing happens before `until`. Returns the next one."""
    is_over = sim.s[sim.open_slot] == 0
    if sim.sampled:
        while output < sim.outputs and (is_over or sim.times[output] * sim.stretch <= sim.now * (1 + SIMULTANEOUS)):
            record(sim, output, output + 1)
            output += 1
        return output
    end = _outputs_before(sim, output, math.inf if is_over else until)
    if end > output:
        record(sim, output, end)
    return end


@inlined
def _accrue(sim: Sim, span: float) -> None:
    for accrual in range(sim.accruals):
        rate = sim.s[sim.accrual_rate[accrual]]
        if rate:
            sim.s[sim.accrual_total[accrual]] += rate * span


@inlined
def advance(sim: Sim, until: float, timer: int) -> int:
    """Follow the flow up to `until`, or to an earlier event that the integrator finds. Returns the random timer."""
    start = sim.now
    if sim.components:
        sim.until, sim.jump = until, timer
        call_kernel(sim.integrate, sim)
        timer = sim.jump
    else:
        if until == math.inf:
            catch_up_all(sim)
        sim.now = until
        if until < math.inf and not sim.is_lazy:
            carry(sim, until - start)
    _accrue(sim, sim.now - start)
    return timer


@apart
def _fetch(sim: Sim, timer: int) -> None:
    """Ask for the memory that this timer's jump will touch, and for the list of the jump that is likely to follow."""
    size = sim.footprint_size
    for entry in range(timer * size, (timer + 1) * size):
        prefetch(sim, sim.footprint[entry] & ((1 << FIELD_BITS) - 1), sim.footprint[entry] >> FIELD_BITS)
    first = runner_up(sim) * size >> 1  # in words, of two entries each
    for word in range(first, first + (size >> 1) + _LINE, _LINE):
        prefetch(sim, _FOOTPRINTS, word)


@apart
def _take_random_jumps(sim: Sim, timer: int, horizon: float) -> int:
    """The main loop where nothing is integrated, for as long as the next event is a random jump before the horizon.

    Returns the next deadline, with the timers up to date.
    """
    work, last, start = 0, 0, sim.now
    most = min(sim.work_end - sim.work, _LONGEST_BURST)
    while True:
        until = sim.due[timer]
        if not (until < horizon and timer < sim.random_timers and until - start > _STALL * start):
            break
        if work >= most or sim.fault or sim.s[sim.open_slot] <= 0:
            break
        if sim.footprint_size and abs(timer - last) > 1:  # a neighbour's is much the same
            _fetch(sim, timer)
        last = timer
        _accrue(sim, until - start)
        sim.now = start = until
        work += 1
        if sim.key_slots and sim.credit > 0:
            take_shortcut(sim, timer)
        else:
            restart(sim, timer)
            if not take_directly(sim, sim.timer_transition[timer]):
                settle(sim, NO_JUMP, 1, 0)
        reschedule(sim)
        timer = earliest(sim)
    sim.work += work
    sim.events += work
    return timer


@inlined
def _history(sim: Sim) -> int:
    timer, output, stalled = QUIET_START, 0, 0
    has_bursts = sim.components == 0 and sim.logging != LOG_PATH
    sim.is_lazy = has_bursts and sim.closed > 0
    while True:
        instant(sim, timer)
        reschedule(sim)
        start, first = sim.now, earliest(sim)
        if has_bursts and first < sim.random_timers:
            first = _take_random_jumps(sim, first, sim.times[output] * sim.stretch * (1 - 2 * SIMULTANEOUS))
        if sim.logging == LOG_PATH:
            _log_variables(sim)
        until, timer = sim.due[first], first if first < sim.random_timers else -1
        output = _record_known(sim, output, until)
        if output == sim.outputs or sim.fault:
            return FINISHED
        if sim.work >= sim.work_end:
            if sim.times[output] == math.inf:  # first passages that are decided have their figures already
                record(sim, output, output + 1)
            return CUT_SHORT
        if sim.stop[0]:
            fail(sim, INTERRUPTED, 0, 0.0)
        stop = sim.times[output] * sim.stretch
        if sim.sampled and stop < until:
            until, timer = stop, -1
        sim.work += 1
        timer = advance(sim, until, timer)
        sim.events += sim.now < stop
        if sim.now == math.inf:
            record(sim, output, sim.outputs)
            return FINISHED
        stalled = stalled + 1 if sim.now - start <= _STALL * start else 0
        if stalled > LONGEST_STALL:
            fail(sim, ZENO, 0, 0.0)
        if sim.logging == LOG_PATH:
            _log_variables(sim)


@inlined
def run_batch(sim: Sim) -> None:
    sim.script_end, sim.credit = 1, FIRST_CREDIT
    refresh(sim)
    copy(sim.origin, sim.s, sim.memory)
    for history in range(sim.histories):
        copy(sim.s, sim.origin, sim.memory)
        open_stream(sim, sim.first + history)
        sim.history, sim.work_end = history, sim.work + sim.work_limit
        sim.now = sim.step = 0.0
        sim.stiffness = sim.counting = 0
        sim.stretch = 1 + uniform(sim) if sim.stretches else 1.0
        sim.draws -= sim.stretches  # that draw does not make the model random
        for starter in range(sim.transitions - sim.starters, sim.transitions):
            sim.serial += 1
            take_together(sim, starter)
        sim.work += 1
        ending = _history(sim)
        if sim.is_lazy:
            catch_up_all(sim)
        if sim.fault:
            return
        if sim.keeps:
            sim.endings[history], sim.stretched[history] = ending, sim.stretch
            copy(reals_from(sim.final, history * sim.final_width), sim.s, sim.final_width)
            sim.final[(history + 1) * sim.final_width - 1] = sim.now
        elif ending == CUT_SHORT:
            sim.endings[0] = ending
            return
