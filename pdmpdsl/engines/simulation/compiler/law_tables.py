"""Tables of cumulative hazard against age, for the laws and questions that have no formula in the kernels."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import AGE, COMPARISONS, ZERO, Term, substitute, subtract, walk
from pdmpdsl.engines.simulation.compiler.calculus import derivative
from pdmpdsl.engines.simulation.compiler.values import values_of

# The error of linear interpolation in the cumulative hazard: far below what any simulation can resolve.
_TOLERANCE = 5e-7
_YOUNG_TOLERANCE, _LEAST_TOTAL = 1e-4, 1e-18
"""Importance sampling reads the earliest ages too, so down to this total the error stays below this share of it."""
_LAST_TOTAL = 700.0
"""Beyond this cumulative hazard, survival underflows. Only a clock that no reset sets back gets there."""
_LAST_CLOCK_TOTAL = 1e12
_FAR_RATIO = 1.002
"""From each age to the next, beyond the last total."""
_MOST_AGES = 200_000
_YOUNGEST, _OLDEST = 1e-30, 1e30
_REPEATING = frozenset({"floor", "ceiling", "Mod", "sin", "cos", "tan"})
_CORNERED = frozenset({"Min", "Max", "Abs", "sign"})


class LawTable(NamedTuple):
    """Beyond the last age, the last hazard goes on."""

    ages: Floats
    totals: Floats
    hazards: Floats

    @property
    def mean(self) -> float:
        return float(self.ages[0] + np.trapezoid(np.exp(-self.totals), self.ages))

    @property
    def has_mean(self) -> bool:
        """Whether survival falls faster than 1 / age, judged where it has come down to about 1e-9."""
        return bool(np.interp(20, self.totals, self.ages * self.hazards) > 1.001)

    def share_beyond(self, age: float) -> float:
        """The share of the mean that is lived after this age."""
        if not self.has_mean:
            return 1.0
        ages = np.r_[age, self.ages[self.ages > age]]
        return float(np.trapezoid(np.exp(-np.interp(ages, self.ages, self.totals)), ages) / self.mean)


def repeats(law: Term) -> bool:
    """Whether it is a Hazard with steps or waves that go on for ever."""
    return any(node.op == "call" and node.value in _REPEATING and AGE in node.leaves for node in walk(law))


def fits_a_table(law: Term) -> bool:
    """Whether a law with numbers for arguments has only a few steps in its hazard, all at known ages."""
    steps = (node for node in walk(law) if node.op in COMPARISONS and AGE in node.leaves)
    return not repeats(law) and all(_corner(node) is not None for node in steps)


def _corner(node: Term) -> float | None:
    """The age at which a comparison or a function such as Max changes sides, if its arguments are linear in age."""
    gap = subtract(*node.args) if len(node.args) == 2 else node.args[0]
    if any(each.op not in ("add", "mul", "div") and each.args for each in walk(gap)):
        return None
    slope = derivative(gap, AGE)
    return -substitute(gap, {AGE: ZERO}).value / slope.value if slope.is_const and slope.value else None


@lru_cache(maxsize=128)
def law_table(law: Term) -> LawTable:
    """The table of a law with numbers for arguments."""
    with np.errstate(all="ignore"):
        if law.value.family == "Hazard":
            nodes = (n for n in walk(law) if n.op in COMPARISONS or (n.op == "call" and n.value in _CORNERED))
            corners = np.array([age for node in nodes if (age := _corner(node)) is not None])
            return _from_hazard(lambda age: values_of(law.args[0], {AGE: age}) + 0 * age, corners)
        if law.value.family == "Empirical":
            return _from_distribution(*_empirical(law.value.data))
        if law.value.family == "Scipy":
            return _from_tabulated(law.value.data.numerical)
        return _from_distribution(_frozen(law))


def _frozen(law: Term) -> Any:
    from scipy import stats

    first, second = (each.value for each in canonical_arguments(law))
    makers = {
        "Weibull": lambda: stats.weibull_min(first, scale=second),
        "LogNormal": lambda: stats.lognorm(second, scale=math.exp(first)),
        "Gamma": lambda: stats.gamma(first, scale=second),
        "Uniform": lambda: stats.uniform(first, second - first),
    }
    return makers[law.value.family]()


def _empirical(samples: tuple[float, ...]) -> tuple[Any, Floats]:
    """Each distinct sample spreads evenly to the midpoints, and the whole is stretched to keep the sample mean."""
    from scipy import stats

    values, counts = np.unique(samples, return_counts=True)
    edges = np.r_[values[0], (values[:-1] + values[1:]) / 2, values[-1]] - values[0]
    edges = values[0] + edges * (np.mean(samples) - values[0]) * 2 * len(samples) / (counts @ (edges[:-1] + edges[1:]))
    return stats.rv_histogram((counts, edges), density=False), edges


def _from_tabulated(law: Any) -> LawTable:
    """From the integrated density of one of scipy's laws, whose own cdf and quantiles cannot be relied on."""
    face = SimpleNamespace(
        support=lambda: law.support,
        median=lambda: law.quantile(0.5),
        cdf=law.cdf,
        ppf=law.quantile,
        isf=lambda survival: law.age_at(-np.log(survival)),
        logsf=lambda age: -law.cumulative_hazard(age),
        logpdf=lambda age: np.log(law.hazard(age)) - law.cumulative_hazard(age),
    )
    kinks = np.array(law.kinks)
    return _from_distribution(face, np.r_[kinks * (1 - 1e-11), kinks * (1 + 1e-11)])


def _from_distribution(frozen: Any, corners: Floats | tuple[()] = ()) -> LawTable:
    def total(age: Floats) -> Floats:
        below = frozen.cdf(age)
        return np.where(below < 0.5, -np.log1p(-below), -frozen.logsf(age))

    low, high = frozen.support()
    tails = 10.0 ** -np.arange(1, 13)
    ages = np.r_[low, frozen.ppf(np.r_[tails, 1e-6 * tails[6:], 0.5]), frozen.isf(tails), corners]
    ages = np.unique(ages[np.isfinite(ages) & (ages < high)])
    if math.isinf(high):  # a clock can stand far out in the tail
        further = ages[-1] + (ages[-1] - frozen.median()) * 2.0 ** np.arange(-3, 40)
        ages = np.r_[ages, further[np.logical_and.accumulate(total(further) < _LAST_TOTAL)]]
    ages = _refined(ages, lambda left, right: total(right) - total(left))
    totals = np.maximum.accumulate(total(ages))
    hazards = np.nan_to_num(np.exp(frozen.logpdf(ages) + totals), nan=0.0, posinf=1e300)
    if math.isinf(high) and totals[-1] > _LAST_TOTAL / 4:
        far = _far_tail(frozen, ages[-1])
        ages, totals, hazards = np.r_[ages, far.ages], np.r_[totals, far.totals], np.r_[hazards, far.hazards]
    return LawTable(ages, totals, np.r_[hazards[:-1], max(hazards[-1], 1 / (ages[-1] - ages[0]))])


def _far_tail(frozen: Any, start: float) -> LawTable:
    """Where the survival function underflows, survival over density is an integral that Laguerre's rule does well."""
    ages = start * np.geomspace(_FAR_RATIO, 1e3, 3500)
    logs = frozen.logpdf(ages)
    decay = (logs - frozen.logpdf(1.0001 * ages)) / (0.0001 * ages)
    nodes, weights = np.polynomial.laguerre.laggauss(8)
    hazards = decay / (np.exp(frozen.logpdf(ages[:, None] + nodes / decay[:, None]) - logs[:, None] + nodes) @ weights)
    totals = np.log(hazards) - logs
    kept = np.logical_and.accumulate(np.isfinite(totals) & (np.diff(totals, prepend=-frozen.logsf(start)) > 0))
    return LawTable(ages[kept], totals[kept], hazards[kept])


def _from_hazard(hazard: Callable[[Floats], Floats], corners: Floats) -> LawTable:
    def simpson(left: Floats, right: Floats) -> Floats:
        return (right - left) * (hazard(left) + 4 * hazard((left + right) / 2) + hazard(right)) / 6

    def up_to(total: float, ages: Floats) -> Floats:
        totals = np.cumsum(simpson(ages[:-1], ages[1:]))
        return ages[: np.count_nonzero(np.logical_and.accumulate(totals < total)) + 2]

    # An age on each side of a corner keeps the step there out of Simpson's rule.
    beside = np.outer(corners[(corners > _YOUNGEST) & (corners < _OLDEST)], [1 - 1e-14, 1 + 1e-14]).ravel()
    ages = _refined(up_to(_LAST_TOTAL, np.union1d(np.geomspace(_YOUNGEST, _OLDEST, 12_000), beside)), simpson)
    far = np.geomspace(ages[-1], _OLDEST, int(math.log(_OLDEST / ages[-1], _FAR_RATIO)) + 1)
    ages = np.union1d(ages, up_to(_LAST_CLOCK_TOTAL, np.union1d(far, beside[beside > ages[-1]])))
    # Below the first age the hazard is taken for a power of age.
    first, second = hazard(ages[0] * np.array([1.0, 2.0]))
    start = first * ages[0] / (1 + np.log2(second / first)) if first > 0 else 0.0
    totals = start + np.r_[0, np.cumsum(simpson(ages[:-1], ages[1:]))]
    kept = np.logical_and.accumulate(np.isfinite(totals) & (np.diff(totals, prepend=0) >= 0))
    hazards = hazard(ages[kept])
    # A law that has not ended by the oldest age never does, and one cut short by a pole ends there.
    last = 0.0 if ages[kept][-1] >= _OLDEST else hazards[-1] if kept.all() else math.inf
    return LawTable(np.r_[0, ages[kept]], np.r_[0, totals[kept]], np.r_[hazards[0], hazards[:-1], last])


def _refined(ages: Floats, rise: Callable[[Floats, Floats], Floats]) -> Floats:
    """Split the intervals until the cumulative hazard, whose `rise` is given, is straight on each."""
    left, right = ages[:-1], ages[1:]
    base = np.r_[0, np.cumsum(rise(left, right))[:-1]]
    found = [ages]
    for _ in range(60):
        middle = (left + right) / 2
        first, second = rise(left, middle), rise(middle, right)
        # A symmetric bend has equal halves, so no interval may hold much probability either.
        allowed = _TOLERANCE * np.clip(base + first, 1e-6, 1) * np.exp(np.clip(base - 8, 0, 8))
        allowed = np.minimum(allowed, _YOUNG_TOLERANCE * np.maximum(base + first, _LEAST_TOTAL))
        is_bent = ~(np.abs(first - second) <= 2 * allowed) | ((first + second) * np.exp(-base) > 2e-3)
        split = is_bent & (left < middle) & (middle < right) & (base < _LAST_TOTAL)
        if not split.any() or sum(map(len, found)) > _MOST_AGES:
            break
        found.append(middle[split])
        left, right = np.r_[left[split], middle[split]], np.r_[middle[split], right[split]]
        base = np.r_[base[split], (base + first)[split]]
    return np.unique(np.concatenate(found))
