"""A law known by its density, which is integrated once.

The density is the one function of scipy's laws that is reliable: their distribution functions and quantiles are often
slow, or wrong in the tails.
"""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pdmpdsl.core.distributions.base import FOREVER, Distribution, quietly
from pdmpdsl.core.distributions.panels import Function, Panels, corners, fitted, series
from pdmpdsl.core.evaluation import Floats, bisect
from pdmpdsl.errors import ModelError

_NEAREST_TO_END = 1e-10
"""Relative to the size of a finite end. Any nearer, rounding spoils the distance to it."""
_RUNGS_AT_A_TIME = 6
_TOLERANCES_LOST = 20
"""How much further than its tolerance a table may be off, for what its ends leave out."""
_LOST_MASS, _MOST_LOST_MASS = 1e-8, 1e-6
"""If more probability than the first is missing, it is looked for; more than the second is then an error."""


class Effort(NamedTuple):
    """The relative accuracy of the density, and how little probability may lie before and beyond the panels."""

    tolerance: float = 1e-11
    least_before: float = 1e-40
    least_beyond: float = 1e-280


class Source(NamedTuple):
    name: str
    log_density: Function
    cdf: Function
    support: tuple[float, float]
    quartiles: Floats
    known_kinks: Floats
    landmarks: Floats
    """Ages at which there is known to be probability."""
    effort: Effort


class _End(NamedTuple):
    """What lies outside the panels: its probability is `mass`, times a `power` of the distance to `origin`."""

    edge: float
    origin: float
    mass: float
    power: float

    def mass_at(self, x: Floats) -> Floats:
        return self.mass * np.maximum((x - self.origin) / (self.edge - self.origin), 0) ** self.power

    def density(self, x: Floats) -> Floats:
        ratio, reach = (x - self.origin) / (self.edge - self.origin), abs(self.edge - self.origin)
        return np.where(ratio >= 0, self.mass * abs(self.power) / reach * ratio ** (self.power - 1), 0.0)

    def place_of(self, mass: Floats) -> Floats:
        return self.origin + (self.edge - self.origin) * np.nan_to_num(mass / self.mass) ** (1 / self.power)

    @property
    def first_moment(self) -> float:
        if not self.mass:
            return 0.0
        is_heavy = -1 - 1e-6 < self.power < 0
        return self.mass * (
            self.origin + (self.edge - self.origin) * (math.inf if is_heavy else self.power / (self.power + 1))
        )


