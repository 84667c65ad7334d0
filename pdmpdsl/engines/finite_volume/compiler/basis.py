"""The cells of one coordinate between two thresholds, and the polynomials that they carry.

A cell holds the moments of the probability measure against polynomials that are orthonormal for a weight: the survival
function on a clock, a constant elsewhere. The density is closed as weight times polynomial, so the moments are also its
coefficients. Moment 0 is the probability of the cell.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import Distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.compiler.tail_cell import tail_rates, total_hazard
from pdmpdsl.numerics.system import Integers

_CLOCK_NODES = 24
_FASTEST = 1e12
"""A hazard is capped at this many events across a cell."""


class Stencil(NamedTuple):
    """Couples unknown `columns[c, j]` to `rows[c, i]` by the sum over q of kernel[c, q, i, j] f(points[c, q])."""

    rows: Integers
    columns: Integers
    points: Floats
    kernel: Floats


class Axis:
    """`edges` are finite. An end that is `open` stands for all that lies beyond, and its cell holds a mass only.

    `laws` are those whose age this is. If `weighted`, an open top cell reaches to infinity, and its upper edge is only
    nominal; it is left at the rate that makes its mean sojourn exact, which is zero if that mean is `endless`. If it
    is `unreached` in the time at hand, it just goes on with the hazard at its start.
    """

    def __init__(
        self,
        edges: Floats,
        order: int,
        open_ends: tuple[bool, bool] = (False, False),
        laws: Sequence[Distribution] = (),
        weighted: bool = False,
        nodes: int = 0,
        endless: bool = False,
        unreached: bool = False,
    ) -> None:
        self.edges, self.order, self.open_ends, self.laws, self.weighted = edges, order, open_ends, laws, weighted
        self.count = len(edges) - 1
        self.widths = edges[1:] - edges[:-1]
        self.endless, self.unreached = endless, unreached
        self.present = np.ones((self.count, order + 1), dtype=bool)
        self.present[0, 1:] &= not open_ends[0]
        self.present[-1, 1:] &= not open_ends[1]
        self.cell_of, self.degree_of = np.nonzero(self.present)
        self.size = len(self.cell_of)
        # A missing moment points at the cell's last one; its polynomial is zero, so it adds nothing.
        self.unknowns = np.cumsum(self.present).reshape(self.present.shape) - 1
        self._quadrature(max(nodes, order + 3, _CLOCK_NODES * bool(laws)))
        self._orthonormalise()

    def _quadrature(self, count: int) -> None:
        nodes, weights = gauss_rule(count)
        self._nodes, weights = np.repeat([[nodes], [weights]], self.count, axis=1)
        for cell in self._singular_cells():
            self._nodes[cell], weights[cell] = nodes**3, 3 * nodes**2 * weights[cell]
        self.points = self.edges[:-1, None] + self.widths[:, None] * self._nodes
        self._totals = total_hazard(self.laws, self.edges) if self.weighted else np.zeros(self.count + 1)
        self._log_survival = (
            self._totals[:-1, None] - total_hazard(self.laws, self.points) if self.weighted else 0 * weights
        )
        weights = weights * np.exp(self._log_survival)
        self._measures = weights.sum(axis=1) * self.widths
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self._end_densities = np.stack(
            [1 / self._measures, np.exp(self._totals[:-1] - self._totals[1:]) / self._measures]
        )

    def _singular_cells(self) -> list[int]:
        starts = {float(law.support[0]) for law in self.laws if not law.smooth_at_start}
        return [cell for start in starts for cell in np.flatnonzero(self.edges[:-1] == start).tolist()]

    def _orthonormalise(self) -> None:
        """Stieltjes' recurrence, for all cells at once, at the nodes and at both ends."""
        at, weights = np.zeros((2, self.count, self._nodes.shape[1] + 2))
        at[:, :-2], at[:, -1], weights[:, :-2] = self._nodes, 1, self.weights
        # Each polynomial is held beside its slope, so that one recurrence serves both.
        series = np.zeros((self.order + 2, 2, *at.shape))
        series[0, 0] = 1
        self._centres, self._norms = np.zeros((2, self.order + 1, self.count, 1))
        shares = weights
        for k in range(self.order):
            self._centres[k, :, 0] = np.vecdot(shares, at)
            following = (at - self._centres[k]) * series[k] - self._norms[k] * series[k - 1]
            following[1] += series[k, 0]
            shares = weights * following[0] ** 2
            squared = shares.sum(axis=1, keepdims=True) + 1e-300
            shares /= squared
            np.divide(following, np.sqrt(squared, out=self._norms[k + 1]), out=series[k + 1])
        values, slopes = np.where(self.present[:, None, :], series[:-1].transpose(1, 2, 3, 0), 0.0)
        self.values, self.end_values = values[:, :-2], values[:, -2:]
        self.slopes = slopes[:, :-2] / self.widths[:, None, None]

    def locate(self, x: Floats) -> Integers:
        return np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, self.count - 1)

    def polynomials(self, x: Floats, cells: Integers) -> Floats:
        """The moments of a point mass at each x, in a new last dimension."""
        at = np.clip((x - self.edges[cells]) / self.widths[cells], 0, 1)
        values = [np.zeros_like(at), np.ones_like(at)]
        for k in range(self.order):
            centre, norm, next_norm = self._centres[k, cells, 0], self._norms[k, cells, 0], self._norms[k + 1, cells, 0]
            values.append(((at - centre) * values[-1] - norm * values[-2]) / next_norm)
        return np.where(self.present[cells], np.stack(values[1:], axis=-1), 0.0)

    def point_mass(self, x: float) -> tuple[Integers, Floats]:
        """The unknowns that a unit mass at x sets, and their values."""
        if x == self.edges[0]:
            return self.unknowns[0], self.end_values[0, 0]
        cell = self.locate(np.array(x))
        return self.unknowns[cell], self.polynomials(np.array(x), cell)

    def pieces(self, cuts: Floats, count: int) -> tuple[Integers, Floats, Floats]:
        """Quadrature on the cells cut at `cuts`: each piece's cell, its nodes, and masses by [piece, node, moment]."""
        edges = np.union1d(self.edges, cuts[(cuts > self.edges[0]) & (cuts < self.edges[-1])])
        nodes, weights = gauss_rule(count)
        cells = self.locate(edges[:-1])
        points = edges[:-1, None] + np.diff(edges)[:, None] * nodes
        weights = np.diff(edges)[:, None] * weights
        if self.weighted:
            weights = weights * np.exp(self._totals[cells, None] - total_hazard(self.laws, points))
        weights /= np.bincount(cells, weights.sum(axis=1))[cells, None]
        return cells, points, weights[..., None] * self.polynomials(points, cells[:, None])

    def _volume(self, tests: Floats, weights: Floats) -> Stencil:
        kernel = (weights[..., None] * tests)[..., None] * self.values[:, :, None, :]
        return Stencil(self.unknowns, self.unknowns, self.points, kernel)

    @cached_property
    def product(self) -> Stencil:
        """Multiplies the measure by a function."""
        return self._volume(self.values, self.weights)

    @cached_property
    def drift(self) -> Stencil:
        """The part of transport that lies within the cells."""
        if self.weighted:
            return Stencil(
                self.unknowns, self.unknowns, self.points[:, :1], self._against_slopes(self.weights)[:, None]
            )
        return self._volume(self.slopes, self.weights)

    def _against_slopes(self, weights: Floats) -> Floats:
        return (weights[..., None] * self.slopes).transpose(0, 2, 1) @ self.values

    def outflow(self, side: int, cells: slice) -> Stencil:
        """What leaves the given cells through their upper (+1) or lower (-1) ends, at unit outward velocity."""
        end = int(side > 0)
        values = self.end_values[cells, end]
        kernel = self._end_densities[end, cells, None, None] * values[:, :, None] * values[:, None, :]
        points = (self.edges[1:] if end else self.edges[:-1])[cells, None]
        return Stencil(self.unknowns[cells], self.unknowns[cells], points, kernel[:, None])

    def crossing(self, side: int) -> Stencil:
        """The upwind flux between neighbouring cells, at unit velocity towards `side`."""
        lower, upper, end = slice(0, -1), slice(1, None), int(side > 0)
        source, target = (lower, upper) if end else (upper, lower)
        leaving = self.outflow(side, source)
        entering = self.end_values[target, 1 - end][:, None, :, None] * leaving.kernel[:, :, :1, :]
        rows = np.concatenate([leaving.rows, self.unknowns[target]], axis=1)
        return Stencil(rows, leaving.columns, leaving.points, np.concatenate([-leaving.kernel, entering], axis=2))

    @cached_property
    def hazards(self) -> list[Stencil]:
        """For each law, the product with its hazard.

        Quadrature misses part of a hazard that is infinite at its start. The survival function gives the true total,
        and each law takes a share of the shortfall in proportion to its own.
        """
        if self.weighted and len(self.laws) == 1:  # no term can mention a hidden clock, so one node will do
            kernel = self._total_leaving()
            kernel[-1, 0, 0] = self._tail_rates()[0] if self.open_ends[1] else kernel[-1, 0, 0]
            return [Stencil(self.unknowns, self.unknowns, self.points[:, :1], kernel[:, None])]
        with np.errstate(all="ignore"):
            rates = np.array([law.hazard(self.points) for law in self.laws])
            rates = np.where(self.weights > 0, np.minimum(rates, _FASTEST / self.widths[:, None]), 0.0)
            rises = np.diff([law.cumulative_hazard(self.edges) for law in self.laws])
            flat = self.weights * np.exp(-self._log_survival) * self._measures[:, None]
            missed = np.nan_to_num(rises - np.nansum(rates * flat, axis=2), posinf=0.0, neginf=0.0)
        kernels = rates[..., None, None] * self.product.kernel
        if self.weighted:
            shares = np.abs(missed) + 1e-12 * (rates * self.weights).sum(axis=2) * self.widths + 1e-300
            defects = (shares / shares.sum(axis=0))[..., None, None] * (
                self._total_leaving() - kernels.sum(axis=(0, 2))
            )
        else:
            missed *= np.isin(np.arange(self.count), self._singular_cells())
            defects = missed[..., None, None] * self.outflow(-1, slice(None)).kernel[:, 0]
        kernels += defects[:, :, None] * self.weights[..., None, None]
        if self.weighted and self.open_ends[1]:
            kernels[:, -1, :, 0, 0] = self._tail_rates()[:, None] * self.weights[-1]
        return [self.product._replace(kernel=kernel) for kernel in kernels]

    def _total_leaving(self) -> Floats:
        # By parts, with 1 - S in place of S so that a tiny hazard keeps its digits.
        inner = self._against_slopes(self.weights * np.expm1(np.minimum(-self._log_survival, 2)))
        top = self.end_values[:, 1]
        rises = self._totals[1:] - self._totals[:-1]
        gentle = (-np.expm1(-rises) / self._measures)[:, None, None] * top[:, :, None] * top[:, None, :]
        gentle -= inner + inner.transpose(0, 2, 1)
        if rises.max() < 1:
            return gentle
        drift, bottom = self.drift.kernel[:, 0], self.end_values[:, 0]
        ends = self._end_densities[0, :, None, None] * bottom[:, :, None] * bottom[:, None, :]
        ends -= self._end_densities[1, :, None, None] * top[:, :, None] * top[:, None, :]
        return np.where(rises[:, None, None] < 1, gentle, ends + drift + drift.transpose(0, 2, 1))

    def _tail_rates(self) -> Floats:
        """The rate at which each law ends the stay in the last cell."""
        start = float(self.edges[-2])
        if self.unreached:
            return np.minimum([float(law.hazard(start)) for law in self.laws], _FASTEST / self.widths[-1])
        return tail_rates(self.laws, start, self.endless)
