"""Which failures a weighted history tries without waiting for them, and how often."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.laws import hazard
from pdmpdsl.engines.simulation.kernels.numba_extension import apart, inlined, integers_from, reals_from
from pdmpdsl.engines.simulation.kernels.random_numbers import uniform
from pdmpdsl.engines.simulation.kernels.record import Reals, Sim
from pdmpdsl.engines.simulation.kernels.slots import run
from pdmpdsl.engines.simulation.kernels.weighted_importance import (
    LIKELIEST,
    NEAREST,
    age_of,
    evaluate_awake,
    pace_of,
    rank_of,
    wake,
    window_of,
    worth,
)
from pdmpdsl.engines.simulation.kernels.weighted_record import (
    BIRTHS,
    BLIND_RATE,
    COPIES,
    HEADER,
    REDRAWN,
    REVIEW,
    TOP_RANK,
    TRIAL_RATE,
    WATCHED,
)

_BRISK = 0.025
"""A copy draws a timer afresh if it has this chance to run out in its window. The others cost more than they give."""
_MOST_TRIALS = 30.0
"""The most trials for each step that a copy would take anyway."""
_LEAST_GROWTH = 2
"""A failure is tried only if it would multiply the copies by more than this."""


@inlined
def _copies_at(sim: Sim, importance: float) -> float:
    return sim.tried_copies[rank_of(min(importance, NEAREST)) if importance < 1 - 1e-9 else TOP_RANK]


@inlined
def _wake_sleepers(sim: Sim, growth: float, horizon: float) -> None:
    """Wake the cuts of the threats that would be worth a trial, if each copy that is aimed at counts for `growth`."""
    woken, scale = 0, sim.quiet_scale_by_window[sim.main_step]
    while woken < sim.sleepers:
        timer = sim.sleeper[woken]
        if not growth * _copies_at(sim, scale * sim.quiet_rise[timer]) > _LEAST_GROWTH:
            break
        wake(sim, timer)
        woken += 1
    if woken:
        evaluate_awake(sim, horizon)


@inlined
def _differentiate(sim: Sim) -> None:
    """How much the importance would rise for a rise of 1 in each node that is awake."""
    chance, slope = sim.chance, sim.chance_slope
    for entry in range(sim.awake_threats):
        slope[sim.awake_threat[entry]] = 0.0
    for entry in range(sim.awake_cuts):
        inputs = integers_from(sim.cut_input, 2 * sim.awake_cut[entry])
        first, second = chance[inputs[0]], chance[inputs[1]]
        alone = (1 - sim.awake_chance) / max(1 - first * second, 1e-15)
        slope[inputs[0]] += alone * second
        slope[inputs[1]] += alone * first
    for entry in range(sim.awake_gates - 1, -1, -1):
        gate = sim.awake_gate[entry]
        inputs, node = integers_from(sim.gate_input, 3 * gate), sim.first_gate + gate
        first, above = chance[inputs[0]], slope[node]
        slope[node] = 0.0  # for the next time
        if inputs[2] >= 0:
            second, alone = chance[inputs[1]], above * (1 - chance[inputs[2]])
            slope[inputs[0]] += alone * second
            slope[inputs[1]] += alone * first
            slope[inputs[2]] += above * (1 - first * second)
        elif 0 < chance[node] < 1:  # one step fewer
            slope[inputs[0]] += above * chance[node] / min(first, LIKELIEST)


@inlined
def redrawn(here: Reals) -> Reals:
    return reals_from(here, HEADER + 2 * int(here[WATCHED]))


@inlined
def _list_redrawn(sim: Sim, here: Reals, horizon: float) -> None:
    listed, count = redrawn(here), sim.running_recoveries
    for entry in range(count):
        listed[entry] = sim.running_recovery[entry]
    for entry in range(sim.awake_threats):
        listed[count] = timer = sim.awake_threat[entry]
        count += (sim.chance[timer] > _BRISK) & (sim.rough_rate[timer] > 0)
    for entry in range(sim.sleepers if sim.fastest_sleeper * min(sim.widest_window, horizon) > _BRISK else 0):
        listed[count] = timer = sim.sleeper[entry]
        is_asleep = not (sim.awake_bits[timer >> 6] >> (timer & 63)) & 1
        is_brisk = sim.quiet_rate[timer] * min(window_of(sim, timer), horizon) > _BRISK
        count += is_asleep & is_brisk & (sim.running[timer] > 0)
    here[REDRAWN] = count


@apart
def plan_trials(sim: Sim, here: Reals, present: float, to_date: float, horizon: float) -> None:
    """Set how often each threat is tried, so that a trial makes about one copy. `present` is the last `importance`."""
    is_open, is_idle = sim.s[sim.goal_slot] == 0, sim.has_dates and sim.shortest_wait == math.inf
    inverse = is_open / here[COPIES]
    widest = max(sim.widest_window, sim.longest_own_window) if is_idle else sim.widest_window
    most_worth = worth(sim, here, to_date, widest)
    _wake_sleepers(sim, most_worth * inverse, horizon)
    _differentiate(sim)
    steps = 1 / max(here[REVIEW] - sim.now, 1e-300) + 1 / sim.shortest_wait + sim.threat_rate
    blind, pairs, total = is_open * sim.blind_share * steps / max(sim.threats, 1), reals_from(here, HEADER), 0.0
    for entry in range(sim.awake_threats):
        timer = sim.awake_threat[entry]
        rate, after = sim.rough_rate[timer], present + (1 - sim.chance[timer]) * sim.chance_slope[timer]
        growth = _copies_at(sim, after) * inverse
        growth *= worth(sim, here, to_date, max(window_of(sim, timer), sim.widest_window)) if is_idle else most_worth
        tried = max(rate * (growth - _LEAST_GROWTH), blind - rate, 0.0) if rate > 0 else 0.0
        pairs[2 * entry], pairs[2 * entry + 1] = timer, tried
        total += tried
    if total > _MOST_TRIALS * steps:
        for entry in range(sim.awake_threats):
            pairs[2 * entry + 1] *= _MOST_TRIALS * steps / total
        total = _MOST_TRIALS * steps
    here[WATCHED], here[BLIND_RATE] = sim.awake_threats, blind if sim.awake_threats < sim.threats else 0.0
    here[TRIAL_RATE] = total + here[BLIND_RATE] * sim.threats
    here[REDRAWN] = 0.0
    if here[BIRTHS] > 0:
        _list_redrawn(sim, here, horizon)


@inlined
def _place_of(here: Reals, timer: int) -> int:
    """Where the timer's trial rate is, or 0 if it is not watched."""
    for entry in range(int(here[WATCHED])):
        if here[HEADER + 2 * entry] == timer:
            return HEADER + 2 * entry + 1
    return 0


