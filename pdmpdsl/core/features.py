"""Finds the bumps and waves of a smooth term, which a mesh or a time step could otherwise pass over unseen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import Term

_PLAIN_BEND = 3.0


def features(terms: Iterable[Term], leaf: Term, grid: Floats, others: Mapping[Term, float]) -> Floats:
    """Along a grid, a running count of the pieces needed to resolve the terms. It stays 0 for plain shapes.

    The other leaves are held at `others`, or else at 1.
    """
    middles = (grid[1:] + grid[:-1]) / 2
    curved = (term for term in terms if leaf in term.leaves and not affine(term, leaf))
    return running_count(
        grid, (evaluate(t, dict.fromkeys(t.leaves, 1.0) | dict(others) | {leaf: middles}) for t in curved)
    )


def running_count(grid: Floats, curves: Iterable[Floats]) -> Floats:
    """The same, for curves given at the middles of the grid."""
    needed, middles = np.zeros(len(grid) - 1), (grid[1:] + grid[:-1]) / 2
    for curve in curves:
        values = np.nan_to_num(np.abs(curve), posinf=0.0) * np.ones(len(middles))
        if not (spread := np.ptp(values)) > 1e-9 * values.max():
            continue
        heights = (values - values.min()) / spread
        slopes = np.diff(heights) / np.diff(middles)
        bends = np.sqrt(np.abs(np.diff(slopes)) * (middles[2:] - middles[:-2]) / 2)
        if bends.sum() > _PLAIN_BEND:
            # The foot of a bump matters too, so its height is also counted on a stretched scale.
            needed[1:-1] = np.maximum(needed[1:-1], 0.6 * bends + 0.7 * np.abs(np.diff((heights + 1e-9) ** 0.2))[1:])
    return np.concatenate([[0], np.cumsum(needed)])


def landmarks(grid: Floats, count: Floats) -> Floats:
    """Points between which there is at most one piece of a feature: its feet, and steps along it."""
    is_busy = np.convolve(np.diff(count) > 1e-6, np.ones(21), "same") > 0
    return np.union1d(grid[1:-1][np.diff(is_busy)], np.interp(np.arange(0.3, count[-1], 1.5), count, grid))