class TabulatedDistribution(Distribution):
    _panels: Panels
    _first: _End
    _last: _End

    @quietly
    def __init__(self, source: Source) -> None:
        self._source = source
        total = self._tabulate(checks_masses=False)
        if not abs(total - 1) < _LOST_MASS:
            total = self._tabulate(checks_masses=True)
        if not abs(total - 1) < _MOST_LOST_MASS:
            raise ModelError(
                f"the density of {source.name} must integrate to 1, but scipy's values for it come to {total:.8g}. "
                "Check its arguments, or write the law as a Hazard."
            )
        self.inexactness = _TOLERANCES_LOST * source.effort.tolerance + abs(total - 1)
        self._panels = panels = Panels(self._panels.edges, self._panels.coefficients / total)
        self._first, self._last = (end._replace(mass=end.mass / total) for end in (self._first, self._last))
        self._below = self._first.mass + np.r_[0, np.cumsum(panels.masses)]
        self._above = self._last.mass + np.r_[np.cumsum(panels.masses[::-1])[::-1], 0]
        self._halves = np.diff(panels.edges) / 2
        self._rises = chebyshev.chebint(panels.coefficients, lbnd=-1, axis=1) * self._halves[:, None]
        self.kinks = tuple(np.union1d(source.known_kinks, corners(panels, source.quartiles)).tolist())

    def detached(self) -> TabulatedDistribution:
        """A copy that needs its source no more. Beyond the panels its hazard is then constant."""
        twin, unknown = copy.copy(self), partial(np.full_like, fill_value=np.nan)
        twin._source = self._source._replace(log_density=unknown, cdf=unknown)
        return twin

    def _tabulate(self, checks_masses: bool) -> float:
        source, effort, self.support = self._source, self._source.effort, self._source.support
        earlier, later = (self._ladder(side, checks_masses) for side in (0, 1))
        edges = np.union1d(np.r_[earlier, source.quartiles[1], later], np.r_[source.known_kinks, source.landmarks])
        edges = edges[(edges >= earlier[-1]) & (edges <= later[-1])]
        cdf = source.cdf if checks_masses else None
        panels = fitted(self._given_density, edges, effort.tolerance, effort.least_beyond, cdf)
        first, last = np.flatnonzero(panels.masses > effort.least_beyond)[[0, -1]]
        self._panels = Panels(panels.edges[first : last + 2], panels.coefficients[first : last + 1])
        if self.support[1] - (end := self._panels.edges[-1]) > end - source.quartiles[1]:
            self.support = (self.support[0], math.inf)  # nothing lives to see so distant a bound
        self._first, self._last = self._end(0), self._end(1)
        return float(self._panels.masses.sum() + self._first.mass + self._last.mass)

    def _given_density(self, x: Floats) -> Floats:
        return np.nan_to_num(np.exp(self._source.log_density(x)), nan=0.0, posinf=0.0)

    def _origin(self, side: int) -> float:
        return self.support[side] if math.isfinite(self.support[side]) else float(self._source.quartiles[1])

    def _ladder(self, side: int, checks_masses: bool) -> Floats:
        """Ages that halve their distance to a finite end, or double it towards an infinite one, while the law lasts."""
        source, origin, is_finite = self._source, self._origin(side), math.isfinite(self.support[side])
        start = source.quartiles[2 * side] - origin
        nearest = max(_NEAREST_TO_END * abs(origin), abs(start) / FOREVER)
        if is_finite and abs(start) < 2 * nearest:
            start = math.copysign(2 * nearest, 0.5 - side)
        count = int(math.log2(abs(start) / nearest if is_finite else FOREVER)) + 1
        rungs = origin + start * (0.5 if is_finite else 2.0) ** np.arange(count)
        least = source.effort.least_beyond if side else source.effort.least_before
        for first in range(0, count, _RUNGS_AT_A_TIME):
            some = rungs[first : first + _RUNGS_AT_A_TIME]
            is_over = self._given_density(some) * np.abs(some - origin) < least
            is_over &= ((some[:, None] - source.landmarks) * (side - 0.5) > 0).all(axis=1)
            if checks_masses:
                is_over &= ~(np.abs(side - source.cdf(some)) > _LOST_MASS / 10)
            if is_over.any():
                return rungs[: first + int(is_over.argmax()) + 1]
        return rungs

    def _end(self, side: int) -> _End:
        edge, inner = self._panels.edges[[-1, -2] if side else [0, 1]]
        origin, is_finite = self._origin(side), math.isfinite(self.support[side])
        ages = np.array([edge, inner if is_finite else origin + (edge - origin) * 0.999])
        logs = self._source.log_density(ages)
        power = float(1 + (logs[1] - logs[0]) / np.log((ages[1] - origin) / (edge - origin)))
        mass = float(np.exp(logs[0]) * abs(edge - origin) / np.abs(power))
        if math.isfinite(power) and math.isfinite(mass) and (power > 0) == is_finite:
            # An infinite density away from 0 holds real probability within rounding of its pole, so it is levelled.
            return _End(edge, origin, mass, max(power, 1.0) if is_finite and origin else power)
        return _End(edge, origin, 0.0, 1.0 if is_finite else -2.0)

    def _place(self, x: Floats) -> tuple[Floats, Floats]:
        edges = self._panels.edges
        panel = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        return panel, np.clip((x - edges[panel]) / self._halves[panel] - 1, -1, 1)

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        shape, x = np.shape(x), np.ravel(x).astype(float)
        panel, place = self._place(x)
        rise = np.maximum(series(self._rises, panel, place), 0)
        below = np.where(x < self._first.edge, self._first.mass_at(x), self._below[panel] + rise)
        above = np.maximum(self._above[panel] - rise, self._above[panel + 1])
        total = np.where(below < 0.5, -np.log1p(-below), -np.log(above))
        if (far := x > self._last.edge).any():
            total[far] = self._far(x[far])[0]
        return total.reshape(shape)

    @quietly
    def hazard(self, x: Any) -> Floats:
        shape, x = np.shape(x), np.ravel(x).astype(float)
        density = np.maximum(series(self._panels.coefficients, *self._place(x)), 0)
        density = np.where(x < self._first.edge, self._first.density(x), density)
        hazard = density * np.exp(self.cumulative_hazard(np.minimum(x, self._last.edge)))
        if (far := x > self._last.edge).any():
            hazard[far] = self._far(x[far])[1]
        return np.nan_to_num(hazard, nan=0.0, posinf=np.inf).reshape(shape)

    def _far(self, x: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard and the hazard beyond the panels, where only a clock that is never reset arrives."""
        last, reach = self._last, x - self._last.origin
        ratio = np.maximum(reach / (last.edge - last.origin), 0)
        total = -np.log(last.mass) - last.power * np.log(ratio)
        hazard = np.where((ratio > 0) & (last.mass > 0), np.abs(last.power / reach), np.inf)
        if math.isinf(self.support[1]) and -last.power > 30 and last.mass:
            # In a light tail the hazard is the slope of the log density, and survival is density over hazard.
            ages = last.origin + np.outer([1, 0.999], np.minimum(reach, FOREVER))
            logs = self._source.log_density(ages) if self._source.effort == Effort() else ages * np.nan
            slope = -(1 + (logs[1] - logs[0]) / math.log(0.999)) / reach
            is_known = np.isfinite(slope) & (slope > 0) & (x < FOREVER)
            steady = -last.power / (last.edge - last.origin)
            hazard = np.where(is_known, slope, steady)
            total = np.where(is_known, np.log(slope) - logs[0], -np.log(last.mass) + steady * (x - last.edge))
        return total, hazard

    @quietly
    def age_at(self, cumulative_hazard: Any) -> Floats:
        shape, total = np.shape(cumulative_hazard), np.ravel(cumulative_hazard).astype(float)
        below, above, is_early = -np.expm1(-total), np.exp(-total), total < math.log(2)
        after = np.where(is_early, np.searchsorted(self._below, below), np.searchsorted(-self._above, -above))
        panel = np.clip(after - 1, 0, len(self._halves) - 1)
        rise = np.where(is_early, below - self._below[panel], self._above[panel] - above)
        ages = self._panels.edges[panel] + self._halves[panel] * (self._place_of(panel, rise) + 1)
        ages = np.where(below <= self._first.mass, self._first.place_of(below), ages)
        if (far := above < self._last.mass).any():
            ages[far] = self._far_age(total[far])
        ages = np.where(total == 0, self.support[0], np.where(total == np.inf, self.support[1], ages))
        return ages.reshape(shape)

    def _far_age(self, total: Floats) -> Floats:
        last = self._last
        latest = last.origin + (last.edge - last.origin) * np.exp((-total - math.log(last.mass)) / last.power)
        if math.isfinite(self.support[1]) or -last.power <= 30:
            return latest
        return bisect(lambda x: self._far(x)[0] >= total, np.full(len(total), last.edge), np.minimum(latest, FOREVER))

    def _place_of(self, panel: Floats, rise: Floats) -> Floats:
        """Where in its panel the probability has risen by so much, by Newton's method within a bracket."""
        masses = self._panels.masses[panel]
        rise = np.clip(rise, 0, masses)
        low, high = np.full(len(panel), -1.0), np.ones(len(panel))
        place = np.nan_to_num(2 * rise / masses - 1)
        for _ in range(60):
            excess = series(self._rises, panel, place) - rise
            if not (is_open := np.abs(excess) > 1e-14 * masses).any():
                break
            low, high = np.where(excess < 0, place, low), np.where(excess < 0, high, place)
            step = place - excess / (series(self._panels.coefficients, panel, place) * self._halves[panel])
            place = np.where(is_open, np.where((step >= low) & (step <= high), step, (low + high) / 2), place)
        return place

    @quietly
    def mean(self) -> float:
        return float(self._first.first_moment + self._panels.first_moment + self._last.first_moment)
