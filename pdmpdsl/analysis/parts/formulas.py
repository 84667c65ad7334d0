"""A measure as a formula in the figures of independent parts.

Figures are carried as three rows: the value, and the least and the most that it can be. Probabilities and frequencies
are sums of products with no subtraction, so the rows stay true bounds and rare events keep their digits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.analysis.parts.structure import Inseparable, Parts, Structure, ever
from pdmpdsl.analysis.request import Estimate
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, ONE, ZERO, Term, const, make
from pdmpdsl.process.dependence import Members
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.rhythm import Trends


class Question(NamedTuple):
    """A measure that one part can answer by itself."""

    part: Members
    measure: FlatMeasure


class _Factor(NamedTuple):
    question: int
    is_complement: bool = False


_MANY_PARTS = 30

Answers = Mapping[Question, Estimate]
_Bounds = Callable[[_Factor], Floats]
_Formula = Callable[[_Bounds], Any]


class Combination:
    """A measure is the sum of the answers to `own`, which single parts give in full, and of a joint rest.

    The rest is a function, at each instant, of the answers to `joint`.
    """

    def __init__(self, measure: FlatMeasure, parts: Parts, trends: Trends) -> None:
        self.measure, self.parts = measure, parts
        self.own: list[Question] = []
        self.joint: dict[Question, int] = {}
        self._terms: list[_Formula] = []
        if measure.kind == "mean":
            self._split_sum()
        else:
            condition = self._so_far(measure.value, trends) if measure.is_first_passage else measure.value
            self._structure = Structure(condition, parts)
            self._terms = [self._law(self._structure)]
        if self._terms and not self.joint:  # a constant in disguise
            raise Inseparable(range(len(parts.members)))

    def _so_far(self, condition: Term, trends: Trends) -> Term:
        """A condition that holds once this one has. Only alternatives, and what never stops holding, come apart."""
        if self.measure.before != FALSE:
            raise Inseparable(range(len(self.parts.members)))
        alternatives = []
        for group in self.parts.entangled(_alternatives(condition)):
            either = make("or", *group)
            if not trends.is_monotone(either):
                if len(self.parts.of(either)) > 1:
                    raise Inseparable(self.parts.of(either))
                either = ever(either)
            alternatives.append(either)
        return make("or", *alternatives)

    def _split_sum(self) -> None:
        parts, measure = self.parts, self.measure
        own: dict[int, list[list[Any]]] = defaultdict(lambda: [[], [], []])
        for term in _addends(measure.value):
            if len(read := parts.of(term)) > 1:
                self._terms.append(self._mean(term))
            else:
                own[min(read, default=0)][0].append(term)
        for weight, condition in measure.entries:
            if len(read := parts.of(condition)) > 1:
                self._terms.append(_product([self._mean(weight), self._entries(Structure(condition, parts))]))
            else:
                own[min(read, default=0)][1].append((weight, condition))
        for weight, path in measure.firings:
            own[parts.owner["jump", path]][2].append((weight, path))
        for part, (terms, entries, firings) in own.items():
            share = replace(measure, value=make("add", *terms), entries=tuple(entries), firings=tuple(firings))
            self.own.append(Question(parts.members[part], share))

    def _ask(self, part: int, measure: FlatMeasure, is_complement: bool = False) -> _Factor:
        question = Question(self.parts.members[part], measure)
        return _Factor(self.joint.setdefault(question, len(self.joint)), is_complement)

    def _chance(self, part: int, condition: Term) -> _Factor:
        plain = condition.args[0] if condition.op == "not" else condition
        asked = FlatMeasure("reached", plain.args[0]) if plain.op == "ever" else FlatMeasure("probability", plain)
        return self._ask(part, asked, plain is not condition)

    def _mean(self, term: Term) -> _Formula:
        read = self.parts.of(term)
        if not read:
            return lambda _: np.full((3, 1), term.value)
        if len(read) == 1:
            part = min(read)
            factor = self._chance(part, term) if term.is_condition else self._ask(part, FlatMeasure("mean", term))
            return lambda bounds: bounds(factor)
        if len(addends := _addends(term)) > 1 or addends[0].op != term.op:
            terms = [*map(self._mean, addends)]
            return lambda bounds: sum(each(bounds) for each in terms)
        if term.op == "mul" and len(groups := self.parts.entangled(term.args)) > 1:
            return _product([self._mean(make("mul", *each)) for each in groups])
        if term.op == "where" and not self.parts.of(term.args[0]) & self.parts.of(make("add", *term.args[1:])):
            condition, then, otherwise = term.args
            return self._mean(make("add", make("mul", condition, then), make("mul", make("not", condition), otherwise)))
        structure = Structure(term, self.parts)
        if not np.isfinite([*structure.diagrams.values[structure.root]]).all():
            raise Inseparable(read)
        law = self._law(structure)
        return lambda bounds: sum(_times(np.full((3, 1), value), mass) for value, mass in law(bounds).items())

    def _law(self, structure: Structure, entries: bool = False) -> _Formula:
        """The probability of each value. With `entries`, the value 1 has instead the frequency of its entries."""
        diagrams = structure.diagrams
        # Probability flows down from the root. What a part's jump carries flows on in a second stream.
        steps: list[tuple[tuple[bool, int], list[tuple[_Factor, tuple[bool, int]]]]] = []
        waiting: list[dict[tuple[bool, int], None]] = [{} for _ in range(diagrams.depth + 1)]
        waiting[diagrams.levels[structure.root]][False, structure.root] = None
        for part, conditions, present in zip(structure.order, structure.conditions, waiting, strict=False):
            chances = [self._chance(part, each) for each in conditions] if present else []
            for has_jumped, node in present:
                ways = [
                    (each, (has_jumped, child)) for each, child in zip(chances, diagrams.children[node], strict=True)
                ]
                if entries and not has_jumped:
                    for condition, rest in structure.critical(node).items():
                        ways.append(
                            (self._ask(part, FlatMeasure("mean", ZERO, entries=((ONE, condition),))), (True, rest))
                        )
                steps.append(((has_jumped, node), ways))
                for _, target in ways:
                    waiting[diagrams.levels[target[1]]][target] = None
        ends = {min(diagrams.values[node]): (stream, node) for stream, node in waiting[-1] if stream == entries}
        start = (False, structure.root)

        def law(bounds: _Bounds) -> dict[float, Floats]:
            masses: dict[tuple[bool, int], Any] = defaultdict(float, {start: np.ones((3, 1))})
            for source, ways in steps:
                mass = masses.pop(source)
                for factor, target in ways:
                    masses[target] = masses[target] + mass * bounds(factor)
            return defaultdict(lambda: np.zeros((3, 1)), {value: masses[end] for value, end in ends.items()})

        return law

    def _entries(self, structure: Structure) -> _Formula:
        law = self._law(structure, entries=True)
        return lambda bounds: law(bounds)[1.0]

    def rest(self, answers: Answers, count: int) -> Estimate:
        """The joint rest at `count` times. For a mean time, it is the probability of not having arrived."""
        if all(np.isfinite(answers[each].value).all() for each in self.joint):
            return self._finite_rest(answers, count)

        # A frequency may be infinite at time 0. It counts only where that jump can matter.
        def standing_for_infinity(number: float) -> Estimate:
            finite = {q: replace(answers[q], value=np.nan_to_num(answers[q].value, posinf=number)) for q in self.joint}
            return self._finite_rest(finite, count)

        found, marked = standing_for_infinity(0.0), standing_for_infinity(1e250).value
        return replace(found, value=np.where(np.abs(marked) > 1e200, np.copysign(np.inf, marked), found.value))

    def _finite_rest(self, answers: Answers, count: int) -> Estimate:
        questions = list(self.joint)

        @lru_cache(512)
        def bounds(factor: _Factor) -> Floats:
            question = questions[factor.question]
            return _bounded(answers[question], question.measure, factor.is_complement)

        rounding = 2.3e-16 * (4 + len(questions))
        if self.measure.kind == "mean":
            rows = sum((each(bounds) for each in self._terms), np.zeros((3, count)))
            return Estimate(rows[0], _spread(rows) + rounding * np.abs(rows[0]))
        law = self._terms[0](bounds)
        holds, fails = (law[truth] + np.zeros((3, count)) for truth in (1.0, 0.0))
        if self.measure.kind in ("unreached", "mean_time"):
            holds, fails = fails, holds
        error = np.minimum(_spread(holds) + rounding * holds[0], _spread(fails) + rounding * fails[0])
        if len(questions) > _MANY_PARTS:
            error = np.minimum(error, self._sensitivity(bounds) + rounding * np.minimum(holds[0], fails[0]))
        return probability_estimate(holds[0], fails[0], error)

    def _sensitivity(self, bounds: _Bounds) -> Floats:
        """Another bound on the error of a probability, which knows that what one case gains the other loses.

        The three rows let both rise together, and that slack adds up over many parts.
        """
        structure, diagrams = self._structure, self._structure.diagrams
        last_user, nodes = {structure.root: -1}, [structure.root]
        for node in nodes:
            for child in diagrams.children[node]:
                nodes += [child] * (child not in last_user)
                last_user[child] = max(node, last_user.get(child, -1))
        known: dict[int, Any] = {}
        for node in sorted(nodes):  # children are made before their parents
            if not (children := diagrams.children[node]):
                known[node] = (min(diagrams.values[node]), 0.0)
                continue
            level = diagrams.levels[node]
            factors = [self._chance(structure.order[level], each) for each in structure.conditions[level]]
            chances, (values, errors) = [*map(bounds, factors)], zip(*map(known.__getitem__, children), strict=True)
            error = sum(rows[2] * each for rows, each in zip(chances, errors, strict=True))
            if len({each.question for each in factors}) == 1:
                error += np.maximum(*map(_spread, chances)) * (np.abs(values[0] - values[1]) + 1e-15 * values[0])
            else:
                error += sum(_spread(rows) * each for rows, each in zip(chances, values, strict=True))
            known[node] = (sum(rows[0] * each for rows, each in zip(chances, values, strict=True)), error)
            for child in {each for each in children if last_user[each] == node}:
                del known[child]
        return np.asarray(known[structure.root][1])


def probability_estimate(value: Floats, complement: Floats, error: Floats) -> Estimate:
    """A probability in which the smaller side, which is known better, fixes the other."""
    smaller, is_rare = np.clip(np.minimum(value, complement), 0, 1), value < complement
    rounding = 2.3e-16 * (~is_rare & (smaller > 0))
    return Estimate(np.where(is_rare, smaller, 1 - smaller), error + rounding, np.where(is_rare, 1 - smaller, smaller))


def _bounded(found: Estimate, measure: FlatMeasure, is_complement: bool) -> Floats:
    value, error = found.value, found.error
    if measure.is_probability:
        other = 1 - value if found.complement is None else found.complement
        # The rounding of a value near 1 is counted in its error, and says nothing of its complement.
        error = np.where(value > other, np.maximum(error - 2.3e-16 * value, 1e-13 * other), error)
        value = other if is_complement else value
    rows = np.array([value, value - error, value + error])
    if measure.is_probability or measure.value == ZERO:
        np.clip(rows, 0, 1 if measure.is_probability else np.inf, out=rows)
    return rows


def _spread(rows: Floats) -> Floats:
    return np.nan_to_num(np.maximum(rows[2] - rows[0], rows[0] - rows[1]), nan=np.inf, posinf=np.inf)


def _times(first: Floats, second: Floats) -> Floats:
    corners = [one * other for one in first[1:] for other in second[1:]]
    return np.array([first[0] * second[0], np.min(corners, axis=0), np.max(corners, axis=0)])


def _product(factors: Iterable[_Formula]) -> _Formula:
    return lambda bounds: reduce(_times, [each(bounds) for each in factors])


def _addends(term: Term) -> list[Term]:
    """The terms of a sum, with constant factors multiplied in."""
    if term.op == "add":
        return [each for arg in term.args for each in _addends(arg)]
    if term.op == "div" and term.args[1].is_const and term.args[1].value:
        return _addends(make("mul", const(1 / term.args[1].value), term.args[0]))
    if term.op == "mul" and len(term.args) == 2 and term.args[0].is_const:
        return [make("mul", term.args[0], each) for each in _addends(term.args[1])]
    return [term] if term != ZERO else []


def _alternatives(condition: Term) -> list[Term]:
    if condition.op == "not" and condition.args[0].op == "and":
        condition = make("or", *(make("not", each) for each in condition.args[0].args))
    return [each for arg in condition.args for each in _alternatives(arg)] if condition.op == "or" else [condition]
