"""The last cell of a clock, which reaches to infinity."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdmpdsl.core.distributions import FOREVER, Distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume import tuning

_DOUBLINGS = 2.0 ** np.arange(1000)
_BARELY_SHRINKING = 0.999


def total_hazard(laws: Sequence[Distribution], age: Floats) -> Floats:
    """The cumulative hazard of laws that compete."""
    return sum((law.cumulative_hazard(age) for law in laws[1:]), laws[0].cumulative_hazard(age))


def tail_rates(laws: Sequence[Distribution], start: float, may_be_endless: bool) -> Floats:
    """The constant rates, by law, that give a stay beyond the age `start` its true mean and its true way out.

    The mean is summed over stretches that double in length. If it is infinite and `may_be_endless`, the rates are zero.
    """
    reached = total_hazard(laws, np.array(start))
    first = min(start, 1 / max(sum(float(law.hazard(start)) for law in laws), 1e-300)) / 4
    marks = first * _DOUBLINGS[: max(math.ceil(math.log2(FOREVER / first)), 2)]
    totals = total_hazard(laws, start + marks) - reached
    if totals[-1] < tuning.SURELY_OVER:  # the laws may never end
        return np.zeros(len(laws))
    log_stays = np.log(marks) - totals
    needed = int(np.flatnonzero(log_stays > log_stays.max() - 32)[-1]) + 2
    shrink = math.exp(min(log_stays[-1] - log_stays[-2], 0)) if needed > len(marks) else 0.0
    if may_be_endless and shrink > _BARELY_SHRINKING:
        return np.zeros(len(laws))
    edges = start + np.concatenate([[0], marks[:needed]])
    nodes, weights = gauss_rule(10)
    widths = (edges[1:] - edges[:-1])[:, None]
    points = edges[:-1, None] + widths * nodes
    stays = widths * weights * np.exp(reached - total_hazard(laws, points))
    if shrink <= _BARELY_SHRINKING:  # beyond the marks, a heavy tail goes on as a geometric series
        stays[-1] /= 1 - shrink
    if len(laws) == 1:
        return np.array([1 / stays.sum()])
    shares = np.array([np.sum(stays[stays > 0] * law.hazard(points[stays > 0])) for law in laws])
    return shares / shares.sum() / stays.sum()
