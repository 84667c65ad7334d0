"""The compiled block Gauss-Seidel sweep. The unknowns are indexed by [row, column, lane], and passed flat.

A mode has a row for each product of its slots' functions, and the columns are the products of the functions of the
meshed lasting clocks, each of which is an *axis*. Each lane is a solve, with its own clocks on the axes. Every load
and store covers LANES numbers however few lanes are in use, so the arrays have that many to spare at their end.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba

from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.lanes import address, filled, flagged, load, store

_PAIR = 2 * LANES
"""A complex number has its real lanes and then its imaginary ones."""
_AXIS_BITS = (1 << _PAIR) - 1
_OPTIONS: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}
part = numba.njit(**{"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS})
merged = numba.njit(inline="always", **_OPTIONS)
"""For a large function with one caller, which would otherwise be optimised once by itself and once there."""


class Layout(NamedTuple):
    """What all the solves on one graph share. Tables of unequal sizes are joined, and found by their offsets."""

    first_rows: Any
    first_jumps: Any
    """Jumps are sorted by target."""
    sources: Any
    triggers: Any
    weights: Any
    passage_offsets: Any
    """By [jump]: into `gathered` and `ending`, into `spread`, and the fresh slots; or -1 if nothing changes."""
    gathered: Any
    ending: Any
    spread: Any
    exits: Any
    """By [trigger, function], the flow of an end of a brief clock; for other triggers, 1 and then zeros."""
    ranks: Any
    """By trigger, which exit of its clock it is."""
    block_offsets: Any
    """By [mode]: into the matrices, into `entries`, and the number of slots."""
    vectors: Any
    triangles: Any
    entries: Any


class Axes(NamedTuple):
    """The meshed lasting clocks, which have one size, and the rates of the others. The last index is the lane's."""

    lanes: int
    rates: Any
    """By trigger, what multiplies the weights."""
    speeds: Any
    """By [axis, mode]."""
    restarts: Any
    """By jump, for each axis a bit for each lane in which it ends, and one for each in which it starts again."""
    ends: Any
    """By [axis, exit, function], the flows that end it."""
    entries: Any
    vectors: Any
    """By [forth or back, axis, function, function, real or imaginary]."""
    triangles: Any
    digits: Any
    """By [column, axis], the function of that axis."""


@part
def _restart(values: Any, length: int, size: int, stride: int, ends: Any, entries: Any, bits: int) -> None:
    """Starts one axis afresh: from the flow of its end where it has ended, and else from its mass."""
    ended, interrupted = flagged(bits), flagged(bits >> LANES)
    kept = filled(1.0) - ended - interrupted
    for outer in range(0, length, size * stride):
        for first in range(outer, outer + stride):
            flow = filled(0.0)
            for k in range(size):
                flow += load(ends[0], LANES * (ends[1] + k)) * load(values, LANES * (first + k * stride))
            flow = ended * flow + interrupted * load(values, LANES * first)
            for k in range(size):
                at = LANES * (first + k * stride)
                store(values, at, kept * load(values, at) + flow * load(entries[0], LANES * (entries[1] + k)))


@part
def _add(into: Any, to: int, factor: Any, values: Any, start: int, step: int, length: int) -> None:
    for i in range(length):
        store(into, LANES * (to + i), load(into, LANES * (to + i)) + factor * load(values, start + step * i))


@part
def _complex(z: Any, at: int) -> Any:
    return load(z, _PAIR * at), load(z, _PAIR * at + LANES)


@part
def _keep(z: Any, at: int, value: Any) -> None:
    store(z, _PAIR * at, value[0])
    store(z, _PAIR * at + LANES, value[1])


