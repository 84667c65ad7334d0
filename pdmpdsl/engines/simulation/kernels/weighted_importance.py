"""How near a state is to the rare condition.

All of this is rough. It only steers the work: a poor guess costs time, and biases nothing. So the cuts in which nothing
has happened are left asleep, and a table stands in for all of them.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import (
    apart,
    bits_of,
    inlined,
    integers_from,
    lowest_bit,
    reals_from,
)
from pdmpdsl.engines.simulation.kernels.record import Integers, Reals, Sim
from pdmpdsl.engines.simulation.kernels.recording import read_measures
from pdmpdsl.engines.simulation.kernels.slots import run
from pdmpdsl.engines.simulation.kernels.weighted_record import (
    AGE_STEPS,
    LEAST_POWER,
    OUTPUT,
    RANK_SHIFT,
    RANKS_PER_DOUBLING,
    STEP_SHIFT,
    STEPS_PER_DOUBLING,
    TOP_RANK,
    YOUNGEST_POWER,
)

_BIAS = 1023
LIKELIEST = 0.5
"""No event counts as likelier than this, so that each one that happens raises the importance."""
NEAREST = 0.8
"""The most importance that a state outside the rare condition has."""
_USEFUL_SHARE = 0.55
"""Of the time that a fixed delay has left, the share that compares with the mean of an exponential one."""
_WINDOW_FACTOR = 2.0
"""A window is this many times the wait. Failures that must come together do so in the waits that turn out long."""
_LEAST_DURATION, _MOST_DURATION = 0.25, 16.0
"""The bounds on how long an outage is guessed to last, over a usual one. They limit the harm of a poor guess."""
_BACKLOG_SHARE = 0.5
"""Of the repairs that wait for a crew, the share that lengthens the window."""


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
def _step_of(age: float) -> int:
    return min(max((bits_of(age) >> STEP_SHIFT) - (_BIAS + YOUNGEST_POWER) * STEPS_PER_DOUBLING, 0), AGE_STEPS - 1)


@inlined
def _delay_left(sim: Sim, timer: int) -> float:
    return max(sim.s[sim.law_first[sim.timer_law[timer]]] - age_of(sim, timer), 1e-300)


@inlined
def _fading(span: float, window: float) -> float:
    """About exp(-span / window), with the longer tail that repairs have."""
    root = 1 / (1 + span / (6 * window))
    cube = root * root * root
    return cube * cube


@inlined
def worth(sim: Sim, here: Reals, to_date: float, window: float) -> float:
    """What the rare condition would count for if it came within this window. It is 1 in a usual case."""
    if sim.has_dates:  # slower than `_fading`: a long repair that was not split early gives a heavy history
        root = 1 / (1 + to_date / (2 * window))
        return root * root * root
    ratio = sim.window[sim.main_group] / sim.main_window if sim.counts_duration else 0.0
    duration = min(max(ratio, _LEAST_DURATION), _MOST_DURATION) if ratio > 0 else 1.0
    return duration * sim.worth_by_output[int(here[OUTPUT])]


@inlined
def _find_windows(sim: Sim) -> None:
    """A group's window lasts as long as its slowest repair under way is likely to, or its longest hidden fault."""
    window, shortest, widest = sim.window, math.inf, 0.0
    for group in range(sim.groups):
        window[group] = sim.backlog[group] = 0.0
    under_way = sim.running_recoveries = 0
    for entry in range(sim.recoveries):
        timer = sim.recovery[entry]
        if sim.s[sim.recovery_source[entry]] == 0:
            continue
        pace, group = pace_of(sim, timer), sim.timer_group[timer]
        if timer < sim.random_timers:
            wait = sim.wait_by_age[sim.timer_row[timer] + _step_of(age_of(sim, timer))]
            sim.running_recovery[sim.running_recoveries] = timer
            sim.running_recoveries += sim.running[timer] > 0
        else:
            wait = _USEFUL_SHARE * _delay_left(sim, timer)
        if pace > 0:
            window[group], shortest = max(window[group], wait / pace), min(shortest, wait / pace)
            under_way += 1
        else:
            sim.backlog[group] += wait / sim.usual_pace[timer]
    for stay in range(sim.stays):
        group = sim.stay_group[stay]
        window[group] = max(window[group], sim.s[sim.stay_slot[stay]] * sim.stay_window[stay])
    for group in range(sim.groups):
        if window[group] > 0:
            window[group] = _WINDOW_FACTOR * window[group] + _BACKLOG_SHARE * sim.backlog[group] / max(under_way, 1)
        widest = max(widest, window[group])
    sim.shortest_wait = _WINDOW_FACTOR * shortest
    sim.widest_window = widest if widest > 0 else sim.idle_window


@inlined
def window_of(sim: Sim, timer: int) -> float:
    window = sim.window[sim.timer_group[timer]]
    return window if window > 0 else sim.own_window[timer]


