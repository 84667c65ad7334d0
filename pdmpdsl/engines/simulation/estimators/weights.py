"""Watches weighted histories for figures that look precise only because the heavy ones have not come yet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.compiler.program import Program

FEWEST_FAMILIES = 40
"""The fewest weighted histories that a run takes, unless the user gave their number."""
WARM_UP = 2.0
"""A weighted history of the long run first goes alone, which costs little, for this many times its length."""

_HEAVY, _OVERWHELMING = 0.1, 0.5
"""The shares of a figure that one history may carry before its error is widened, and before it has none."""
_WIDENING = 3


@dataclass(frozen=True)
class WeightedHistories:
    """The program, the least weight of a copy, a length to start from, and the work of one history of that length."""

    program: Program
    least_weight: float
    horizon: float
    cost: float


def watched(mean: Floats, error: Floats, farthest: Floats, count: int) -> tuple[Floats, str]:
    """The errors of a curve or of one figure, allowing for heavy histories; and what to tell the user, if anything."""
    peak = int(np.argmax(np.abs(mean)))
    share = farthest[peak] / (count * abs(mean[peak])) if mean[peak] and count > 1 else 1.0
    if share > _OVERWHELMING:
        return error + np.inf, "one weighted history carries most of the figure, so its error is unknown."
    if share > _HEAVY:
        return _WIDENING * error, f"one weighted history carries {share:.0%} of the figure, so its error was widened."
    return error, ""
