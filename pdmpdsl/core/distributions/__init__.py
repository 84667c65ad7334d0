"""Laws as numerical functions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pdmpdsl.core.distributions.base import FOREVER, Distribution, gauss_rule
from pdmpdsl.core.distributions.named import (
    GammaDistribution,
    LogNormalDistribution,
    UniformDistribution,
    WeibullDistribution,
)
from pdmpdsl.core.distributions.supplied import EmpiricalDistribution, HazardDistribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import Term

__all__ = ["FOREVER", "Distribution", "distribution", "gauss_rule"]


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
    return EmpiricalDistribution(law.value.data) if law.value.family == "Empirical" else law.value.data.numerical
