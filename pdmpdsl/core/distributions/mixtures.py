"""Mixtures of exponential laws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.distributions.base import Distribution, quietly
from pdmpdsl.core.evaluation import Floats

_MOST_NEWTON_STEPS = 100


@dataclass(frozen=True)
class ExponentialMixture(Distribution):
    """With the probability `shares[k]`, an exponential draw at `rates[k]`."""

    shares: tuple[float, ...]
    rates: tuple[float, ...]

    smooth_at_start = True

    @cached_property
    def _slowest(self) -> float:
        return min(self.rates)

    def _sums(self, x: Any) -> tuple[Floats, Floats]:
        """The survival and the density, each over the slowest exponential, so that neither underflows."""
        x = np.clip(np.asarray(x, dtype=float), 0, 1e300)
        survival, density = np.zeros_like(x), np.zeros_like(x)
        for share, rate in zip(self.shares, self.rates, strict=True):
            # Denormal results of exp are slow, and far too small to count.
            part = share * np.exp(np.maximum((self._slowest - rate) * x, -700))
            survival += part
            density += rate * part
        return survival, density

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        return np.maximum(self._slowest * np.maximum(x, 0.0) - np.log(self._sums(x)[0]), 0.0)

    @quietly
    def hazard(self, x: Any) -> Floats:
        survival, density = self._sums(x)
        return np.where(np.less(x, 0), 0.0, density / survival)

    @quietly
    def density(self, x: Any) -> Floats:
        return np.where(np.less(x, 0), 0.0, self._sums(x)[1] * np.exp(-self._slowest * np.maximum(x, 0.0)))

    @quietly
    def age_at(self, cumulative_hazard: Any) -> Floats:
        # The hazard falls, so Newton's steps from 0 climb to the root without passing it.
        wanted = np.asarray(cumulative_hazard, dtype=float)
        total, age = np.where(np.isfinite(wanted), wanted, 0.0), np.zeros_like(wanted)
        for _ in range(_MOST_NEWTON_STEPS):
            survival, density = self._sums(age)
            missing = total - self._slowest * age + np.log(survival)
            age = np.maximum(age + missing * survival / density, 0.0)
            if np.all(np.abs(missing) <= 1e-13 * (1 + total)):
                break
        return np.where(np.isfinite(wanted), np.where(wanted > 0, age, 0.0), wanted)

    def mean(self) -> float:
        return float(np.sum(np.divide(self.shares, self.rates)))
