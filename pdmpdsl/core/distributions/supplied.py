"""Laws that the user supplies: as samples, or as a hazard."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.cycles import cycle_of
from pdmpdsl.core.distributions.base import FOREVER, Distribution, gauss_rule, quietly
from pdmpdsl.core.evaluation import Floats, bisect, evaluate
from pdmpdsl.core.shapes import is_piecewise
from pdmpdsl.core.steps import TooManySteps
from pdmpdsl.core.terms import AGE, Term
from pdmpdsl.core.timetables import breakpoints
from pdmpdsl.core.tracing import wave_periods
from pdmpdsl.errors import LimitError, ModelError

_AGES = np.geomspace(1 / FOREVER, FOREVER, 6001)
_LAST_TOTAL = 60.0
"""The steps of a hazard are not listed beyond this cumulative hazard, which nobody survives."""
_MOST_FEATURES, _MARKS_PER_WAVE = 50_000, 4


class EmpiricalDistribution(Distribution):
    """Each distinct sample is spread evenly up to the midpoints to its neighbours; the sample mean is kept."""

    smooth_at_start = True

    def __init__(self, samples: tuple[float, ...]) -> None:
        values, counts = np.unique(samples, return_counts=True)
        self._mean = float(np.mean(samples))
        knots = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
        # Ties bias the midpoints; stretching from the lowest sample restores the mean.
        spread_mean = np.average((knots[1:] + knots[:-1]) / 2, weights=counts)
        self.knots = knots[0] + (knots - knots[0]) * (self._mean - knots[0]) / (spread_mean - knots[0])
        self.levels = np.concatenate([[0], np.cumsum(counts)]) / len(samples)
        self.support = (float(self.knots[0]), float(self.knots[-1]))
        self.kinks = tuple(self.knots[1:-1].tolist())

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        return -np.log1p(-np.interp(x, self.knots, self.levels))

    @quietly
    def hazard(self, x: Any) -> Floats:
        slopes = np.concatenate([[0], np.diff(self.levels) / np.diff(self.knots), [np.inf]])
        return slopes[np.searchsorted(self.knots, x, side="right")] / self.survival(x)

    def age_at(self, cumulative_hazard: Any) -> Floats:
        return np.interp(-np.expm1(np.negative(cumulative_hazard)), self.levels, self.knots)

    def mean(self) -> float:
        return self._mean


class HazardDistribution(Distribution):
    """A law given by its hazard, a term in AGE, integrated between its steps on a geometric grid. It may never end."""

    has_large_kinks = True

    def __init__(self, hazard: Term) -> None:
        self.term, self.grid = hazard, _AGES
        self._kinks: Floats | None = np.empty(0)
        self._cycle: tuple[float, float] | None = None
        if is_piecewise(hazard) or wave_periods(hazard, AGE):
            self._mark_features()

    def _mark_features(self) -> None:
        """Put the steps, corners and waves on the grid, up to the age that nobody survives."""
        cycle, end = cycle_of(self.term, AGE), 0.0
        if cycle and cycle.period and not cycle.drift:
            self._cycle = cycle.settled + cycle.period, cycle.period
            self.grid = np.union1d(_AGES, np.append(_features(self.term, self._cycle[0]), self._cycle[0]))
        with suppress(TooManySteps):
            while (last_age := self._last_age()) > end:
                self._kinks, end = None, min(1.1 * last_age, FOREVER)
                self._kinks = _features(self.term, end)
                self.grid = np.union1d(self.grid, self._kinks)

    @quietly
    def _last_age(self) -> float:
        totals = np.cumsum(self._steps())
        return float(self.grid[1:][~(totals < _LAST_TOTAL)].min(initial=FOREVER))

    @property
    def kinks(self) -> tuple[float, ...]:  # type: ignore[override]
        if self._kinks is None:
            raise LimitError(f"Hazard({self.term}) has more than {_MOST_FEATURES:,} steps or waves within a lifetime.")
        return tuple(self._kinks.tolist())

    def _steps(self) -> Floats:
        """The integral over each cell of the grid. Beyond a first cycle, it is read from that cycle."""
        steps = self._integral(self.grid[:-1], self.grid[1:])
        if self._cycle is None:
            return steps
        totals = self._repeated(self.grid, np.append(0, np.cumsum(steps)))
        return np.where(self.grid[:-1] < self._cycle[0], steps, np.where(steps < 0, steps, np.diff(totals).clip(0)))

    def _repeated(self, x: Floats, totals: Floats) -> Floats:
        """The cumulative hazard, from its `totals` on the grid; if it has a cycle, only up to the end of the first."""
        if self._cycle is None:
            return self._within(x, totals)
        end, period = self._cycle
        first, last = self._within(np.array([end - period, end]), totals)
        cycles = np.ceil((x - end) / period).clip(0)
        return self._within(np.where(cycles, (x - cycles * period).clip(end - period, end), x), totals) + np.where(
            cycles, cycles * (last - first), 0
        )

    def _within(self, x: Floats, totals: Floats) -> Floats:
        cell = np.maximum(np.searchsorted(self.grid, x, side="right") - 1, 0)
        return totals[cell] + self._integral(self.grid[cell], x)

    @cached_property
    def _totals(self) -> Floats:
        steps = self._steps()
        totals = self._start(self.grid[0]) + np.concatenate([[0], np.cumsum(steps)])
        # What the formula does once nobody survives does not matter.
        wrong = np.flatnonzero(~(steps >= 0) | ~np.isfinite(totals[:-1]))
        if wrong.size and not totals[wrong[0]] > 40:
            age = self.grid[wrong[0] + 1]
            raise ModelError(
                f"Hazard({self.term}) must be zero or more and integrable, but is {float(self.hazard(age)):g} "
                f"at age {age:.6g}. Correct the formula, or limit it with where()."
            )
        if wrong.size:
            totals[wrong[0] + 1 :] = np.inf
        return totals

    @quietly
    def _start(self, x: Any) -> Floats:
        # Below the grid the hazard is taken as a power of age.
        first, second = self.hazard(self.grid[:1] * [1, 2])
        power = 1 + np.log2(second / first) if first > 0 else 1.0
        return first * self.grid[0] / power * (x / self.grid[0]) ** power if power > 1e-9 else np.full_like(x, np.nan)

    def _integral(self, low: Floats, high: Floats) -> Floats:
        nodes, weights = gauss_rule(8)
        return (self.hazard(low[..., None] + (high - low)[..., None] * nodes) @ weights) * (high - low)

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        x = np.clip(np.asarray(x, dtype=float), 0, FOREVER)
        total = np.where(x < self.grid[0], self._start(x), self._repeated(x, self._totals))
        return np.where(np.isnan(total), np.inf, total)

    def hazard(self, x: Any) -> Floats:
        return np.where(np.less(x, 0), 0.0, evaluate(self.term, {AGE: x}))

    def age_at(self, cumulative_hazard: Any) -> Floats:
        total = np.asarray(cumulative_hazard, dtype=float)
        cell = np.clip(np.searchsorted(self._totals, total), 1, len(self.grid) - 1)
        age = bisect(lambda x: self.cumulative_hazard(x) >= total, self.grid[cell - 1], self.grid[cell])
        return np.where(total > self._totals[-1], np.inf, np.where(total > 0, age, 0.0))

    def mean(self) -> float:
        nodes, weights = gauss_rule(8)
        widths = np.diff(self.grid)
        parts = self.survival(self.grid[:-1, None] + widths[:, None] * nodes) @ weights * widths
        return float(parts.sum()) if parts[-1] < 1e-12 * parts.sum() else np.inf


def _features(hazard: Term, end: float) -> Floats:
    """The steps and corners of a hazard up to an age, and a few ages in each wave."""
    spacing = min(wave_periods(hazard, AGE), default=np.inf) / _MARKS_PER_WAVE
    cycle = cycle_of(hazard, AGE)
    end = min(end, cycle.settled) if cycle and cycle.period is None else end
    if end / spacing > _MOST_FEATURES or len(kinks := breakpoints([hazard], end, AGE)) > _MOST_FEATURES:
        raise TooManySteps(f"Hazard({hazard}) has more than {_MOST_FEATURES:,} steps or waves. Simplify it.")
    return np.union1d(kinks, spacing * np.arange(1, end / spacing))
