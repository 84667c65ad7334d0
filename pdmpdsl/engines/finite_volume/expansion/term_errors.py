"""The errors of the terms that were solved, from their steps in fidelity and from the noise of the excursions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.changes import Change, Entry, Terms
from pdmpdsl.engines.finite_volume.expansion.figures import Figures
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.terms import GRAPH, GRID, ORDER, SIZE, Term

_CAUSES = {GRAPH: "modes", ORDER: "ages", GRID: "time", SIZE: "ages", None: "ages"}
_LEAST_GAIN = {GRAPH: 3.0, ORDER: 10.0, GRID: 10.0, SIZE: 8.0}
"""One small step proves nothing: the error is at least the step before it, over this."""
_FIRST_STEP, _UNSTEPPED = 1.5, 2.0
"""The error of a term over its only step, and over itself if it has none."""
_SMALL_TERM, _LEAST_DOUBT, _MANY_TERMS = 0.5, 0.25, 4
"""A term is small below this share of its clocks' own terms. Among so many, it has their error, doubled, and this."""
_STEPS_AHEAD, _STEPS_MARGIN = (0.5, 4.0), 1.5
"""The error is what a geometric series of steps has left, with this margin, and within this range of last steps."""
_SCATTER = 1.2
"""Errors of either sign add up to at least so many times the root of the sum of their squares."""


class _Part(NamedTuple):
    """The error of one term in one direction, and a change of the outputs that has its sign and about its size."""

    term: Term
    error: Floats
    signed: Floats


class TermErrors:
    def __init__(self, problem: Problem, terms: Terms, figures: Figures) -> None:
        self._problem, self._terms, self._figures = problem, terms, figures
        self._singles = {problem.likeness.kind(meshed): each for meshed, each in terms.items() if len(meshed) == 1}

    def entries(self) -> list[Entry]:
        parts: dict[tuple[int, int | None], list[_Part]] = defaultdict(list)
        for term in self._terms.values():
            for direction in term.directions or [None] * bool(term.meshed):
                if direction is None:
                    parts[len(term.meshed), None].append(self._unstepped(term))
                elif direction != GRAPH or not self._problem.surveys(len(term.meshed)).is_complete(term.corner.graph):
                    parts[len(term.meshed), direction].append(self._stepped(term, direction))
        return self._with_sampling([each for (_, way), like in parts.items() for each in self._pooled(like, way)])

    def _size(self, outputs: Floats) -> float:
        return self._figures.shortfall(self._figures.effect(outputs))

    def _stepped(self, term: Term, direction: int) -> _Part:
        figures, outputs = self._figures, self._problem.total(term.step(direction))
        step = figures.effect(outputs)
        if not term.earlier[direction]:
            return _Part(term, _FIRST_STEP * step, _FIRST_STEP * outputs)
        earlier = figures.effect(self._problem.total(term.earlier[direction]))
        ratio = figures.shortfall(step) / (figures.shortfall(earlier) + 1e-300)
        ahead = float(np.clip(_STEPS_MARGIN * ratio / max(1 - ratio, 1e-9), *_STEPS_AHEAD))
        if direction == GRAPH:
            ahead = 1.0
        elif direction == ORDER and term.meshed and GRAPH in term.directions:
            ahead = min(ahead, _FIRST_STEP)  # the ratio is that of two noises
        return _Part(term, np.maximum(ahead * step, earlier / _LEAST_GAIN[direction]), ahead * outputs)

    def _unstepped(self, term: Term) -> _Part:
        outputs = self._problem.total(term.value)
        outputs = outputs * self._doubt(term, self._size(outputs) / term.count)
        return _Part(term, self._figures.effect(outputs), outputs)

    def _doubt(self, term: Term, size: float) -> float:
        """The relative error of a term that has taken no step. A small one is judged by the terms of its clocks."""
        singles = [self._singles[self._problem.likeness.kind([clock])] for clock in term.meshed]
        is_among_many = sum(len(each) == len(term.meshed) for each in self._terms) >= _MANY_TERMS
        if not is_among_many or not all(each.directions for each in singles):
            return _UNSTEPPED
        best = [self._problem.total(each.value) / each.count for each in singles]
        rough = [self._problem.total(term.single(clock)) for clock in term.meshed]
        sizes, errors = (sum(map(self._size, changes)) for changes in (best, np.subtract(best, rough)))
        if not size < _SMALL_TERM * sizes:
            return _UNSTEPPED
        return min(_LEAST_DOUBT + 2 * len(singles) * errors / sizes, _UNSTEPPED)

    def _pooled(self, parts: list[_Part], direction: int | None) -> Iterator[Entry]:
        """Errors of one kind cancel as far as their steps do, but are not trusted to cancel more than by chance."""
        plain, squares = sum(each.error for each in parts), sum(each.error**2 for each in parts)
        together = self._figures.effect(np.sum([each.signed for each in parts], axis=0))
        share = np.minimum(np.maximum(_SCATTER * np.sqrt(squares), together) / (plain + 1e-300), 1)
        for each in parts:
            yield Entry(_CAUSES[direction], share * each.error, Change((), (each.term.meshed,), direction))

    def _with_sampling(self, entries: list[Entry]) -> list[Entry]:
        """Adds the noise of the mean field. Noises from different graphs are independent, and so add in squares."""
        problem, level = self._problem, self._terms[()].corner.graph
        if not (survey := problem.surveys(0)[level]).paths and all(each.cause != "modes" for each in entries):
            return entries
        if survey.paths:
            entries = [Entry("modes", self._figures.sampling_error(survey), Change(direction=GRAPH)), *entries]
        noisy: dict[Hashable, list[Entry]] = defaultdict(list)
        for each in entries:
            if each.cause == "modes" and each.change:
                term = self._terms[each.change.refined[0]]
                is_apart = not term.meshed and level > max(self._levels(), default=-1)
                noisy[None if is_apart else problem.surveys(len(term.meshed))].append(each)
        sums = {graph: sum(each.error for each in own) for graph, own in noisy.items()}
        if not np.isfinite(total := np.hypot.reduce(np.array(list(sums.values()))) + 1e-300).all():
            return entries
        shared = [e._replace(error=e.error * (sums[graph] / total)) for graph, own in noisy.items() for e in own]
        return [*shared, *(each for each in entries if each.cause != "modes")]

    def _levels(self) -> Iterator[int]:
        """Those of the finest graphs of the terms."""
        return (each.corner.graph + (GRAPH in each.directions) for each in self._terms.values() if each.meshed)
