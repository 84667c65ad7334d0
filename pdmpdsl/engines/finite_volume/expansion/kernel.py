"""The compiled block Gauss-Seidel sweep. The unknowns are indexed by [row, column], and passed flat.

A mode has a row for each product of its slots' functions, and the columns are the products of the functions of the
meshed lasting clocks, each of which is an *axis*.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

_MOST_ROWS = 128
_at = np.uint64  # unsigned indices spare numba a test for negative ones
_OPTIONS: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}
_inlined = numba.njit(inline="always", **_OPTIONS)


def _cached(function: Any) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to keep a cache
        return numba.njit(**_OPTIONS)(function)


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
    """Among the lasting clocks."""
    speeds: Any
    entries: Any
    vectors: Any
    triangles: Any
    of_trigger: Any
    """The axis of each trigger, or -1."""
    digits: Any
    """By [column, axis], the function of that axis."""


@_inlined
def _restart(values: Any, length: int, stride: int, ends: Any, trigger: int, entries: Any, axis: int) -> None:
    """Starts one axis afresh, from the flow of an end of it; or from its mass, if `trigger` is negative."""
    size = entries.shape[1]
    for outer in range(0, length, size * stride):
        for first in range(outer, outer + stride):
            total = values[_at(first)] if trigger < 0 else 0.0
            for k in range(size if trigger >= 0 else 0):
                total += ends[_at(trigger), _at(k)] * values[_at(first + k * stride)]
            for k in range(size):
                values[_at(first + k * stride)] = total * entries[_at(axis), _at(k)]


@_inlined
def _add(into: Any, to: int, factor: Any, values: Any, start: int, length: int) -> None:
    for i in range(_at(length)):
        into[_at(to) + i] += factor * values[_at(start) + i]


@_inlined
def _turn(z: Any, old: int, new: int, length: int, size: int, stride: int, matrices: Any, back: int, at: int) -> None:
    """From one part of `z` to another, multiplies along one axis by the matrix that begins at `at`."""
    for outer in range(0, length, size * stride):
        for k in range(size):
            row = _at(at + k * size)
            for inner in range(outer, outer + stride):
                total, first = 0j, _at(old + inner)
                for j in range(_at(size)):
                    total += matrices[_at(back), row + j] * z[first + j * _at(stride)]
                z[_at(new + inner + k * stride)] = total


@_cached
def sweep(layout: Layout, axes: Axes, order: Any, rates: Any, ends: Any, leaving: Any, inflow: Any, x: Any) -> None:
    """Solves the modes in `order`, each from the latest values of the others, in place in `x`.

    `rates` multiply the weights by trigger, and `ends` are, by [trigger, function], the flows that end the age of an
    axis. `leaving` is, by mode, all that leaves it apart from the ageing of its slots and axes. It is one function
    because a call that passes arrays costs as much as a small mode.
    """
    first_rows, first_jumps, sources, triggers, weights, restarts, passage_offsets = layout[:7]
    gathered, ending, spread, exits, block_offsets, vectors, triangles, entries = layout[7:]
    positions, speeds, axis_entries, axis_vectors, axis_triangles, of_trigger, digits = axes
    (count, size), columns = axis_entries.shape, len(digits)
    room = _MOST_ROWS * columns
    total, between, z = np.empty(room), np.empty(room), np.empty(2 * room, np.complex128)
    for mode in order:
        rows, own = first_rows[mode + 1] - first_rows[mode], first_rows[mode] * columns
        length, matrix, slots = rows * columns, block_offsets[mode, 0], block_offsets[mode, 2]
        for i in range(_at(length)):
            total[i] = inflow[_at(own) + i]

        # What flows in: the ages that end are summed over, and those that begin are spread.
        for jump in range(_at(first_jumps[mode]), _at(first_jumps[mode + 1])):
            source, trigger, gather_at = sources[jump], triggers[jump], passage_offsets[jump, 0]
            weight, other, used = weights[jump] * rates[_at(trigger)], first_rows[_at(source)] * columns, 0
            if gather_at < 0:
                used = length
                for i in range(_at(length)):
                    between[i] = weight * x[_at(other) + i]
            for row in range(first_rows[source + 1] - first_rows[source] if gather_at >= 0 else 0):
                kept = gathered[_at(gather_at + row)] * columns
                if kept == used:
                    used += columns
                    for i in range(_at(columns)):
                        between[_at(kept) + i] = 0
                if kept >= 0:
                    factor = weight * exits[_at(trigger), _at(ending[_at(gather_at + row)])]
                    _add(between, kept, factor, x, other + row * columns, columns)
            stride = 1
            for axis in range(count):
                has_ended = of_trigger[_at(trigger)] == axis
                if has_ended or restarts[jump, _at(positions[axis] >> 3)] >> (positions[axis] & 7) & 1:
                    _restart(between, used, stride, ends, trigger if has_ended else -1, axis_entries, axis)
                stride *= size
            if gather_at < 0:
                _add(total, 0, 1.0, between, 0, length)
            for row in range(rows if gather_at >= 0 else 0):
                kept, factor = spread[_at(passage_offsets[jump, 1] + row)], 1.0
                if kept >= 0:
                    for slot in range(slots):
                        if passage_offsets[jump, 2] >> slot & 1:
                            factor *= entries[_at(block_offsets[mode, 1] + row * slots + slot)]
                    _add(total, row * columns, factor, between, kept * columns, columns)

        # In the Schur bases of the block and of the axes, the equations of the mode are triangular.
        for row in range(rows):
            for column in range(columns):
                real = imaginary = 0.0
                for j in range(rows):
                    turn, value = vectors[0, _at(matrix + row * rows + j)], total[_at(j * columns + column)]
                    real, imaginary = real + turn.real * value, imaginary + turn.imag * value
                z[_at(row * columns + column)] = complex(real, imaginary)
        here, there = 0, length
        for back in range(2):
            for row in range(rows - 1 if back else -1, -1, -1):
                diagonal = _at(matrix + row * (rows + 1))
                for column in range(columns - 1, -1, -1):
                    at, stride = _at(here + row * columns + column), 1
                    solved, pivot = z[at], leaving[mode] - triangles[diagonal]
                    for later in range(_at(1), _at(rows - row)):
                        solved += triangles[diagonal + later] * z[at + later * _at(columns)]
                    for axis in range(count):
                        k, older = _at(digits[_at(column), axis]), 0j
                        for later in range(_at(1), _at(size) - k):
                            older += axis_triangles[axis, k, k + later] * z[at + later * _at(stride)]
                        solved += speeds[axis, mode] * older
                        pivot -= speeds[axis, mode] * axis_triangles[axis, k, k]
                        stride *= size
                    inverse = 1 / (pivot.real * pivot.real + pivot.imag * pivot.imag + 1e-300)
                    z[at] = solved * complex(pivot.real * inverse, -pivot.imag * inverse)
            stride = 1
            for axis in range(count):
                _turn(z, here, there, length, size, stride, axis_vectors, back, axis * size * size)
                here, there, stride = there, here, stride * size
        for row in range(rows):
            for column in range(columns):
                real = 0.0
                for j in range(rows):
                    turn, solved = vectors[1, _at(matrix + row * rows + j)], z[_at(here + j * columns + column)]
                    real += turn.real * solved.real - turn.imag * solved.imag
                x[_at(own + row * columns + column)] = real
