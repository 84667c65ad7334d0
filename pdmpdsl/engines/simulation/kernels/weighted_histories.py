"""The main loop for rare events: each history leads a family of weighted copies.

A state of higher importance is given more copies, N, and each copy in it has the weight 1 / N. When N rises, copies are
born with places spread evenly over the new range; when it falls, those whose places lie above it end. This is RESTART
(Villén-Altamirano 1991), and it is unbiased for any N that does not look ahead. Every copy follows the true laws.

A rare failure is not waited for. It is *tried* at a tilted rate, on a spare copy of the state. Each outcome, tried or
not, counts for a share of a copy, and the shares are such that together they come at the true rate.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.histories import LONGEST_STALL, QUIET_START, advance, instant
from pdmpdsl.engines.simulation.kernels.jumps import take_together
from pdmpdsl.engines.simulation.kernels.numba_extension import apart, copy, inlined, reals_from
from pdmpdsl.engines.simulation.kernels.random_numbers import open_stream, uniform
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_MEASURE,
    CUT_SHORT,
    FINISHED,
    INTERRUPTED,
    SIMULTANEOUS,
    TIMERS,
    ZENO,
    Reals,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.recording import read_measures, try_jumps
from pdmpdsl.engines.simulation.kernels.slots import fail, flag, refresh
from pdmpdsl.engines.simulation.kernels.timers import earliest, reschedule, restart
from pdmpdsl.engines.simulation.kernels.weighted_importance import importance, rank_of, worth
from pdmpdsl.engines.simulation.kernels.weighted_record import (
    BIRTHS,
    CLOCK,
    COPIES,
    CREDIT,
    DEEPEST,
    FORMER_COPIES,
    HEADER,
    INTERVAL,
    OUTPUT,
    PENDING,
    PLACE,
    RANK,
    REDRAWN,
    REVIEW,
    TILTED,
    TOP_RANK,
    TRIAL_RATE,
    UNTILTED,
    WATCHED,
    WEIGHED,
    WORDS_A_TIMER,
)
from pdmpdsl.engines.simulation.kernels.weighted_trials import plan_trials, redrawn, tilt_of, tried_timer

# In place of a timer.
_NOTHING, _TRIAL = QUIET_START - 1, QUIET_START - 2

_FEWEST_COPIES = 2.5
"""Where fewer copies would do, the main history goes alone."""
_MOST_BIRTHS = 64.0
"""The most copies that one outcome may be expected to make. The rest of the rise waits for the next step."""
_SLOW_RISE, _FAST_RISE, _SLOW_GROWTH, _FAST_GROWTH = 10, 32, 1.5, 4.0
"""The rises of rank, and of copies, between two reviews that double and that halve the time to the next."""


@inlined
def _generation(sim: Sim, depth: int) -> Reals:
    return reals_from(sim.lineage, depth * (HEADER + WORDS_A_TIMER * sim.random_timers))


@apart
def _descend(sim: Sim, depth: int) -> Reals:
    """Put the present copy aside, and go on with a double of it."""
    here, below = _generation(sim, depth), _generation(sim, depth + 1)
    here[CLOCK] = sim.now
    copy(reals_from(sim.ancestors, depth * sim.memory), sim.s, sim.memory)
    copy(below, here, HEADER + int(2 * here[WATCHED] + here[REDRAWN]))
    below[BIRTHS], below[PLACE], below[PENDING] = 0.0, math.inf, _NOTHING
    return below


@inlined
def _return_to(sim: Sim, depth: int) -> None:
    copy(sim.s, reals_from(sim.ancestors, depth * sim.memory), sim.memory)
    sim.now = _generation(sim, depth)[CLOCK]
    sim.counting = sim.now > 0


@inlined
def _be_born(sim: Sim, here: Reals) -> None:
    """Take a place, and draw afresh, given their ages, the timers that are likely to run out."""
    here[PLACE] = here[FORMER_COPIES] + uniform(sim) * (here[COPIES] - here[FORMER_COPIES])
    here[CREDIT] = uniform(sim)
    for entry in range(int(here[REDRAWN])):
        timer = int(redrawn(here)[entry])
        if sim.timer_law[timer] == sim.unit_law:
            restart(sim, timer)
        else:
            sim.life[timer] = -1.0
            flag(sim, TIMERS, timer)
    reschedule(sim)


@inlined
def _scores(sim: Sim, measure: int) -> Reals:
    return reals_from(sim.kept, (sim.history * sim.scored + measure) * sim.outputs)


@inlined
def _take_totals(sim: Sim, here: Reals, weight: float) -> None:
    for measure in range(sim.scored):
        slot = sim.total_slot[measure]
        if slot >= 0 and sim.s[slot] != 0:
            _scores(sim, measure)[int(here[OUTPUT])] += weight * sim.s[slot]
            sim.s[slot] = 0.0


@apart
def _read_date(sim: Sim, output: int, weight: float) -> None:
    if sim.frequencies:
        try_jumps(sim)
    read_measures(sim)
    for measure in range(sim.scored):
        value = sim.s[sim.measure_value[measure]]
        if sim.total_slot[measure] < 0:
            _scores(sim, measure)[output] += weight * value
        if math.isnan(value):
            fail(sim, BAD_MEASURE, measure, value)


@inlined
def _move(sim: Sim, here: Reals) -> int:
    """Follow the flow to the next event, review, output or trial. Trials are spaced evenly, from a random start."""
    first, start = earliest(sim), sim.now
    until, timer = sim.due[first], first if first < sim.random_timers else -1
    date = sim.times[int(here[OUTPUT])] * sim.stretch
    if min(until, date) == math.inf and not sim.components:
        here[COPIES] = 0.0  # at rest for ever
        return _NOTHING
    trial = start + here[CREDIT] / here[TRIAL_RATE] if here[TRIAL_RATE] > 0 else math.inf
    stop = min(date, here[REVIEW], trial)
    is_trial = trial < min(until, date, here[REVIEW])
    timer = advance(sim, min(until, stop), -1 if stop < until else timer)
    sim.counting = sim.now > 0
    here[CREDIT] = max(here[CREDIT] - here[TRIAL_RATE] * (sim.now - start), 0.0)
    _take_totals(sim, here, 1 / here[COPIES])
    if not is_trial or timer >= 0 or sim.now < trial:
        return timer
    here[CREDIT] = 1.0
    if sim.components:  # the integrator may have stopped on a threshold too
        _take_instant(sim, -1, UNTILTED)
    return _TRIAL


@apart
def _take_instant(sim: Sim, timer: int, tilts: int) -> bool:
    """Returns whether anything in the instant was left to chance."""
    sim.tilts, sim.odds, draws = tilts, 1.0, sim.draws
    if timer == QUIET_START:
        for starter in range(sim.transitions - sim.starters, sim.transitions):
            sim.serial += 1
            take_together(sim, starter)
    instant(sim, timer)
    sim.tilts, is_random = UNTILTED, sim.draws != draws
    reschedule(sim)
    return is_random


@inlined
def _count_visit(sim: Sim, rank: int, weight: float, value: float) -> None:
    sim.visits[3 * rank] += weight
    sim.visits[3 * rank + 1] += weight * value
    sim.visits[3 * rank + 2] += value


@inlined
def _recount(sim: Sim, here: Reals, aim: float, share: float) -> None:
    """Set the number of copies. It stays as it is unless it is out by a factor of two."""
    former = copies = here[COPIES]
    aim = aim if aim >= _FEWEST_COPIES else 1.0
    if not 0.5 * former < aim < 2 * former:
        copies = min(aim, former * sim.most_growth)
    here[FORMER_COPIES], here[COPIES] = former, copies
    if copies > former:
        here[BIRTHS] = math.floor(share * (copies / former - 1) + uniform(sim))


@inlined
def _review(sim: Sim, here: Reals, share: float, has_jumped: bool) -> None:
    """Rank the state, and plan the copies, the trials and the next review. Only the time just before a date counts."""
    to_date = sim.times[int(here[OUTPUT])] * sim.stretch - sim.now
    horizon = sim.times[sim.outputs - 1] * sim.stretch - sim.now
    present = importance(sim, horizon)
    rank, value = rank_of(present), worth(sim, here, to_date, sim.widest_window)
    _count_visit(sim, rank, share / here[COPIES], value)
    _recount(sim, here, value * sim.aimed_copies[rank], share)
    if here[PLACE] >= here[COPIES] and here[BIRTHS] == 0:
        return
    change, interval = rank - here[RANK], min(sim.shortest_wait, sim.first_interval)
    if not has_jumped:
        growth = sim.aimed_copies[rank] / sim.aimed_copies[int(here[RANK])]
        is_slow, is_fast = change < _SLOW_RISE and growth < _SLOW_GROWTH, change > _FAST_RISE or growth > _FAST_GROWTH
        interval = max(here[INTERVAL] * (2.0 if is_slow else 0.5 if is_fast else 1.0), interval / 16)
        interval = min(interval, sim.longest_interval)
    here[RANK], here[INTERVAL] = rank, interval
    if sim.has_dates and to_date > sim.widest_window:
        interval = min(interval, to_date / 2)
    here[REVIEW] = sim.now + max(interval, 1e-12 * sim.now)
    is_as_before = not has_jumped and abs(change) < _SLOW_RISE / 2 and here[COPIES] == here[FORMER_COPIES]
    if sim.has_dates or sim.shortest_wait == math.inf or not is_as_before:
        plan_trials(sim, here, present, to_date - min(interval, to_date) / 2, horizon)


@inlined
def _conclude(sim: Sim, here: Reals, share: float, has_jumped: bool) -> None:
    """Score the outcome of an instant, which counts for `share` of a copy, and decide what becomes of the copy."""
    weight, output = share / here[COPIES], int(here[OUTPUT])
    is_decided = sim.s[sim.end_slot] == 0
    if is_decided and sim.s[sim.total_slot[0]] != 0:
        _count_visit(sim, TOP_RANK, weight, 1.0)
    _take_totals(sim, here, weight)
    while output < sim.outputs and sim.times[output] * sim.stretch <= sim.now * (1 + SIMULTANEOUS):
        if sim.has_dates:
            _read_date(sim, output, weight)
        output += 1
    here[OUTPUT] = output
    if is_decided or output == sim.outputs:
        here[COPIES] = 0.0
    elif output < sim.first_watched:
        here[REVIEW] = math.inf
    else:
        _review(sim, here, share, has_jumped or here[REVIEW] == math.inf)


@inlined
def _step(sim: Sim, depth: int) -> int:
    """Take the copy to its next instant. Returns the generation to go on with.

    With rare branches or draws, each instant is first taken on a double with tilted ones, and then by the copy itself.
    """
    here = _generation(sim, depth)
    timer, here[PENDING] = int(here[PENDING]), _NOTHING
    is_trial = is_rehearsal = False
    tilts_outcomes = sim.has_rare_outcomes != 0 and here[OUTPUT] >= sim.first_watched
    if timer == _NOTHING:
        timer = QUIET_START if here[REVIEW] < 0 else _move(sim, here)
        if timer == _NOTHING:
            return depth
        is_trial, is_rehearsal = timer == _TRIAL, timer != _TRIAL and tilts_outcomes
        timer = tried_timer(sim, here) if is_trial else timer
        here[PENDING] = timer if is_rehearsal else _NOTHING
    tilt = tilt_of(sim, here, timer)
    if is_trial and not 0 < tilt < math.inf:
        return depth
    if is_trial or is_rehearsal:
        here, depth = _descend(sim, depth), depth + 1
    serial, tilts = sim.serial, TILTED if is_trial or is_rehearsal else WEIGHED
    is_random = _take_instant(sim, timer, tilts if tilts_outcomes else UNTILTED)
    if is_rehearsal and not is_random:  # the copy would do just the same
        here, depth = _generation(sim, depth - 1), depth - 1
        here[PENDING] = _NOTHING
    # Copies inherit the slow timers, so a failure that comes by itself hits a whole family. Where there are trials
    # they take most of the count (the power heuristic of Veach and Guibas 1995).
    square = min(tilt, 1e50) ** 2
    whole = 1 + ((1 + square * tilt) * sim.odds if tilts_outcomes and is_random else square * tilt)
    sim.most_growth = 1 + _MOST_BIRTHS * whole / max(square, 1.0)
    share = (square if is_trial else 1.0) / whole
    sim.events += sim.serial != serial
    _conclude(sim, here, share, sim.serial != serial or timer == QUIET_START)
    return depth


@inlined
def _family(sim: Sim) -> int:
    """Follow a history and its copies, the youngest first."""
    depth, stalled, here = 0, 0, _generation(sim, 0)
    for field in range(HEADER):
        here[field] = 0.0
    here[COPIES], here[CREDIT], here[REVIEW], here[PENDING] = 1.0, uniform(sim), -1.0, _NOTHING
    while not sim.fault:
        here = _generation(sim, depth)
        if sim.work >= sim.work_end or depth + 2 >= DEEPEST:
            return CUT_SHORT
        if here[BIRTHS] > 0:
            here[BIRTHS] -= 1
            if here[PLACE] < here[COPIES] or here[BIRTHS] > 0:
                here, depth = _descend(sim, depth), depth + 1
            _be_born(sim, here)
        elif here[PLACE] < here[COPIES]:
            start = sim.now
            sim.work += here[OUTPUT] >= sim.first_watched
            depth = _step(sim, depth)
            stalled = stalled + 1 if sim.now - start <= 1e-13 * start else 0
            if stalled > LONGEST_STALL or sim.stop[0]:
                fail(sim, INTERRUPTED if sim.stop[0] else ZENO, 0, 0.0)
        elif depth > 0:
            depth, stalled = depth - 1, 0
            _return_to(sim, depth)
        else:
            break
    return FINISHED


@inlined
def _add_up_totals(sim: Sim) -> None:
    for measure in range(sim.scored):
        scores = _scores(sim, measure)
        for output in range(1, sim.outputs if sim.total_slot[measure] >= 0 else 0):
            scores[output] += scores[output - 1]


@inlined
def run_weighted_batch(sim: Sim) -> None:
    """Each history keeps the weighted figures of its family, and the state that it ended in itself."""
    refresh(sim)
    copy(sim.origin, sim.s, sim.memory)
    for cell in range(sim.histories * sim.scored * sim.outputs):
        sim.kept[cell] = 0.0
    for history in range(sim.histories):
        copy(sim.s, sim.origin, sim.memory)
        open_stream(sim, sim.first + history)
        sim.history, sim.work_end = history, sim.work + sim.work_limit
        sim.now = sim.step = 0.0
        sim.stiffness = sim.counting = 0
        sim.stretch = 1 + uniform(sim) if sim.stretches else 1.0
        sim.endings[history], sim.stretched[history] = _family(sim), sim.stretch
        if sim.fault:
            return
        _add_up_totals(sim)
        copy(reals_from(sim.final, history * sim.final_width), sim.s, sim.final_width)
        sim.final[(history + 1) * sim.final_width - 1] = sim.now
