"""The law of a total over [0, t], from its value in each of many histories."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.estimators.confidence_intervals import mean_error, proportion_error
from pdmpdsl.engines.simulation.estimators.runs import UNKNOWN_WORK, Campaign, numerical_error
from pdmpdsl.errors import SolverError
from pdmpdsl.process.flat import FlatModel

JUDGED_LEVELS = np.array([0.1, 0.5, 0.9])
"""The quantiles that must meet `rtol`, beside the mean."""
_SMALL_QUANTILE, _RANK_SHARE = 0.1, 0.05
"""A quantile is judged against at least this share of the mean. One that lies at a gap in the law can never be pinned
down, and is good enough once its probability is known to this share of `rtol`."""
_PILOT, _FEWEST_HISTORIES, _MOST_HISTORIES = 16, 2000, 10_000_000
_STEP_DISCOUNT, _MOST_STEPS = 4e-3, 1000
"""A discounted total is summed over steps, in each of which the discount factor changes by about this much."""
_PATIENCE = 0.1
_NORMAL_95 = 1.96


class Totals:
    """A sample. `doubt` bounds the relative error of each value, and `possible` is how far an unseen one might lie."""

    def __init__(self, values: Floats, is_random: bool, doubt: float, possible: float) -> None:
        self.values, self._is_random, self._doubt = np.sort(values), is_random, doubt
        self.mean, self.size = float(values.mean()), float(np.abs(values).mean())
        farthest, variance = float(np.abs(self.values[[0, -1]] - self.mean).max()), values.var()
        informative = len(values) * variance / farthest**2 if farthest > doubt * self.size else 0.0
        noise = mean_error(variance, len(values), *np.array([farthest, informative, possible])) if is_random else 0.0
        self.mean_error = float(noise) + doubt * self.size

    def _count_up_to(self, x: Floats, widening: float) -> Floats:
        return np.searchsorted(self.values, x + widening * np.abs(x), side="right")

    def cdf(self, x: Floats) -> Any:
        # A total of just 8 hours is at most 8, whatever the rounding.
        return (self._count_up_to(x, 1e-9) / len(self.values))[()]

    def cdf_error(self, x: Floats) -> Any:
        count, hits = len(self.values), self._count_up_to(x, 1e-9)
        blurred = self._count_up_to(x, self._doubt) - self._count_up_to(x, -self._doubt) if self._doubt > 1e-9 else 0
        return (self._is_random * proportion_error(hits, count) + blurred / count)[()]

    def quantile(self, probability: Floats) -> Any:
        return self._ranked(np.ceil(probability * len(self.values) * (1 - 1e-15)))[()]

    def _ranked(self, rank: Floats) -> Floats:
        return self.values[np.clip(rank, 1, len(self.values)).astype(int) - 1]

    def quantile_error(self, probability: Floats) -> Any:
        """The longer arm of the interval between two order statistics. Beyond the sample it is infinite."""
        count, value = len(self.values), self.quantile(probability)
        reach = _NORMAL_95 * np.sqrt(count * probability * (1 - probability)) + 1
        low, high = np.floor(count * probability - reach + 1), np.ceil(count * probability + reach)
        arms = np.maximum(value - self._ranked(low), self._ranked(high) - value)
        arms = np.where((low < 1) | (high > count), np.inf, arms) if self._is_random else 0.0
        return (arms + self._doubt * np.abs(value))[()]

    @property
    def accuracy(self) -> float:
        """The `rtol` that it meets."""
        if not self._is_random:
            return self._doubt
        if not self.size:
            return math.inf
        scales = np.maximum(np.abs(self.quantile(JUDGED_LEVELS)), _SMALL_QUANTILE * self.size)
        by_rank = proportion_error(np.rint(JUDGED_LEVELS * len(self.values)), len(self.values)) / _RANK_SHARE
        return max(self.mean_error / self.size, *np.minimum(self.quantile_error(JUDGED_LEVELS) / scales, by_rank))


def simulate_totals(campaign: Campaign, model: FlatModel, until: float) -> Totals:
    """For the model's one measure, which is cumulative or an average."""
    ((name, measure),) = model.compact.measures.items()
    program = compile_model(replace(model, measures={name: replace(model.measures[name], discount=ZERO)}))
    factors, doubt = _discount_factors(measure.discount.value * until, campaign.rtol)
    factors /= until if measure.over == "average" else 1.0
    if measure.value != ZERO:  # a count of events is exact
        doubt += numerical_error(program, np.ones(1))
    job = campaign.job(np.linspace(0, until, len(factors) + 1)[1:], campaign.longest_history, keeps=True)
    weights = [abs(weight.value) for weight, _ in (*measure.entries, *measure.firings)]
    possible = factors.max() * (until * (measure.value != ZERO) + sum(weights))
    found: list[Floats] = []
    count, more, work_each, is_random = 0, 1, UNKNOWN_WORK, False
    while more > 0:
        for batch in campaign.run(program, job, count, more, work_each):
            if np.isnan(batch.kept).any():
                raise SolverError(
                    f"{model.name}: one history needs more than {job.work_limit:.2g} events to reach t = {until:g}. "
                    "Lower until=, or raise MonteCarlo(max_events=)."
                )
            found.append(np.diff(batch.kept[:, 0], prepend=0.0) @ factors)
            is_random |= batch.draws > 0
        totals = Totals(np.concatenate(found), is_random, doubt, possible)
        count = len(totals.values)
        work_each, shortfall = campaign.spent / count, totals.accuracy / campaign.rtol
        # The quantiles of a few histories can look settled by chance.
        more = campaign.further(count, work_each, max(shortfall, math.sqrt(_FEWEST_HISTORIES / count))) * is_random
        more = min(more, _PILOT if count < _PILOT else (campaign.histories or _MOST_HISTORIES) - count)
        if math.isinf(shortfall) and is_hopeless(campaign):
            break
    campaign.advise(shortfall)
    campaign.notes.append(f"{count:,} histories." if is_random else "Nothing is random: one history.")
    return totals


def is_hopeless(campaign: Campaign) -> bool:
    """Whether a run that has seen next to nothing should stop: the rest of its budget would show too little."""
    return not campaign.histories and campaign.spent > _PATIENCE * campaign.budget


def _discount_factors(exponent: float, rtol: float) -> tuple[Floats, float]:
    """The mean factor over each of some even steps, and the most by which a true factor differs, relatively."""
    if not exponent:
        return np.ones(1), 0.0
    count = min(math.ceil(abs(exponent) / min(_STEP_DISCOUNT, 0.4 * rtol)), _MOST_STEPS)
    step = exponent / count
    return np.exp(-step * np.arange(count)) * -math.expm1(-step) / step, math.expm1(abs(step) / 2)
