"""The unknowns of each mode: products of one basis function for each slot, up to a total degree."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.ages import Age
from pdmpdsl.engines.finite_volume.expansion.graph import NONE, Edges, Integers, Modes, distinct_columns

_DEGREES = (
    (0, 0, 0, 0, 0, 0, 0),
    (1, 2, 3, 5, 7, 10, 13),
    (1, 2, 3, 4, 6, 8, 11),
    (1, 1, 2, 3, 4, 5, 7),
    (0, 1, 1, 2, 3, 4, 5),
    (0, 0, 1, 1, 2, 3, 3),
    (0, 0, 1, 1, 2, 2, 3),
    (0, 0, 0, 1, 1, 2, 2),
)
"""By the number of slots and by the order, the highest total degree. Modes with many slots are rare and costly."""
ORDERS = len(_DEGREES[0])
MOST_FUNCTIONS = _DEGREES[1][-1] + 1


@cache
def degrees(slots: int, order: int) -> Integers:
    """By [unknown, slot], which function of that slot's age. The first unknown is the mass."""
    total = _DEGREES[min(slots, len(_DEGREES) - 1)][order]
    choices = [each for count in range(total + 1) for each in combinations_with_replacement(range(slots), count)]
    return np.array([[each.count(slot) for slot in range(slots)] for each in choices], dtype=np.int32)


class Block(NamedTuple):
    """The ageing within a mode, in Schur form, and by [unknown, slot] the factor of a fresh age."""

    vectors: Any
    triangle: Any
    entries: Floats


class Blocks:
    """Remembers the block of each combination of brief clocks and speeds. `ages` has None for a lasting clock."""

    def __init__(self, ages: Sequence[Age | None]) -> None:
        self.ages = ages
        first: dict[int, int] = {}
        self._alike = np.array([*(first.setdefault(id(each), at) for at, each in enumerate(ages)), NONE])
        self._known: dict[tuple[Any, ...], Block] = {}

    def of(self, modes: Modes, order: int) -> tuple[list[Block], Integers]:
        """The distinct blocks, and the one of each mode."""
        clocks = self._alike[modes.slots]
        first, kinds = distinct_columns(np.vstack([clocks, modes.slot_speeds]))
        listed = zip(clocks[:, first].T.tolist(), modes.slot_speeds[:, first].T.tolist(), strict=True)
        keys: list[tuple[Any, ...]]
        keys = [(order, *(pair for pair in zip(*each, strict=True) if pair[0] != NONE)) for each in listed]
        for key in keys:
            if key not in self._known:
                self._known[key] = self._block(order, key[1:])
        return [self._known[key] for key in keys], kinds

    def _block(self, order: int, slots: Sequence[tuple[int, float]]) -> Block:
        from scipy.linalg import schur

        check_deadline()
        table = degrees(len(slots), order)
        generator, entries = np.zeros((len(table), len(table))), np.empty(table.shape)
        for slot, (clock, speed) in enumerate(slots):
            age, own = self.ages[clock], table[:, slot]
            assert age is not None
            generator += speed * age.generator[own[:, None], own] * _agree_but_for(len(slots), order, slot)
            entries[:, slot] = age.entry[own]
        triangle, vectors = schur(generator, output="complex", check_finite=False)
        return Block(vectors, triangle, entries)


@cache
def _agree_but_for(slots: int, order: int, slot: int) -> Any:
    others = np.delete(degrees(slots, order), slot, axis=1)
    return (others[:, None] == others).all(axis=2)


class Passage(NamedTuple):
    """How a jump carries the unknowns of its source to its target, through those of the ages that are kept.

    `gathered` and `spread` give, for each unknown of the source and of the target, the one between them, or NONE.
    `ending` is the function of the age that ended, and `fresh` has a bit for each slot that begins.
    """

    gathered: Integers
    ending: Integers
    spread: Integers
    fresh: int


@cache
def passage(order: int, slots: int, ended: int, kept: tuple[int, ...]) -> Passage:
    source, target = degrees(slots, order), degrees(len(kept), order)
    new_slots = [slot for slot, old in enumerate(kept) if old != NONE]
    old_slots = [kept[slot] for slot in new_slots]
    dropped = [slot for slot in range(slots) if slot != ended and slot not in old_slots]
    between: dict[tuple[int, ...], int] = {}
    gathered = [
        NONE if row[dropped].any() else between.setdefault(tuple(row[old_slots]), len(between)) for row in source
    ]
    spread = [between.get(tuple(row[new_slots]), NONE) for row in target]
    ending = np.zeros(len(source), dtype=np.int32) if ended == NONE else source[:, ended]
    fresh = sum(1 << slot for slot, old in enumerate(kept) if old == NONE)
    return Passage(np.array(gathered, dtype=np.int32), ending, np.array(spread, dtype=np.int32), fresh)


def ended_slots(modes: Modes, sources: Integers, clocks: Integers) -> Integers:
    """For each jump, the slot of the clock that set it off, or NONE."""
    ended = np.full(len(sources), NONE)
    for slot, held in enumerate(modes.slots):
        ended[(held[sources] == clocks) & (clocks != NONE)] = slot
    return ended


def passages(modes: Modes, edges: Edges, owners: Integers, order: int) -> tuple[list[Passage], Integers]:
    """The distinct passages of jumps between these modes, and the one of each jump."""
    counts = (modes.slots != NONE).sum(axis=0)
    ended = ended_slots(modes, edges.sources, owners[edges.triggers])
    keys = np.vstack([counts[edges.sources], ended, counts[edges.targets], edges.kept])
    first, kinds = distinct_columns(keys)
    listed = keys[:, first].T.tolist()
    return [passage(order, slots, ended, tuple(kept[:count])) for slots, ended, count, *kept in listed], kinds
