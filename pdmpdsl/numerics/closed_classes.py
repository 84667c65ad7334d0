"""Which unknowns of a system are left for good, and which keep their probability."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Integers, Matrix, sparse


class Classes(NamedTuple):
    """The reachable unknowns that are left for good, those that are not, and the number of closed classes."""

    passing: Integers
    closed: Integers
    closed_count: int


def classes(generator: Matrix, cell: Integers, initial: Floats) -> Classes:
    """Found from the graph of cells, with one more node from which the initial ones are reached."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    generator, count = sparse(generator), int(cell.max()) + 1
    present = generator.data != 0
    sources, targets = cell[generator.indices][present], np.repeat(cell, np.diff(generator.indptr))[present]
    moving = sources != targets
    started = np.unique(cell[initial != 0])
    sources = np.concatenate([sources[moving], np.full(len(started), count)])
    targets = np.concatenate([targets[moving], started])
    graph = csr_array((np.ones(len(sources), dtype=bool), (sources, targets)), shape=(count + 1, count + 1))
    reachable = np.zeros(count + 1, dtype=bool)
    reachable[breadth_first_order(graph, count, return_predecessors=False)] = True
    class_count, label = connected_components(graph, connection="strong")
    is_left = np.zeros(class_count, dtype=bool)
    is_left[label[sources[label[sources] != label[targets]]]] = True
    is_closed = reachable & ~is_left[label]
    return Classes(
        np.flatnonzero((reachable & ~is_closed)[cell]),
        np.flatnonzero(is_closed[cell]),
        len(np.unique(label[is_closed])),
    )
