"""Finds the bumps and waves of a smooth term, which a mesh or a time step could otherwise pass over unseen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import Term, is_random

_PLAIN_BEND = 3.0
"""The integral of the root of a curve's curvature is about 2 for a parabola or a decay, and 5 for a bump."""
_LAYER_DEPTHS = 4.0 ** -np.arange(3, 20)
_PIECES_PER_E_FOLD = 0.8


def features(terms: Iterable[Term], leaf: Term, grid: Floats, others: Mapping[Term, float]) -> Floats:
    """Along a grid, a running count of the pieces needed to resolve the terms. It stays 0 for plain shapes.

    The other leaves are held at `others`, or else at 1.
    """
    middles = (grid[1:] + grid[:-1]) / 2
    curved = (term for term in terms if leaf in term.leaves and not affine(term, leaf) and not is_random(term))
    return running_count(
        grid, (evaluate(t, dict.fromkeys(t.leaves, 1.0) | dict(others) | {leaf: middles}) for t in curved)
    )


def layer(
    terms: Iterable[Term], leaf: Term, end: float, reach: float, others: Mapping[Term, float]
) -> tuple[Floats, Floats]:
    """Sorted points from `end` to `end + reach`, and a running count of the pieces that a thin layer at `end` needs.

    A smooth term departs from its chord 16 times less over a stretch 4 times shorter. Across a layer, such as the early
    failures in 1e-6 + exp(-age), it departs just as much.
    """
    lengths, thickness = reach * _LAYER_DEPTHS, np.inf
    lengths = lengths[np.abs(lengths) > 1e-11 * abs(end)]
    rounding = 1e-7 + 1e-13 * np.abs(end / lengths[1:])
    for term in (each for each in terms if not is_random(each)):
        known = dict.fromkeys(term.leaves, 1.0) | dict(others)
        first, middle, last = (evaluate(term, known | {leaf: end + share * lengths}) for share in (1e-9, 0.5, 1))
        with np.errstate(invalid="ignore"):
            bends = np.abs(first - 2 * middle + last)
            is_thin = (bends[:-1] < 1.8 * bends[1:]) & (bends[1:] > rounding * np.abs(middle[1:]))
        is_thin |= ~np.isfinite(bends[1:])
        if is_thin.any() and not is_thin[-1]:  # what is thin at every depth is a singularity, with no thickness
            thickness = min(thickness, abs(lengths[1:][is_thin][-1]) / 4)
    if np.isinf(thickness):
        return np.array([end]), np.zeros(1)
    folds = np.linspace(0, np.log1p(abs(reach) / thickness), 100)[:-1]
    points, count = end + np.sign(reach) * thickness * np.expm1(folds), _PIECES_PER_E_FOLD * folds
    return (points, count) if reach > 0 else (points[::-1], count[-1] - count[::-1])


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
