"""Probability spread evenly over boxes, and what a jump does to it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from pdmpdsl.core.distributions import distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import NOW, Term, draws, var
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.compiler.resets import deposit
from pdmpdsl.engines.finite_volume.compiler.tensor import Space, from_sparse
from pdmpdsl.engines.published.cell_edges import Ruler, require_few
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.locations.location import Landing, Span, Stage

_TAILS = np.array([1e-12, 27.6])
"""The cumulative hazards beyond which a draw goes to the outermost cell."""


@dataclass(frozen=True)
class Parcels:
    """Each is a `share` of the probability of the cell `source`, between `low` and `high` along each coordinate."""

    source: Integers
    share: Floats
    low: Mapping[str, Floats]
    high: Mapping[str, Floats]

    @classmethod
    def whole(cls, count: int, low: Mapping[str, Floats], high: Mapping[str, Floats]) -> Parcels:
        return cls(np.arange(count), np.ones(count), low, high)

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, which: Any) -> Parcels:
        low, high = ({name: ends[which] for name, ends in side.items()} for side in (self.low, self.high))
        return Parcels(self.source[which], self.share[which], low, high)

    def scaled(self, factors: Any) -> Parcels:
        return replace(self, share=self.share * factors)

    def between(self, name: str, low: Floats, high: Floats) -> Parcels:
        return replace(self, low={**self.low, name: low}, high={**self.high, name: high})

    def widths(self, name: str) -> Floats:
        return self.high[name] - self.low[name]

    def centres(self, name: str) -> Floats:
        return (self.low[name] + self.high[name]) / 2

    def mean(self, term: Term, time: float) -> Floats:
        """The average of a term over each box."""
        names, total = sorted(term.variables), np.zeros(len(self))
        nodes, weights = gauss_rule(3 if len(names) < 3 else 2)
        for picks in product(range(len(nodes)), repeat=len(names)):
            at = {var(n): self.low[n] + nodes[k] * self.widths(n) for n, k in zip(names, picks, strict=True)}
            # A rate may be infinite at time 0 itself.
            total += weights[list(picks)].prod() * evaluate(term, at | {NOW: time or 1e-300})
        return finite(total, term)


def finite(values: Floats, term: Term) -> Floats:
    if not np.isfinite(values).all():
        raise UnsupportedModelError(f"`{term}` is not a finite number in part of the range that the mesh covers.")
    return values


def land(parcels: Parcels, stages: Sequence[Stage], ruler: Callable[[Span], Ruler], time: float) -> Parcels:
    """The parcels after a jump. A drawn value is shared out among the cells that `ruler` gives for its span."""
    for stage in stages:
        before = parcels.scaled(parcels.mean(stage.weight, time))
        before = before[before.share != 0]
        parcels = replace(before, low={}, high={})
        for landing in stage.landings if len(before) else ():
            which, shares, low, high = (
                _drawn(before, landing, ruler) if draws(landing.term) else _mapped(before, landing, time)
            )
            before, parcels = before[which], parcels[which].scaled(shares)
            if landing.span:
                parcels = parcels.between(landing.span.name, low, high)
        if not len(parcels):
            nowhere = {span.name: parcels.share for span in stages[-1].target}
            return replace(parcels, low=nowhere, high=nowhere)
    return parcels


def _mapped(parcels: Parcels, landing: Landing, time: float) -> tuple[Integers, Floats, Floats, Floats]:
    term, count = landing.term, len(parcels)
    ends = list(_face_values(parcels, term, time)) or [(parcels.mean(term, time),) * 2]
    centres = sum(first + second for first, second in ends) / (2 * len(ends))
    radii = np.sqrt(sum((first - second) ** 2 for first, second in ends)) / 2
    low, high = centres - radii, centres + radii
    if landing.window is None:
        return np.arange(count), np.ones(count), low, high
    low, high = np.clip(low, *landing.window), np.clip(high, *landing.window)
    is_inside = (centres > landing.window[0]) & (centres <= landing.window[1])
    is_point = radii < 1e-12 * np.abs(centres) + 1e-300
    shares = np.where(is_point, is_inside, (high - low) / np.where(is_point, 1, 2 * radii))
    which = np.flatnonzero(shares > 1e-12)
    return which, shares[which], low[which], high[which]


def _face_values(parcels: Parcels, term: Term, time: float) -> Iterator[tuple[Floats, ...]]:
    """For each variable of a term, its values at the middles of the two faces across that variable."""
    centres = {var(name): parcels.centres(name) for name in term.variables} | {NOW: np.array(time)}
    for name in sorted(term.variables):
        sides = (parcels.low[name], parcels.high[name])
        yield tuple(finite(evaluate(term, centres | {var(name): side}), term) for side in sides)


def _drawn(
    parcels: Parcels, landing: Landing, ruler: Callable[[Span], Ruler]
) -> tuple[Integers, Floats, Floats, Floats]:
    points = {var(name): parcels.centres(name) for name in landing.term.variables}
    count, edges, space = len(parcels) if points else 1, np.zeros(2), Space((), ())
    if landing.span:
        law, columns = draws(landing.term)[0], {leaf: values[:, None] for leaf, values in points.items()}
        extremes = evaluate(landing.term, columns | {law: distribution(law, columns).age_at(_TAILS)})
        extremes = np.clip(finite(extremes, landing.term), landing.span.low, landing.span.high)
        first, last = ruler(landing.span).reach(extremes.min()[None], extremes.max()[None])
        require_few(float(last[0] - first[0] + 1) * len(parcels))
        edges = ruler(landing.span).edge(np.arange(first[0], last[0] + 2))
        space = Space([landing.span], [Axis(edges, 0)])
    batch = max(int(3e5 // len(edges)), 1)
    found = []
    for at in range(0, count, batch):
        some = {leaf: values[at : at + batch] for leaf, values in points.items()}
        found.append(from_sparse(deposit([landing], some, min(batch, count - at), space)).shifted(0, at))
    cells, which, shares = map(np.concatenate, zip(*found, strict=True))
    if not points:
        which = np.repeat(np.arange(len(parcels)), len(cells))
        cells, shares = np.tile(cells, len(parcels)), np.tile(shares, len(parcels))
    return which, shares, edges[cells], edges[cells + 1]
