"""The names of the solves, and their grouping in batches."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pdmpdsl.engines.finite_volume.expansion.graph import LANES


class Fidelity(NamedTuple):
    """The levels of the graph, of the brief clocks' order and of the time grid; and the size of a meshed clock."""

    graph: int
    order: int
    grid: int
    size: int


class Key(NamedTuple):
    """One solve, for the terms of `tier` clocks. `meshed` are positions among the lasting clocks."""

    meshed: tuple[int, ...]
    fidelity: Fidelity
    tier: int


def batches(keys: Iterable[Key]) -> list[list[Key]]:
    """Solves that differ only in which clocks they mesh go together. The costliest kinds come first."""
    kinds: dict[tuple[int, Fidelity, int], list[Key]] = {}
    for key in dict.fromkeys(keys):
        kinds.setdefault((len(key.meshed), key.fidelity, key.tier), []).append(key)
    counts = [(like, math.ceil(len(like) / LANES)) for _, like in sorted(kinds.items(), reverse=True)]
    return [like[first::count] for like, count in counts for first in range(count)]
