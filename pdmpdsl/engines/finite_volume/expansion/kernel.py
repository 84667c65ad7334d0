"""The compiled block Gauss-Seidel sweep. The unknowns are indexed by [row, column], and passed flat.

A mode has a row for each product of its slots' functions, and the columns are the products of the functions of the
meshed lasting clocks, each of which is an *axis*.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.numerics.jit import compiled


class Layout(NamedTuple):
    """What all the solves on one graph share. Tables of unequal sizes are joined, and found by their offsets."""

    first_rows: Any
    first_jumps: Any
    """Jumps are sorted by target."""
    sources: Any
    triggers: Any
    weights: Any
    restarts: Any
    passage_offsets: Any
    """By [jump]: into `gathered` and `ending`, into `spread`, and the fresh slots; or -1 if nothing changes."""
    gathered: Any
    ending: Any
    spread: Any
    exits: Any
    """By [trigger, function], the flow of an end of a brief clock; for other triggers, 1 and then zeros."""
    block_offsets: Any
    """By [mode]: into the matrices, into `entries`, and the number of slots."""
    vectors: Any
    triangles: Any
    entries: Any


class Axes(NamedTuple):
    """The meshed lasting clocks, which have one size."""

    positions: Any
    speeds: Any
    entries: Any
    vectors: Any
    triangles: Any
    of_trigger: Any
    """The axis of each trigger, or -1."""


@compiled
def _restart(values: Any, length: int, size: int, stride: int, weights: Any, entry: Any) -> None:
    """Sums over one axis with these weights, and starts it afresh."""
    for outer in range(0, length, size * stride):
        for first in range(outer, outer + stride):
            total = 0.0
            for k in range(size):
                total += weights[k] * values[first + k * stride]
            for k in range(size):
                values[first + k * stride] = total * entry[k]


@compiled
def _turn(old: Any, new: Any, length: int, size: int, stride: int, matrix: Any, at: int) -> None:
    """Multiplies along one axis by the matrix that begins at `at`."""
    step = np.uint64(stride)
    for outer in range(0, length, size * stride):
        for k in range(size):
            row, first = np.uint64(at + k * size), np.uint64(outer + k * stride)
            if stride == 1:
                total = 0j
                for j in range(np.uint64(size)):
                    total += matrix[row + j] * old[np.uint64(outer) + j]
                new[first] = total
                continue
            for inner in range(step):
                new[first + inner] = 0
            for j in range(np.uint64(size)):
                factor, other = matrix[row + j], np.uint64(outer) + j * step
                for inner in range(step):
                    new[first + inner] += factor * old[other + inner]


@compiled
def sweep(layout: Layout, axes: Axes, order: Any, rates: Any, ends: Any, leaving: Any, inflow: Any, x: Any) -> None:
    """Solves the modes in `order`, each from the latest values of the others, in place in `x`.

    `rates` multiply the weights by trigger, and `ends` are, by [trigger, function], the flows that end the age of an
    axis. `leaving` is, by mode, all that leaves it apart from the ageing of its slots and axes.
    """
    first_rows, first_jumps, sources, triggers, weights, restarts, passage_offsets = layout[:7]
    gathered, ending, spread, exits, block_offsets, vectors, triangles, entries = layout[7:]
    positions, speeds, axis_entries, axis_vectors, axis_triangles, of_trigger = axes
    count, size = axis_entries.shape
    columns = size**count
    width, room = np.uint64(columns), 256 * columns
    total, between, mass = np.empty(room), np.empty(room), np.zeros(size)
    z, spare, mass[0] = np.empty(room, np.complex128), np.empty(room, np.complex128), 1.0
    for mode in order:
        rows, own = first_rows[mode + 1] - first_rows[mode], np.uint64(first_rows[mode] * columns)
        length, matrix, entry_at, slots = (
            rows * columns,
            block_offsets[mode, 0],
            block_offsets[mode, 1],
            block_offsets[mode, 2],
        )
        for i in range(np.uint64(length)):
            total[i] = inflow[own + i]
        for jump in range(first_jumps[mode], first_jumps[mode + 1]):
            source, trigger = sources[jump], triggers[jump]
            weight, other = weights[jump] * rates[trigger], np.uint64(first_rows[source] * columns)
            gather_at, spread_at, fresh = passage_offsets[jump, 0], passage_offsets[jump, 1], passage_offsets[jump, 2]
            used = length
            if gather_at < 0:
                for i in range(np.uint64(length)):
                    between[i] = weight * x[other + i]
            else:
                used = 0
                for row in range(first_rows[source + 1] - first_rows[source]):
                    kept = gathered[gather_at + row]
                    if kept >= 0:
                        factor = weight * exits[trigger, ending[gather_at + row]]
                        to, start = np.uint64(kept * columns), other + np.uint64(row * columns)
                        if kept * columns == used:
                            used += columns
                            for i in range(width):
                                between[to + i] = factor * x[start + i]
                        else:
                            for i in range(width):
                                between[to + i] += factor * x[start + i]
            stride = 1
            for axis in range(count):
                if of_trigger[trigger] == axis:
                    _restart(between, used, size, stride, ends[trigger], axis_entries[axis])
                elif restarts[jump, positions[axis] >> 3] >> (positions[axis] & 7) & 1:
                    _restart(between, used, size, stride, mass, axis_entries[axis])
                stride *= size
            if gather_at < 0:
                for i in range(np.uint64(length)):
                    total[i] += between[i]
                continue
            for row in range(rows):
                kept = spread[spread_at + row]
                if kept >= 0:
                    factor, to, start = 1.0, np.uint64(row * columns), np.uint64(kept * columns)
                    for slot in range(slots):
                        if fresh >> slot & 1:
                            factor *= entries[entry_at + row * slots + slot]
                    for i in range(width):
                        total[to + i] += factor * between[start + i]
        # In the Schur bases of the block and of the axes, the equations of the mode are triangular.
        for i in range(np.uint64(length)):
            spare[i] = total[i]
        for back in range(2):
            if back:
                for last in range(length):
                    at = length - 1 - last
                    row, stride, value = at // columns, 1, spare[at]
                    pivot = leaving[mode] - triangles[matrix + row * (rows + 1)]
                    first = np.uint64(matrix + row * (rows + 1))
                    for j in range(np.uint64(1), np.uint64(rows - row)):
                        value += triangles[first + j] * spare[np.uint64(at) + j * width]
                    for axis in range(count):
                        k, later = np.uint32(at) // np.uint32(stride) % np.uint32(size), 0j
                        for j in range(np.uint64(1), np.uint64(size - k)):
                            later += axis_triangles[axis, k, k + j] * spare[np.uint64(at) + j * np.uint64(stride)]
                        value += speeds[axis, mode] * later
                        pivot -= speeds[axis, mode] * axis_triangles[axis, k, k]
                        stride *= size
                    spare[at] = value * pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2 + 1e-300))
            _turn(spare, z, length, rows, columns, vectors[back], matrix)
            z, spare, stride = spare, z, 1
            for axis in range(count):
                _turn(spare, z, length, size, stride, axis_vectors[back], axis * size * size)
                z, spare, stride = spare, z, stride * size
        for i in range(np.uint64(length)):
            x[own + i] = spare[i].real
