"""Turns an assembly and its code into the arrays that the kernels read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.compiler.footprints import lay_out_footprints
from pdmpdsl.engines.simulation.compiler.slots import slot_term
from pdmpdsl.engines.simulation.compiler.source import Code
from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.engines.simulation.kernels.record import (
    CELLS,
    FEW_DEADLINES,
    FORCED,
    KEY_BITS,
    LISTS,
    SIMULTANEOUS,
    STEERING,
    TABLE_ROWS,
    TIMERS,
    WATCHERS,
    Rows,
    Tables,
)

_LISTS = {"cell": CELLS, "switch": CELLS, "forced": FORCED, "watcher": WATCHERS, "steering": STEERING, "timer": TIMERS}


def pack(assembly: Assembly, code: Code) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of `record.Tables`, and those of `record.State` at time 0."""
    columns, counts = assembly.columns, assembly.counts
    starts = list(accumulate(map(len, code.operands), initial=0))
    columns |= {"routine_from": code.routine_from, "block_shape": code.shapes, "block_operands": starts}
    columns["operands"] = [slot for operands in code.operands for slot in operands]
    for block in code.blocks:
        columns["output_slot"] += block.outputs
        assembly.close(output_from="output_slot")
    for start, end in pairwise(code.routine_from):
        inputs = {slot for block in code.blocks[start:end] for slot in block.inputs}
        columns["read_variable"] += sorted(slot for slot in inputs if slot < counts["closed"])
        assembly.close(read_from="read_variable")
    counts["cell_blocks"] = code.cell_blocks
    counts["leaves"] = 1 << (counts["deadlines"] - 1).bit_length() if counts["deadlines"] > FEW_DEADLINES else 0
    dirty = _marks(assembly, code)
    _shortcuts(assembly)
    lay_out_footprints(assembly)
    tables: dict[str, Any] = {}
    for name, kind in Tables.__annotations__.items():
        if kind == "int":
            tables[name] = int(counts[name])
        elif name.startswith("table_"):
            tables[name] = np.concatenate([np.empty(0), *columns[name]])
        else:
            first = [0] if name.endswith("_from") and name != "routine_from" else []
            tables[name] = np.array(first + columns[name], np.float64 if kind == "Reals" else np.int64)
    tables |= {name: _interleaved(rows, tables) for name, rows in TABLE_ROWS.items()}
    state = _initial_state(assembly, tables, dirty)
    # The state is one stretch of memory that ends with `taken`, so shortcuts can treat those counts as slots.
    taken = sum(map(len, state.values())) - tables["transitions"] + np.arange(tables["transitions"])
    tables["replayed_slot"] = np.r_[tables["replayed_slot"], taken]
    return tables, state


def _interleaved(rows: Rows, tables: dict[str, Any]) -> Any:
    count = max(len(tables[name]) for name in rows.columns)
    matrix = np.zeros((count + count % 2, len(rows.columns)), rows.dtype)
    for at, name in enumerate(rows.columns):
        matrix[: len(tables[name]), at] = tables[name]
    return matrix.ravel().view(np.int64)


def _shortcuts(assembly: Assembly) -> None:
    """Allow shortcuts where the whole state fits in one word. The counts of transitions are replayed last."""
    counts, columns, slots = assembly.counts, assembly.columns, assembly.slots
    flags = [*range(counts["open_slot"]), *(slot for slot in columns["timer_ripe"] if slot >= 0)]
    key = dict.fromkeys(flags, 1) | dict(assembly.memory)
    *columns["key_shift"], bits = accumulate(key.values(), initial=0)
    is_small = not counts["variables"] and bits <= KEY_BITS and counts["timers"] > 0 and not counts["root_shift"]
    columns["key_slot"] = list(key) if is_small else []
    steady = [slot for slot in range(len(slots.values) * is_small) if not slots.moves(slot_term(slot))]
    columns["replayed_slot"] = steady + sorted({*columns["count_total"], *columns["watcher_total"]} - {-1})
    counts |= {"key_slots": len(columns["key_slot"]), "set_slots": len(steady)}
    counts["replayed_slots"] = len(columns["replayed_slot"]) + counts["transitions"]


