"""A law as a small linear system, whose survival function is the first entry of exp(generator t) @ start.

The system is the balanced truncation of the true survival function (Kung, 1978). It is like a phase-type law, but its
rates may have any sign, so that a few states give several digits.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.finite_volume.compiler.basis import Axis, Stencil

_FAMILIES = ("Weibull", "LogNormal", "Gamma")
_BULK = np.array([0.1, 3.0])  # The cumulative hazards between which most of a law lies.
_SPREADS = (0.5, 8.0)  # E-folds of age in the bulk. A narrower or a wider law needs too many states.
_NODES_IN_BULK, _LONGEST_STEP = 7, 0.2  # Of the trapezoid rule in log age, which then gives about nine digits.
_E_FOLDS_BELOW, _LAST_HAZARD = 16, 60.0  # How far that rule reaches below the bulk, and into the tail.
_MOST_MOMENTS = 3  # Kept exactly, counting the total probability. More would spoil the shape.
_LEAST_SINGULAR_VALUE = 1e-11  # Over the largest. States below it hold only rounding.


class Reduced(NamedTuple):
    """State 0 is the probability of having survived."""

    generator: Floats
    start: Floats


def is_reducible(law: Term) -> bool:
    return law.value.family in _FAMILIES and _SPREADS[0] < _spread(law) < _SPREADS[1]


def _spread(law: Term) -> float:
    early, late = distribution(law).age_at(_BULK)
    return math.log(late / early)


class _Balanced(NamedTuple):
    """The damped survival function is `survival` @ exp(`generator` t) @ `start`. The states go from most to least
    important. `moments` are its value at 0, and then its integrals against t^k / k!."""

    generator: Floats
    start: Floats
    survival: Floats
    moments: Floats


@lru_cache(maxsize=128)
def _balanced(law: Term, damping: float) -> _Balanced:
    own, step = distribution(law), min(_spread(law) / _NODES_IN_BULK, _LONGEST_STEP)
    first, last = own.age_at(np.array([_BULK[0], _LAST_HAZARD]))
    if damping:
        first, last = min(first, 1 / damping), min(last, _LAST_HAZARD / damping)
    ages = np.exp(np.arange(math.log(first) - _E_FOLDS_BELOW, math.log(last) + step, step))
    weights, sums = step * ages, ages[:, None] + ages
    weights[0] /= -math.expm1(-step)  # the first node stands for all that would come before it
    roots, damped = np.sqrt(weights), own.survival(ages) * np.exp(-damping * ages)
    hankel = np.outer(roots, roots) * own.survival(sums) * np.exp(-damping * sums)
    values, vectors = np.linalg.eigh(hankel)
    order = np.argsort(-np.abs(values))[: np.sum(np.abs(values) > _LEAST_SINGULAR_VALUE * np.abs(values).max())]
    basis, signs = vectors[:, order] / np.sqrt(np.abs(values[order])), np.sign(values[order])
    start = (roots * damped) @ basis
    moments = [1.0, *((weights * damped) @ ages**k / math.factorial(k) for k in range(_MOST_MOMENTS - 1))]
    generator = -basis.T @ (hankel * (own.hazard(sums) + damping)) @ basis * signs
    return _Balanced(generator, start, start * signs, np.array(moments))


def reduced_law(law: Term, states: int, oldest: float) -> Reduced:
    """The law in at most so many states, for ages up to about `oldest`. Its first moments are kept exactly."""
    damping = 2 / oldest if distribution(law).mean() > oldest else 0.0
    whole = _balanced(law, damping)
    generator, start, survival = whole.generator[:states, :states], whole.start[:states], whole.survival[:states]
    rows = [survival]
    for _ in range(min(len(start) // 2, _MOST_MOMENTS - 1)):
        rows.append(np.linalg.solve(-generator.T, rows[-1]))
    shares = np.array(rows) / whole.moments[: len(rows), None]
    start = start + np.linalg.lstsq(shares, 1 - shares @ start)[0]
    change = np.linalg.qr(survival[:, None], mode="complete")[0].T * np.linalg.norm(survival)
    change[0] = survival
    return Reduced(change @ generator @ np.linalg.inv(change) + damping * np.eye(len(start)), change @ start)


def reduced_delay(length: float, states: int) -> Reduced:
    """A fixed delay, as the Padé approximant that one upwind cell of Legendre polynomials gives."""
    degrees = np.arange(states)
    norms = 2.0 * degrees + 1
    slopes = 2.0 * ((degrees[:, None] > degrees) & ((degrees[:, None] - degrees) % 2 == 1))
    return Reduced((slopes - 1) * norms / length, (-1.0) ** degrees)


class ReducedAxis(Axis):
    """A reduced law in the place of a mesh, as one cell whose moments are its states. No product of them is dropped."""

    def __init__(self, law: Reduced, most_axes: int) -> None:
        self.size, self.count, self.order, self.weighted = len(law.start), 1, most_axes, True
        self.unknowns, self._start = np.arange(self.size)[None], law.start
        self.cell_of, self.degree_of = np.zeros(self.size, dtype=np.int64), np.minimum(self.unknowns[0], 1)
        self.edges = np.array([0.0, 1.0])
        leaving = np.zeros_like(law.generator)
        leaving[0] = -law.generator[0]
        self.drift, self.hazards = self._stencil(law.generator + leaving), [self._stencil(leaving)]

    def _stencil(self, matrix: Floats) -> Stencil:
        return Stencil(self.unknowns, self.unknowns, np.zeros((1, 1)), matrix[None, None])

    def outflow(self, side: int, cells: slice) -> Stencil:
        return self.hazards[0]

    def point_mass(self, x: float) -> tuple[Floats, Floats]:
        return self.unknowns[0], self._start
