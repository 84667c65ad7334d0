"""Sorts sampled values into atoms and bins."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.estimators.confidence_intervals import RULE_OF_THREE, Sample, normal_error

_FEWEST_FOR_ATOM, _MOST_ATOMS = 4, 2000


class Histogram:
    """Takes arrays by history, quantity and time. The first quantity says whether to count the others.

    The `pilot` sets the atoms, which are values that several histories share, and the bins.
    """

    def __init__(self, pilot: Floats, histories: int, tolerance: float) -> None:
        self._times, self._tolerance = pilot.shape[2], tolerance
        owners, _, points = _counted(pilot)
        self._shared = [self._shared_values(owners, column, len(pilot)) for column in points.T]
        spread = points[(self._matches(points) < 0).any(axis=1)]
        expected = len(spread) * histories / len(pilot)
        bins = int(min(2 * expected ** (1 / 3), 200) if points.shape[1] == 1 else min(expected ** (1 / 4), 50)) + 1
        self._edges = [_edges(column, bins) for column in (spread if len(spread) else points).T]
        self._bins = np.zeros([len(edges) - 1 for edges in self._edges])
        self._early = np.zeros(len(self._edges[0]))
        self._atoms: dict[Any, int] = {}
        self._below, self._histories = Sample(), 0
        self.add(pilot)

    def _shared_values(self, owners: Any, values: Floats, histories: int) -> Floats:
        order = np.argsort(values)
        values, owners = values[order], owners[order]
        is_first = np.diff(values, prepend=-np.inf) > self._tolerance * np.abs(values) / 8
        pairs = np.unique((np.cumsum(is_first) - 1) * histories + owners)
        sharers = np.bincount(pairs // histories, minlength=is_first.sum())
        commonest = np.argsort(-sharers)[:_MOST_ATOMS]
        shared = values[is_first][commonest[sharers[commonest] >= min(_FEWEST_FOR_ATOM, histories)]]
        return np.unique([float(f"{value:.13g}") for value in shared])

    def _matches(self, points: Floats) -> Any:
        """For each coordinate, the index of the shared value that it equals, or -1."""
        matches = np.full(points.shape, -1)
        for axis, shared in enumerate(self._shared):
            if len(shared):
                nearest = np.searchsorted((shared[1:] + shared[:-1]) / 2, points[:, axis])
                is_equal = np.abs(shared[nearest] - points[:, axis]) <= self._tolerance * np.abs(shared[nearest])
                matches[is_equal, axis] = nearest[is_equal]
        return matches

    def add(self, values: Floats) -> None:
        owners, moments, points = _counted(values)
        matches = self._matches(points)
        is_atom = (matches >= 0).all(axis=1)
        sizes = [max(len(shared), 1) for shared in self._shared]
        codes, counts = np.unique(np.ravel_multi_index(matches[is_atom].T, sizes), return_counts=True)
        for code, count in zip(codes, counts, strict=True):
            where = tuple(float(s[at]) for s, at in zip(self._shared, np.unravel_index(code, sizes), strict=True))
            key = where if len(where) > 1 else where[0]
            self._atoms[key] = self._atoms.get(key, 0) + int(count)
        for edges, column in zip(self._edges, points[~is_atom].T, strict=True):
            edges[0], edges[-1] = column.min(initial=edges[0]), column.max(initial=edges[-1])
        self._bins += np.histogramdd(points[~is_atom], self._edges)[0]
        self._histories += len(values)
        if self._times > 1:  # values from one history are not independent, so each history is one observation
            width = len(self._edges[0])
            cells = np.minimum(np.searchsorted(self._edges[0], points[:, 0]), width - 1)
            counts = np.bincount(owners * width + cells, minlength=len(values) * width).reshape(-1, width)
            self._below.add(counts.cumsum(axis=1) / self._times)
            self._early += np.bincount(cells[moments < self._times // 4], minlength=width).cumsum()

    def result(self) -> tuple[tuple[Floats, ...], Floats, dict[Any, float], Floats]:
        """The edges, the masses, the atoms and the errors of the distribution function."""
        total = self._histories * self._times
        masses, atoms = self._bins / total, {key: self._atoms[key] / total for key in sorted(self._atoms)}
        errors = self._sampling_errors(masses, atoms) + RULE_OF_THREE / self._histories
        if masses.ndim > 1:
            errors = np.array([1.5 * errors.max()])
        elif masses.any():
            errors += _straightening_errors(masses, self._edges[0])
        else:
            errors = np.array([max(errors.max(), self._histories**-0.5 if len(atoms) > 1 else 0.0)])
        if not masses.any():
            return tuple(np.empty(0) for _ in self._edges), np.empty((0,) * masses.ndim), atoms, errors
        return tuple(self._edges), masses, atoms, errors

    def _sampling_errors(self, masses: Floats, atoms: dict[Any, float]) -> Floats:
        """At each edge of the first quantity. In the long run, the first quarter of the times shows any drift."""
        count = self._histories
        if self._times > 1:
            drift = np.abs(self._early / (count * (self._times // 4)) - self._below.mean)
            return normal_error(self._below.variance, count) + drift / 2
        below = np.r_[0, masses.reshape(len(masses), -1).sum(axis=1).cumsum()]
        below += [sum(mass for key, mass in atoms.items() if np.ravel(key)[0] <= x) for x in self._edges[0]]
        return normal_error(below * (1 - np.minimum(below, 1)), count)


def _straightening_errors(masses: Floats, edges: Floats) -> Floats:
    """What comes of drawing the distribution function straight between edges."""
    density = masses / np.diff(edges) + 1e-300
    bend = np.abs(np.diff(density)) / (density[1:] + density[:-1]) * np.maximum(masses[1:], masses[:-1]) / 2
    return np.r_[masses[0], bend, masses[-1]]


def _counted(values: Floats) -> tuple[Any, Any, Floats]:
    """The history, the time's index and the coordinates of each value that counts."""
    owners, moments = values[:, 0].nonzero()
    return owners, moments, values[owners, 1:, moments]


def _edges(values: Floats, bins: int) -> Floats:
    """Halfway between bins of equal width and bins of equal mass."""
    values = np.sort(values) if len(values) else np.zeros(1)
    if values[-1] - values[0] <= 1e-9 * abs(values[0]):
        return values[0] + np.array([-1e-6, 1e-6]) * (abs(values[0]) or 1)
    progress = np.linspace(0, 1, len(values)) + (values - values[0]) / (values[-1] - values[0])
    return np.unique(np.interp(np.linspace(0, 2, bins + 1), progress, values))
