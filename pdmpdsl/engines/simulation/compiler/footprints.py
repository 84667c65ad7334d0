"""Lists the memory that the jump of each random timer will touch, so that the kernel can ask for it all at once.

A large model does not fit in the processor's cache, and a jump follows a chain of tables in which each miss would wait
for the one before. Results do not depend on these lists.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.engines.simulation.kernels.record import COLUMNS, FIELD_BITS, FIRST_QUEUE_ITEM, OFFSETS, ROWS

_FEWEST_TIMERS = 600
"""With fewer, the model stays in the cache, and asking for it only costs time."""
_MOST_SLOTS, _MOST_LISTENERS = 7, 3
"""How far a change is followed. What many jumps share is in the cache anyway."""
_COLD_ROUNDS = 3
"""The rounds of the tournament of deadlines that are too wide to stay in the cache."""
_WORDS_APART = 5
"""A cache line has 8 words, but an array may start anywhere in one."""
_FARTHEST = (1 << 31 - FIELD_BITS) - 1
_WORDS_IN_ROW = {name: np.dtype(rows.dtype).itemsize * len(rows.columns) // 8 for name, rows in ROWS.items()}

Item = tuple[str, int]


def lay_out_footprints(assembly: Assembly) -> None:
    """Each entry holds the offset of a word in an array, and below it the array's place in the record."""
    timers = assembly.counts["random_timers"]
    footprints = [_footprint(assembly, timer) for timer in range(timers if timers >= _FEWEST_TIMERS else 0)]
    # One length for all spares the kernel a look-up, and the processor a guess.
    size = assembly.counts["footprint_size"] = max(map(len, footprints), default=0)
    assembly.columns["footprint"] = [entry for each in footprints for entry in each + each[:1] * (size - len(each))]


def _footprint(assembly: Assembly, timer: int) -> list[int]:
    places = [(COLUMNS.get(name, name), index) for name, index in _touched(assembly, timer)]
    entries, last = [], (-1, 0)
    for field, word in sorted({(OFFSETS[name], index * _WORDS_IN_ROW.get(name, 1)) for name, index in places}):
        if field != last[0] or word - last[1] >= _WORDS_APART:
            entries.append(min(word, _FARTHEST) << FIELD_BITS | field)
            last = field, word
    return entries


def _touched(assembly: Assembly, timer: int) -> Iterator[Item]:
    columns, listeners = assembly.columns, assembly.slots.gates.listeners

    def start(offsets: str, index: int) -> int:
        return columns[offsets][index - 1] if index else 0

    transition = columns["timer_transition"][timer]
    branch = start("branch_from", transition)
    slots = [columns["source"][transition], columns["branch_target"][branch]]
    yield from [("source", transition), ("taken", transition), ("left", slots[0]), ("branch_target", branch)]
    yield "restart_timer", start("restart_from", branch)
    leaf, leaves = assembly.counts["leaves"] + timer, assembly.counts["leaves"]
    yield from (("matches", half + (leaf >> level)) for half in (0, 2 * leaves) for level in range(_COLD_ROUNDS))
    for slot in slots:
        yield from [("s", slot), ("mark_from", slot)]
        if gates := listeners.get(slot):
            yield "gate_slot", start("gate_from", slot)
        if dependents := assembly.dependents.get(slot):
            yield "mark_word", start("mark_from", slot)
        further = [gate for gate, _ in (gates or ())[:_MOST_LISTENERS]]
        for work, item in dependents if dependents and len(dependents) <= _MOST_LISTENERS else ():
            if work == "timer":
                law = columns["timer_law"][item]
                yield from [("timer_law", item), ("life", item), ("due", item), ("law_family", law)]
                yield from [("s", columns["timer_age"][item]), ("s", columns["law_first"][law])]
            elif work == "forced":
                yield "forced_slot", item
                job, is_call = divmod(FIRST_QUEUE_ITEM - columns["forced_transition"][item], 2)
                if job >= 0 and not is_call:
                    yield "job_ticket", job
                    further += [columns["job_ticket"][job], columns["job_ticket"][job] + 2]
        slots += [each for each in further if each not in slots][: _MOST_SLOTS - len(slots)]
