"""A figure that is combined from independent parts, sampled in panels of time."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.planner.independent_parts.formulas import Answers, Combination, Question
from pdmpdsl.planner.independent_parts.part_cache import Desk
from pdmpdsl.planner.independent_parts.time_dependence import TimedCombination
from pdmpdsl.process.structure.dependence import Members

_NODES = 10
_MOST_FIGURES = 40_000_000
_WORKING_CURVES, _CURVES_BY_CASE = 100, 6
_SAME_TIME = 1e-8
_TOTAL_ROUNDING = 1e-13
# Each round solves every part again, so a few bad panels are cut finely. The first cut is near the edge, where a curve
# is most often rough.
_FEW_PANELS = 8
_FINE_CUTS = np.append(1 / 64, np.arange(1, 16) / 16)
_COARSE_CUTS = np.array([1 / 64, 1 / 8, 3 / 8, 11 / 16])


Tolerances = Callable[[Question], float]


class OutOfReach(Exception):
    """The curve has more detail than quadrature can afford."""


class Limits(NamedTuple):
    """The long-run answers of parts, of which those in `cycling` repeat every `period` after `settled`."""

    answers: Answers
    cycling: Collection[Members]
    settled: float
    period: float


class Totals(NamedTuple):
    """Integrals and their errors, by [side, time], and how much of the errors is due to the parts."""

    sides: Floats
    errors: Floats
    of_parts: Floats


class Panels:
    """The joint rest of a combination at Gauss nodes between `edges`, with its errors per unit time in each panel.

    `roughness` is what the panels fail to resolve. Nodes can miss a narrow pulse altogether, so each part also gives
    its exact integral, and whatever its nodes miss of that counts as an error in its figures.
    `limits` are the parts' long-run figures, if the panels span a late cycle.
    """

    def __init__(
        self, combination: Combination, desk: Desk, edges: Floats, rtol: Tolerances, limits: Limits | None = None
    ) -> None:
        nodes = gauss_rule(_NODES)[0]
        self.edges, self.widths = edges, np.diff(edges)
        times = np.append((edges[:-1, None] + self.widths[:, None] * np.append(0, nodes)).ravel(), edges[-1])
        lasting = limits.answers if limits else {}
        settled = {each for each in lasting if limits and each.part not in limits.cycling}
        totals = {each: _total(each) for each in combination.joint if each not in settled}
        if len(times) * (len(totals) + _WORKING_CURVES + _CURVES_BY_CASE * combination.cases) > _MOST_FIGURES:
            raise OutOfReach
        answers = desk.integrand_sheet(times, 2 * len(totals)).answers(
            {each: rtol(own) for own in totals for each in (own, totals[own])}
        )
        self.answers = {each: answers[each] for each in totals}
        for each, limit in lasting.items():
            answers[each] = limit if each in settled else self._with_drift(answers[each], limit)
        self.combination = combination
        self._combine(answers, self._doubted(answers, totals), len(times))

    def _combine(self, answers: Answers, doubted_answers: Answers, count: int) -> None:
        self.curve, doubted = self.combination.rest(answers, count), self.combination.rest(doubted_answers, count)
        self.error = self._inside(self.curve.error).max(axis=1)
        sides = [self.curve.value] + ([] if self.curve.complement is None else [self.curve.complement])
        self.series = [self._inside(each) @ _projection() for each in sides]
        unresolved = np.min([np.abs(each[:, -2:]).sum(axis=1) for each in self.series], axis=0)
        self.roughness = unresolved + 2 * np.maximum(self._inside(doubted.error - self.curve.error).max(axis=1), 0)

    def totals(self, times: Floats) -> Totals:
        """The integrals from time 0."""
        sides = np.array([self.integral(each, times) for each in self.series])
        of_parts = self.integral(self.error[:, None], times)
        return Totals(
            sides, np.tile(of_parts + self.integral(self.roughness[:, None], times), (len(sides), 1)), of_parts
        )

    def at_start(self) -> tuple[Floats, Floats]:
        """The sides at time 0, and their errors."""
        sides = [each[0] for each in (self.curve.value, self.curve.complement) if each is not None]
        return np.array(sides), np.full(len(sides), self.curve.error[0])

    def _inside(self, figures: Floats) -> Floats:
        return figures[..., :-1].reshape(*figures.shape[:-1], -1, _NODES + 1)[..., 1:]

    def _with_drift(self, found: Estimate, limit: Estimate) -> Estimate:
        """A curve over one cycle, with the distance of its average from the long-run one counted in its error."""
        shares = np.outer(self.widths / self.widths.sum(), gauss_rule(_NODES)[1])
        sides = [(found.value, limit.value), (found.complement, limit.complement)]
        drift = min(
            abs(np.sum(shares * self._inside(own)) - end[0])
            for own, end in sides
            if own is not None and end is not None
        )
        return replace(found, error=found.error + 3 * (drift + limit.error))

    def _doubted(self, answers: Answers, totals: dict[Question, Question]) -> Answers:
        """The answers, with what their nodes miss of their integrals added to their errors."""
        doubted = dict(answers)
        for question, total in totals.items():
            found, exact = answers[question], at_edges(answers[total].value)
            missed = np.abs(np.diff(exact) - self.widths * (self._inside(found.value) @ gauss_rule(_NODES)[1]))
            missed = np.maximum(missed - _TOTAL_ROUNDING * np.abs(exact[1:]), 0) / self.widths
            doubted[question] = replace(found, error=found.error + np.append(np.repeat(missed, _NODES + 1), 0))
        return doubted

    def integral(self, series: Floats, times: Floats) -> Floats:
        """The integral up to each time of a curve that has a Legendre series in each panel."""
        panel = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.widths) - 1)
        before = np.append(0, np.cumsum(series[:, 0] * self.widths))[panel]
        elapsed = times - self.edges[panel]
        nodes, weights = gauss_rule(_NODES)
        basis = legendre.legvander(2 * np.outer(elapsed / self.widths[panel], nodes) - 1, series.shape[1] - 1)
        return before + elapsed * np.einsum("n,tnk,tk->t", weights, basis, series[panel])

    def split(self, loads: Floats, allowed: float) -> Floats:
        """The edges, with the heaviest panels cut until the others together carry less than is allowed."""
        order = np.argsort(loads)
        heavy = order[np.cumsum(loads[order]) > allowed]
        shares = _FINE_CUTS if len(heavy) <= _FEW_PANELS else _COARSE_CUTS
        cuts = self.edges[heavy, None] + self.widths[heavy, None] * shares
        return distinct(np.append(self.edges, cuts))


class TimedPanels(Panels):
    """The panels resolve only the figures of the parts. What is known of time is integrated against them apart."""

    combination: TimedCombination

    def _combine(self, answers: Answers, doubted_answers: Answers, count: int) -> None:
        figures, doubted = (self.combination.figures(each, count) for each in (answers, doubted_answers))
        self._sides = [
            [self._resolved(*pair) for pair in zip(*both, strict=True)] for both in zip(figures, doubted, strict=True)
        ]
        self._start = self.combination.weighed(figures, np.zeros(1))[..., 0]

    def _resolved(self, found: tuple[Floats, Floats], doubted: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """A product's series, and its errors due to the parts and to the panels, each by [panel, case]."""
        series, error = self._inside(found[0]) @ _projection(), self._inside(found[1]).max(axis=2)
        roughness = np.abs(series[..., -2:]).sum(axis=2) + 2 * np.maximum(
            self._inside(doubted[1]).max(axis=2) - error, 0
        )
        return series.transpose(1, 0, 2), np.stack([error.T, roughness.T], axis=2)

    def at_start(self) -> tuple[Floats, Floats]:
        return self._start[0], self._start[1]

    def totals(self, times: Floats) -> Totals:
        marks = np.union1d(times, self.edges)
        value, of_rule, of_parts, of_panels = self.combination.integrals(self.edges, self._sides, marks)
        rarer, at = value[:, -1].argmin(), marks.searchsorted(times)
        self.roughness = np.diff(of_panels[rarer, marks.searchsorted(self.edges)]) / self.widths
        return Totals(value[:, at], (of_rule + of_parts + of_panels)[:, at], of_parts[rarer, at])


@cache
def _projection() -> Floats:
    """From the values at the nodes to a Legendre series."""
    nodes, weights = gauss_rule(_NODES)
    return legendre.legvander(2 * nodes - 1, _NODES - 1) * weights[:, None] * (2 * np.arange(_NODES) + 1)


def _total(question: Question) -> Question:
    return Question(question.part, replace(question.measure, over="cumulative"))


def at_edges(figures: Floats) -> Floats:
    return figures[:: _NODES + 1]


def distinct(times: Floats) -> Floats:
    """The sorted times, without those that are all but equal to the next."""
    times = np.unique(times)
    return times[np.append(np.diff(times) > _SAME_TIME * times[1:], True)]
