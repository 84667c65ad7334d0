"""The likelihood of censored durations, and its profiles.

Every family has a *location*, the logarithm of its scale. All but the exponential also have a *form*, the logarithm
of its shape, or of 1 / sigma. Durations are measured against the geometric mean of the failures.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import interpolate, optimize, special

from pdmpdsl.core.evaluation import Floats

FAMILIES = ("Weibull", "LogNormal", "Gamma", "Exponential")
_FARTHEST = 60.0
"""A bound on a logarithm that lies farther than this from the estimate is taken to be infinite."""
_FORMS = (-7.0, 12.0)
_SCORES = np.linspace(-4, 4, 17)
"""The normal scores at which the profiles are tabulated for sampling."""
_FLOOR = -1e200


def _highest(function: Callable[[float], float], start: float, step: float) -> tuple[float, float]:
    """Where a function with one peak is highest, and its value there."""
    found = optimize.minimize_scalar(lambda x: -function(start + step * x), bracket=(0.0, 1.0), options={"xtol": 1e-9})
    return start + step * float(found.x), -float(found.fun)


def _falls_to(function: Callable[[float], float], peak: float, step: float, level: float) -> float:
    """Where the function, going from its peak in the direction of `step`, falls to the level."""
    near = 0.0
    while function(peak + step) > level:
        if abs(step) > _FARTHEST:
            return math.copysign(math.inf, step)
        near, step = step, 2 * step
    if function(peak + near) <= level:
        return peak + near
    return peak + optimize.brentq(lambda x: function(peak + x) - level, near, step, xtol=1e-7 * abs(step))


class Likelihood:
    def __init__(self, family: str, failures: Floats, running: Floats) -> None:
        self.family, self.count = family, len(failures)
        self.unit = float(np.log(failures).mean())
        self._failures = np.log(failures) - self.unit
        self._running, self._ties = np.unique(np.log(running[running > 0]) - self.unit, return_counts=True)
        self._sum = float(np.exp(self._failures).sum())
        self._step = 1 / math.sqrt(self.count)
        self.form = 0.0
        if family != "Exponential":
            guess = -math.log(self._failures.std()) * (2 if family == "Gamma" else 1)
            self.form = _highest(self._by_form, float(np.clip(guess, _FORMS[0] + 1, _FORMS[1] - 1)), -0.3)[0]
        self.location, self.peak = self._best_location(self.form)

    @property
    def is_degenerate(self) -> bool:
        return not _FORMS[0] + 0.01 < self.form < _FORMS[1] - 0.01

    def __call__(self, form: float, location: float) -> float:
        """The logarithm of the likelihood."""
        if not _FORMS[0] <= form <= _FORMS[1]:
            return _FLOOR * (1 + abs(form))
        shape, running = math.exp(form), self._running - location
        with np.errstate(all="ignore"):
            if self.family == "Gamma":
                dense = -self.count * (shape * location + special.gammaln(shape)) - self._sum * np.exp(-location)
                lasting = np.log(special.gammaincc(shape, np.exp(running)))
                lasting = np.where(np.isfinite(lasting), lasting, -745 - np.exp(running))
            elif self.family == "LogNormal":
                scores = (self._failures - location) * shape
                dense = self.count * (form - math.log(2 * math.pi) / 2) - scores @ scores / 2
                lasting = special.log_ndtr(-running * shape)
            else:
                dense = self.count * (form - shape * location) - np.exp((self._failures - location) * shape).sum()
                lasting = -np.exp(running * shape)
            total = float(dense + lasting @ self._ties) - self.count * self.unit
        return total if total > _FLOOR else _FLOOR * (1 + abs(location) + abs(form))

    def _width(self, form: float) -> float:
        """About the standard error of the location."""
        return self._step * math.exp(-form / (2 if self.family == "Gamma" else 1))

    def _best_location(self, form: float) -> tuple[float, float]:
        if not _FORMS[0] <= form <= _FORMS[1]:
            return 0.0, self(form, 0.0)
        power = 1.0 if self.family == "Gamma" else math.exp(form)
        exposure = special.logsumexp(
            power * np.concatenate([self._failures, self._running]), b=np.concatenate([np.ones(self.count), self._ties])
        )
        location = float(exposure - math.log(self.count)) / power
        if self.family in ("Weibull", "Exponential"):
            return location, self(form, location)
        return _highest(lambda each: self(form, each), location - form * (self.family == "Gamma"), self._width(form))

    def _by_form(self, form: float) -> float:
        return self._best_location(form)[1]

    def _by_location(self, location: float) -> float:
        if self.family == "Exponential":
            return self(0.0, location)
        return _highest(lambda each: self(each, location), self.form, -self._step)[1]

    def form_at(self, score: float) -> float:
        """The form whose likelihood ratio has this normal score."""
        if not score or self.family == "Exponential":
            return self.form
        return _falls_to(self._by_form, self.form, score * self._step, self.peak - score**2 / 2)

    def location_at(self, score: float) -> float:
        return _falls_to(self._by_location, self.location, score * self._width(self.form), self.peak - score**2 / 2)

    @cached_property
    def _table(self) -> Callable[[Floats], Floats]:
        """From two normal scores to a form, by its profile, and to a location, given that form."""
        rows = []
        for form in np.clip([*map(self.form_at, _SCORES)], *_FORMS).tolist():
            middle, peak = self._best_location(form)
            given, width = partial(self, form), self._width(form)
            ends = [_falls_to(given, middle, z * width, peak - z**2 / 2) if z else middle for z in _SCORES]
            rows.append([(form, each) for each in np.clip(ends, self.location - _FARTHEST, self.location + _FARTHEST)])
        return interpolate.RegularGridInterpolator((_SCORES, _SCORES), np.array(rows), method="pchip")

    def draws(self, shares: Floats) -> tuple[Floats, Floats]:
        """Forms and locations as likely as the data make them, from rows of two uniform numbers."""
        forms, locations = self._table(np.clip(special.ndtri(shares), _SCORES[0], _SCORES[-1])).T
        return forms, locations

    def arguments(self, form: Floats | float, location: Floats | float) -> dict[str, Floats]:
        """The keywords of the law."""
        with np.errstate(over="ignore"):
            shape, scale = np.exp(form), np.exp(np.add(location, self.unit))
        if self.family == "LogNormal":
            with np.errstate(divide="ignore"):
                return {"mu": np.add(location, self.unit), "sigma": 1 / shape}
        return {"mean": scale} if self.family == "Exponential" else {"shape": shape, "scale": scale}
