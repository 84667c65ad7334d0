"""A measure as a formula in the figures of independent parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, ONE, ZERO, Term, const, make
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.readings import ROUNDING, probability_estimate
from pdmpdsl.planner.independent_parts.bounds import VALUE, bounded, exactly, multiplied, spread
from pdmpdsl.planner.independent_parts.diagram import Inseparable, Parts, Structure
from pdmpdsl.planner.independent_parts.diagram_evaluation import Bounds, Factor, Passage
from pdmpdsl.planner.independent_parts.finite_values import ever
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.dependence import Members
from pdmpdsl.process.structure.periodicity import Trends

_MANY_PARTS = 30
_BOUNDS_KEPT = 512
_FOR_INFINITY, _FROM_INFINITY = 1e250, 1e200


class Question(NamedTuple):
    """A measure that one part can answer by itself."""

    part: Members
    measure: FlatMeasure


class _Share(NamedTuple):
    """What one part contributes to a mean by itself."""

    terms: list[Term]
    entries: list[tuple[Term, Term]]
    firings: list[tuple[Term, str]]


Answers = Mapping[Question, Estimate]
_Formula = Callable[[Bounds], Any]


class Combination:
    """A measure is the sum of the answers to `own`, which single parts give in full, and of a joint rest.

    The rest is a function, at each instant, of the answers to `joint`.
    """

    cases = 1
    """How many figures it works with at each instant."""

    def __init__(self, measure: FlatMeasure, parts: Parts, trends: Trends) -> None:
        self.measure, self.parts = measure, parts
        self.own: list[Question] = []
        self.joint: dict[Question, int] = {}
        self._terms: list[_Formula] = []
        if measure.kind == "mean":
            self._split_sum()
        else:
            condition = self._so_far(measure.value, trends) if measure.is_first_passage else measure.value
            self._passage = Passage(Structure(condition, parts), self._chance)
        if (self._terms or measure.kind != "mean") and not self.joint:  # a constant in disguise
            raise Inseparable(range(len(parts.members)))

    def _so_far(self, condition: Term, trends: Trends) -> Term:
        """A condition that holds once this one has. Only alternatives, and what never stops holding, come apart."""
        if self.measure.before != FALSE:
            raise Inseparable(range(len(self.parts.members)))
        alternatives = []
        for group in self.parts.entangled(_alternatives(condition)):
            either = make("or", *group)
            if not trends.is_monotone(either):
                if len(self.parts.of(either)) != 1:
                    raise Inseparable(self.parts.of(either))
                either = ever(either)
            alternatives.append(either)
        return make("or", *alternatives)

    def _split_sum(self) -> None:
        parts, measure = self.parts, self.measure
        own: dict[int, _Share] = defaultdict(lambda: _Share([], [], []))
        for term in addends(measure.value):
            if len(read := parts.of(term)) > 1:
                self._terms.append(self._mean(term))
            else:
                own[min(read, default=0)].terms.append(term)
        for weight, condition in measure.entries:
            if len(read := parts.of(condition)) > 1:
                self._terms.append(_product([self._mean(weight), self._entries(condition)]))
            else:
                own[min(read, default=0)].entries.append((weight, condition))
        for weight, path in measure.firings:
            own[parts.owner["jump", path]].firings.append((weight, path))
        for part, (terms, entries, firings) in own.items():
            share = replace(measure, value=make("add", *terms), entries=tuple(entries), firings=tuple(firings))
            self.own.append(Question(parts.members[part], share))

    def _ask(self, part: int, measure: FlatMeasure, is_complement: bool = False) -> Factor:
        question = Question(self.parts.members[part], measure)
        return Factor(self.joint.setdefault(question, len(self.joint)), is_complement)

    def _chance(self, part: int, condition: Term) -> Factor:
        plain = condition.args[0] if condition.op == "not" else condition
        asked = FlatMeasure("reached", plain.args[0]) if plain.op == "ever" else FlatMeasure("probability", plain)
        return self._ask(part, asked, plain is not condition)

    def _frequency(self, part: int, condition: Term) -> Factor:
        return self._ask(part, FlatMeasure("mean", ZERO, entries=((ONE, condition),)))

    def _mean(self, term: Term) -> _Formula:
        read = self.parts.of(term)
        if not read:
            return lambda _: exactly(term.value)
        if len(read) == 1:
            part = min(read)
            factor = self._chance(part, term) if term.is_condition else self._ask(part, FlatMeasure("mean", term))
            return lambda bounds: bounds(factor)
        if len(summed := addends(term)) > 1 or summed[0].op != term.op:
            terms = [*map(self._mean, summed)]
            return lambda bounds: sum(each(bounds) for each in terms)
        if term.op == "mul" and len(groups := self.parts.entangled(term.args)) > 1:
            return _product([self._mean(make("mul", *each)) for each in groups])
        if term.op == "where" and not self.parts.of(term.args[0]) & self.parts.of(make("add", *term.args[1:])):
            condition, then, otherwise = term.args
            return self._mean(make("add", make("mul", condition, then), make("mul", make("not", condition), otherwise)))
        structure = Structure(term, self.parts)
        if not structure.is_finite:
            raise Inseparable(read)
        law = Passage(structure, self._chance).law
        return lambda bounds: sum(multiplied(exactly(value), mass) for value, mass in law(bounds).items())

    def _entries(self, condition: Term) -> _Formula:
        passage = Passage(Structure(condition, self.parts), self._chance, self._frequency)
        return lambda bounds: passage.law(bounds)[1.0]

    def rest(self, answers: Answers, count: int) -> Estimate:
        """The joint rest at `count` times. For a mean time, it is the probability of not having arrived."""
        found = [answers[each] for each in self.joint]
        if self.measure.kind != "mean":
            return self._probability(self._bounds(found), count)
        if all(np.isfinite(each.value).all() for each in found):
            return self._total(self._bounds(found), count)

        # A frequency may be infinite at time 0. It counts only where that jump can matter.
        def standing_for_infinity(number: float) -> Estimate:
            finite = [replace(each, value=np.nan_to_num(each.value, posinf=number)) for each in found]
            return self._total(self._bounds(finite), count)

        total, marked = standing_for_infinity(0.0), standing_for_infinity(_FOR_INFINITY).value
        return replace(total, value=np.where(np.abs(marked) > _FROM_INFINITY, np.copysign(np.inf, marked), total.value))

    def _bounds(self, found: list[Estimate]) -> Bounds:
        measures, firsts = [each.measure for each in self.joint], dict[int, int]()
        # Parts that are alike have the very same answer.
        first_alike = [firsts.setdefault(id(each), number) for number, each in enumerate(found)]

        @lru_cache(_BOUNDS_KEPT)
        def rows(number: int, is_complement: bool) -> Floats:
            return bounded(found[number], measures[number], is_complement)

        return lambda factor: rows(first_alike[factor.question], factor.is_complement)

    @property
    def _rounding(self) -> float:
        return ROUNDING * (4 + len(self.joint))

    def _total(self, bounds: Bounds, count: int) -> Estimate:
        rows = sum((each(bounds) for each in self._terms), np.zeros((3, count)))
        return Estimate(rows[VALUE], spread(rows) + self._rounding * np.abs(rows[VALUE]))

    def _probability(self, bounds: Bounds, count: int) -> Estimate:
        law, nothing, rounding = self._passage.law(bounds), np.zeros((3, count)), self._rounding
        holds, fails = law[1.0] + nothing, law[0.0] + nothing
        if self.measure.kind in ("unreached", "mean_time"):
            holds, fails = fails, holds
        error = np.minimum(spread(holds) + rounding * holds[VALUE], spread(fails) + rounding * fails[VALUE])
        if len(self.joint) > _MANY_PARTS:
            balanced = self._passage.balanced_error(bounds) + rounding * np.minimum(holds[VALUE], fails[VALUE])
            error = np.minimum(error, balanced)
        return probability_estimate(holds[VALUE], fails[VALUE], error)


def _product(factors: Iterable[_Formula]) -> _Formula:
    return lambda bounds: reduce(multiplied, [each(bounds) for each in factors])


def addends(term: Term) -> list[Term]:
    """The terms of a sum, with constant factors multiplied in."""
    if term.op == "add":
        return [each for arg in term.args for each in addends(arg)]
    if term.op == "div" and term.args[1].is_const and term.args[1].value:
        return addends(make("mul", const(1 / term.args[1].value), term.args[0]))
    if term.op == "mul" and len(term.args) == 2 and term.args[0].is_const:
        return [make("mul", term.args[0], each) for each in addends(term.args[1])]
    return [term] if term != ZERO else []


def _alternatives(condition: Term) -> list[Term]:
    if condition.op == "not" and condition.args[0].op == "and":
        condition = make("or", *(make("not", each) for each in condition.args[0].args))
    return [each for arg in condition.args for each in _alternatives(arg)] if condition.op == "or" else [condition]
