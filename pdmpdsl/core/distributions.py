"""Laws as numerical functions, accurate far into both tails. The named families accept arrays as arguments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from pdmpdsl.core.evaluation import Floats, bisect, evaluate, sign_changes
from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import AGE, COMPARISONS, Term, subtract, walk
from pdmpdsl.errors import ModelError

quietly = np.errstate(all="ignore")

# No age beyond this is told apart from "never".
FOREVER = 1e30


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Distribution(ABC):
    """A continuous law, described by its cumulative hazard H = -log(survival)."""

    support: tuple[Any, Any] = (0.0, np.inf)
    kinks: tuple[float, ...] = ()
    """Points inside the support where the density jumps."""
    smooth_at_start = False

    @abstractmethod
    def cumulative_hazard(self, x: Any) -> Floats: ...

    @abstractmethod
    def hazard(self, x: Any) -> Floats: ...

    @abstractmethod
    def age_at(self, cumulative_hazard: Any) -> Floats:
        """The inverse of `cumulative_hazard`."""

    @abstractmethod
    def mean(self) -> float: ...

    def survival(self, x: Any) -> Floats:
        return np.exp(-self.cumulative_hazard(x))

    def cdf(self, x: Any) -> Floats:
        return -np.expm1(-self.cumulative_hazard(x))

    @quietly
    def density(self, x: Any) -> Floats:
        survival = self.survival(x)
        return np.where(survival > 0, self.hazard(x) * survival, 0.0)

    @quietly
    def quantile(self, probability: Any) -> Floats:
        return self.age_at(-np.log1p(-np.asarray(probability, dtype=float)))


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


class ScipyDistribution(Distribution):
    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        low, high = frozen.support()
        self.support = (float(low), float(high))

    @quietly
    def cumulative_hazard(self, x: Any) -> Floats:
        below = self.frozen.cdf(x)
        total = np.where(below < 0.5, -np.log1p(-below), -self.frozen.logsf(x))
        if self._has_crude_tail and (far := (below > 1 - 1e-4) & np.isfinite(x)).any():
            total[far] = self._tail_by_quadrature(np.asarray(x)[far])
        return total

    @cached_property
    def _has_crude_tail(self) -> bool:
        """Some of scipy's laws find survival as 1 - cdf, which shows as values that are all multiples of 2^-53."""
        if np.isfinite(self.support[1]):
            return False
        steps = self.frozen.sf(1.0013 * self.frozen.ppf(1 - np.array([1e-11, 3e-12, 1e-12]))) * 2.0**53
        return bool(((np.abs(steps - np.rint(steps)) < 1e-6) & (steps > 0.5)).all())

    def _tail_by_quadrature(self, x: Floats) -> Floats:
        # The exp-sinh rule suits exponential and power tails alike.
        steps = np.linspace(-4, 4.5, 171)
        reach = 0.1 * (x - self.frozen.median())[:, None] * np.exp(np.pi / 2 * np.sinh(steps))
        log_densities = np.nan_to_num(self.frozen.logpdf(x[:, None] + reach), nan=-np.inf)
        return -special.logsumexp(log_densities, b=reach * np.pi / 2 * np.cosh(steps) * 0.05, axis=1)

    @quietly
    def hazard(self, x: Any) -> Floats:
        return np.nan_to_num(np.exp(self.frozen.logpdf(x) + self.cumulative_hazard(x)), nan=np.inf, posinf=np.inf)

    @quietly
    def age_at(self, cumulative_hazard: Any) -> Floats:
        total = np.asarray(cumulative_hazard, dtype=float)
        return np.where(total < 0.5, self.frozen.ppf(-np.expm1(-total)), self.frozen.isf(np.exp(-total)))

    def mean(self) -> float:
        return float(self.frozen.mean())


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


def _exponential(rate: Any) -> Distribution:
    with np.errstate(divide="ignore"):
        return WeibullDistribution(1.0, np.divide(1.0, rate))


_NAMED = {
    "Exponential": _exponential,
    "Weibull": WeibullDistribution,
    "LogNormal": LogNormalDistribution,
    "Gamma": GammaDistribution,
    "Uniform": UniformDistribution,
}


def distribution(law: Term, values: Mapping[Term, Any] | None = None) -> Distribution:
    """The numerical form of a law term. `values` gives the leaves of arguments that are not constant."""
    if not values or law.value.family not in _NAMED:
        return _fixed(law)
    return _named(law, values)


def _named(law: Term, values: Mapping[Term, Any]) -> Distribution:
    arguments = [arg.value if arg.is_const else evaluate(arg, values) for arg in canonical_arguments(law)]
    return _NAMED[law.value.family](*arguments)  # type: ignore[operator]


@lru_cache(maxsize=256)
def _fixed(law: Term) -> Distribution:
    if law.value.family in _NAMED:
        return _named(law, {})
    if law.value.family == "Hazard":
        return HazardDistribution(law.args[0])
    return (
        EmpiricalDistribution(law.value.data) if law.value.family == "Empirical" else ScipyDistribution(law.value.data)
    )
