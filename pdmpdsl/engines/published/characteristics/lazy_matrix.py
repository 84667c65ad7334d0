"""A sparse matrix whose columns are worked out only when probability reaches them."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.jit import compiled
from pdmpdsl.numerics.system import Integers

NEGLIGIBLE = 1e-22
"""A cell with less probability than this holds none."""

Triples = tuple[Integers, Integers, Floats]


@compiled
def _scatter(spans: Any, rows: Any, values: Any, state: Any, moved: Any, outputs: Any) -> None:
    for column in range(min(len(state), len(spans))):
        mass = state[column]
        if mass > NEGLIGIBLE:
            for entry in range(spans[column, 0], spans[column, 1]):
                row = rows[entry]
                if row >= 0:
                    moved[row] += values[entry] * mass
                else:
                    outputs[~row] += values[entry] * mass


class Columns:
    """A column says where a cell's probability moves, and what it adds to the outputs."""

    def __init__(self) -> None:
        self._spans = np.zeros((0, 2), dtype=np.int64)
        self._rows, self._values, self._used = np.zeros(0, dtype=np.int32), np.zeros(0), 0
        self._is_known = np.zeros(0, dtype=bool)

    def missing(self, state: Floats) -> Integers:
        self._is_known = _grown(self._is_known, len(state))
        return np.flatnonzero((state > NEGLIGIBLE) > self._is_known[: len(state)])

    def add(self, numbers: Integers, moves: Triples, gains: Triples) -> None:
        """Store the columns `numbers`. The entries are (rows, positions in `numbers`, values)."""
        rows, columns, values = map(np.concatenate, zip(moves, (~gains[0], *gains[1:]), strict=True))
        order, used = np.argsort(columns, kind="stable"), self._used + len(rows)
        self._rows, self._values = _grown(self._rows, used), _grown(self._values, used)
        self._rows[self._used : used], self._values[self._used : used] = rows[order], values[order]
        counts, size = np.bincount(columns, minlength=len(numbers)), int(numbers.max()) + 1
        self._spans, self._is_known = _grown(self._spans, size), _grown(self._is_known, size)
        ends = self._used + np.cumsum(counts)
        self._spans[numbers], self._is_known[numbers] = np.column_stack([ends - counts, ends]), True
        self._used = used

    def apply(self, state: Floats, size: int, outputs: Floats) -> Floats:
        """The new state, of the given size. What the outputs gain is added to `outputs`."""
        moved = np.zeros(size)
        _scatter(self._spans, self._rows, self._values, state, moved, outputs)
        return moved


def _grown(array: Any, length: int) -> Any:
    if len(array) >= length:
        return array
    larger = np.zeros((length * 3 // 2, *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger
