"""The sum of the terms in hand, and every part of its error with what would lessen it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.figures import Figures
from pdmpdsl.engines.finite_volume.expansion.graph import LANES
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.terms import GRAPH, GRID, MOST_MESHED, ORDER, SIZE, Sum, Term
from pdmpdsl.engines.finite_volume.expansion.tiers import Candidate, Tiers

Terms = Mapping[tuple[int, ...], Term]

_LEAST_GAIN = {GRAPH: 3.0, ORDER: 10.0, GRID: 10.0, SIZE: 8.0}
"""One small step proves nothing: the error is at least the step before it, over this."""
_FIRST_STEP, _UNSTEPPED = 1.5, 2.0
"""The error of a term over its only step, and over itself if it has none."""
_FEW_TERMS = (3, 2)
"""So few terms of one clock, or of two, could all be small by accident. They take their steps at once."""
_SMALL_TERM, _LEAST_DOUBT = 0.5, 0.25
"""A term is small below this share of its clocks' own terms. Its relative error is then theirs, doubled, and this."""
_NOISE = 1.4
"""The error of several terms over the root of their squared steps in modes: about four standard deviations."""
_STEPS_AHEAD, _STEPS_MARGIN = (0.5, 4.0), 1.5
"""The error is what a geometric series of steps has left, with this margin, and within this range of last steps."""
_UNTRIED = 2.0
"""The terms of a tier that were not solved are taken as so many times what their weights suggest."""
_OPENING_SHARES, _MOST_ADDED = (0.5, 0.8, 0.95), 3 * LANES
"""A tier opens with one batch: the sets at these shares of its weight, and the heaviest. It grows by up to so many."""
_GROWTH_SHARE = 0.65
"""The share of its untried weight that a tier takes up when it grows."""
_NEXT_TIER = (0.3, 4.0)
"""The range of a tier that is not open over the one before: three times the ratio of the two before it."""
_FLOOR = {False: 2e-8, True: 1e-6}
"""The relative accuracy of the fine meshes behind the bases, by whether time is followed."""
_TOLERANCE_SHARE = 2e-3
"""The share of rtol that is set aside for the linear solves of each lasting clock, and of the mean field."""


class Change(NamedTuple):
    """Some new terms; or a direction in which to refine some terms, which is None to take their first steps."""

    added: tuple[Term, ...] = ()
    refined: tuple[tuple[int, ...], ...] = ((),)
    direction: int | None = None


class Entry(NamedTuple):
    cause: str
    error: Floats
    change: Change | None


def directions_of(problem: Problem, term: Term) -> tuple[int, ...]:
    has_more_modes = bool(term.meshed) and not problem.surveys(len(term.meshed)).is_complete(term.corner.graph)
    wanted = (has_more_modes, len(problem.dynamics.brief) > 0, problem.is_timed, bool(term.meshed))
    return tuple(direction for direction, is_wanted in enumerate(wanted) if is_wanted)


def new_term(problem: Problem, tiers: Tiers, candidate: Candidate, graph: int) -> Term:
    size = len(candidate.meshed)
    term = Term.new(candidate.meshed, candidate.count, graph, order=int(size == 1 and not problem.is_timed))
    is_stepped = size <= len(_FEW_TERMS) and len(tiers.candidates(size)) <= _FEW_TERMS[size - 1]
    return replace(term, directions=directions_of(problem, term)) if is_stepped else term


def changed(problem: Problem, terms: Terms, change: Change) -> Terms | None:
    """None if those terms can go no further."""
    new: list[Term | None] = list(change.added)
    for term in () if new else (terms[each] for each in change.refined):
        if change.direction is None:
            new.append(replace(term, directions=directions_of(problem, term)))
        else:
            new.append(term.refined(change.direction))
    return {**terms, **{each.meshed: each for each in new if each}} if any(new) else None


