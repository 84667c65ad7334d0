"""Keeps derived quantities up to date, recomputing only those that a change can affect."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import (
    apart,
    bits_of,
    call_block,
    inlined,
    integers_from,
    kernel,
    lowest_bit,
)
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_SWITCH,
    BAD_VARIABLE,
    CELLS,
    FORCED,
    GAP_SIZE,
    LISTS,
    SIMULTANEOUS,
    STEERING,
    TIMERS,
    WATCHERS,
    Sim,
)

_FAR = 1e300
LOCATED = 2e-7
"""How near, relatively, the integrator comes to a threshold that it has stopped on."""


@apart
def fail(sim: Sim, fault: int, culprit: int, evidence: float) -> None:
    if not sim.fault:
        sim.fault, sim.culprit, sim.evidence = fault, culprit, evidence


@apart
def write_log(sim: Sim, subject: int, value: float) -> None:
    """Rows beyond the log's end are only counted, so that the caller can come back with room for them."""
    if sim.log_rows < sim.log_size:
        row = 3 * sim.log_rows
        sim.log[row], sim.log[row + 1], sim.log[row + 2] = sim.now, subject, value
    sim.log_rows += 1


@inlined
def flag(sim: Sim, work: int, item: int) -> None:
    """Put an item on one of the lists of work."""
    word, shift = work, sim.root_shift
    while shift:
        bit = (item >> shift) & 63
        sim.dirty[word] |= 1 << bit
        word, shift = LISTS + 64 * word + bit, shift - 6
    sim.dirty[word] |= 1 << (item & 63)


@inlined
def pop(sim: Sim, work: int) -> int:
    """Take the first item off a list of work that is not empty."""
    word, shift, bits = work, sim.root_shift, sim.dirty[work]
    item = lowest_bit(bits)
    while shift:
        word, shift = LISTS + 64 * word + (item & 63), shift - 6
        bits = sim.dirty[word]
        item = 64 * item + lowest_bit(bits)
    while True:
        bits &= bits - 1
        sim.dirty[word] = bits
        if word < LISTS or bits:
            return item
        word = (word - LISTS) >> 6
        bits = sim.dirty[word]


@inlined
def _mark_each(sim: Sim, slot: int) -> None:
    entry, end = sim.mark_from[slot], sim.mark_from[slot + 1]
    while entry < end:
        sim.dirty[sim.mark_word[entry]] |= sim.mark_bits[entry]
        entry += 1


@inlined
def mark(sim: Sim, slot: int) -> None:
    """Put whatever depends on the slot on the lists of work."""
    if not sim.root_shift:  # no loop whose length the processor would have to guess
        dirty, marks = sim.dirty, integers_from(sim.root_marks, LISTS * slot)
        dirty[CELLS] |= marks[CELLS]
        dirty[FORCED] |= marks[FORCED]
        dirty[WATCHERS] |= marks[WATCHERS]
        dirty[STEERING] |= marks[STEERING]
        dirty[TIMERS] |= marks[TIMERS]
    else:
        _mark_each(sim, slot)


@inlined
def assign(sim: Sim, slot: int, value: float) -> None:
    """Set a slot that no gate counts."""
    sim.s[slot] = value
    mark(sim, slot)


@inlined
def toggle(sim: Sim, slot: int, value: float) -> None:
    """Give a flag its other value, and pass the change on through the gates."""
    s, waiting, step = sim.s, 0, 1 if value else -1
    s[slot] = value
    while True:
        _mark_each(sim, slot)
        entry, end = sim.gate_from[slot], sim.gate_from[slot + 1]
        while entry < end:
            gate = sim.gate_slot[entry]
            before = s[gate + 1]
            s[gate + 1] = margin = before + step * sim.gate_weight[entry]
            if bits_of(before) ^ bits_of(margin) < 0:  # the sign has changed
                s[gate] = 1 - s[gate]
                sim.toggled[waiting] = 2 * gate + (bits_of(before) < 0)
                waiting += 1
            entry += 1
        if not waiting:
            return
        waiting -= 1
        slot, step = sim.toggled[waiting] >> 1, 2 * (sim.toggled[waiting] & 1) - 1


@inlined
def change_mode(sim: Sim, source: int, target: int) -> None:
    toggle(sim, target, 1.0)  # first, so that "in either mode" does not flicker
    toggle(sim, source, 0.0)


