"""Turns an assembly and its code into the arrays that the kernels read."""

from __future__ import annotations

from collections import defaultdict
from itertools import accumulate
from typing import Any

import numpy as np

from pdmpdsl.engines.simulation.compiler.slots import slot_term
from pdmpdsl.engines.simulation.compiler.source import Code
from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.engines.simulation.kernels.record import FEW_WORDS, GROUP_BITS, SIMULTANEOUS, Tables


def pack(assembly: Assembly, code: Code) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of `layout.Tables`, and those of `layout.State` at time 0."""
    columns, counts = assembly.columns, assembly.counts
    starts = list(accumulate(map(len, code.operands), initial=0))
    columns |= {"routine_from": code.routine_from, "block_shape": code.shapes, "block_operands": starts}
    columns["operands"] = [slot for operands in code.operands for slot in operands]
    for block in code.blocks:
        columns["output_slot"] += block.outputs
        assembly.close(output_from="output_slot")
    counts["cell_blocks"] = code.cell_blocks
    dirty = _marks(assembly, code)
    _shortcuts(assembly)
    tables: dict[str, Any] = {}
    for name, kind in Tables.__annotations__.items():
        if kind == "int":
            tables[name] = int(counts[name])
        elif name.startswith("table_"):
            tables[name] = np.concatenate([np.empty(0), *columns[name]])
        else:
            first = [0] if name.endswith("_from") and name != "routine_from" else []
            tables[name] = np.array(first + columns[name], np.float64 if kind == "Reals" else np.int64)
    state = _initial_state(assembly, tables, dirty)
    # The state is one stretch of memory that ends with `taken`, so shortcuts can treat those counts as slots.
    taken = sum(map(len, state.values())) - tables["transitions"] + np.arange(tables["transitions"])
    tables["replayed_slot"] = np.r_[tables["replayed_slot"], taken]
    return tables, state


def _shortcuts(assembly: Assembly) -> None:
    """Allow shortcuts where the whole state fits in one word. The counts of transitions are replayed last."""
    counts, columns, slots = assembly.counts, assembly.columns, assembly.slots
    key = [*range(counts["open_slot"]), *(slot for slot in columns["timer_ripe"] if slot >= 0)]
    columns["key_slot"] = key if not counts["variables"] and len(key) <= 64 and 0 < counts["timers"] <= 64 else []
    steady = [slot for slot in range(len(slots.values)) if not slots.moves(slot_term(slot))]
    columns["replayed_slot"] = steady + sorted({*columns["count_total"], *columns["watcher_total"]} - {-1})
    counts |= {"key_slots": len(columns["key_slot"]), "set_slots": len(steady)}
    counts["replayed_slots"] = len(columns["replayed_slot"]) + counts["transitions"]


def _marks(assembly: Assembly, code: Code) -> list[int]:
    """Fill in which bits each slot sets. Returns the words with every item set."""
    counts, columns = assembly.counts, assembly.columns
    sizes = {
        "cell": code.cell_blocks + counts["switches"],
        "forced": len(columns["forced_slot"]),
        "watcher": len(columns["watcher_condition"]),
        "steering": counts["closed"] + (counts["switches"] > counts["levels"]),
        "timer": counts["timers"],
    }
    first_bit: dict[str, int] = {}
    words: list[int] = []
    for work, size in sizes.items():
        counts[f"{work}_word"], first_bit[work] = len(words), 64 * len(words)
        words += [_signed((1 << min(size - start, 64)) - 1) for start in range(0, size, 64)]
    counts["words"], first_bit["switch"] = len(words), code.cell_blocks
    for index, block in enumerate(code.blocks[: code.cell_blocks]):
        assembly.depends("cell", index, block.inputs)
    for slot in range(len(assembly.slots.values)):
        marks: dict[int, int] = defaultdict(int)
        for work, item in assembly.dependents.get(slot, ()):
            word, bit = divmod(first_bit[work] + item, 64)
            marks[word] |= 1 << bit
        for word in range(len(words)) if len(words) <= FEW_WORDS else sorted(marks):
            assembly.add(mark_word=word, mark_bits=_signed(marks[word]))
        assembly.close(mark_from="mark_word")
    return words


def _signed(bits: int) -> int:
    """The signed 64-bit word with these bits."""
    return bits - (bits >> 63 << 64)


def _initial_state(assembly: Assembly, tables: dict[str, Any], dirty: list[int]) -> dict[str, Any]:
    timers, deadlines = tables["timers"], tables["deadlines"]
    due = np.full(max(deadlines, 1), np.inf)
    due[deadlines - tables["calendars"] : deadlines] = tables["date"][tables["date_from"][:-1]]
    return {
        "s": np.array(assembly.slots.values, np.float64),
        "due": due,
        "early": due * (1 - SIMULTANEOUS),
        "life": np.full(timers, -1.0),
        "since": np.zeros(timers),
        "running": np.zeros(timers),
        "target": np.zeros(tables["closed"]),
        "touched": np.full(tables["switches"], -1.0),
        "peak": np.zeros(tables["components"]),
        "cursor": np.zeros(tables["calendars"], np.int64),
        "leader": np.full((deadlines >> GROUP_BITS) + 1, -1, np.int64),
        "dirty": np.array(dirty, np.int64),
        "taken": np.zeros(tables["transitions"]),
    }
