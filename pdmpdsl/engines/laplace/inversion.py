"""Laplace transforms and their inverses, as fixed matrices that serve any horizon.

Time is counted in horizons. The inverse is a damped Fourier series along Bromwich's line, which a smooth filter makes
converge fast away from time 0. It holds from a quarter of the horizon to its end.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats

Complexes = NDArray[np.complex128]

_BLOCK = 16
_TERMS = _BLOCK**2
_PERIOD = 3.0
_DAMPING = 9.0
"""Later periods leak in by exp(-27), and rounding grows by exp(9)."""
_LEAKAGE = 4 * math.exp(-_DAMPING * _PERIOD)
_PASSBAND, _KAISER_BETA = 0.52, 32.0
BAND_EDGE = int(_PASSBAND * _TERMS)
"""The last term that the filter leaves whole."""
POINTS: Complexes = _DAMPING + 2j * np.pi / _PERIOD * np.arange(_TERMS)
"""The values of s at which transforms are taken."""

# Halving the horizon shifts the early nodes by half a step, which turns the sign of their quadrature error.
_LOG_STEP = math.log(2) / 8.5
_WIDEST_STEP = 1 / 160
_LAST_NODE = 1.25
"""What comes after the horizon cannot act before it, so the nodes only go past the reach of the filter."""
_EARLY, _EARLY_TERMS = 1e-3, 15
"""Before this time exp(-s x) is a short power series at every point, so those nodes need only their moments."""
_NODES_AT_A_TIME = 16


class Quadrature(NamedTuple):
    """The trapezoid rule on nodes that grow geometrically from near 0, and then evenly."""

    nodes: Floats
    weights: Floats
    early_powers: Floats

    def transform(self, values: Floats) -> Complexes:
        """The transforms of functions given at the nodes, along the last axis."""
        masses, early = values.reshape(-1, len(self.nodes)) * self.weights, len(self.early_powers)
        # Before the first node a function is a power of time, so the rule goes on as a geometric series.
        masses[:, 0] /= 1 - np.minimum(masses[:, 0] / np.maximum(masses[:, 1], 1e-300), 0.999)
        terms = np.concatenate([masses[:, :early] @ self.early_powers, masses[:, early:]], axis=1)
        return (terms @ _kernel()).view(complex).reshape(*values.shape[:-1], _TERMS)


def quadrature(earliest: float) -> Quadrature:
    """A rule whose nodes start no later than `earliest`, which is early."""
    steps = math.log(_WIDEST_STEP / _LOG_STEP / earliest) / _LOG_STEP
    return _quadrature(_NODES_AT_A_TIME * math.ceil(steps / _NODES_AT_A_TIME))


@cache
def _quadrature(geometric_count: int) -> Quadrature:
    steps = _LOG_STEP * np.arange(-geometric_count, math.ceil(_LAST_NODE / _WIDEST_STEP))
    nodes = _WIDEST_STEP / _LOG_STEP * np.logaddexp(0, steps)
    powers = np.vander(nodes[nodes < _EARLY] / _EARLY, _EARLY_TERMS, increasing=True)
    return Quadrature(nodes, _WIDEST_STEP / (1 + np.exp(-steps)), np.where(powers > 1e-30, powers, 0.0))


@cache
def _kernel() -> Floats:
    """What each early moment and each later node adds at each point, with real and imaginary parts side by side."""
    nodes = quadrature(_EARLY / 2).nodes
    series = [(-_EARLY * POINTS) ** k / math.factorial(k) for k in range(_EARLY_TERMS)]
    return np.concatenate([series, _exponentials(-nodes[nodes >= _EARLY])]).view(float)


def _exponentials(times: Floats) -> Complexes:
    return np.exp(np.outer(times, POINTS))


@cache
def _filter() -> Floats:
    """The weight of each term: 1 in the passband, and then the integral of a Kaiser window."""
    window = np.kaiser(_TERMS - BAND_EDGE, _KAISER_BETA)
    weights = np.concatenate([np.ones(BAND_EDGE), np.cumsum(window)[::-1] / window.sum()])
    weights[0] = 0.5
    return weights * 2 / _PERIOD


def inverse(transforms: Complexes, times: Floats) -> Floats:
    """The functions at the times, by [function, time]."""
    # Two small tables of exponentials hold all the others.
    turns = np.ones((2, _BLOCK, len(times)), complex)
    turns[:, 1:] = np.exp(np.outer(1j * POINTS.imag[[1, _BLOCK]], times))[:, None]
    fine, coarse = np.cumprod(turns, axis=1)
    blocks = (transforms * _filter()).reshape(-1, _BLOCK) @ fine
    return (blocks.reshape(-1, _BLOCK, len(times)) * coarse).sum(axis=1).real * np.exp(_DAMPING * times)


def errors(transforms: Complexes, of_double: Complexes) -> Floats:
    """The most that each inverse may be off in the later half of its horizon.

    `of_double` is for twice the horizon, so it has other nodes, other damping and half the bandwidth.
    """
    own, double = _probes()
    fine, coarse = (each.reshape(-1, _TERMS).view(float) for each in (transforms, of_double))
    values = fine @ own
    differences = np.abs(values - coarse @ double).max(axis=1)
    # Later periods can leak alike into both, so their size is foretold from the growth up to twice the horizon.
    sizes = np.abs(values).max(axis=1) + 1e-300
    growth = np.maximum(np.abs(coarse @ own[:, 0]) / sizes, 2)
    return (2 * differences + _LEAKAGE * (sizes - 1e-300) * growth**2).reshape(transforms.shape[:-1])


@cache
def _probes() -> tuple[Floats, Floats]:
    times = 0.75 + 0.25 * np.cos(np.linspace(0, np.pi, 48))  # uneven, so that no wave falls between them all
    own, double = ((_exponentials(each) * _filter()).conj().view(float).T for each in (times, times / 2))
    return own, double
