"""Remembers what recent chains of jumps did, and replays them.

In a model with no variables and few modes, a chain that draws nothing depends only on the modes, the order of the
queues and the timer that set it off. A history spends most of its events in a handful of such chains. Results are the
same with or without this.
"""

from __future__ import annotations

from pdmpdsl.engines.simulation.kernels.jumps import settle
from pdmpdsl.engines.simulation.kernels.numba_extension import (
    apart,
    copy,
    inlined,
    integers_from,
    lowest_bit,
    shift_right,
    wrapping_add,
    wrapping_multiply,
)
from pdmpdsl.engines.simulation.kernels.random_numbers import GOLDEN
from pdmpdsl.engines.simulation.kernels.record import SHORTCUT_BITS, SHORTCUT_ROOM, TIMERS, Sim
from pdmpdsl.engines.simulation.kernels.timers import forget, restart

# A shortcut in `script`: these words, then the slots that it sets, then those that it adds to.
_KEY, _TIMER, _NEXT_KEY, _RESTARTED, _DIRTY, _SETS_END, _ADDS_END, _HEADER = range(8)

# A hit earns one credit, so a batch that wanders through too many states runs out, and gives up on shortcuts.
FIRST_CREDIT, _COST_OF_MISS = 2000, 4


@inlined
def key_of(sim: Sim) -> int:
    key = 0
    for entry in range(sim.key_slots):
        key |= int(sim.s[sim.key_slot[entry]]) << sim.key_shift[entry]
    return key


@apart
def _learn(sim: Sim, timer: int, place: int) -> None:
    s, start, draws, key = sim.s, sim.script_end, sim.draws, sim.key
    copy(sim.spare, s, sim.memory + sim.transitions)
    sim.restarted = 0
    restart(sim, timer)
    settle(sim, sim.timer_transition[timer], 1, 0)
    sim.key = key_of(sim)
    sim.credit -= _COST_OF_MISS
    if sim.draws != draws or start + _HEADER + sim.replayed_slots > SHORTCUT_ROOM:
        return
    header, end = integers_from(sim.script, start), start + _HEADER
    header[_KEY], header[_TIMER], header[_NEXT_KEY] = key, timer, sim.key
    header[_RESTARTED], header[_DIRTY] = sim.restarted, sim.dirty[TIMERS]
    for entry in range(sim.replayed_slots):
        slot, is_set = sim.replayed_slot[entry], entry < sim.set_slots
        if s[slot] != sim.spare[slot]:
            sim.script[end], sim.script_value[end] = slot, s[slot] if is_set else s[slot] - sim.spare[slot]
            end += 1
        header[_SETS_END if is_set else _ADDS_END] = end
    sim.shortcut[place], sim.script_end = start, end


@inlined
def take_shortcut(sim: Sim, timer: int) -> None:
    """Take the jump of a random timer and settle the model."""
    place = shift_right(
        wrapping_multiply(wrapping_add(wrapping_multiply(sim.key, GOLDEN), timer), GOLDEN), 64 - SHORTCUT_BITS
    )
    start = sim.shortcut[place]
    header = integers_from(sim.script, start)
    if start == 0 or header[_KEY] != sim.key or header[_TIMER] != timer:
        _learn(sim, timer, place)
        return
    restarted, entry = header[_RESTARTED], start + _HEADER
    while restarted:
        forget(sim, lowest_bit(restarted))
        restarted &= restarted - 1
    while entry < header[_SETS_END]:
        sim.s[sim.script[entry]] = sim.script_value[entry]
        entry += 1
    while entry < header[_ADDS_END]:
        sim.s[sim.script[entry]] += sim.script_value[entry]
        entry += 1
    sim.dirty[TIMERS] |= header[_DIRTY]
    sim.key = header[_NEXT_KEY]
    sim.credit += 1
