"""Compiled block Gauss-Seidel sweeps, a block being the moments of one cell."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.numerics.jit import compiled
from pdmpdsl.numerics.system import Integers


@compiled
def _split(pointers: Any, columns: Any, values: Any, order: Any, cell: Any, starts: Any, block_starts: Any) -> Any:
    """Sort the rows by cell, and separate the entries of earlier cells, of later cells, and of the cell itself."""
    size = len(order)
    local = np.empty(size, np.int32)
    for block in range(len(starts) - 1):
        for k in range(starts[block], starts[block + 1]):
            local[order[k]] = k - starts[block]
    blocks = np.zeros(block_starts[-1])
    marks = np.zeros(2 * size + 1, np.int64)
    outer_columns, outer_values = np.empty(len(values), np.uint32), np.empty(len(values))
    used = 0
    for block in range(len(starts) - 1):
        width = starts[block + 1] - starts[block]
        for k in range(starts[block], starts[block + 1]):
            row = order[k]
            for later in range(2):
                for entry in range(pointers[row], pointers[row + 1]):
                    column = columns[entry]
                    if cell[column] != cell[row]:
                        if (cell[column] > cell[row]) == later:
                            outer_columns[used], outer_values[used] = column, values[entry]
                            used += 1
                    elif later:
                        blocks[block_starts[block] + local[row] * width + local[column]] += values[entry]
                marks[2 * k + 1 + later] = used
    return blocks, marks, outer_columns[:used].copy(), outer_values[:used].copy()


@compiled
def _sweep(
    marks: Any,
    columns: Any,
    values: Any,
    order: Any,
    starts: Any,
    block_starts: Any,
    inverses: Any,
    b: Any,
    x: Any,
    reach: int,
) -> None:
    """Update x in place. `reach` is 1 when x starts at zero, so that later cells can be skipped, and else 2."""
    work = np.empty(np.max(starts[1:] - starts[:-1]), x.dtype)
    for block in range(len(starts) - 1):
        first, width = starts[block], starts[block + 1] - starts[block]
        for i in range(width):
            total = b[order[first + i]]
            for entry in range(marks[2 * (first + i)], marks[2 * (first + i) + reach]):
                total += values[entry] * x[columns[entry]]
            work[i] = total
        for i in range(width):
            inverse = inverses[block_starts[block] + i * width :]
            total = inverse[0] * work[0]
            for j in range(1, width):
                total += inverse[j] * work[j]
            x[order[first + i]] = total


@compiled
def _product(pointers: Any, columns: Any, values: Any, x: Any) -> Any:
    y = np.zeros_like(x)
    for row in range(len(y)):
        total = y[row]
        for entry in range(pointers[row], pointers[row + 1]):
            total += values[entry] * x[columns[entry]]
        y[row] = total
    return y


class Sweeper:
    """Sweeps for (shift - generator) x = b, through the cells in the order of their numbers."""

    def __init__(self, generator: Any, cell: Integers) -> None:
        self._rows = (generator.indptr.astype(np.uint32), generator.indices.astype(np.uint32), generator.data)
        self._order = np.argsort(cell, kind="stable").astype(np.uint32)
        self._widths = np.unique(cell, return_counts=True)[1]
        self._starts = np.concatenate([[0], np.cumsum(self._widths)])
        self._block_starts = np.concatenate([[0], np.cumsum(self._widths**2)])
        self._blocks, *self._outer = _split(*self._rows, self._order, cell, self._starts, self._block_starts)

    def product(self, x: Any) -> Any:
        return _product(*self._rows, x)

    def prepared(self, shift: complex) -> Callable[[Any, Any], Any]:
        """A function from b, and a first x or None, to the swept x."""
        inverses = np.empty(len(self._blocks), dtype=np.result_type(shift, float))
        for width in np.unique(self._widths).tolist():
            places = self._block_starts[:-1][self._widths == width, None] + np.arange(width * width)
            blocks = shift * np.eye(width) - self._blocks[places].reshape(-1, width, width)
            inverses[places] = (1 / blocks if width == 1 else np.linalg.inv(blocks)).reshape(places.shape)

        def sweep(b: Any, x: Any) -> Any:
            b = np.asarray(b, dtype=inverses.dtype)
            swept, reach = (np.zeros_like(b), 1) if x is None else (x, 2)
            _sweep(*self._outer, self._order, self._starts, self._block_starts, inverses, b, swept, reach)
            return swept

        return sweep
