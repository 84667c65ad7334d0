"""What every law offers as numerical functions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats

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
    has_large_kinks = False
    """Its kinks stay large however many they are, so a mesh cannot pass over them."""
    smooth_at_start = False
    inexactness = 0.0
    """The relative error of its functions, if they come from a table."""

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
