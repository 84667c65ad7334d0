"""Jumps at calendar times."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.jumps import settle
from pdmpdsl.engines.simulation.kernels.numba_extension import inlined
from pdmpdsl.engines.simulation.kernels.record import Sim
from pdmpdsl.engines.simulation.kernels.timers import set_fixed_due


@inlined
def is_calendar_due(sim: Sim) -> bool:
    is_due = False
    for calendar in range(sim.calendars):
        is_due |= sim.early[sim.timers + sim.closed + calendar] <= sim.now
    return is_due


@inlined
def take_calendar_jumps(sim: Sim) -> None:
    """Take the jumps that are due now, in order, as one chain."""
    before, count = sim.serial, 0
    for calendar in range(sim.calendars):
        index = sim.timers + sim.closed + calendar
        if sim.early[index] > sim.now:
            continue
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
