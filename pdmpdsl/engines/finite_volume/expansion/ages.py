"""An age as a small linear system.

Its density is the survival function times a combination of a few functions, orthonormal under that weight. The first
is the constant: alone it is the mean field, and with any number the mass and the mean are exact. The others are the
leading singular vectors of how a fine mesh responds on the time scales of the model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import FOREVER, Distribution, distribution, gauss_rule
from pdmpdsl.core.distributions.named import WeibullDistribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.finite_volume.expansion.clocks import Risks
from pdmpdsl.errors import UnsupportedModelError

_TERMS = 5
"""Polynomials in each cell of the fine mesh."""
_HAZARD_EDGES = np.array([1e-4, 3e-3, 0.03, 0.12, 0.35, 0.7, 1.3, 2.1, 3.2, 4.7, 6.8, 9.5, 13, 17, 22, 28, 35])
"""The cumulative hazards at which cells end."""
_YOUNGEST, _GROWTH, _EVEN_CELLS = 1e-7, 3.0, 6
"""The first cell, over the median; the most that ages grow across a cell; the even cells up to the median."""
_NARROWEST = 0.12
"""The least width of a cell, over its age or over the spread of the law."""
_MOST_KINKS, _PANELS_PAST_KINKS = 12, 64
_LOST_TAIL = 1e-9
"""The share of the mean that may lie beyond the mesh."""
_RESPONSES, _ANGLE = 16, 0.9
"""How many complex rates a basis is fitted to, and their argument."""
_FULL_WEIGHT, _FADING = 5.0, 1.0
"""Past this rate times the mean, a response counts less by that power: renewals outweigh the first hours of a life."""


class Age(NamedTuple):
    """dm/dt = `generator` @ m. A fresh age is `entry`; `exits` @ m are the flows of its ends."""

    generator: Floats
    entry: Floats
    exits: Floats

    def leading(self, size: int) -> Age:
        return Age(self.generator[:size, :size], self.entry[:size], self.exits[:, :size])


@dataclass(frozen=True)
class Lifetime:
    """The first of some competing risks. `laws` has None for a fixed delay; `fixed` is the one that ends at `end`."""

    laws: tuple[Distribution | None, ...]
    end: float
    fixed: int | None

    def survival(self, ages: Floats) -> Floats:
        return np.exp(-sum((law.cumulative_hazard(ages) for law in self.laws if law), np.zeros_like(ages)))

    def hazards(self, ages: Floats) -> Floats:
        return np.array([law.hazard(ages) if law else np.zeros_like(ages) for law in self.laws])

    @property
    def kinks(self) -> list[float]:
        """The ages at which the density jumps or is not smooth."""
        ages = [float(age) for law in self.laws if law for age in (*law.kinks, *law.support)]
        return sorted({age for age in (*ages, self.end) if 0 < age < math.inf and age <= self.end})

    @cached_property
    def _quantiles(self) -> Floats:
        ages = [law.age_at(_HAZARD_EDGES) for law in self.laws if law]
        return np.min([np.full(len(_HAZARD_EDGES), self.end), *ages], axis=0)

    @cached_property
    def edges(self) -> Floats:
        ages, kinks = self._quantiles, self.kinks
        median, end = ages[5], self.end if ages[-1] > 0.99 * self.end else ages[-1]
        if not 0 < median <= end < FOREVER:
            raise UnsupportedModelError("a duration may never end.")
        spread = max(ages[7] - ages[3], 1e-3 * median) if ages[7] < end else median
        firm = [0.0, *(age for age in kinks[: _MOST_KINKS * (len(kinks) <= _MOST_KINKS)] if age < end), end]
        for age in (*ages, *np.linspace(0, median, _EVEN_CELLS + 1), _YOUNGEST * median):
            if age >= _YOUNGEST * median and min(abs(age - each) for each in firm) > _NARROWEST * min(age, spread):
                firm.append(age)
        edges = np.sort(firm)
        parts = [
            np.geomspace(low, high, math.ceil(math.log(high / low, _GROWTH)), endpoint=False)
            for low, high in zip(edges[1:-1], edges[2:], strict=True)
        ]
        return np.concatenate([[0], *parts, [end]])

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats, Floats]:
        """Nodes on [0, 1], and by [cell, node] their ages and their weights times the survival."""
        panels, (nodes, weights) = 1 if len(self.kinks) <= _MOST_KINKS else _PANELS_PAST_KINKS, gauss_rule(16)
        nodes, weights = (np.arange(panels)[:, None] + nodes).ravel() / panels, np.tile(weights, panels) / panels
        widths = np.diff(self.edges)[:, None]
        ages = self.edges[:-1, None] + widths * nodes
        return nodes, ages, np.maximum(widths * weights * self.survival(ages), 1e-300)

    @cached_property
    def mean(self) -> float:
        mean, last = float(self._quadrature[2].sum()), self.edges[-1:]
        if last[0] < self.end and last[0] * self.survival(last)[0] > _LOST_TAIL * mean:
            raise UnsupportedModelError("a duration has so heavy a tail that its mean cannot be found.")
        return mean

    @cached_property
    def variation(self) -> float:
        """The standard deviation over the mean."""
        _, ages, weights = self._quadrature
        return math.sqrt(max(2 * float((ages * weights).sum()) / self.mean**2 - 1, 0))

    @cached_property
    def _polynomials(self) -> Floats:
        """By [cell, degree, function], the Legendre coefficients of the orthonormal functions of each cell."""
        nodes, _, weights = self._quadrature
        plain = legendre.legvander(2 * nodes - 1, _TERMS - 1)
        return np.linalg.inv(np.linalg.qr(np.sqrt(weights / self.mean)[..., None] * plain, mode="r"))

    def point(self, age: float) -> Floats:
        """The state of the fine mesh when the age is known."""
        cell = int(np.searchsorted(self.edges, age, side="right")) - 1
        state = np.zeros((len(self.edges) - 1, _TERMS))
        low, high = self.edges[cell : cell + 2]
        state[cell] = legendre.legvander(2 * (age - low) / (high - low) - 1, _TERMS - 1)[0] @ self._polynomials[cell]
        return state.ravel()

    @cached_property
    def fine(self) -> tuple[Age, Floats]:
        """Upwind finite volumes of high order, and the weights of the mass, which are also the state at equilibrium."""
        nodes, ages, weights = self._quadrature
        weights, basis, cells = weights / self.mean, self._polynomials, np.arange(len(ages))
        values = legendre.legvander(2 * nodes - 1, _TERMS - 1) @ basis
        slopes = legendre.legval(2 * nodes - 1, legendre.legder(np.eye(_TERMS))).T @ basis
        slopes = slopes * 2 / np.diff(self.edges)[:, None, None]
        left, right = (-1.0) ** np.arange(_TERMS) @ basis, basis.sum(axis=1)
        crossing = self.survival(self.edges) / self.mean
        # Integrating by parts keeps the hazard, which may be singular, out of the generator.
        blocks = np.zeros((len(cells), _TERMS, len(cells), _TERMS))
        own = np.einsum("cn,cnj,cni->cji", weights, values, slopes)
        blocks[cells, :, cells] = -own - crossing[:-1, None, None] * left[:, :, None] * left[:, None]
        blocks[cells[1:], :, cells[:-1]] = crossing[1:-1, None, None] * left[1:, :, None] * right[:-1, None]
        generator = blocks.reshape(len(cells) * _TERMS, -1)
        mass = np.einsum("cn,cnj->cj", weights, values).ravel()
        leaving = crossing[:-1, None] * left - crossing[1:, None] * right + np.einsum("cn,cni->ci", weights, slopes)
        exits = self._shared_out(leaving, np.nan_to_num(self.hazards(ages)) * weights, values)
        exits[np.argmax(exits[:, :, 0].any(axis=1)) if self.fixed is None else self.fixed, -1] += (
            crossing[-1] * right[-1]
        )
        return Age(generator, self.point(0.0), exits.reshape(len(exits), -1)), mass

    def _shared_out(self, leaving: Floats, densities: Floats, values: Floats) -> Floats:
        """By [risk, cell, function], what leaves by each risk, such that the sum is exactly `leaving`."""
        own, shares = np.einsum("kcn,cni->kci", densities, values), densities.sum(axis=2)
        shares = shares + 1e-300 * np.array([law is not None for law in self.laws])[:, None]
        return own + (shares / np.maximum(shares.sum(axis=0), 1e-300))[..., None] * (leaving - own.sum(axis=0))

    def responses(self, rates: Floats, is_adjoint: bool = False) -> Floats:
        """The Laplace transforms of the state after an entry, or of the chance to leave, at each rate."""
        from scipy.linalg import solve_banded

        (generator, entry, exits), _ = self.fine
        below, above = 2 * _TERMS - 1, _TERMS - 1
        matrix, (below, above) = (generator.T, (above, below)) if is_adjoint else (generator, (below, above))
        rows, columns = np.nonzero(matrix)
        bands = np.zeros((below + above + 1, len(entry)), dtype=complex)
        bands[above + rows - columns, columns] = -matrix[rows, columns]
        is_diagonal = (np.arange(len(bands)) == above)[:, None]
        sources = exits.T if is_adjoint else entry[:, None]
        solved = [
            solve_banded((below, above), bands + each * is_diagonal, sources, check_finite=False) for each in rates
        ]
        return np.hstack(solved)

    def mean_field(self, discount: float) -> Floats:
        """The constant rates of its ends that give the right discounted time until one of them."""
        (_, _, exits), mass = self.fine
        state = self.responses(np.array([discount]))[:, 0].real if discount else mass
        # Where an end is all but impossible within the horizon, the mesh may give a rounding error of either sign.
        return np.abs(exits @ state) / (mass @ state)


@lru_cache(maxsize=512)
def lifetime(risks: Risks) -> Lifetime:
    def law(risk: Term | tuple[str, float]) -> Distribution | None:
        if isinstance(risk, Term):
            return distribution(risk)
        return WeibullDistribution(1.0, 1 / risk[1]) if risk[0] == "rate" else None

    laws = tuple(map(law, risks))
    ends = [float(each.support[1] if each else risk[1]) for each, risk in zip(laws, risks, strict=True)]  # type: ignore[index]
    first = int(np.argmin(ends))
    return Lifetime(laws, ends[first], None if laws[first] else first)


@lru_cache(maxsize=512)
def reduced(risks: Risks, slowest: float, quickest: float) -> tuple[Age, Floats]:
    """The age in a basis for the rates from `slowest` to `quickest`, most useful function first, and that basis."""
    life = lifetime(risks)
    (generator, entry, exits), mass = life.fine
    rates = np.geomspace(slowest, quickest, _RESPONSES) * np.exp(1j * _ANGLE)
    responses = np.hstack([life.responses(rates), life.responses(rates, is_adjoint=True)])
    responses -= np.outer(mass, mass @ responses)
    speeds = np.concatenate([np.abs(rates), np.abs(rates).repeat(len(exits))]) * life.mean
    responses *= np.maximum(speeds, _FULL_WEIGHT) ** -_FADING / (np.linalg.norm(responses, axis=0) + 1e-300)
    leading = np.linalg.svd(np.hstack([responses.real, responses.imag]), full_matrices=False)[0]
    basis = np.linalg.qr(np.column_stack([mass, leading]))[0]
    basis *= np.sign(basis[:, 0] @ mass)
    small = Age(basis.T @ generator @ basis, entry @ basis, exits @ basis)
    # Rounding in the narrowest cells must not create mass, nor disturb the equilibrium.
    small.entry[0], leaving = 1.0, small.exits.sum(axis=0)
    small.generator[0], small.generator[:, 0] = -leaving, -leaving[0] * small.entry
    return small, basis
