"""Jumps at calendar times, and the timetables of step functions of time.

A timetable is stored among the operands, as `packed` lays it out. A *position* is 2k on step k, and 2k + 1 after it.
"""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.steps import Steps
from pdmpdsl.engines.simulation.kernels.jumps import settle
from pdmpdsl.engines.simulation.kernels.numba_extension import inlined, kernel
from pdmpdsl.engines.simulation.kernels.record import SIMULTANEOUS, Integers, Sim
from pdmpdsl.engines.simulation.kernels.timers import next_due, set_fixed_due

_COUNT, _FIRST_REPEATED, _PERIOD, _GAIN, _TIMES = range(5)


def packed(steps: Steps) -> list[int]:
    """Two counts, and then the bits of the real numbers."""
    reals = np.concatenate([[steps.period, steps.gain], steps.times, np.column_stack([steps.on, steps.after]).ravel()])
    return [len(steps.times), steps.first_repeated, *reals.view(np.int64).tolist()]


@inlined
def _real(words: Integers, index: int) -> float:
    return float(np.int64(words[index]).view(np.float64))


@inlined
def _cycles_before(words: Integers, table: int, step: int) -> int:
    first, count = words[table + _FIRST_REPEATED], words[table + _COUNT]
    return (step - first) // (count - first) if step >= count else 0


@kernel
def step_time(words: Integers, table: int, number: float) -> float:
    step = int(number)
    cycles = _cycles_before(words, table, step)
    time = _real(words, table + _TIMES + step - cycles * (words[table + _COUNT] - words[table + _FIRST_REPEATED]))
    return time + cycles * _real(words, table + _PERIOD) if cycles else time


@kernel
def step_value(words: Integers, table: int, position: float) -> float:
    count, at = words[table + _COUNT], max(int(position), 0)
    if _real(words, table + _PERIOD) == math.inf:
        at = min(at, 2 * count - 1)
    cycles = _cycles_before(words, table, at >> 1)
    value = _real(words, table + _TIMES + count + at - 2 * cycles * (count - words[table + _FIRST_REPEATED]))
    return value + cycles * _real(words, table + _GAIN)


@kernel
def step_position(words: Integers, table: int, time: float) -> float:
    """The position of a time, found by bisection."""
    early, before, beyond = time * (1 - SIMULTANEOUS), -1, 1
    while step_time(words, table, float(beyond)) < early and beyond < 1 << 60:
        before, beyond = beyond, 2 * beyond
    while beyond - before > 1:
        middle = (before + beyond) >> 1
        is_before = step_time(words, table, float(middle)) < early
        before, beyond = middle if is_before else before, beyond if is_before else middle
    return 2.0 * beyond - (step_time(words, table, float(beyond)) > time * (1 + SIMULTANEOUS))


@inlined
def is_calendar_due(sim: Sim) -> bool:
    first = sim.timers + sim.closed
    return next_due(sim, first, first + sim.calendars) < first + sim.calendars


@inlined
def take_calendar_jumps(sim: Sim) -> None:
    """Take the jumps that are due now, in order, as one chain."""
    before, count = sim.serial, 0
    index, end = sim.timers + sim.closed - 1, sim.timers + sim.closed + sim.calendars
    while True:
        index = next_due(sim, index + 1, end)
        if index == end:
            break
        calendar = index - sim.timers - sim.closed
        sim.cursor[calendar] += 1
        first, period = sim.date_from[calendar], sim.calendar_period[calendar]
        position = first + sim.cursor[calendar]
        if period > 0:
            due = sim.date[first] + sim.cursor[calendar] * period
        else:
            due = sim.date[position] if position < sim.date_from[calendar + 1] else math.inf
        set_fixed_due(sim, index, due, due - sim.now)
        if sim.s[sim.source[sim.calendar_transition[calendar]]]:
            sim.ready[count] = sim.calendar_transition[calendar]
            count += 1
    for turn in range(count):
        transition = sim.ready[turn]
        if sim.left[sim.source[transition]] <= before and sim.s[sim.enabled[transition]]:
            settle(sim, transition, 0, 1)
    settle(sim, -1, 1, 0)