@inlined
def tried_timer(sim: Sim, here: Reals) -> int:
    """The timer that a trial falls to, or -1. Blind trials are offered to every threat, and thinned."""
    left = uniform(sim) * here[TRIAL_RATE]
    for entry in range(int(here[WATCHED])):
        left -= here[HEADER + 2 * entry + 1]
        if left < 0:
            return int(here[HEADER + 2 * entry])
    if not left < here[BLIND_RATE] * sim.threats:
        return -1
    entry = min(int(left / here[BLIND_RATE]), sim.threats - 1)
    timer = sim.threat[entry]
    return -1 if left - entry * here[BLIND_RATE] < sim.quiet_rate[timer] or _place_of(here, timer) else timer


@inlined
def tilt_of(sim: Sim, here: Reals, timer: int) -> float:
    """The timer's trial rate over its true one."""
    if timer < 0:
        return 0.0
    place = _place_of(here, timer)
    tried = here[place] if place else here[BLIND_RATE] - sim.quiet_rate[timer]
    if not tried > 0:
        return 0.0
    if sim.timer_component[timer] >= 0:
        run(sim, sim.field_routine)
    pace = pace_of(sim, timer)
    rate = pace * hazard(sim, sim.timer_law[timer], age_of(sim, timer)) if pace > 0 else 0.0
    return tried / rate if rate > 0 else math.inf
