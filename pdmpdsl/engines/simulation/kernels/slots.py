"""Keeps derived quantities up to date, recomputing only those that a change can affect."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import call_block, inlined, integers_from, kernel, lowest_bit
from pdmpdsl.engines.simulation.kernels.record import BAD_SWITCH, FEW_WORDS, GAP_SIZE, SIMULTANEOUS, Sim

LOCATED = 2e-7
"""How near, relatively, the integrator comes to a threshold that it has stopped on."""


@inlined
def fail(sim: Sim, fault: int, culprit: int, evidence: float) -> None:
    if not sim.fault:
        sim.fault, sim.culprit, sim.evidence = fault, culprit, evidence


@inlined
def flag(sim: Sim, first_word: int, item: int) -> None:
    """Put an item on the list of work that starts at this word."""
    sim.dirty[first_word + (item >> 6)] |= 1 << (item & 63)


@inlined
def mark(sim: Sim, slot: int) -> None:
    """Put whatever depends on the slot on the lists of work."""
    if sim.words <= FEW_WORDS:
        for word in range(sim.words):
            sim.dirty[word] |= sim.mark_bits[slot * sim.words + word]
        return
    entry, end = sim.mark_from[slot], sim.mark_from[slot + 1]
    while entry < end:
        sim.dirty[sim.mark_word[entry]] |= sim.mark_bits[entry]
        entry += 1


@inlined
def assign(sim: Sim, slot: int, value: float) -> None:
    sim.s[slot] = value
    mark(sim, slot)


@inlined
def _run_block(sim: Sim, block: int) -> int:
    return call_block(
        sim.compute, sim.block_shape[block], sim.s, integers_from(sim.operands, sim.block_operands[block])
    )


@inlined
def run(sim: Sim, routine: int) -> None:
    block, end = sim.routine_from[routine], sim.routine_from[routine + 1]
    while block < end:
        _run_block(sim, block)
        block += 1


@inlined
def sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


@kernel
def _locate(sim: Sim, switch: int) -> None:
    """Find the side of a switch afresh, since a jump moved its variable or its threshold."""
    s, slot = sim.s, sim.switch_side[switch]
    touching = sim.touched[switch] == sim.now
    if switch < sim.levels:
        position, threshold = s[sim.switch_variable[switch]], s[sim.switch_threshold[switch]]
        gap, margin = position - threshold, SIMULTANEOUS * abs(position)
    else:
        run(sim, sim.switch_routine[switch])
        gap, size = s[sim.switch_gap[switch]], s[sim.switch_gap[switch] + GAP_SIZE]
        margin = size * (LOCATED if touching or s[slot] == 0 else SIMULTANEOUS)
    if not abs(gap) <= margin or math.isinf(gap):
        sim.touched[switch] = -1.0
        # A comparison that has no value here, such as log(x) > 0 at x < 0, may be one that the model does not use.
        assign(sim, slot, math.nan if math.isnan(gap) else sign(gap))
        if math.isnan(gap) and switch < sim.levels:
            fail(sim, BAD_SWITCH, switch, gap)
    elif not touching:
        sim.touched[switch] = sim.now
        assign(sim, slot, 0.0)


@inlined
def _mark_outputs(sim: Sim, block: int, changed: int) -> None:
    """Mark the outputs of a block that have their bit in `changed`."""
    slots = integers_from(sim.output_slot, sim.output_from[block])
    if sim.words <= FEW_WORDS:  # a word at a time, so that it stays in a register
        for word in range(sim.words):
            bits, left = sim.dirty[word], changed
            while left:
                bits |= sim.mark_bits[slots[lowest_bit(left)] * sim.words + word]
                left &= left - 1
            sim.dirty[word] = bits
        return
    while changed:
        mark(sim, slots[lowest_bit(changed)])
        changed &= changed - 1


@inlined
def refresh(sim: Sim) -> None:
    """Recompute the cells and sides that are out of date."""
    word = 0
    while word < sim.forced_word:
        bits = sim.dirty[word]
        if not bits:
            word += 1
            continue
        sim.dirty[word] = bits & (bits - 1)
        item = 64 * word + lowest_bit(bits)
        if item < sim.cell_blocks:
            _mark_outputs(sim, item, _run_block(sim, item))
        else:
            _locate(sim, item - sim.cell_blocks)
            word = 0
