"""Laws that the user supplies: as samples, or as a hazard."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.distributions.base import FOREVER, Distribution, gauss_rule, quietly
from pdmpdsl.core.evaluation import Floats, bisect, evaluate, sign_changes
from pdmpdsl.core.terms import AGE, COMPARISONS, Term, subtract, walk
from pdmpdsl.errors import ModelError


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
    """A law given by its hazard, a term in AGE, integrated on a geometric grid. It may never end."""

    def __init__(self, hazard: Term) -> None:
        self.term = hazard
        grid = np.geomspace(1 / FOREVER, FOREVER, 6001)
        switches = [subtract(*node.args) for node in walk(hazard) if node.op in COMPARISONS or _is_corner(node)]
        found = [sign_changes(lambda x, switch=switch: evaluate(switch, {AGE: x}), grid) for switch in switches]  # type: ignore[misc]
        self.kinks = tuple(np.unique(np.concatenate([np.empty(0), *found])).tolist())
        self.grid = np.union1d(grid, self.kinks)

    @cached_property
    def _totals(self) -> Floats:
        steps = self._integral(self.grid[:-1], self.grid[1:])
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
        cell = np.maximum(np.searchsorted(self.grid, x, side="right") - 1, 0)
        total = np.where(x < self.grid[0], self._start(x), self._totals[cell] + self._integral(self.grid[cell], x))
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


def _is_corner(node: Term) -> bool:
    return node.op == "call" and node.value in ("Min", "Max")
