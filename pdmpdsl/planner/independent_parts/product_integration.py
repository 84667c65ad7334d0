"""Integrates slow figures of the parts, held as Legendre series in panels, against weights that are rough in time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.features import features, landmarks
from pdmpdsl.core.terms import COMPARISONS, NOW, ONE, Term, subtract, walk
from pdmpdsl.core.timetables import breakpoints, is_stepped
from pdmpdsl.numerics.polynomials import legendre_at
from pdmpdsl.planner.independent_parts.diagram_evaluation import Bounds

_FIGURES_AT_ONCE = 300_000  # Cases times points: cache against overhead.
_SAMPLES, _FEWEST_PIECES = 200_001, 64  # Where a smooth weight is searched for bumps, and its pieces if it has none.
_INSIDE = 1e-7  # The ends of a piece are read this share inside it, clear of the steps on them.
_POINTS = _INSIDE + (1 - 2 * _INSIDE) * np.arange(5) / 4
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_DOUBT = 2.5 * (_BOOLE - np.array([1, 0, 4, 0, 1]) / 6)  # Against Simpson's rule. The factor covers a hidden step.
_MOST_SECANTS = 30


class Product(NamedTuple):
    """The sum over cases of a figure of the parts, times `weight` at the case's `values` and at the time.

    `figures` gives the figures and their errors, by [case, time]. `of_time` are the subterms of the weight in `now`.
    """

    figures: Callable[[Bounds, int], tuple[Floats, Floats]]
    weight: Term = ONE
    of_time: tuple[Term, ...] = ()
    values: Mapping[Term, Floats] = {}

    @property
    def cases(self) -> int:
        return max(map(len, self.values.values()), default=1)

    def known(self, times: Floats, cases: Any = np.s_[:, None]) -> dict[Term, Floats]:
        """What the weight reads: by default, for every case at every time."""
        of_time = {each: evaluate(each, {NOW: times}) for each in self.of_time}
        return {NOW: times} | of_time | {leaf: values[cases] for leaf, values in self.values.items()}


def integrals(product: Product, edges: Floats, series: Floats, doubts: Floats, times: Floats, halvings: int) -> Floats:
    """From the first edge up to each time: the integral, the error of the rule, and the integral of each doubt.

    `series` is by [panel, case, degree] and `doubts` by [panel, case, kind]. `halvings` refines a smooth weight's rule.
    """
    is_held = all(map(is_stepped, product.of_time))
    cuts = _cuts(product, np.union1d(edges, times), None if is_held else halvings)
    pieces = np.zeros((len(cuts) - 1, 2 + doubts.shape[2]))
    step = max(_FIGURES_AT_ONCE // (product.cases * (1 if is_held else len(_POINTS))), 1)
    bounds = cuts.searchsorted(edges).tolist()
    for panel, (first, last) in enumerate(zip(bounds, bounds[1:], strict=False)):
        own = _Panel(product, edges[panel], edges[panel + 1], series[panel], doubts[panel])
        for start in range(first, last, step):
            check_deadline()
            ends = cuts[start : min(start + step, last) + 1]
            pieces[start : start + len(ends) - 1] = (own.held if is_held else own.varying)(ends[:-1], np.diff(ends))
    return np.cumsum(np.pad(pieces, ((1, 0), (0, 0))), axis=0)[cuts.searchsorted(times)].T


def _cuts(product: Product, marks: Floats, halvings: int | None) -> Floats:
    first, last = float(marks[0]), float(marks[-1])
    cuts = [marks, *(breakpoints([each], last) for each in product.of_time)]
    if halvings is not None:
        grid = np.linspace(first, last, _SAMPLES)
        curved = [each for each in product.of_time if not any(node.op == "table" for node in walk(each))]
        cuts += [np.linspace(first, last, _FEWEST_PIECES + 1), landmarks(grid, features(curved, NOW, grid, {}))]
    found = np.unique(np.concatenate(cuts))
    found = found[(found >= first) & (found <= last)]
    return np.unique(np.append(np.linspace(found[:-1], found[1:], 2 ** (halvings or 0), endpoint=False), last))


class _Panel:
    """Both rules return, by piece, the integral, its error, and the integrals of the doubts."""

    def __init__(self, product: Product, start: float, end: float, series: Floats, doubts: Floats) -> None:
        self.product, self.start, self.width, self.series, self.doubts = product, start, end - start, series, doubts

    def _polynomials(self, times: Floats) -> Floats:
        return legendre_at((times - self.start) / self.width, self.series.shape[1] - 1)

    def _at(self, term: Term, known: dict[Term, Floats], count: int) -> Floats:
        return np.broadcast_to(evaluate(term, known), (self.product.cases, count))

    def held(self, starts: Floats, widths: Floats) -> Floats:
        """The weight is constant in each piece, so the integral is exact."""
        weights = self._at(self.product.weight, self.product.known(starts + widths / 2), len(starts)).T
        nodes, shares = gauss_rule((self.series.shape[1] + 1) // 2)
        means = shares @ self._polynomials(starts[:, None] + widths[:, None] * nodes)
        value = np.vecdot(weights @ self.series, means)
        return widths[:, None] * np.column_stack([value, 0 * value, np.abs(weights) @ self.doubts])

    def varying(self, starts: Floats, widths: Floats) -> Floats:
        """A case whose weight has a step or a corner within a piece is taken apart from the others, and cut there."""
        times = starts[:, None] + widths[:, None] * _POINTS
        known = self.product.known(times.ravel())
        weights = self._at(self.product.weight, known, times.size).reshape(-1, *times.shape).copy()
        doubts = (np.abs(weights) @ _BOOLE).T @ self.doubts
        gaps = list(_gaps(self.product))
        is_cut = np.zeros(weights.shape[:2], dtype=bool)
        for gap in gaps:
            sides = (self._at(gap, known, times.size) > 0).reshape(weights.shape)
            is_cut |= sides[..., 0] != sides[..., -1]
        weights[is_cut] = 0
        values = np.vecdot(weights.reshape(len(weights), -1).T @ self.series, self._polynomials(times.ravel()))
        values = values.reshape(times.shape)
        found = np.column_stack([values @ _BOOLE, np.abs(values @ _DOUBT)])
        cases, pieces = np.nonzero(is_cut)
        if cases.size:
            np.add.at(found, pieces, self._in_parts(gaps, cases, starts[pieces], widths[pieces]))
        return widths[:, None] * np.hstack([found, doubts])

    def _in_parts(self, gaps: list[Term], cases: Floats, starts: Floats, widths: Floats) -> Floats:
        """The means of single cases over their pieces, and the errors of these."""
        roots = [self._root(gap, cases, starts, widths) for gap in gaps]
        cuts = np.sort([np.zeros(len(cases)), *roots, np.ones(len(cases))], axis=0)
        shares = np.diff(cuts, axis=0)
        times = starts + widths * (cuts[:-1] + shares * _POINTS[:, None, None])
        figures = np.polynomial.legendre.legval(2 * (times - self.start) / self.width - 1, self.series[cases].T, False)
        values = np.moveaxis(evaluate(self.product.weight, self.product.known(times, cases)) * figures * shares, 0, -1)
        return np.column_stack([(values @ _BOOLE).sum(axis=0), np.abs(values @ _DOUBT).sum(axis=0)])

    def _root(self, gap: Term, cases: Floats, starts: Floats, widths: Floats) -> Floats:
        """Where a gap changes sign, as a share of each piece, by the secant method; anywhere, if it does not."""

        def at(shares: Floats) -> Floats:
            return evaluate(gap, self.product.known(starts + widths * shares, cases))

        earlier, latest = np.full((2, len(cases)), _POINTS[[0, -1], None])
        before = at(earlier)
        for _ in range(_MOST_SECANTS):
            value = at(latest)
            move = np.divide(value * (latest - earlier), value - before, out=0 * latest, where=value != before)
            earlier, before, latest = latest, value, np.clip(latest - move, _POINTS[0], _POINTS[-1])
            if np.abs(latest - earlier).max() < _INSIDE / 100:
                break
        return latest


def _gaps(product: Product) -> Iterator[Term]:
    """The terms in both the case and the time whose sign decides a step or a corner of the weight."""
    for node in walk(product.weight):
        is_sided = node.op in COMPARISONS or (node.op == "call" and node.value in ("Min", "Max", "Abs", "sign"))
        if is_sided and NOW in node.leaves and node.variables:
            yield subtract(*node.args) if len(node.args) == 2 else node.args[0]
