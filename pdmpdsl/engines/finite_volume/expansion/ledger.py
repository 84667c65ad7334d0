"""The sum of the terms in hand, and every part of its error with what would lessen it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.changes import Change, Entry, Terms, new_term
from pdmpdsl.engines.finite_volume.expansion.figures import Figures
from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.term_errors import TermErrors
from pdmpdsl.engines.finite_volume.expansion.terms import MOST_MESHED
from pdmpdsl.engines.finite_volume.expansion.tiers import Candidate, Tiers

_UNTRIED = 2.0
"""The terms of a tier that were not solved are taken as so many times what their weights suggest."""
_OPENING_SHARES = (0.5, 0.8, 0.95)
"""A tier opens with one batch: the sets at these shares of its weight, and the heaviest."""
_NEXT_TIER = (0.3, 4.0)
"""The range of a tier that is not open over the one before: three times the ratio of the two before it."""
_FLOOR = {False: 2e-8, True: 1e-6}
"""The relative accuracy of the fine meshes behind the bases, by whether time is followed."""
_TOLERANCE_SHARE = {False: 5e-4, True: 2e-3}
"""Likewise the share of rtol that is set aside for the linear solves of each lasting clock, and of the mean field."""


class Ledger:
    """All the solves of `terms` must be known."""

    def __init__(self, problem: Problem, terms: Terms, tiers: Tiers) -> None:
        self._problem, self.terms, self._tiers = problem, terms, tiers
        values = {meshed: problem.total(each.value) for meshed, each in terms.items()}
        self.figures = Figures(problem, np.sum(list(values.values()), axis=0))
        self.sizes = {meshed: self.figures.effect(each) for meshed, each in values.items() if meshed}
        floor = (
            _FLOOR[problem.is_timed] * bool(problem.clocks)
            + _TOLERANCE_SHARE[problem.is_timed] * (len(problem.expanded) + 3) * problem.request.rtol
        ) * self.figures.sizes
        self.entries = [
            Entry("rounding", floor, None),
            *TermErrors(problem, terms, self.figures).entries(),
            *self._left_out(),
        ]
        self.errors: Floats = np.sum([each.error for each in self.entries], axis=0)
        self.shortfall = self.figures.shortfall(self.errors)

    def _left_out(self) -> Iterator[Entry]:
        """What the terms that were not solved may come to, tier by tier."""
        totals = [sum((size for meshed, size in self.sizes.items() if len(meshed) == 1), 0 * self.figures.sizes)]
        for size in range(2, len(self._problem.expanded) + 1):
            candidates = self._tiers.candidates(size) if any(len(each) == size for each in self.sizes) else []
            if not (tried := [each for each in candidates if each.meshed in self.terms]):
                yield Entry("together", self._next_tier(totals), self.opening(size))
                return
            rest = self._untried(size, tried)
            totals.append(sum(self.sizes[each.meshed] for each in tried) + rest / _UNTRIED)
            untried = [each for each in candidates if each.meshed not in self.terms]
            yield Entry("together", rest, self._new(untried[:LANES]))

    def _next_tier(self, totals: list[Floats]) -> Floats:
        if len(totals) < 2:
            return _NEXT_TIER[1] * totals[0]
        ratio = self.figures.shortfall(totals[-1]) / (self.figures.shortfall(totals[-2]) + 1e-300)
        return totals[-1] * np.clip(3 * ratio, 1.0 if len(totals) == 2 else _NEXT_TIER[0], _NEXT_TIER[1])

    def _untried(self, size: int, tried: list[Candidate]) -> Floats:
        """For their weight, the lighter half of those that were tried may come to more than all of them."""
        weight = max(self._tiers.weight(size) - sum(each.weight for each in tried), 0.0)
        groups = (tried, tried[len(tried) // 2 :])
        rates = [sum(self.sizes[each.meshed] for each in own) / sum(each.weight for each in own) for own in groups]
        return _UNTRIED * weight * np.maximum(rates[0], rates[1])

    def _new(self, candidates: list[Candidate]) -> Change | None:
        graph = min(each.first.graph for meshed, each in self.terms.items() if meshed)
        added = tuple(new_term(self._problem, self._tiers, each, graph) for each in dict.fromkeys(candidates))
        return Change(added) if added else None

    def opening(self, size: int) -> Change | None:
        if size > min(MOST_MESHED, len(self._problem.expanded)):
            return None
        candidates = self._tiers.candidates(size)
        ends = np.cumsum([each.weight for each in candidates])
        spread = [candidates[at] for at in np.searchsorted(ends, np.multiply(_OPENING_SHARES, ends[-1]))]
        return self._new(list(dict.fromkeys([*spread, *candidates[:LANES]]))[:LANES])
