"""A compiled cycle of GMRES on the sweeps. Vectors are flat, by [row, column, lane], and over the scales of their rows.

It is compiled whole because most systems are small and have thousands of steps, and so that threads run side by side.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

from pdmpdsl.engines.finite_volume.expansion import kernel
from pdmpdsl.engines.finite_volume.expansion import lanes as lanes_module
from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.kernel import Axes, Layout, merged, part, sweep
from pdmpdsl.engines.finite_volume.expansion.lanes import address, filled, load, store
from pdmpdsl.numerics.jit import compiled

_SINGULAR = 1e-13
"""A cycle ends at a pivot this far below its first."""


class Step(NamedTuple):
    """What surrounds a sweep. The arrays that may be empty are those that a system can do without."""

    order: Any
    scales: Any
    growth: Any
    """By lane."""
    pull: float
    refill: Any
    """A state, of which `pull` times the mass is taken out."""
    response: Any
    """By [lane, column, column], from what a sweep changes to what is still to come of that. It may be empty."""
    leaks: Any
    """By [row, lane], how much more leaves than the sampled jumps carry. It may be empty."""
    own_leaks: Any
    """The same for the ends of the axes, by [axis, exit, mode, lane] and in units of speed."""
    drifts: Any
    """By [axis, function, lane]. It may be empty."""
    unusual: Any
    """By [axis, mode, lane], the multiple of the drift."""
    leaving: Any
    inflow: Any
    state: Any
    room: Any


@part
def _totals(x: Any, first_rows: Any, modes: int, width: int, sums: Any) -> None:
    for j in range(width):
        sums[j] = 0.0
    for mode in range(modes):
        for j in range(width):
            sums[j] += x[first_rows[mode] * width + j]


@part
def _leaked(layout: Layout, axes: Axes, step: Step, leaked: Any, flows: Any) -> None:
    """By column, with all the lanes, the net flow that the sampling loses. Its mean over all samples is zero."""
    (count, most_ends, size, _), columns, lanes = axes.ends.shape, len(axes.digits), axes.lanes
    x, first_rows, modes = address(step.state), address(layout.first_rows), len(layout.first_rows) - 1
    for row in range(first_rows[modes]):
        leak = load(address(step.leaks), row * lanes)
        for at in range(columns):
            store(leaked, LANES * at, load(leaked, LANES * at) + leak * load(x, (row * columns + at) * lanes))
    for end in range(count * most_ends):
        axis = end // most_ends
        for at in range(columns):
            store(flows, LANES * at, filled(0.0))
        for mode in range(modes):
            leak, first = load(address(step.own_leaks), (end * modes + mode) * lanes), first_rows[mode] * columns
            for at in range(columns):
                store(flows, LANES * at, load(flows, LANES * at) + leak * load(x, (first + at) * lanes))
        stride = size**axis
        for at in range(columns):
            own = axes.digits[at, axis]
            entry = load(address(axes.entries), LANES * (axis * size + own))
            for k in range(size):
                flow = load(address(axes.ends), LANES * (end * size + k)) * load(
                    flows, LANES * (at + (k - own) * stride)
                )
                store(leaked, LANES * at, load(leaked, LANES * at) + entry * flow)


@part
def _add_drift(layout: Layout, axes: Axes, step: Step) -> None:
    (count, size, lanes), columns, modes = step.drifts.shape, len(axes.digits), len(layout.first_rows) - 1
    x, inflow, first_rows = address(step.state), address(step.inflow), address(layout.first_rows)
    for axis in range(count):
        stride = size**axis
        for mode in range(modes):
            for lane in range(lanes):
                unusual = step.unusual[axis, mode, lane]
                for column in range(columns if unusual else 0):
                    k = axes.digits[column, axis]
                    for row in range(first_rows[mode], first_rows[mode + 1]):
                        at = (row * columns + column) * lanes + lane
                        inflow[at] += unusual * step.drifts[axis, k, lane] * x[at - k * stride * lanes]


@merged
def _shortfall(
    layout: Layout, axes: Axes, step: Step, scaled: Any, source: Any, is_first: bool, out: Any, sums: Any
) -> None:
    """A state less what a step makes of it. `source` counts only if it `is_first`, and `sums` is scratch."""
    columns, lanes, modes = len(axes.digits), axes.lanes, len(layout.first_rows) - 1
    x, inflow, refill, scales = address(step.state), address(step.inflow), address(step.refill), address(step.scales)
    first_rows, width = address(layout.first_rows), columns * lanes
    ages, before, after, leaked = address(sums[0]), address(sums[1]), address(sums[2]), address(sums[3])
    growth, pull, added = address(sums[4]), address(sums[5]), address(sums[6])
    for row in range(first_rows[modes]):
        for j in range(row * width, (row + 1) * width):
            x[j] = scaled[j] * scales[row]
    _totals(x, first_rows, modes, width, before)
    for j in range(LANES * columns):
        leaked[j] = 0.0
    if len(step.leaks):
        _leaked(layout, axes, step, leaked, after)
    # The mass that leaks comes back as `refill`, with other ages than it had. Lives are long, so those are put right.
    for column in range(columns):
        for lane in range(lanes):
            j = column * lanes + lane
            growth[j], pull[j] = step.growth[lane], -step.pull * before[lane]
            added[j] = leaked[LANES * column + lane] - leaked[lane] * ages[j]
    for row in range(first_rows[modes]):
        first = row * width
        for j in range(width):
            inflow[first + j] = growth[j] * x[first + j] + pull[j] * refill[first + j] + added[j] * refill[first]
    for j in range(first_rows[modes] * width if is_first else 0):
        inflow[j] += source[j] + step.pull * refill[j]
    _add_drift(layout, axes, step)

    sweep(layout, axes, step.order, step.leaving, step.inflow, step.state, step.room)

    _totals(x, first_rows, modes if len(step.response) else 0, width, after)
    for column in range(columns):
        for lane in range(lanes):
            slow = 0.0
            for k in range(columns if len(step.response) else 0):
                slow += step.response[lane, column, k] * (after[k * lanes + lane] - before[k * lanes + lane])
            added[column * lanes + lane] = slow
    for row in range(first_rows[modes]):
        first, inverse = row * width, 1 / scales[row]
        for j in range(width):
            out[first + j] = scaled[first + j] - (x[first + j] + added[j] * refill[first]) * inverse


@part
def _dot(a: Any, b: Any, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += a[j] * b[j]
    return total


@part
def _subtract(a: Any, factor: float, b: Any, length: int) -> None:
    for j in range(length):
        a[j] -= factor * b[j]


@partial(compiled, using=(kernel, lanes_module), error_model="numpy")
def cycle(
    layout: Layout,
    axes: Axes,
    step: Step,
    scaled: Any,
    source: Any,
    basis: Any,
    tolerance: float,
    sums: Any,
    small: Any,
) -> Any:
    """Improves `scaled` with as many vectors as `basis` has. Returns the first residual, the last, and the sweeps.

    `sums` has seven rows of scratch for the columns, and `small` three rows more than the square of the vectors.
    """
    most, length = basis.shape
    cosines, sines, target, triangle = small[0], small[1], small[2], small[3:]
    width = len(axes.digits) * axes.lanes
    _totals(address(step.refill), address(layout.first_rows), len(layout.first_rows) - 1, width, address(sums[0]))
    first, used = 0.0, 0
    for k in range(most):
        given, vector = address(basis[k - 1] if k else scaled), address(basis[k])
        _shortfall(layout, axes, step, given, address(source), k == 0, vector, sums)
        for row in range(k):
            triangle[k - 1, row] = _dot(vector, address(basis[row]), length)
            _subtract(vector, triangle[k - 1, row], address(basis[row]), length)
        norm = math.sqrt(_dot(vector, vector, length))
        if k:
            column = triangle[k - 1]
            for row in range(k - 1):
                upper, lower = column[row], column[row + 1]
                column[row] = cosines[row] * upper + sines[row] * lower
                column[row + 1] = cosines[row] * lower - sines[row] * upper
            pivot = math.sqrt(column[k - 1] * column[k - 1] + norm * norm)
            if pivot <= _SINGULAR * triangle[0, 0] * (k > 1):
                break
            cosines[k - 1], sines[k - 1], column[k - 1] = column[k - 1] / pivot, norm / pivot, pivot
            target[k - 1], target[k], used = cosines[k - 1] * target[k - 1], -sines[k - 1] * target[k - 1], k
        else:
            first = target[0] = norm
            if norm <= tolerance:
                _subtract(address(scaled), 1.0, vector, length)
        if abs(target[k]) <= tolerance:
            break
        for j in range(length):
            vector[j] *= 1 / norm
    for k in range(used - 1, -1, -1):
        weight = target[k] / triangle[k, k]
        _subtract(address(target), weight, address(triangle[k]), k)
        _subtract(address(scaled), weight, address(basis[k]), length)
    return first, abs(target[used]), used + 1
