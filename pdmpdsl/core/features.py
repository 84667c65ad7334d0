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
    needed = np.zeros(len(grid) - 1)
    middles = (grid[1:] + grid[:-1]) / 2
    for term in terms:
        if leaf not in term.leaves or affine(term, leaf):
            continue
        values = np.abs(evaluate(term, dict.fromkeys(term.leaves, 1.0) | dict(others) | {leaf: middles}))
        values = np.nan_to_num(values, posinf=0.0) * np.ones(len(middles))
        if not (spread := np.ptp(values)) > 1e-9 * values.max():
            continue
        heights = (values - values.min()) / spread
        slopes = np.diff(heights) / np.diff(middles)
        bends = np.sqrt(np.abs(np.diff(slopes)) * (middles[2:] - middles[:-2]) / 2)
        if bends.sum() > _PLAIN_BEND:
            # The foot of a bump matters too, so its height is also counted on a stretched scale.
            needed[1:-1] = np.maximum(needed[1:-1], 0.6 * bends + 0.7 * np.abs(np.diff((heights + 1e-9) ** 0.2))[1:])
    return np.concatenate([[0], np.cumsum(needed)])
