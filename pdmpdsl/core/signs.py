"""The sign of a term at a point, along an interval and over a box."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate, sign_changes
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import Term

ROUNDING = 1e-11
"""Values and times that differ by this share of their size are the same."""
MOST_ROOTS = 64


def same(first: float, second: float) -> bool:
    return first == second or abs(first - second) < ROUNDING * min(abs(first), abs(second))


def sample_points(low: float, high: float, count: int = 129) -> Floats:
    """Sorted points inside an interval, crowded towards its ends."""
    if math.isfinite(high - low):
        near = np.geomspace(1e-9, 0.5, count // 4 + 2)
        return low + (high - low) * np.unique(np.concatenate([near, np.linspace(0, 1, count)[1:-1], 1 - near]))
    anchor = low if math.isfinite(low) else high if math.isfinite(high) else 0.0
    far = np.geomspace(1e-9 * (abs(anchor) or 1e-3), 1e15 * max(abs(anchor), 1), 8 * count)
    return np.concatenate([anchor - far[::-1]] * (low == -math.inf) + [anchor + far] * (high == math.inf))


def roots_within(term: Term, leaf: Term, low: float, high: float) -> tuple[list[float], set[int]]:
    """Where a term in one leaf changes sign inside an interval, and the signs that it takes there."""
    if (line := affine(term, leaf)) and line[1].is_const and line[1].value and math.isfinite(line[0].value):
        root, rising = -line[0].value / line[1].value, 1 if line[1].value > 0 else -1
        if root <= low or same(root, low):
            return [], {rising}
        return ([], {-rising}) if root >= high or same(root, high) else ([root], {-1, 1})
    grid = with_dips(term, leaf, sample_points(low, high))
    values = np.broadcast_to(evaluate(term, {leaf: grid}), grid.shape)
    roots = sign_changes(lambda x: evaluate(term, {leaf: x}), grid)
    signs = set(np.sign(values[~np.isnan(values)]).astype(int).tolist())
    return roots.tolist(), signs - {0} or signs  # isolated zeros, and underflow, do not count


def with_dips(term: Term, leaf: Term, grid: Floats, most: int = MOST_ROOTS) -> Floats:
    """The grid, with the bottoms of the dips towards zero, where a pair of roots may hide between two points."""
    values = np.broadcast_to(evaluate(term, {leaf: grid}), grid.shape)
    sizes = np.abs(values)
    with np.errstate(invalid="ignore"):
        is_dip = (
            (sizes[1:-1] < 0.999 * sizes[:-2])
            & (sizes[1:-1] <= sizes[2:])
            & (np.sign(values[:-2]) == np.sign(values[2:]))
        )
    dips = np.flatnonzero(is_dip)[:most]
    low, high, rows = grid[dips], grid[dips + 2], np.arange(len(dips))
    for _ in range(8 if dips.size else 0):
        points = np.linspace(low, high, 33, axis=1)
        lowest = np.argmin(evaluate(term, {leaf: points}) * np.sign(values[dips, None]), axis=1).clip(1, 31)
        low, high = points[rows, lowest - 1], points[rows, lowest + 1]
    return np.union1d(grid, (low + high) / 2)


def rounded_sign(term: Term, pins: dict[Term, float]) -> int | None:
    """The sign at a point, which is 0 if rounding in any coordinate could change it."""
    nudges = ROUNDING * np.concatenate([np.zeros((1, len(pins))), np.eye(len(pins)), -np.eye(len(pins))])
    values = evaluate(term, {leaf: value * (1 + nudges[:, k]) for k, (leaf, value) in enumerate(pins.items())})
    if np.isnan(values[0]):
        return None
    return 0 if np.nanmin(values) <= 0 <= np.nanmax(values) else int(np.sign(values[0]))


def corner_sign(term: Term, free: Mapping[Term, tuple[float, float]]) -> int | None:
    """The sign over a box, where its corners prove it."""
    if any(affine(term, leaf) is None for leaf in free):
        return None
    ends = [sample_points(low, high, 3)[[0, -1]] for low, high in free.values()]
    signs = np.unique(np.sign(evaluate(term, dict(zip(free, np.ix_(*ends), strict=True)))))
    return int(signs[0]) if len(signs) == 1 and not np.isnan(signs[0]) else None