@apart
def set_flag(sim: Sim, slot: int, value: float) -> None:
    if sim.s[slot] != value:
        toggle(sim, slot, value)


@inlined
def flowed(start: float, drift: float, growth: float, span: float) -> float:
    """The solution of x' = drift + growth x."""
    if growth == 0:
        return start + drift * span
    if abs(growth * span) < 0.01:  # the form below would cancel
        return start + (drift + growth * start) * math.expm1(growth * span) / growth
    if start + drift / growth == 0:
        return start
    return (start + drift / growth) * math.exp(growth * span) - drift / growth


@kernel
def _carry_to_now(sim: Sim, variable: int) -> None:
    end = flowed(sim.s[variable], sim.noted_drift[variable], sim.noted_growth[variable], sim.now - sim.noted[variable])
    position = sim.s[variable] = min(max(end, sim.low[variable]), sim.high[variable])
    sim.noted[variable] = sim.now
    if not abs(position) < math.inf:
        fail(sim, BAD_VARIABLE, variable, position)


@inlined
def catch_up(sim: Sim, variable: int) -> None:
    """Bring the slot of a closed-form variable up to date, before it is read."""
    if sim.is_lazy and sim.noted[variable] < sim.now < math.inf:
        _carry_to_now(sim, variable)


@apart
def catch_up_all(sim: Sim) -> None:
    for variable in range(sim.closed):
        catch_up(sim, variable)


@inlined
def put_variable(sim: Sim, variable: int, value: float) -> None:
    if variable < sim.closed:
        sim.noted[variable] = sim.now
    assign(sim, variable, value)


@inlined
def _run_block(sim: Sim, block: int) -> int:
    return call_block(
        sim.compute, sim.block_shape[block], sim.s, integers_from(sim.operands, sim.block_operands[block])
    )


@inlined
def run(sim: Sim, routine: int) -> None:
    if sim.is_lazy:
        for entry in range(sim.read_from[routine], sim.read_from[routine + 1]):
            catch_up(sim, sim.read_variable[entry])
    block, end = sim.routine_from[routine], sim.routine_from[routine + 1]
    while block < end:
        _run_block(sim, block)
        block += 1


@inlined
def sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


@apart
def _locate(sim: Sim, switch: int) -> None:
    """Find the side of a switch afresh, since a jump moved its variable or its threshold."""
    s, slot = sim.s, sim.switch_side[switch]
    touching = sim.touched[switch] == sim.now
    is_level = sim.switch_routine[switch] < 0
    if is_level:
        catch_up(sim, sim.switch_variable[switch])
        position, threshold = s[sim.switch_variable[switch]], s[sim.switch_threshold[switch]]
        gap, margin = position - threshold, SIMULTANEOUS * abs(position)
    else:
        run(sim, sim.switch_routine[switch])
        gap, size = s[sim.switch_gap[switch]], s[sim.switch_gap[switch] + GAP_SIZE]
        margin = size * (LOCATED if touching or s[slot] == 0 else SIMULTANEOUS)
        if switch < sim.levels:  # a variable follows this gap until the next jump
            known = 0.0 if abs(gap) <= margin < math.inf else gap if abs(gap) < _FAR else math.copysign(_FAR, gap)
            put_variable(sim, sim.switch_variable[switch], known)
    if not abs(gap) <= margin or math.isinf(gap):
        sim.touched[switch] = -1.0
        # A comparison that has no value here, such as log(x) > 0 at x < 0, may be one that the model does not use.
        assign(sim, slot, math.nan if math.isnan(gap) else sign(gap))
        if math.isnan(gap) and is_level:
            fail(sim, BAD_SWITCH, switch, gap)
    elif not touching:
        sim.touched[switch] = sim.now
        assign(sim, slot, 0.0)


@inlined
def refresh(sim: Sim) -> None:
    """Recompute the cells and sides that are out of date."""
    while sim.dirty[CELLS]:
        item = pop(sim, CELLS)
        if item >= sim.cell_blocks:
            _locate(sim, item - sim.cell_blocks)
            continue
        changed, outputs = _run_block(sim, item), integers_from(sim.output_slot, sim.output_from[item])
        while changed:
            mark(sim, outputs[lowest_bit(changed)])
            changed &= changed - 1
