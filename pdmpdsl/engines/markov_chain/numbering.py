"""Gives each state a number, for many states at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.engines.markov_chain.states import Packing
from pdmpdsl.numerics.system import Integers

_DIRECT_BITS = 24
"""States of up to so many bits index a table themselves, which is quicker than hashing but takes 4 bytes a code."""
_SLOTS_BY_STATE = 3
"""More slots mean fewer collisions, and more memory."""
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


class Numbering:
    """Numbers states in the order in which they are first met; those that come together, by their words.

    The table holds a state's number plus one, so that 0 is an empty slot.
    """

    def __init__(self, packing: Packing, max_memory: float) -> None:
        self.count = 0
        self._is_direct = packing.width == 1 and packing.bits <= _DIRECT_BITS and 16 << packing.bits < max_memory
        self._table = np.zeros(1 << packing.bits if self._is_direct else 0, dtype=np.int32)
        self._words = np.zeros((packing.width, 1), dtype=np.int64)
        """Indexed by [word, entry of the table]."""

    def __call__(self, words: Integers) -> tuple[Any, Integers]:
        """The number of each state, and the states that are new, in order."""
        if self._is_direct:
            slots = words[0]
            fresh_slots = np.sort(slots[self._table[slots] == 0])
            fresh_slots = fresh_slots[np.append(True, fresh_slots[1:] != fresh_slots[:-1])[: len(fresh_slots)]]
            fresh = fresh_slots[None]
        else:
            slots, fresh_slots, fresh = self._hashed(words)
        self._table[fresh_slots] = np.arange(self.count + 1, self.count + 1 + len(fresh_slots))
        self.count += len(fresh_slots)
        return self._table[slots] - 1, fresh

    def _hashed(self, words: Integers) -> tuple[Integers, Integers, Integers]:
        """The slot of each state; and the slots and words of the new ones, in order."""
        first, end = self.count + 1, self.count + 1 + words.shape[1]
        if end > self._words.shape[1]:
            self._grow(end)
        self._words[:, first:end] = words
        slots = self._placed(first, end)
        new = np.flatnonzero(self._table[slots] == np.arange(first, end))
        new = new[np.lexsort(words[::-1, new])]
        self._words[:, first : first + len(new)] = fresh = words[:, new]
        return slots, slots[new], fresh

    def _grow(self, entries: int) -> None:
        self._table = np.zeros(1 << (_SLOTS_BY_STATE * entries).bit_length(), dtype=np.int32)
        known = self._words[:, : self.count + 1]
        self._words = np.empty((len(known), len(self._table) // _SLOTS_BY_STATE + 1), dtype=np.int64)
        self._words[:, : self.count + 1] = known
        self._placed(1, self.count + 1)

    def _placed(self, first: int, end: int) -> Integers:
        """Find or take a slot for each of these entries, by linear probing. Of equal states, one takes the slot."""
        mixed = np.zeros(end - first, dtype=np.uint64)
        for word in self._words[:, first:end]:
            mixed = (mixed ^ word.view(np.uint64)) * _GOLDEN_RATIO
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN_RATIO
        slots = (mixed >> np.uint64(65 - len(self._table).bit_length())).view(np.int64)
        entries, tried = np.arange(first, end), slots
        while len(entries):
            is_empty = self._table[tried] == 0
            self._table[tried[is_empty]] = entries[is_empty]
            holders = self._table[tried]
            differs = (self._words.take(holders, axis=1) != self._words.take(entries, axis=1)).any(axis=0)
            entries, tried = entries[differs], (tried[differs] + 1) & (len(self._table) - 1)
            slots[entries - first] = tried
        return slots
