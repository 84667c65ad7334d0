"""Modes and the jumps between them, in arrays.

A *brief* clock, such as a repair's, has an axis in every mode in which it has begun: it takes one of the mode's slots.
The *lasting* clocks are those of the expansion.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats

Integers = NDArray[Any]  # each as narrow as its values allow

STOPPED, UNEXPLORED = -1, -2
"""The targets of jumps that end a history, and of those that leave the modes in hand."""
NONE = -1
LANES = 8
"""So many like solves on one graph run side by side, at little more than the cost of one."""


class Modes(NamedTuple):
    """The last index of each array is the mode's."""

    words: Integers
    slots: Integers
    """By slot, the number of its clock, or NONE."""
    slot_speeds: Floats
    speeds: Floats
    """By lasting clock."""
    rates: Floats
    """The sum of those that need no clock."""
    values: Floats
    """By output."""


class Edges(NamedTuple):
    """The last index of each array is the jump's."""

    sources: Integers
    targets: Integers
    words: Integers
    """Those of the target."""
    triggers: Integers
    weights: Floats
    """The speed or the rate, times the probability of this outcome."""
    kept: Integers
    """By slot of the target, the slot of the source that its age comes from, or NONE if it is fresh."""
    restarts: Integers
    """In bits, eight to a row, the lasting clocks that start again."""
    gains: Floats
    """By output that counts jumps."""


Table = TypeVar("Table", Modes, Edges)


def picked(table: Table, rows: Any) -> Table:
    if isinstance(rows, slice):
        return type(table)(*(each[..., rows] for each in table))
    return type(table)(*(each.take(rows, axis=-1) for each in table))


def stacked(tables: Sequence[Table]) -> Table:
    """Slots are padded to the most that any table has."""

    def padded(array: Any, height: int) -> Any:
        if array.ndim == 1 or len(array) == height:
            return array
        padding = np.full((height - len(array), array.shape[1]), NONE * (array.dtype.kind == "i"), dtype=array.dtype)
        return np.vstack([array, padding])

    columns = zip(*tables, strict=True)
    return type(tables[0])(*(np.concatenate([padded(a, max(map(len, c))) for a in c], axis=-1) for c in columns))


@dataclass(frozen=True)
class Graph:
    """The first `core` modes are the likely ones. The others lie on sampled excursions that stand for all the rest.

    The jumps of an excursion have their weights divided by the probability that they were sampled.
    """

    modes: Modes
    edges: Edges
    core: int
    start: Edges
    """How histories begin: the weights are probabilities, and the ages that are kept are the initial ones."""

    @property
    def size(self) -> int:
        return len(self.modes.rates)

    @cached_property
    def sweeping_order(self) -> Integers:
        """Outwards from the likeliest mode, along the excursions, and back through the modes that later ones feed."""
        sources, targets = self.edges.sources, self.edges.targets
        is_fed = np.bincount(targets[(targets >= 0) & (sources > targets)], minlength=1) > 0
        return np.concatenate([np.arange(self.size), np.flatnonzero(is_fed)[::-1]])


def distinct_columns(array: Any) -> tuple[Integers, Integers]:
    """A column of each kind, and the kind of each column."""
    _, first, kinds = np.unique(digests(array), return_index=True, return_inverse=True)
    return first, kinds


def digests(array: Any) -> Any:
    """64 bits for each column of integers or floats. Two of a million differ but for a chance of 3e-8."""
    mixed = np.zeros(array.shape[1], dtype=np.uint64)
    for row in array:
        mixed ^= row.view(np.uint64) if row.itemsize == 8 else row.astype(np.uint64)
        for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
            mixed = (mixed + np.uint64(1)) * np.uint64(multiplier)
            mixed ^= mixed >> np.uint64(32)
    return mixed
