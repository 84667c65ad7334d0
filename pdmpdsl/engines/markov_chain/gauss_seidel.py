"""The compiled Gauss-Seidel sweep of a chain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.jit import compiled

Sweep = Callable[[Floats, Floats], Floats]


@compiled
def _there_and_back(pointers: Any, columns: Any, rates: Any, stays: Any, inflow: Any, start: Any) -> Any:
    times, size = start.copy(), len(start)
    # On the way back, what comes from earlier states has not changed.
    earlier, middles = np.empty(size), np.empty(size, np.uint32)
    for row in range(size):
        total, entry, end = inflow[row], pointers[row], pointers[row + 1]
        while entry < end and columns[entry] < row:
            total += rates[entry] * times[columns[entry]]
            entry += np.uint32(1)
        earlier[row], middles[row] = total, entry
        for later in range(entry, end):
            total += rates[later] * times[columns[later]]
        times[row] = total * stays[row]
    for row in range(size - 1, -1, -1):
        total = earlier[row]
        for later in range(middles[row], pointers[row + 1]):
            total += rates[later] * times[columns[later]]
        times[row] = total * stays[row]
    return times


def sweeper(flows: Any, exits: Floats) -> Sweep:
    """A function from b and a guess x to a better solution of exits x = b + flows @ x. It never subtracts."""
    flows.sort_indices()
    arrays = (flows.indptr.astype(np.uint32), flows.indices.astype(np.uint32), flows.data, 1 / exits)
    return lambda inflow, start: _there_and_back(*arrays, inflow, start)
