"""A density as a polynomial on each of many panels, which are halved until the polynomials fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats

Function = Callable[[Floats], Floats]

_DEGREE = 16
"""Enough for a power of age over a doubling, to rounding."""
_NODES = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_AREAS = chebyshev.chebval(1, chebyshev.chebint(np.eye(_DEGREE + 1), lbnd=-1))
_ROUNDING = 16 * np.finfo(float).eps
_NOISE = 1e-9
"""A misfit of less probability than this, which halving does not shrink, is the noise of the density's own formula."""
_STEEP = 1e-5
"""A density that only falls or rises, and misfits by more than this, is steep and not noisy."""
_CORNER_WIDTH = 2e-5
"""Relative to the room around it. Only a corner makes a panel as fine."""
_MISSED_MASS = 1e-8
_MOST_MISSES = 50
"""If more panels than this disagree with the distribution function, it is that which is wrong."""
_REMOTE, _MOST_REMOTE = 1e-20, 200
"""Panels of less probability are fitted roughly, and left as they are if so many will not fit."""
_MOST_PANELS = 20_000


class Panels(NamedTuple):
    """`coefficients` has a row of Chebyshev coefficients for each panel."""

    edges: Floats
    coefficients: Floats

    @property
    def masses(self) -> Floats:
        return np.maximum(self.coefficients @ _AREAS, 0) * np.diff(self.edges) / 2

    @property
    def first_moment(self) -> float:
        nodes, weights = np.polynomial.legendre.leggauss(_DEGREE)
        halves = np.diff(self.edges)[:, None] / 2
        ages = self.edges[:-1, None] + halves * (nodes + 1)
        return float((chebyshev.chebval(nodes, self.coefficients.T) * halves * ages @ weights).sum())


def fitted(density: Function, edges: Floats, tolerance: float, least_mass: float, cdf: Function | None) -> Panels:
    """Panels on which the density is matched to a relative `tolerance`, unless they hold less than `least_mass`.

    With `cdf`, their probabilities are checked too, which finds a peak that hides between the nodes.
    """
    left, right = edges[:-1], edges[1:]
    parents_misfit = np.full(len(left), np.inf)
    found: list[tuple[Floats, Floats]] = []
    while left.size:
        check_deadline()
        width = right - left
        ages = left[:, None] + width[:, None] * (_NODES + 1) / 2
        ages[:, 0], ages[:, -1] = np.nextafter(left, right), np.nextafter(right, left)
        values = density(ages)
        coefficients, largest = values @ _TO_COEFFICIENTS, values.max(axis=1)
        misfit = np.abs(coefficients[:, -3:]).max(axis=1) / np.maximum(largest, 1e-300)
        grain = _ROUNDING * np.maximum(np.abs(left), np.abs(right)) / width
        is_rough = (misfit > np.where(largest * width > _REMOTE, tolerance, _STEEP) + grain) & (
            largest * width > least_mass
        )
        is_remote = is_rough & (largest * width <= _REMOTE)
        is_rough &= ~(is_remote & (is_remote.sum() > _MOST_REMOTE))
        if found:
            is_stuck = is_rough & (misfit > parents_misfit / 4) & (misfit * largest * width < _NOISE)
            steps = np.diff(values, axis=1)
            is_stuck &= (misfit < _STEEP) | ((steps > 0).any(axis=1) & (steps < 0).any(axis=1))
            is_rough &= ~np.tile(is_stuck.reshape(2, -1).all(axis=0), 2)
        if cdf is not None:
            masses = cdf(right) - cdf(left)
            is_missed = np.abs(masses - coefficients @ _AREAS * width / 2) > _MISSED_MASS
            if is_missed.sum() > _MOST_MISSES:
                is_missed[:], cdf = False, None
            is_rough |= is_missed
            coefficients[is_missed] = np.outer(masses / width, np.eye(_DEGREE + 1)[0])[is_missed]
        split = is_rough & (grain < 1) & (sum(len(each) for each, _ in found) + len(left) < _MOST_PANELS)
        found.append((left[~split], coefficients[~split]))
        middle = (left + right)[split] / 2
        left, right = np.r_[left[split], middle], np.r_[middle, right[split]]
        parents_misfit = np.tile(misfit[split], 2)
    starts, rows = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(starts)
    return Panels(np.r_[starts[order], edges[-1]], rows[order])


def series(coefficients: Floats, panel: Floats, place: Floats) -> Floats:
    """The polynomial of each `panel`, at its `place` from -1 to 1."""
    return chebyshev.chebval(place, coefficients[panel].T, tensor=False)


def corners(panels: Panels, quartiles: Floats) -> Floats:
    """The ages at which the density or its slope jumps. Halving has closed in on them."""
    edges, widths = panels.edges, np.diff(panels.edges)
    room = np.minimum(edges[1:] - edges[0], edges[-1] - edges[:-1])
    room = np.minimum(room, np.abs(edges[1:] - quartiles[1]) + np.diff(quartiles).min())
    held = np.cumsum(panels.masses)
    fine = np.flatnonzero(
        (widths < _CORNER_WIDTH * room) & (held > _NOISE) & (held - panels.masses < held[-1] - _NOISE)
    )
    groups = np.split(fine, np.flatnonzero(np.diff(edges[fine]) > 10 * _CORNER_WIDTH * room[fine[1:]]) + 1)
    finest = [group[np.argmin(widths[group])] for group in groups if group.size]
    return np.array([_roundest(edges[each] + widths[each] / 2, 2 * widths[each]) for each in finest])


def _roundest(age: float, doubt: float) -> float:
    """So that a step at 100 meets a question about the time 100."""
    roundings = (float(f"{age:.{digits}g}") for digits in range(1, 18))
    return next(each for each in roundings if abs(each - age) <= doubt)