@inlined
def wake(sim: Sim, node: int) -> None:
    for entry in range(sim.wake_from[node], sim.wake_from[node + 1]):
        sim.awake_bits[sim.wake_word[entry]] |= sim.wake_bits[entry]


@inlined
def _read_modes(sim: Sim) -> None:
    for word in range(sim.awake_words):
        sim.awake_bits[word] = sim.sleepless_bits[word]
    chance = reals_from(sim.chance, sim.timers)
    for held in range(sim.held_modes):
        chance[held] = holds = sim.s[sim.held_slot[held]]
        if holds != sim.held_usually[held]:
            wake(sim, sim.timers + held)


@inlined
def _list_awake(sim: Sim, first: int, end: int, listed: Integers) -> int:
    count = 0
    for word in range(first, end):
        bits = sim.awake_bits[word]
        while bits:
            listed[count] = 64 * (word - first) + lowest_bit(bits)
            count, bits = count + 1, bits & (bits - 1)
    return count


@inlined
def _weigh_threats(sim: Sim, horizon: float) -> None:
    """The chance of each threat within its window. One that is at rest counts as if it were set going."""
    chance, calm, total = sim.chance, min(sim.shortest_wait, sim.longest_interval), 0.0
    for entry in range(sim.awake_threats):
        timer = sim.awake_threat[entry]
        pace, window = pace_of(sim, timer), min(window_of(sim, timer), horizon)
        is_running = pace > 0
        pace = pace if is_running else sim.usual_pace[timer]
        ahead = 0.5 * pace * (max(window, calm) if is_running else window)
        rate = pace * sim.hazard_by_age[sim.timer_row[timer] + _step_of(age_of(sim, timer) + ahead)]
        chance[timer], sim.rough_rate[timer] = min(rate * window, LIKELIEST), rate if is_running else 0.0
        total += sim.rough_rate[timer]
    sim.threat_rate = max(total, sim.quiet_threat_rate)


@inlined
def _weigh_delays(sim: Sim, horizon: float) -> None:
    for entry in range(sim.threatening_delays):
        timer = sim.threatening_delay[entry]
        if sim.running[timer] > 0 and pace_of(sim, timer) > 0:
            wait = _delay_left(sim, timer) / pace_of(sim, timer)
        else:
            wait = sim.s[sim.law_first[sim.timer_law[timer]]] / sim.usual_pace[timer]
        sim.chance[timer] = LIKELIEST * _fading(wait, min(window_of(sim, timer), horizon))


@apart
def _closing(sim: Sim, gap: int, base: float, horizon: float) -> float:
    """The chance that a gap closes, if each step has the chance `base`."""
    distance = sim.gap_level[gap] - sim.s[sim.gap_slot[gap]]
    if not distance > 0:
        return 1.0
    if sim.gap_drift[gap] > 0:
        distance -= sim.gap_drift[gap] * horizon
    steps = distance / sim.gap_step[gap]
    return min(base, LIKELIEST) ** (max(math.ceil(min(steps, 1e3)), 1) if sim.gap_is_whole[gap] else max(steps, 0.1))


@apart
def evaluate_awake(sim: Sim, horizon: float) -> None:
    """Work out `awake_chance`, that of any of the cuts that are awake."""
    sim.awake_threats = _list_awake(sim, 0, sim.first_gate_word, sim.awake_threat)
    sim.awake_gates = _list_awake(sim, sim.first_gate_word, sim.first_cut_word, sim.awake_gate)
    sim.awake_cuts = _list_awake(sim, sim.first_cut_word, sim.awake_words, sim.awake_cut)
    _weigh_threats(sim, horizon)
    chance, gates, total = sim.chance, reals_from(sim.chance, sim.first_gate), 0.0
    for entry in range(sim.awake_gates):
        gate = sim.awake_gate[entry]
        inputs = integers_from(sim.gate_input, 3 * gate)
        if inputs[2] >= 0:
            both, other = chance[inputs[0]] * chance[inputs[1]], chance[inputs[2]]
            gates[gate] = both + other * (1 - both)
        else:
            gates[gate] = _closing(sim, inputs[1], chance[inputs[0]], horizon)
    for entry in range(sim.awake_cuts):
        inputs = integers_from(sim.cut_input, 2 * sim.awake_cut[entry])
        both = chance[inputs[0]] * chance[inputs[1]]
        total = both + total * (1 - both)
    sim.awake_chance = total


@apart
def importance(sim: Sim, horizon: float) -> float:
    """A guess at the chance that the rare condition comes before things are back to normal, or the `horizon` ends."""
    if sim.components:
        run(sim, sim.field_routine)
    read_measures(sim)
    _find_windows(sim)
    _read_modes(sim)
    _weigh_delays(sim, horizon)
    evaluate_awake(sim, horizon)
    sim.main_step = _step_of(min(sim.window[sim.main_group], horizon))
    asleep = sim.quiet_chance_by_window[sim.main_step]
    return 1.0 if sim.s[sim.goal_slot] else min(asleep + sim.awake_chance * (1 - asleep), NEAREST)
