"""When each law, rate and delay runs out, and which deadline comes first."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.laws import draw
from pdmpdsl.engines.simulation.kernels.numba_extension import inlined, lowest_bit
from pdmpdsl.engines.simulation.kernels.random_numbers import exponential
from pdmpdsl.engines.simulation.kernels.record import BAD_PACE, GROUP_BITS, SIMULTANEOUS, Sim
from pdmpdsl.engines.simulation.kernels.slots import assign, fail, flag


@inlined
def set_due(sim: Sim, index: int, due: float) -> None:
    sim.due[index] = due
    sim.leader[index >> GROUP_BITS] = -1


@inlined
def set_fixed_due(sim: Sim, index: int, due: float, wait: float) -> None:
    """A deadline that is not random also falls on any instant that precedes it only by rounding.

    The margin stays far below the `wait`, so that a short delay late in a history is not skipped.
    """
    set_due(sim, index, due)
    sim.early[index] = due * (1 - 1e-15) - min(SIMULTANEOUS * due, 1e-6 * wait) if due < math.inf else due


@inlined
def _first_due(sim: Sim, start: int, end: int) -> int:
    leader, least, index = start, sim.due[start], start + 1
    while index < end:
        due = sim.due[index]
        leader = index if due < least else leader
        least = due if due < least else least
        index += 1
    return leader


@inlined
def earliest(sim: Sim) -> int:
    if sim.deadlines <= 1 << GROUP_BITS:
        return _first_due(sim, 0, sim.deadlines)
    best, start = 0, 0
    while start < sim.deadlines:
        leader = sim.leader[start >> GROUP_BITS]
        end = min(start + (1 << GROUP_BITS), sim.deadlines)
        if leader < 0:
            leader = sim.leader[start >> GROUP_BITS] = _first_due(sim, start, end)
        best = leader if sim.due[leader] < sim.due[best] else best
        start = end
    return best


@inlined
def restart(sim: Sim, timer: int) -> None:
    sim.s[sim.timer_age[timer]] = sim.running[timer] = 0.0
    sim.life[timer] = -1.0
    sim.restarted |= 1 << (timer & 63)
    sim.early[timer] = math.inf
    flag(sim, sim.timer_word, timer)
    if timer >= sim.random_timers:
        assign(sim, sim.timer_ripe[timer], 1.0 if sim.s[sim.law_first[sim.timer_law[timer]]] <= 0 else 0.0)


@inlined
def _retime(sim: Sim, timer: int) -> None:
    """A life is drawn only when its timer first runs. If the pace varies, the integrator finds its end."""
    s, now = sim.s, sim.now
    pace, age, due = s[sim.timer_pace[timer]], s[sim.timer_age[timer]], math.inf
    is_steady = sim.timer_component[timer] < 0
    if is_steady:
        age += sim.running[timer] * (now - sim.since[timer])
    if not 0 <= pace < math.inf:
        fail(sim, BAD_PACE, timer, pace)
    if timer >= sim.random_timers and s[sim.timer_ripe[timer]]:
        pace = 0.0
    if pace > 0:
        if sim.timer_clock[timer] >= 0:
            # The clock may have been set or run back; given the present age, a fresh draw is as good.
            age, sim.life[timer] = s[sim.timer_clock[timer]], -1.0
        if sim.life[timer] < 0:
            law = sim.timer_law[timer]
            sim.life[timer] = exponential(sim) if law == sim.unit_law else draw(sim, law, age)
        if is_steady:
            due = now + max(sim.life[timer] - age, 0.0) / pace
    s[sim.timer_age[timer]], sim.since[timer], sim.running[timer] = age, now, pace
    if timer < sim.random_timers:
        set_due(sim, timer, due)
    else:
        set_fixed_due(sim, timer, due, due - now)


@inlined
def reschedule(sim: Sim) -> None:
    """Bring up to date the timers whose pace has changed."""
    for word in range(sim.timer_word, sim.words):
        bits = sim.dirty[word]
        sim.dirty[word] = 0
        while bits:
            _retime(sim, 64 * (word - sim.timer_word) + lowest_bit(bits))
            bits &= bits - 1