def _marks(assembly: Assembly, code: Code) -> list[int]:
    """Fill in what a change of each slot sets off. Returns the words of `dirty` at time 0."""
    counts, columns, values = assembly.counts, assembly.columns, assembly.slots.values
    # At time 0, what hangs on a slot that is 0 can wait for it to change.
    forced = [item for item, slot in enumerate(columns["forced_slot"]) if values[slot]]
    gates = zip(columns["timer_source"], columns["timer_gate"], strict=True)
    timers = [item for item, (source, gate) in enumerate(gates) if values[source] and values[gate]]
    cells, steered = code.cell_blocks + counts["switches"], counts["closed"] + (counts["switches"] > counts["levels"])
    watchers = len(columns["watcher_condition"])
    longest = max(cells, len(columns["forced_slot"]), watchers, steered, counts["timers"])
    shift = counts["root_shift"] = (max(longest - 1, 1).bit_length() - 1) // 6 * 6
    for index, block in enumerate(code.blocks[: code.cell_blocks]):
        assembly.depends("cell", index, block.inputs)
    for slot in range(len(values)):
        dependents = assembly.dependents.get(slot, ())
        marks = _words([(_LISTS[work], at + code.cell_blocks * (work == "switch")) for work, at in dependents], shift)
        for word in sorted(marks):
            assembly.add(mark_word=word, mark_bits=marks[word])
        columns["root_marks"] += [] if shift else [marks.get(word, 0) for word in range(LISTS)]
        for gate, weight in assembly.slots.gates.listeners.get(slot, ()):
            assembly.add(gate_slot=gate, gate_weight=weight)
        assembly.close(mark_from="mark_word", gate_from="gate_slot")
    listed = {CELLS: range(cells), FORCED: forced, WATCHERS: range(watchers), STEERING: range(steered), TIMERS: timers}
    start = _words([(work, item) for work, items in listed.items() for item in items], shift)
    last = max(_words([(TIMERS, max(longest - 1, 0))], shift))
    return [start.get(word, 0) for word in range(last + 1)]


def _words(items: Iterable[tuple[int, int]], root_shift: int) -> dict[int, int]:
    """The words of `dirty` that list these items, each given with its list."""
    words: dict[int, int] = defaultdict(int)
    for word, item in items:
        for shift in range(root_shift, -1, -6):
            bit = (item >> shift) & 63
            words[word] |= 1 << bit
            word = LISTS + 64 * word + bit
    return {word: _signed(bits) for word, bits in words.items()}


def _signed(bits: int) -> int:
    """The signed 64-bit word with these bits."""
    return bits - (bits >> 63 << 64)


def _tournament(due: Floats, leaves: int) -> Any:
    """`State.matches`. The leaves beyond the last deadline never fall due."""
    matches = np.zeros((2 * leaves, 2), np.int64)
    if leaves:
        matches[leaves:, 0] = np.r_[due, np.full(leaves - len(due), np.inf)].view(np.int64)
        matches[leaves:, 1] = np.arange(leaves)
    while leaves := leaves // 2:
        left, right = matches[2 * leaves : 4 * leaves : 2], matches[2 * leaves + 1 : 4 * leaves : 2]
        matches[leaves : 2 * leaves] = np.where(right[:, :1] < left[:, :1], right, left)
    return matches.T.ravel()


def _initial_state(assembly: Assembly, tables: dict[str, Any], dirty: list[int]) -> dict[str, Any]:
    timers, deadlines = tables["timers"], tables["deadlines"]
    due = np.full(max(deadlines, 1), np.inf)
    due[deadlines - tables["calendars"] : deadlines] = tables["date"][tables["date_from"][:-1]]
    return {
        "s": np.array(assembly.slots.values, np.float64),
        "due": due,
        "early": due * (1 - SIMULTANEOUS),
        "timer_states": np.tile([-1.0, 0.0, 0.0], timers),
        "target": np.zeros(tables["closed"]),
        "courses": np.zeros(3 * tables["closed"]),
        "touched": np.full(tables["switches"], -1.0),
        "peak": np.zeros(tables["components"]),
        "cursor": np.zeros(tables["calendars"], np.int64),
        "matches": _tournament(due, tables["leaves"]),
        "toggled": np.zeros(max(len(tables["gate_slot"]), tables["closed"] + 1), np.int64),
        "dirty": np.array(dirty, np.int64),
        "taken": np.zeros(tables["transitions"]),
    }
