"""When each law, rate and delay runs out, and which deadline comes first."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.laws import draw
from pdmpdsl.engines.simulation.kernels.numba_extension import (
    apart,
    bits_of,
    choose,
    inlined,
    integers_from,
    lowest_bit,
)
from pdmpdsl.engines.simulation.kernels.record import BAD_PACE, SIMULTANEOUS, TIMERS, Sim
from pdmpdsl.engines.simulation.kernels.slots import catch_up, fail, flag, pop, set_flag


@inlined
def _replay(sim: Sim, goal: int) -> None:
    """Play the matches of the last leaf that changed, until it meets the leaf `goal`. The lesser index wins a tie."""
    dues, winners, node = sim.matches, integers_from(sim.matches, 2 * sim.leaves), sim.matches[0]
    if not node:
        return
    due, winner, apart_by = dues[node], node - sim.leaves, node ^ goal
    while apart_by > 1:
        rival = node ^ 1
        loses = dues[rival] < due + (node & 1)
        due, winner = choose(loses, dues[rival], due), choose(loses, winners[rival], winner)
        node, apart_by = node >> 1, apart_by >> 1
        dues[node], winners[node] = due, winner


@inlined
def set_due(sim: Sim, index: int, due: float) -> None:
    sim.due[index] = due
    if sim.leaves:
        leaf = sim.leaves + index
        _replay(sim, leaf)
        sim.matches[0], sim.matches[leaf] = leaf, bits_of(due)


@inlined
def _early(due: float, wait: float) -> float:
    """A deadline that is not random also falls on any instant that precedes it only by rounding.

    The margin stays far below the `wait`, so that a short delay late in a history is not skipped.
    """
    return due * (1 - 1e-15) - min(SIMULTANEOUS * due, 1e-6 * wait) if due < math.inf else due


@inlined
def set_fixed_due(sim: Sim, index: int, due: float, wait: float) -> None:
    set_due(sim, index, due)
    sim.early[index] = _early(due, wait)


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
    if not sim.leaves:
        return _first_due(sim, 0, sim.deadlines)
    _replay(sim, 0)
    sim.matches[0] = 0
    return sim.matches[2 * sim.leaves + 1]


@inlined
def runner_up(sim: Sim) -> int:
    """The second deadline of the tournament, which is the best of those that lost to the first."""
    dues, winners = sim.matches, integers_from(sim.matches, 2 * sim.leaves)
    node = sim.leaves + winners[1]
    due, best = dues[node ^ 1], node ^ 1
    while node > 3:
        node >>= 1
        due, best = min(due, dues[node ^ 1]), choose(dues[node ^ 1] < due, node ^ 1, best)
    return winners[best]


@apart
def _next_near(sim: Sim, index: int) -> int:
    """The first deadline from `index` on that may fall now, found in the tournament."""
    node, near = sim.leaves + index, bits_of(sim.now * (1 + 2 * SIMULTANEOUS))
    while sim.matches[node] > near:  # on to the next subtree to the right
        node += 1
        if node & (node - 1) == 0:
            return sim.leaves
        node >>= lowest_bit(node)
    while node < sim.leaves:
        node = 2 * node + (sim.matches[2 * node] > near)
    return node - sim.leaves


@inlined
def next_due(sim: Sim, index: int, end: int) -> int:
    """The first deadline from `index` on that is not random and falls now, or else `end`."""
    while index < end and sim.early[index] > sim.now:
        index += 1
        if sim.leaves and index < end:
            index = _next_near(sim, index)
    return min(index, end)


@inlined
def forget(sim: Sim, timer: int) -> None:
    sim.s[sim.timer_age[timer]] = sim.running[timer] = 0.0
    sim.life[timer] = -1.0
    sim.restarted |= 1 << (timer & 63)


@inlined
def restart(sim: Sim, timer: int) -> None:
    if sim.running[timer] > 0 or timer >= sim.random_timers:  # one at rest is listed when it starts
        flag(sim, TIMERS, timer)
    forget(sim, timer)
    if timer >= sim.random_timers:
        sim.early[timer] = math.inf
        set_flag(sim, sim.timer_ripe[timer], 1.0 if sim.s[sim.law_first[sim.timer_law[timer]]] <= 0 else 0.0)


@inlined
def _retime(sim: Sim, timer: int) -> None:
    """A life is drawn only when its timer first runs. If the pace varies, the integrator finds its end."""
    s, now, age_slot = sim.s, sim.now, sim.timer_age[timer]
    pace, age, due = 0.0, s[age_slot], math.inf
    is_steady, is_random = sim.timer_component[timer] < 0, timer < sim.random_timers
    if is_steady:
        age += sim.running[timer] * (now - sim.since[timer])
    if s[sim.timer_source[timer]] > 0 and s[sim.timer_gate[timer]] > 0:
        pace = s[sim.timer_pace[timer]]
        if not 0 <= bits_of(pace + 0.0) < bits_of(math.inf):
            fail(sim, BAD_PACE, timer, pace)
        if not is_random and s[sim.timer_ripe[timer]] > 0:
            pace = 0.0
    if pace > 0:
        life = sim.life[timer]
        if sim.timer_clock[timer] >= 0:
            if sim.timer_clock[timer] < sim.closed:
                catch_up(sim, sim.timer_clock[timer])
            # The clock may have been set or run back; given the present age, a fresh draw is as good.
            age, life = s[sim.timer_clock[timer]], -1.0
        if life < 0:
            sim.life[timer] = life = draw(sim, sim.timer_law[timer], age)
        if is_steady and pace == 1 and age == 0:  # the next event waits for this, so every cycle counts
            due = now + life
        elif is_steady:
            due = now + max(life - age, 0.0) / pace
    s[age_slot], sim.since[timer], sim.running[timer] = age, now, pace
    set_due(sim, timer, due)
    if not is_random:
        sim.early[timer] = _early(due, due - now)


@inlined
def reschedule(sim: Sim) -> None:
    """Bring up to date the timers whose pace has changed."""
    while sim.dirty[TIMERS]:
        _retime(sim, pop(sim, TIMERS))