@part
def _plus_product(total: Any, a: Any, b: Any) -> Any:
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@part
def _turn(z: Any, old: int, new: int, length: int, size: int, stride: int, matrices: Any, at: int) -> None:
    """From one part of `z` to another, multiplies along one axis by the matrix that begins at `at`."""
    outer = 0
    while outer < length:
        for first in range(outer, outer + stride):
            # Two functions at a time share their loads. An odd last one is done twice.
            for k in range(0, size, 2):
                other, one, two = min(k + 1, size - 1), (filled(0.0), filled(0.0)), (filled(0.0), filled(0.0))
                for j in range(size):
                    value = _complex(z, old + first + j * stride)
                    one = _plus_product(one, _complex(matrices, at + k * size + j), value)
                    two = _plus_product(two, _complex(matrices, at + other * size + j), value)
                _keep(z, new + first + k * stride, one)
                _keep(z, new + first + other * stride, two)
        outer += size * stride


@part
def _add_jumps(layout: Layout, axes: Axes, mode: int, x: Any, total: Any, between: Any) -> None:
    """What flows into a mode: the ages that end are summed over, and those that begin are spread."""
    first_rows, first_jumps, sources = address(layout.first_rows), address(layout.first_jumps), address(layout.sources)
    triggers, weights, ways = address(layout.triggers), address(layout.weights), address(layout.passage_offsets)
    gathered, ending, spread = address(layout.gathered), address(layout.ending), address(layout.spread)
    exits, ranks, blocks = address(layout.exits), address(layout.ranks), address(layout.block_offsets)
    entries, functions = address(layout.entries), layout.exits.shape[1]
    rates, restarts = address(axes.rates), address(axes.restarts)
    ends, axis_entries = address(axes.ends), address(axes.entries)
    (count, most_ends, size, _), columns, lanes = axes.ends.shape, len(axes.digits), axes.lanes
    rows, slots, zero = first_rows[mode + 1] - first_rows[mode], blocks[3 * mode + 2], filled(0.0)
    length, width = rows * columns, columns * lanes
    for jump in range(first_jumps[mode], first_jumps[mode + 1]):
        source, trigger, gather_at, bits = sources[jump], triggers[jump], ways[3 * jump], restarts[jump]
        weight, other, used = filled(weights[jump]) * load(rates, LANES * trigger), first_rows[source] * width, 0
        if gather_at < 0 and not bits:
            _add(total, 0, weight, x, other, lanes, length)
            continue
        for row in range(first_rows[source + 1] - first_rows[source]):
            kept = (row if gather_at < 0 else gathered[gather_at + row]) * columns
            if kept == used:
                used += columns
                for i in range(kept, used):
                    store(between, LANES * i, zero)
            if kept >= 0:
                share = 1.0 if gather_at < 0 else exits[trigger * functions + ending[gather_at + row]]
                _add(between, kept, weight * filled(share), x, other + row * width, lanes, columns)
        stride = 1
        for axis in range(count):
            own_bits = (bits >> _PAIR * axis) & _AXIS_BITS
            if own_bits:
                flows = ends, (axis * most_ends + min(ranks[trigger], most_ends - 1)) * size
                _restart(between, used, size, stride, flows, (axis_entries, axis * size), own_bits)
            stride *= size
        for row in range(rows):
            kept, share = row if gather_at < 0 else spread[ways[3 * jump + 1] + row], 1.0
            if kept >= 0:
                for slot in range(slots):
                    if ways[3 * jump + 2] >> slot & 1:
                        share *= entries[blocks[3 * mode + 1] + row * slots + slot]
                _add(total, row * columns, filled(share), between, LANES * kept * columns, LANES, columns)


@part
def _turn_rows(total: Any, z: Any, rows: int, columns: int, vectors: Any, matrix: int) -> None:
    zero = filled(0.0)
    for row in range(rows):
        for column in range(columns):
            real = imaginary = zero
            for j in range(rows):
                turn, value = vectors[matrix + row * rows + j], load(total, LANES * (j * columns + column))
                real, imaginary = real + filled(turn.real) * value, imaginary + filled(turn.imag) * value
            _keep(z, row * columns + column, (real, imaginary))


