"""The masses of a bundle along its path, by Gauss collocation on panels that are halved until they are resolved."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.time.source_terms import PANEL_NODES, to_series

_MOST_PANELS = 5000
_NOTHING_LEFT = 1e-30
_STEEPEST_FALL, _DIGITS_MATTER = 0.02, 1e-13
"""What is left after a panel keeps its own digits only if it is a fair share of what went in."""


@cache
def _collocation() -> tuple[Floats, Floats]:
    """From the values at a panel's nodes: the integrals up to each node, and the two last Legendre coefficients."""
    positions = 2 * gauss_rule(PANEL_NODES)[0] - 1
    return legendre.legval(positions, legendre.legint(to_series(), lbnd=-1, scl=0.5)).T, to_series()[-2:]


def _at_nodes(matrices: Floats, masses: Floats, width: float) -> Floats:
    """The masses at a panel's nodes, from those at its start and the generator at the nodes."""
    size = PANEL_NODES * len(masses)
    integrals = np.einsum("ab,bij->aibj", _collocation()[0], matrices).reshape(size, size)
    return np.linalg.solve(np.eye(size) - width * integrals, np.tile(masses, PANEL_NODES)).reshape(PANEL_NODES, -1)


def decay(
    marks: Floats,
    masses: Floats,
    generator: Callable[[Floats], Floats],
    watched: Callable[[Floats], Floats],
    tolerance: float,
) -> tuple[Floats, Floats, Floats]:
    """Solve d(masses)/dt = generator(t) @ masses, on panels that end at least at the `marks`.

    `generator` maps times to [time, row, column], and `watched` to [curve, time], for curves that must be resolved
    too. Returns the edges of the panels, the masses at their nodes by [node, location], and the masses at the end.
    It stops early once nothing is left.
    """
    (nodes, weights), highest = gauss_rule(PANEL_NODES), _collocation()[1]
    whole, span = masses.sum(), marks[-1] - marks[0]
    edges, at_nodes, pending = [float(marks[0])], [np.empty((0, len(masses)))], marks[:0:-1].tolist()
    usual = np.abs(watched(np.append(marks[0] + span * nodes, (marks[1:] + marks[:-1]) / 2))).max(axis=1)
    while pending and masses.sum() > _NOTHING_LEFT * whole:
        check_deadline()
        start, width = edges[-1], pending[-1] - edges[-1]
        if len(edges) > len(marks) + _MOST_PANELS:
            raise UnsupportedModelError(f"a rate or a measure changes too abruptly near t = {start:g} to be followed.")
        matrices, curves = generator(start + width * nodes), watched(start + width * nodes)
        inside = _at_nodes(matrices, masses, width)
        slopes = np.einsum("aij,aj->ai", matrices, inside)
        # The last coefficients of a series stand for its error.
        error = width * np.abs(highest @ slopes).sum()
        allowed = tolerance * (width * np.abs(slopes).sum(axis=1).max() + 1e-6 * min(masses.sum(), 1e-3 * whole))
        sizes = np.maximum(np.abs(curves).max(axis=1), 1e-4 * usual)
        is_coarse = (np.abs(curves @ highest.T).sum(axis=1) > 0.03 * tolerance * sizes).any()
        after = np.maximum(masses + width * weights @ slopes, 0)
        is_steep = after.sum() < _STEEPEST_FALL * masses.sum() and masses.sum() > _DIGITS_MATTER * whole
        if (error > allowed or is_coarse or is_steep) and width > max(1e-22 * span, 1e-12 * start):
            pending.append(start + width / 2)
            continue
        masses = after
        edges.append(pending.pop())
        at_nodes.append(inside)
    return np.array(edges), np.concatenate(at_nodes), masses
