"""Integrals and values of what moving point masses feed to a system."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.polynomials import legendre_at
from pdmpdsl.numerics.system import Feed, Matrix

PANEL_NODES = 8


@cache
def to_series() -> Floats:
    """Turns values at a panel's nodes into Legendre coefficients."""
    return np.linalg.inv(legendre_at(gauss_rule(PANEL_NODES)[0], PANEL_NODES - 1))


def panel_moments(feed: Feed, values: Matrix, start: float, step: float, degree: int) -> Floats:
    """The integrals of values at the feed's nodes against the Legendre polynomials of a step, by [polynomial, row]."""
    # Times are taken from the start of the step, since a tiny step late on would lose its digits.
    starts, ends = feed.starts - start, feed.ends - start
    panels = np.flatnonzero((starts < step) & (ends > np.maximum(starts, 0)))
    if not panels.size:
        return np.zeros((degree + 1, values.shape[0]))
    first, last = starts[panels, None], ends[panels, None]
    low, high = np.maximum(first, 0), np.minimum(last, step)
    nodes, weights = gauss_rule(PANEL_NODES)
    times = low + (high - low) * nodes
    interpolation = legendre_at((times - first) / (last - first), PANEL_NODES - 1) @ to_series()
    tests = legendre_at(times / step, degree) * ((high - low) * weights)[..., None]
    columns = (panels[:, None] * PANEL_NODES + np.arange(PANEL_NODES)).ravel()
    return (values[:, columns] @ (interpolation.transpose(0, 2, 1) @ tests).reshape(-1, degree + 1)).T


def observe(feed: Feed, times: Floats) -> tuple[Floats, Floats]:
    """The atoms' own outputs at the sorted times, and the integrals of these, by [output, time]."""
    count = len(feed.outputs)
    values, integrals = np.zeros((2, count, len(times) + 1))
    series = feed.outputs.reshape(count, -1, PANEL_NODES) @ to_series().T
    # A time that rounding puts just before a jump is meant to be on it.
    firsts, lasts = np.searchsorted(times * (1 + 1e-10), [feed.starts, feed.ends])
    np.add.at(integrals.T, lasts, (series[..., 0] * (feed.ends - feed.starts)).T)
    integrals = np.cumsum(integrals, axis=1)
    for panel in np.flatnonzero(lasts > firsts):
        inside, width = slice(firsts[panel], lasts[panel]), feed.ends[panel] - feed.starts[panel]
        positions = np.maximum(2 * (times[inside] - feed.starts[panel]) / width - 1, -1)
        values[:, inside] += legendre.legval(positions, series[:, panel].T)
        integrals[:, inside] += legendre.legval(positions, legendre.legint(series[:, panel].T, lbnd=-1, scl=width / 2))
    return values[:, :-1], integrals[:, :-1]
