"""95% half-widths that stay honest when few events, or none, were seen."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from pdmpdsl.core.evaluation import Floats

RULE_OF_THREE = 3.0
"""What was not seen in n histories has a probability below 3 / n, with 95% confidence."""


def proportion_error(hits: Any, count: int) -> Floats:
    """The longer arm of the exact interval of Clopper and Pearson (1934)."""
    rarer = np.minimum(hits, count - hits)
    return special.betaincinv(rarer + 1, count - rarer, 0.975) - rarer / count


def normal_error(variance: Any, count: int) -> Floats:
    """Student's half-width, for the variance about the sample's own mean."""
    if count < 2:
        return np.full(np.shape(variance), np.inf)
    return special.stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(variance, 0) / (count - 1))


def mean_error(variance: Floats, count: int, lump: Floats, informative: Floats, possible: Floats) -> Floats:
    """Student's half-width, with room for three more histories that deviate by `lump`.

    While only a few histories are `informative`, differing from the rest, those three may deviate by as much as is
    `possible`. For a count of rare events this follows the exact Poisson bound.
    """
    unseen = np.maximum(possible - lump, 0) * np.exp(-informative)
    return normal_error(variance, count) + RULE_OF_THREE * (lump + unseen) / count


class Sample:
    """Running moments of an array of figures, in memory that does not grow with the number of histories."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, values: Floats) -> None:
        """The first axis is the histories."""
        if not self.count:
            self._centre = values.mean(axis=0)
            self._sums = np.zeros((3, *self._centre.shape))
            self._least = self._most = values[0]
            self._usual, self._unusual = np.median(values, axis=0), np.zeros(self._centre.shape)
        deviations = values - self._centre
        squares = deviations * deviations
        self._sums += deviations.sum(axis=0), squares.sum(axis=0), (squares * deviations).sum(axis=0)
        self._least = np.minimum(self._least, values.min(axis=0))
        self._most = np.maximum(self._most, values.max(axis=0))
        self._unusual += (np.abs(values - self._usual) > 1e-11 * np.abs(self._usual)).sum(axis=0)
        self.count += len(values)

    @property
    def mean(self) -> Floats:
        return np.clip(self._centre + self._sums[0] / self.count, self._least, self._most)

    @property
    def variance(self) -> Floats:
        return np.maximum(self._sums[1] / self.count - (self._sums[0] / self.count) ** 2, 0)

    @property
    def farthest(self) -> Floats:
        return np.maximum(self._most - self.mean, self.mean - self._least)

    def error(self, possible: Floats) -> Floats:
        first, second, third = self._sums / self.count
        with np.errstate(all="ignore"):
            # The third moment over the second is the size of a rare event, and 0 for a symmetric spread.
            lump = np.nan_to_num(np.abs(third - 3 * first * second + 2 * first**3) / self.variance)
        informative = self._unusual / 2
        return mean_error(self.variance, self.count, np.minimum(lump, self.farthest), informative, possible)


class Windows:
    """The density of events just after each time, from their counts in windows of many widths.

    It serves for entries by flow or after a delay, which have no hazard. Each estimate extrapolates from two adjacent
    windows, and a third shows the bias.
    """

    def __init__(self, times: Floats) -> None:
        self.widths = (times[-1] or 1.0) * 2.0 ** -np.arange(4, 18)
        self._edges = times[:, None, None] + self.widths[:, None] * np.arange(4)
        self._sums = np.zeros((2, len(times), len(self.widths), 3))
        self._fixed = np.empty(0)
        self.end = float(self._edges.max())

    def add(self, times: Floats, amounts: Floats) -> None:
        order = np.argsort(times)
        times, amounts = times[order], amounts[order]
        # A time that two histories share has positive probability: it belongs to no density.
        shared = times[1:][np.diff(times) <= 1e-13 * times[1:]]
        self._fixed = np.unique(np.r_[self._fixed, shared])[:100_000]
        kept = np.searchsorted(self._fixed, times * (1 - 1e-7)) == np.searchsorted(self._fixed, times * (1 + 1e-7))
        places = np.searchsorted(times[kept], self._edges, side="right")
        for power in (1, 2):
            self._sums[power - 1] += np.diff(np.r_[0, np.cumsum(amounts[kept] ** power)][places])

    def estimate(self, count: int, unit: float) -> tuple[Floats, Floats]:
        """The densities and their errors. `unit` is what one event may count for."""
        totals, squares = self._sums
        exposure = count * self.widths
        values, bends = totals @ [1.5, -0.5, 0] / exposure, np.abs(totals @ [1, -2, 1]) / exposure
        errors = (1.96 * np.sqrt(squares @ [2.25, 0.25, 0]) + 1.5 * RULE_OF_THREE * unit) / exposure
        # Take the widest window that agrees with all the narrower ones (Lepski 1990), counting its bend as bias.
        apart = np.abs(values[:, :, None] - values[:, None, :]) > 1.5 * (errors[:, :, None] + errors[:, None, :])
        errors += np.maximum(bends, np.abs(np.diff(values, append=values[:, -1:])))
        best = np.argmin(np.where(np.triu(apart).any(axis=2), np.inf, errors), axis=1)
        rows = np.arange(len(values))
        return values[rows, best], errors[rows, best]
