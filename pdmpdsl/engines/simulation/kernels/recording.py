"""Adds a history's figures to the sums of its batch."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.jumps import settle
from pdmpdsl.engines.simulation.kernels.laws import hazard
from pdmpdsl.engines.simulation.kernels.numba_extension import apart, copy, inlined, reals_from
from pdmpdsl.engines.simulation.kernels.random_numbers import uniform
from pdmpdsl.engines.simulation.kernels.record import BAD_MEASURE, MOMENTS, Sim
from pdmpdsl.engines.simulation.kernels.slots import fail, run
from pdmpdsl.engines.simulation.kernels.timers import restart

_MOST_TRIALS = 16


@apart
def try_jumps(sim: Sim) -> None:
    """Estimate frequencies at this instant: each hazard, times what the jump would count if it came now."""
    s = sim.s
    for frequency in range(sim.frequencies):
        s[sim.frequency_flux[frequency]] = 0.0
    run(sim, sim.field_routine)
    copy(sim.spare, s, sim.memory)
    # A large model tries an evenly spread sample of its timers.
    stride = 1 + (sim.random_timers - 1) // _MOST_TRIALS
    timer = int(uniform(sim) * stride) if stride > 1 else 0
    counting, sim.counting = sim.counting, 1
    while timer < sim.random_timers:
        pace, age = sim.running[timer], s[sim.timer_age[timer]]
        if sim.timer_component[timer] < 0:
            age += pace * (sim.now - sim.since[timer])
        elif pace > 0:
            pace = s[sim.component_slope[sim.timer_component[timer]]]
        if pace > 0:
            rate = stride * pace * hazard(sim, sim.timer_law[timer], age)
            sim.fastest = max(sim.fastest, rate if rate < math.inf else 0.0)
            restart(sim, timer)
            settle(sim, sim.timer_transition[timer], 1, 0)
            for frequency in range(sim.frequencies):
                total = sim.frequency_total[frequency]
                if s[total] != sim.spare[total]:
                    sim.spare[sim.frequency_flux[frequency]] += rate * (s[total] - sim.spare[total])
            copy(s, sim.spare, sim.memory)
            sim.work += 1
        timer += stride
    sim.counting = counting


@inlined
def read_measures(sim: Sim) -> None:
    """Work out the measures of the present instant."""
    s = sim.s
    for switch in range(sim.switches * sim.sampled):
        s[sim.switch_instant[switch]] = 0.0 if sim.touched[switch] == sim.now else s[sim.switch_side[switch]]
    run(sim, sim.measure_routine)


@apart
def record(sim: Sim, first: int, end: int) -> None:
    """Record the outputs from `first` up to `end`, before any of which nothing more happens.

    Unless the model is `sampled`, the sums hold differences between consecutive outputs, so that a long run of outputs
    costs no more than one.
    """
    s = sim.s
    if sim.sampled and sim.frequencies:
        try_jumps(sim)
    read_measures(sim)
    for measure in range(sim.measures):
        value = s[sim.measure_value[measure]]
        rate = 0.0 if sim.sampled else s[sim.measure_rate[measure]]
        if math.isnan(value + rate):
            fail(sim, BAD_MEASURE, measure, value)
        if sim.keeps:
            for output in range(first, end):
                span = sim.times[output] * sim.stretch - sim.now
                cell = (sim.history * sim.measures + measure) * sim.outputs + output
                sim.kept[cell] = value + rate * span if rate else value
            continue
        last = value + rate * (sim.times[end - 1] - sim.now)
        cell = measure * sim.outputs + end - 1
        sim.least[cell], sim.most[cell] = min(sim.least[cell], last), max(sim.most[cell], last)
        value -= rate * sim.now
        output, factor = first, 1.0
        for _ in range(1 if sim.sampled else 2):
            sums = reals_from(sim.sums, (measure * (sim.outputs + 1) + output) * MOMENTS)
            sums[0] += factor * value
            sums[1] += factor * rate
            sums[2] += factor * value * value
            sums[3] += factor * value * rate
            sums[4] += factor * rate * rate
            output, factor = end, -1.0
