"""The named families, accurate far into both tails. Their arguments may be arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from pdmpdsl.core.distributions.base import Distribution, quietly
from pdmpdsl.core.evaluation import Floats


class WeibullDistribution(Distribution):
    def __init__(self, shape: Any, scale: Any) -> None:
        self.shape, self.scale = shape, scale
        self.smooth_at_start = bool(np.all(shape % 1 == 0))

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        return (np.maximum(x, 0.0) / self.scale) ** self.shape

    @quietly
    def hazard(self, x: Any) -> Floats:
        return np.where(np.less(x, 0), 0.0, self.shape / self.scale * np.divide(x, self.scale) ** (self.shape - 1))

    @quietly
    def age_at(self, cumulative_hazard: Any) -> Floats:
        return self.scale * np.power(cumulative_hazard, 1 / self.shape)

    def mean(self) -> float:
        return float(self.scale * special.gamma(1 + 1 / self.shape))


class LogNormalDistribution(Distribution):
    def __init__(self, mu: Any, sigma: Any) -> None:
        self.mu, self.sigma = mu, sigma

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        return -special.log_ndtr((self.mu - np.log(np.maximum(x, 0.0))) / self.sigma)

    @quietly
    def hazard(self, x: Any) -> Floats:
        score = (np.log(x) - self.mu) / self.sigma
        return np.where(np.greater(x, 0), np.sqrt(2 / np.pi) / (special.erfcx(score / np.sqrt(2)) * self.sigma * x), 0)

    @quietly
    def age_at(self, cumulative_hazard: Any) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(np.negative(cumulative_hazard)))

    def mean(self) -> float:
        return float(np.exp(self.mu + self.sigma**2 / 2))


class GammaDistribution(Distribution):
    def __init__(self, shape: Any, scale: Any) -> None:
        self.shape, self.scale = shape, scale
        self.smooth_at_start = bool(np.all(shape % 1 == 0))

    def _log_density(self, z: Floats) -> Floats:
        return special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape)

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        z = np.maximum(x, 0.0) / self.scale
        survival = special.gammaincc(self.shape, z)
        total = np.where(survival > 0.5, -np.log1p(-special.gammainc(self.shape, z)), -np.log(survival))
        underflows = (survival < 1e-280) & np.isfinite(z)
        if np.any(underflows):
            total = np.where(underflows, np.log(self._tail_hazard(z)) - self._log_density(z), total)
        return total

    def _tail_hazard(self, z: Floats) -> Floats:
        # Legendre's continued fraction for the incomplete gamma function.
        fraction = z + 81 - self.shape
        for k in range(40, 0, -1):
            fraction = z + 2 * k - 1 - self.shape - k * (k - self.shape) / fraction
        return fraction / z

    @quietly
    def hazard(self, x: Any) -> Floats:
        z = np.divide(x, self.scale)
        total = self.cumulative_hazard(x)
        hazard = np.exp(self._log_density(z) + total)
        if np.any(total > 600):
            hazard = np.where(total > 600, self._tail_hazard(z), hazard)
        return np.where(z < 0, 0.0, hazard / self.scale)

    def age_at(self, cumulative_hazard: Any) -> Floats:
        total = np.asarray(cumulative_hazard, dtype=float)
        early = special.gammaincinv(self.shape, -np.expm1(-total))
        late = special.gammainccinv(self.shape, np.exp(-np.minimum(total, 600))) + np.maximum(total - 600, 0)
        return self.scale * np.where(total < 0.5, early, late)

    def mean(self) -> float:
        return float(self.shape * self.scale)


class UniformDistribution(Distribution):
    smooth_at_start = True

    def __init__(self, low: Any, high: Any) -> None:
        self.support = (low, high)

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        low, high = self.support
        return -np.log1p(-np.clip(np.subtract(x, low) / (high - low), 0, 1))

    @quietly
    def hazard(self, x: Any) -> Floats:
        low, high = self.support
        return np.where(np.less(x, low), 0.0, 1 / np.maximum(np.subtract(high, x), 0.0))

    def age_at(self, cumulative_hazard: Any) -> Floats:
        low, high = self.support
        return low - (high - low) * np.expm1(np.negative(cumulative_hazard))

    def mean(self) -> float:
        return float(sum(self.support) / 2)
