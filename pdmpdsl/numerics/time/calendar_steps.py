"""Evolves a small constant system through a long calendar, at a cost in line with the number of instants.

The gaps between instants repeat with the calendar's cycle, so each costs one product with a stored matrix. All the
times asked for are then reached together, each from the instant before it, and once for all the cycles.
"""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Curves, System
from pdmpdsl.numerics.time.matrix_exponential import Exponential

SAME_TIME = 1e-11
_ROUNDING = 1e-15
_ENTRIES_AT_ONCE = 200_000  # Of the states that are carried to their times together: cache against overhead.


def through_calendar(system: System, times: Floats, exponential: Exponential) -> Curves:
    """The outputs at the sorted times, from the initial state."""
    starts, states, offsets = _after_instants(system, float(times[-1]), exponential)
    latest = np.searchsorted(starts, times * (1 + 10 * SAME_TIME), side="right") - 1
    is_later = times > starts[latest] * (1 + SAME_TIME)
    elapsed, size = (times - starts[latest]) * is_later, system.size
    count, found = len(system.outputs), np.empty((len(times), 2 * len(system.outputs)))
    order = np.argsort(elapsed)
    # Times that lie alike in their cycles differ only by the rounding of the later one.
    is_new = np.diff(elapsed[order], prepend=-np.inf) > _ROUNDING * times[order]
    is_repeating = 2 * count * is_new.sum() < len(times)
    for chunk in np.array_split(np.arange(len(times)), min(len(times), 1 + len(times) * size // _ENTRIES_AT_ONCE)):
        own, firsts = order[chunk], is_new[chunk] | (chunk == chunk[0])
        if is_repeating:
            rows = exponential.rows_after(elapsed[own[firsts]])[np.cumsum(firsts) - 1]
            found[own] = np.vecdot(rows, states[latest[own], None])
        else:
            reached = exponential.carried(states[latest[own]].T.copy(), elapsed[own])
            found[own] = np.vstack([system.outputs @ reached[:size], reached[size:]]).T
    last = exponential.carried(states[latest[-1], :, None].copy(), elapsed[-1:])[:size, 0]
    return Curves(found.T[:count] + offsets[latest].T * ~is_later, found.T[count:], last)


def _after_instants(system: System, end: float, exponential: Exponential) -> tuple[Floats, Floats, Floats]:
    """Time 0 and the instants; the state after each, with the integrals appended; and what only that instant shows."""
    size, nothing = system.size, np.zeros(len(system.outputs))
    starts, offsets = [0.0], [nothing + system.initial_offsets]
    states = [np.concatenate([system.initial, nothing + system.initial_counts])]
    for time, kind in system.schedule:
        if time > end * (1 + SAME_TIME):
            break
        check_deadline()
        if time > starts[-1] * (1 + SAME_TIME):
            states.append(exponential.after(states[-1], time - starts[-1]))
            starts.append(time)
            offsets.append(nothing)
        jump, before = system.jumps[kind], states[-1][:size]
        offsets[-1] = offsets[-1] + jump.offsets @ before
        states[-1] = np.concatenate([jump.matrix @ before, states[-1][size:] + jump.counts @ before])
    return np.array(starts), np.array(states), np.array(offsets)
