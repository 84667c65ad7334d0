"""The gamma process, as jumps at a finite rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.distributions.mixtures import ExponentialMixture
from pdmpdsl.core.law_forms import LawForm
from pdmpdsl.core.terms import Term
from pdmpdsl.language.component import Component
from pdmpdsl.language.laws import Law
from pdmpdsl.language.members import Parameter
from pdmpdsl.language.signatures import checked
from pdmpdsl.library.options import NOT_NEGATIVE

_FEWEST_NODES = 16
"""Enough for ten digits in the chance of a jump of up to about 30 scales, which is as rare as 1e-14."""
_NODES_PER_ROOT = 15
"""Over the fourth root of the finest distance, the nodes that give ten digits in the chance of wearing that far."""
_FINEST_DISTANCE = 1e-4
"""In scales. It bounds the number of nodes; thresholds that are closer are told apart to fewer digits."""


class GammaProcess(Component):
    """Wear whose increase over any time t is gamma, of shape `shape * t` and scale `scale`, whatever went before.

    Its mean is `shape * scale * t`, and its variance `shape * scale**2 * t`. Parts that are given the same process
    share its parameters, and wear independently.

    Args:
        shape: The shape for each unit of time.
        scale: The scale, in units of wear.

    >>> wall = Degrading(wear=GammaProcess(shape=2, scale=0.5), failure_at=100)
    >>> round(float(solve(wall, 10, {"wear": Mean(wall.level)})["wear"][0]), 2)
    10.0
    """

    _is_resource = True

    shape = Parameter(**NOT_NEGATIVE)
    scale = Parameter(**NOT_NEGATIVE)

    @checked("Write GammaProcess(shape=..., scale=...).")
    def __init__(self, *, shape: Any, scale: Any) -> None:
        super().__init__(shape=shape, scale=scale)


def unit_jumps(finest: float) -> tuple[float, Law]:
    """The rate and the law of jumps that add up to the gamma process of shape 1 and scale 1.

    That process has jumps of size x at the rate exp(-x) / x, infinitely many in all. This is a blend, over m from 0 to
    1, of exponential jumps of mean m at the rate 1 / m. A Gauss rule in the root of m makes the blend finite. The mean,
    the variance and the next dozen cumulants stay exact, and so, to ten digits, does the law of the wear over any
    distance down to `finest`.
    """
    finest = finest if finest > _FINEST_DISTANCE else _FINEST_DISTANCE
    nodes = max(_FEWEST_NODES, 4 * math.ceil(_NODES_PER_ROOT / finest**0.25 / 4))
    return _blend(nodes)[0], Law(Term("law", (), LawForm("Scipy", data=_Jumps(nodes))))


@dataclass(frozen=True)
class _Jumps:
    """The law of a jump, with the face that a law term expects of one that is given by its numbers."""

    nodes: int
    name = "gamma jump"
    summary = ""

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def numerical(self) -> ExponentialMixture:
        return _blend(self.nodes)[1]


@lru_cache(maxsize=16)
def _blend(nodes: int) -> tuple[float, ExponentialMixture]:
    roots, weights = gauss_rule(nodes)
    rates = 2 * weights / roots
    return float(rates.sum()), ExponentialMixture(tuple((rates / rates.sum()).tolist()), tuple((roots**-2).tolist()))