class Ledger:
    """All the solves of `terms` must be known."""

    def __init__(self, problem: Problem, terms: Terms, tiers: Tiers) -> None:
        self._problem, self.terms, self._tiers = problem, terms, tiers
        self.figures = Figures(problem, self._outputs(tuple(solve for each in terms.values() for solve in each.value)))
        self.sizes = {meshed: self._effect(each.value) for meshed, each in terms.items() if meshed}
        self._singles = {problem.likeness.kind(meshed): each for meshed, each in terms.items() if len(meshed) == 1}
        floor = (
            _FLOOR[problem.is_timed] * bool(problem.clocks)
            + _TOLERANCE_SHARE * (len(problem.expanded) + 3) * problem.request.rtol
        ) * self.figures.sizes
        self.entries = [
            Entry("rounding", floor, None),
            *self._with_sampling(self._pooled([entry for term in terms.values() for entry in self._steps(term)])),
            *self._left_out(),
        ]
        self.errors: Floats = np.sum([each.error for each in self.entries], axis=0)
        self.shortfall = self.figures.shortfall(self.errors)

    def _outputs(self, solves: Sum) -> Floats:
        return sum((sign * self._problem[key] for sign, key in solves), np.zeros(()))

    def _effect(self, solves: Sum) -> Floats:
        return self.figures.effect(self._outputs(solves))

    def _with_sampling(self, entries: list[Entry]) -> list[Entry]:
        """Adds the noise of the mean field. On a graph of its own, that is independent of the terms' noise."""
        level = self.terms[()].corner.graph
        if not (survey := self._problem.surveys(0)[level]).paths:
            return entries
        own, others = self.figures.sampling_error(survey), sum(each.error for each in entries if each.cause == "modes")
        finest = max(
            each.corner.graph + (GRAPH in each.directions) if each.meshed else -1 for each in self.terms.values()
        )
        is_apart = level > finest or self._problem.surveys(0) is not self._problem.surveys(1)
        if is_apart and np.isfinite(own).all():
            both = np.hypot(own, others) + 1e-300
            entries = [
                each._replace(error=each.error * others / both) if each.cause == "modes" else each for each in entries
            ]
            own = own**2 / both
        return [Entry("modes", own, Change(direction=GRAPH)), *entries]

    def _steps(self, term: Term) -> Iterator[Entry]:
        if term.meshed and not term.directions:
            yield Entry("ages", self._doubt(term) * self.sizes[term.meshed], Change(refined=(term.meshed,)))
        for direction in term.directions:
            if direction == GRAPH and self._problem.surveys(len(term.meshed)).is_complete(term.corner.graph):
                continue
            error = self._step_error(term, direction)
            yield Entry(("modes", "ages", "time", "ages")[direction], error, Change((), (term.meshed,), direction))

    def _doubt(self, term: Term) -> float:
        """The relative error of a term that has taken no step. A small one is judged by the terms of its clocks."""
        singles = [self._singles[self._problem.likeness.kind([clock])] for clock in term.meshed]
        is_among_many = sum(len(each) == len(term.meshed) for each in self.terms) > _FEW_TERMS[0]
        if not is_among_many or not all(each.directions for each in singles):
            return _UNSTEPPED
        best = [self._outputs(each.value) / each.count for each in singles]
        rough = [self._outputs(term.single(clock)) for clock in term.meshed]
        sizes, errors = (
            sum(self.figures.shortfall(self.figures.effect(each)) for each in changes)
            for changes in (best, np.subtract(best, rough))
        )
        if not self.figures.shortfall(self.sizes[term.meshed]) / term.count < _SMALL_TERM * sizes:
            return _UNSTEPPED
        return min(_LEAST_DOUBT + 2 * len(singles) * errors / sizes, _UNSTEPPED)

    def _pooled(self, entries: list[Entry]) -> list[Entry]:
        """The steps in modes are the noise of the excursions, which cancels between terms in part."""
        noisy = [each for each in entries if each.cause == "modes"]
        if len(noisy) < 2:
            return entries
        terms = [self.terms[each.change.refined[0]] for each in noisy if each.change]
        together = self._effect(tuple(solve for each in terms for solve in each.step(GRAPH)))
        squares = sum(each.error**2 for each in noisy) + 1e-300
        pooled = np.minimum(np.maximum(_NOISE * np.sqrt(squares), together), sum(each.error for each in noisy))
        shared = [each._replace(error=pooled * each.error**2 / squares) for each in noisy]
        return [*(each for each in entries if each.cause != "modes"), *shared]

    def _step_error(self, term: Term, direction: int) -> Floats:
        step = self._effect(term.step(direction))
        if not term.earlier[direction]:
            return _FIRST_STEP * step
        earlier = self._effect(term.earlier[direction])
        ratio = self.figures.shortfall(step) / (self.figures.shortfall(earlier) + 1e-300)
        ahead = 1.0 if direction == GRAPH else np.clip(_STEPS_MARGIN * ratio / max(1 - ratio, 1e-9), *_STEPS_AHEAD)
        return np.maximum(ahead * step, earlier / _LEAST_GAIN[direction])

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
            yield Entry("together", rest, self._more(size, untried))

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

    def _more(self, size: int, untried: list[Candidate]) -> Change | None:
        ends = np.cumsum([0, *(each.weight for each in untried)])
        wanted = LANES * math.ceil(np.searchsorted(ends, _GROWTH_SHARE * ends[-1]) / LANES)
        return self._new(untried[: min(wanted, _MOST_ADDED)])
