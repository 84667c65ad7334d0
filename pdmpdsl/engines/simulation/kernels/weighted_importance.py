"""How near a state is to the rare condition, and how much nearer each failure would bring it.

All of this is rough. It only steers the work: a poor guess costs time, and biases nothing.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import apart, bits_of, inlined, integers_from, reals_from
from pdmpdsl.engines.simulation.kernels.record import Reals, Sim
from pdmpdsl.engines.simulation.kernels.recording import read_measures
from pdmpdsl.engines.simulation.kernels.slots import run
from pdmpdsl.engines.simulation.kernels.weighted_record import (
    AGE_STEPS,
    COPIES,
    HEADER,
    LEAST_POWER,
    OUTPUT,
    RANK_SHIFT,
    RANKS_PER_DOUBLING,
    REDRAWN,
    REVIEW,
    STEP_SHIFT,
    STEPS_PER_DOUBLING,
    TOP_RANK,
    TRIAL_RATE,
    YOUNGEST_POWER,
)

_BIAS = 1023
_LIKELIEST = 0.5
"""No event counts as likelier than this, so that each one that happens raises the importance."""
_NEAREST = 0.8
"""The most importance that a state outside the rare condition has."""
_USEFUL_SHARE = 0.55
"""Of the time that a fixed delay has left, the share that compares with the mean of an exponential one."""
_BACKLOG_SHARE = 0.5
"""Of the repairs that wait for a crew, the share that lengthens the window."""
_BRISK = 0.05
"""A copy draws a timer afresh if it has this chance to run out in its window. The others cost more than they give."""
_MOST_TRIALS = 30.0
"""The most trials for each step that a copy would take anyway."""


@inlined
def age_of(sim: Sim, timer: int) -> float:
    age = sim.s[sim.timer_age[timer]]
    return age if sim.timer_component[timer] >= 0 else age + sim.running[timer] * (sim.now - sim.since[timer])


@inlined
def pace_of(sim: Sim, timer: int) -> float:
    """If it varies along the flow, the field must have been computed."""
    component = sim.timer_component[timer]
    return sim.s[sim.component_slope[component]] if component >= 0 and sim.running[timer] > 0 else sim.running[timer]


@inlined
def rank_of(importance: float) -> int:
    return min(max((bits_of(importance) >> RANK_SHIFT) - (_BIAS + LEAST_POWER) * RANKS_PER_DOUBLING, 0), TOP_RANK)


@inlined
def _row(sim: Sim, timer: int, age: float) -> int:
    step = (bits_of(age) >> STEP_SHIFT) - (_BIAS + YOUNGEST_POWER) * STEPS_PER_DOUBLING
    return sim.timer_row[timer] + min(max(step, 0), AGE_STEPS - 1)


@inlined
def _delay_left(sim: Sim, timer: int) -> float:
    return max(sim.s[sim.law_first[sim.timer_law[timer]]] - age_of(sim, timer), 1e-300)


@inlined
def fading(span: float, window: float) -> float:
    """About exp(-span / window), with the longer tail that repairs have."""
    root = 1 / (1 + span / (6 * window))
    cube = root * root * root
    return cube * cube


@inlined
def worth(sim: Sim, here: Reals, to_date: float, window: float) -> float:
    """What the rare condition would count for, up to 1, if it came within this window."""
    return fading(to_date, window) if sim.has_dates else sim.worth_by_output[int(here[OUTPUT])]


@inlined
def _find_windows(sim: Sim) -> None:
    """A group's window lasts as long as its slowest repair under way is likely to, or its longest hidden fault."""
    window, shortest, widest = sim.window, math.inf, 0.0
    for group in range(sim.groups):
        window[group] = sim.backlog[group] = 0.0
    under_way = 0
    for entry in range(sim.recoveries):
        timer = sim.recovery[entry]
        if sim.s[sim.recovery_source[entry]] == 0:
            continue
        pace, group = pace_of(sim, timer), sim.timer_group[timer]
        if timer < sim.random_timers:
            wait = sim.wait_by_age[_row(sim, timer, age_of(sim, timer))]
        else:
            wait = _USEFUL_SHARE * _delay_left(sim, timer)
        if pace > 0:
            window[group], shortest, under_way = (
                max(window[group], wait / pace),
                min(shortest, wait / pace),
                under_way + 1,
            )
        else:
            sim.backlog[group] += wait / sim.usual_pace[timer]
    for stay in range(sim.stays):
        group = sim.stay_group[stay]
        window[group] = max(window[group], sim.s[sim.stay_slot[stay]] * sim.stay_window[stay])
    for group in range(sim.groups):
        if window[group] > 0:
            window[group] += _BACKLOG_SHARE * sim.backlog[group] / max(under_way, 1)
        widest = max(widest, window[group])
    sim.shortest_wait, sim.widest_window = shortest, widest if widest > 0 else sim.idle_window


@inlined
def _window_of(sim: Sim, timer: int) -> float:
    window = sim.window[sim.timer_group[timer]]
    return window if window > 0 else sim.own_window[timer]