@part
def _substitute(layout: Layout, axes: Axes, mode: int, rows: int, lost: Any, z: Any, here: int) -> None:
    """In the Schur bases of the block and of the axes, the equations of a mode are triangular."""
    triangles, matrix = address(layout.triangles), address(layout.block_offsets)[3 * mode]
    speeds, axis_triangles, digits = address(axes.speeds), address(axes.triangles), address(axes.digits)
    (count, _, size, _), columns, lanes = axes.ends.shape, len(axes.digits), axes.lanes
    modes, zero = len(layout.first_rows) - 1, filled(0.0)
    for row in range(rows - 1, -1, -1):
        diagonal = matrix + row * (rows + 1)
        for column in range(columns - 1, -1, -1):
            at, stride = here + row * columns + column, 1
            solved = _complex(z, at)
            real, imaginary = lost - filled(triangles[diagonal].real), filled(triangles[diagonal].imag)
            for later in range(1, rows - row):
                ageing = filled(triangles[diagonal + later].real), filled(triangles[diagonal + later].imag)
                solved = _plus_product(solved, ageing, _complex(z, at + later * columns))
            for axis in range(count):
                k, older = digits[column * count + axis], (zero, zero)
                first, speed = (axis * size + k) * size + k, load(speeds, (axis * modes + mode) * lanes)
                for later in range(size - k - 1, 0, -1):
                    ageing = _complex(axis_triangles, first + later)
                    older = _plus_product(older, ageing, _complex(z, at + later * stride))
                solved = solved[0] + speed * older[0], solved[1] + speed * older[1]
                ageing, stride = _complex(axis_triangles, first), stride * size
                real, imaginary = real - speed * ageing[0], imaginary + speed * ageing[1]
            inverse = filled(1.0) / (real * real + imaginary * imaginary + filled(1e-300))
            _keep(z, at, _plus_product((zero, zero), solved, (real * inverse, imaginary * inverse)))


@part
def _put(z: Any, here: int, rows: int, columns: int, lanes: int, vectors: Any, matrix: int, x: Any, own: int) -> None:
    """Turns the rows back, and stores them."""
    length, zero = rows * columns, filled(0.0)
    # Each store spills over the next unknowns, which are written after it, or put back.
    following = load(x, own + length * lanes)
    for row in range(rows):
        for column in range(columns):
            real = zero
            for j in range(rows):
                turn, at = vectors[matrix + row * rows + j], _PAIR * (here + j * columns + column)
                real += filled(turn.real) * load(z, at) - filled(turn.imag) * load(z, at + LANES)
            store(x, own + (row * columns + column) * lanes, real)
    store(x, own + length * lanes, following)


@merged
def sweep(layout: Layout, axes: Axes, order: Any, leaving: Any, inflow: Any, unknowns: Any, room: Any) -> None:
    """Solves the modes in `order`, each from the latest values of the others, in place in `unknowns`.

    `leaving` is, by [mode, lane], all that leaves it apart from the ageing of its slots and axes. `room` is scratch:
    six rows as long as the largest mode.
    """
    (count, _, size, _), columns, lanes = axes.ends.shape, len(axes.digits), axes.lanes
    x, total, between, z = address(unknowns), address(room[0]), address(room[1]), address(room[2])
    first_rows, vectors = address(layout.first_rows), address(layout.vectors)
    for mode in order:
        rows, own = first_rows[mode + 1] - first_rows[mode], first_rows[mode] * columns * lanes
        length, matrix = rows * columns, address(layout.block_offsets)[3 * mode]
        for i in range(length):
            store(total, LANES * i, load(address(inflow), own + i * lanes))
        _add_jumps(layout, axes, mode, x, total, between)
        _turn_rows(total, z, rows, columns, vectors, matrix)
        here, there = 0, length
        for back in range(2):
            if back:
                _substitute(layout, axes, mode, rows, load(address(leaving), mode * lanes), z, here)
            stride = 1
            for axis in range(count):
                _turn(z, here, there, length, size, stride, address(axes.vectors), (back * count + axis) * size * size)
                here, there, stride = there, here, stride * size
        _put(z, here, rows, columns, lanes, vectors, layout.vectors.shape[1] + matrix, x, own)
