"""The times at which the equations are stepped, and the backward differences between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.ages import Lifetime

GRIDS = 10
_LONGEST_STEP, REFINEMENT = 0.8, 1.6
"""The step of the first grid, in progress, and by how much each level divides it."""
TIME_ORDER = 3
"""Differences of higher orders are unstable for the oscillating parts of an age."""
_TABLE = 1025
_ROOT, _LATE_DENSITY = 4, 1.3
"""Early on, progress is this root of time; late, it is so much for each factor of e."""
_BY_LIFE, _BY_HORIZON = 2.0, 2.0
"""The progress of a mean life while its renewals still come in waves, and that of the horizon."""
_WAVES = 5.0
"""Those waves die out as exp(-20 cv^2 t / mean). Steps may lengthen a quarter as fast."""


@dataclass(frozen=True)
class Grid:
    """The derivative at `times[k]` is `weights[k]` @ the values at k, k - 1 and so on."""

    times: Floats
    weights: list[Floats]


class TimeAxis:
    """A measure of *progress* from 0 to `end`, in which the figures vary evenly. Grids take equal steps in it.

    `usual` is the time up to which all changes count as early.
    """

    def __init__(self, end: float, usual: float, lives: Sequence[Lifetime]) -> None:
        from scipy.integrate import cumulative_simpson
        from scipy.interpolate import CubicSpline

        self.end, self._usual, self._lives = end, usual, lives
        roots = np.expm1(np.linspace(0, math.log1p((end / usual) ** (1 / _ROOT)), 4001))
        progress = cumulative_simpson(self._slopes(roots), x=roots, initial=0)
        self.length = float(progress[-1])
        self._root_at, self._progress_at = CubicSpline(progress, roots), CubicSpline(roots, progress)
        self.table = np.linspace(0, self.length, _TABLE)
        self._grids: dict[int, Grid] = {}

    def _slopes(self, roots: Floats) -> Floats:
        """Of progress, in the root of time."""
        times = self._usual * roots**_ROOT
        waves = [
            _BY_LIFE / each.mean * np.exp(-_WAVES * min(each.variation, 0.7) ** 2 * times / each.mean)
            for each in self._lives
        ]
        density = _soft_largest([np.zeros_like(times), *waves])
        density = density + _BY_HORIZON / self.end
        return _LATE_DENSITY * _ROOT / (1 + roots) + density * self._usual * _ROOT * roots ** (_ROOT - 1)

    def time_at(self, progress: Floats) -> Floats:
        return self._usual * self._root_at(progress) ** _ROOT

    def progress_at(self, times: Floats) -> Floats:
        return np.clip(self._progress_at((times / self._usual) ** (1 / _ROOT)), 0, self.length)

    @cached_property
    def table_times(self) -> Floats:
        return self.time_at(self.table)

    @cached_property
    def table_paces(self) -> Floats:
        """The time that a unit of progress takes."""
        return self._usual * _ROOT * self._root_at(self.table) ** (_ROOT - 1) * self._root_at(self.table, 1)

    def steps(self, level: int) -> int:
        return math.ceil(self.length / _LONGEST_STEP * REFINEMENT**level)

    def grid(self, level: int) -> Grid:
        if level not in self._grids:
            times = self.time_at(np.linspace(0, self.length, self.steps(level) + 1))
            # The first steps grow too fast for differences of high order.
            orders = [min(TIME_ORDER, (k + 1) // 2) for k in range(len(times))]
            weights = [_backward(times[k - order : k + 1][::-1]) for k, order in enumerate(orders)]
            self._grids[level] = Grid(times, weights)
        return self._grids[level]

    def tabulated(self, level: int, values: Floats) -> Floats:
        """From [output, step] to [output, point of the table]. Values that end early are held."""
        from scipy.interpolate import make_interp_spline

        progress = np.linspace(0, self.length, self.steps(level) + 1)[: values.shape[1]]
        spline = make_interp_spline(progress, values, k=min(5, len(progress) - 1), axis=1, check_finite=False)
        return spline(np.minimum(self.table, progress[-1]))


def _soft_largest(curves: Sequence[Floats]) -> Floats:
    """Smooth, and at most a third above the largest of 10 equal curves."""
    largest = np.max(curves, axis=0) + 1e-300
    return largest * ((np.array(curves) / largest) ** 8).sum(axis=0) ** (1 / 8)


def _backward(times: Floats) -> Floats:
    """The weights of the derivative at the first of these times."""
    gaps = times[0] - times[1:]
    between = times[1:, None] - times[1:] + np.eye(len(gaps))
    earlier = -gaps.prod() / gaps**2 / between.prod(axis=1)
    return np.append(-earlier.sum(), earlier)