@inlined
def _find_leaves(sim: Sim, horizon: float) -> None:
    """The chance of each threat within its window. One that is at rest counts as if it were set going."""
    chance, calm, total = sim.chance, min(sim.shortest_wait, sim.longest_interval), 0.0
    for entry in range(sim.threats):
        timer = sim.threat[entry]
        pace, window = pace_of(sim, timer), min(_window_of(sim, timer), horizon)
        is_running = pace > 0
        pace = pace if is_running else sim.usual_pace[timer]
        ahead = 0.5 * pace * (max(window, calm) if is_running else window)
        rate = pace * sim.hazard_by_age[_row(sim, timer, age_of(sim, timer) + ahead)]
        chance[timer], sim.rough_rate[timer] = min(rate * window, _LIKELIEST), rate if is_running else 0.0
        total += sim.rough_rate[timer]
    sim.threat_rate = total
    for entry in range(sim.threatening_delays):
        timer = sim.threatening_delay[entry]
        if sim.running[timer] > 0 and pace_of(sim, timer) > 0:
            wait = _delay_left(sim, timer) / pace_of(sim, timer)
        else:
            wait = sim.s[sim.law_first[sim.timer_law[timer]]] / sim.usual_pace[timer]
        chance[timer] = _LIKELIEST * fading(wait, min(_window_of(sim, timer), horizon))
    for held in range(sim.held_modes):
        chance[sim.timers + held] = sim.s[sim.held_slot[held]]


@apart
def _closing(sim: Sim, gap: int, base: float, horizon: float) -> float:
    """The chance that a gap closes, if each step has the chance `base`."""
    distance = sim.gap_level[gap] - sim.s[sim.gap_slot[gap]]
    if not distance > 0:
        return 1.0
    if sim.gap_drift[gap] > 0:
        distance -= sim.gap_drift[gap] * horizon
    steps = distance / sim.gap_step[gap]
    return min(base, _LIKELIEST) ** (max(math.ceil(min(steps, 1e3)), 1) if sim.gap_is_whole[gap] else max(steps, 0.1))


@apart
def importance(sim: Sim, horizon: float) -> float:
    """A guess at the chance that the rare condition comes before things are back to normal, or the `horizon` ends."""
    if sim.components:
        run(sim, sim.field_routine)
    read_measures(sim)
    _find_windows(sim)
    _find_leaves(sim, horizon)
    chance, inputs = sim.chance, sim.gate_input
    for node in range(sim.first_gate, sim.nodes):
        if inputs[2] >= 0:
            both, other = chance[inputs[0]] * chance[inputs[1]], chance[inputs[2]]
            chance[node] = both + other * (1 - both)
        else:
            chance[node] = _closing(sim, inputs[1], chance[inputs[0]], horizon)
        inputs = integers_from(inputs, 3)
    return 1.0 if sim.s[sim.goal_slot] else min(chance[sim.root], _NEAREST)


@inlined
def _differentiate(sim: Sim) -> None:
    """How much the root would rise for a rise of 1 in each node."""
    chance, slope = sim.chance, sim.chance_slope
    for node in range(sim.nodes):
        slope[node] = 0.0
    slope[sim.root] = 1.0
    for node in range(sim.nodes - 1, sim.first_gate - 1, -1):
        inputs, above = integers_from(sim.gate_input, 3 * (node - sim.first_gate)), slope[node]
        first = chance[inputs[0]]
        if inputs[2] >= 0:
            second, alone = chance[inputs[1]], above * (1 - chance[inputs[2]])
            slope[inputs[0]] += alone * second
            slope[inputs[1]] += alone * first
            slope[inputs[2]] += above * (1 - first * second)
        elif 0 < chance[node] < 1:  # one step fewer
            slope[inputs[0]] += above * chance[node] / min(first, _LIKELIEST)


@inlined
def _list_redrawn(sim: Sim, here: Reals) -> None:
    listed, count = reals_from(here, HEADER + sim.random_timers), 0
    for entry in range(sim.recoveries):
        timer = sim.recovery[entry]
        if timer < sim.random_timers and sim.running[timer] > 0:
            listed[count] = timer
            count += 1
    for entry in range(sim.threats):
        listed[count] = timer = sim.threat[entry]
        count += (sim.chance[timer] > _BRISK) & (sim.rough_rate[timer] > 0)
    here[REDRAWN] = count


@apart
def plan_trials(sim: Sim, here: Reals, to_date: float) -> None:
    """Set how often each threat is tried, so that a trial makes about one copy. `importance` must just have run."""
    _differentiate(sim)
    _list_redrawn(sim, here)
    rates, steps = reals_from(here, HEADER), 1 / max(here[REVIEW] - sim.now, 1e-300) + 1 / sim.shortest_wait
    steps += sim.threat_rate
    is_open = sim.s[sim.goal_slot] == 0
    blind, present, total = is_open * sim.blind_share * steps / max(sim.threats, 1), sim.chance[sim.root], 0.0
    inverse, is_idle = is_open / here[COPIES], sim.has_dates and sim.shortest_wait == math.inf
    present_worth = worth(sim, here, to_date, sim.widest_window)
    for entry in range(sim.threats):
        timer = sim.threat[entry]
        rate, after = sim.rough_rate[timer], present + (1 - sim.chance[timer]) * sim.chance_slope[timer]
        growth = sim.tried_copies[rank_of(min(after, _NEAREST)) if after < 1 - 1e-9 else TOP_RANK] * inverse
        growth *= (
            worth(sim, here, to_date, max(_window_of(sim, timer), sim.widest_window)) if is_idle else present_worth
        )
        rates[timer] = max(rate * (growth - 2), blind - rate, 0.0) if rate > 0 else 0.0
        total += rates[timer]
    if total > _MOST_TRIALS * steps:
        for entry in range(sim.threats):
            rates[sim.threat[entry]] *= _MOST_TRIALS * steps / total
        total = _MOST_TRIALS * steps
    here[TRIAL_RATE] = total
