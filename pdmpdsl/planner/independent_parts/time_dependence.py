"""A measure that names `now`, as a sum of products: a figure of the parts alone, times a known function of time.

The parts of a power system know nothing of its load. So the law of their supply is found once, on the slow scale of
their own changes, and each value of it is then weighed against the load, however quickly that varies.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import check_deadline, seconds_left
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.terms import NOW, ZERO, Term, call, const, make, subtract, var
from pdmpdsl.core.timetables import is_stepped, parts_in, steps_until
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.planner.independent_parts.bounds import VALUE, from_sides, spread
from pdmpdsl.planner.independent_parts.diagram import Inseparable, Parts
from pdmpdsl.planner.independent_parts.diagram_evaluation import Bounds
from pdmpdsl.planner.independent_parts.discrete_laws import Law, joint_law
from pdmpdsl.planner.independent_parts.formulas import Answers, Combination, addends
from pdmpdsl.planner.independent_parts.product_integration import Product, integrals
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.periodicity import Trends

_MOST_PHASES = 24  # With so few distinct values in time, each gets its own formula instead of a law of all the values.
_MOST_HALVINGS, _FOR_RULE = 5, 0.3  # Of the pieces of a smooth weight, until their rule takes this share of rtol.
_FIGURES_AT_ONCE = 400_000  # Cases times instants: cache against overhead.


BySide = list[list[tuple[Floats, Floats]]]
"""A pair of arrays for each product of each side."""


class TimedCombination(Combination):
    """`sides` has the products of the measure, and for a probability those of its complement too.

    `end` is the last time that matters.
    """

    def __init__(self, measure: FlatMeasure, parts: Parts, trends: Trends, end: float, request: Request) -> None:
        self.end, self.request = end, request
        terms = [] if measure.kind == "probability" else addends(measure.value)
        untimed = make("add", *(each for each in terms if NOW not in each.leaves))
        super().__init__(replace(measure, kind="mean", value=untimed), parts, trends)
        self.measure, self._laws = measure, dict[tuple[Term, ...], Law]()
        if measure.kind == "probability":
            sides = [measure.value, make("not", measure.value)][: 1 + measure.is_probability]
            self.sides = [list(self._products(each)) for each in sides]
        else:
            timed = [product for each in terms if NOW in each.leaves for product in self._products(each)]
            self.sides = [[*(Product(_single(each)) for each in self._terms), *timed]]
        self.cases = sum(each.cases for each in self.sides[0])
        if not self.joint:
            raise Inseparable(range(len(parts.members)))

    def _products(self, term: Term) -> Iterator[Product]:
        weight, figure = _factors(term)
        of_time = tuple(parts_in([term]))
        if NOW not in figure.leaves:
            yield Product(_single(self._mean(figure)), weight, tuple(parts_in([weight])))
        elif (phases := _phases(of_time, self.end)) is not None:
            for row in phases:
                values = dict(zip(of_time, map(const, row), strict=True))
                holds = make("and", *(_is_near(*pair) for pair in values.items()))
                yield Product(_single(self._mean(_replaced(term, values))), holds, of_time)
        else:
            seen: dict[Term, Term] = {}
            weight = _with_cases(term, seen)
            if (sights := tuple(seen)) not in self._laws:
                self._laws[sights] = joint_law(sights, self.parts, self._chance)
            law = self._laws[sights]
            yield Product(
                law.chances, weight, tuple(parts_in([weight])), dict(zip(seen.values(), law.values, strict=True))
            )

    def figures(self, answers: Answers, count: int) -> BySide:
        """For each product of each side, the figures of the parts and their errors."""
        bounds = self._bounds([answers[each] for each in self.joint])
        found = {p.figures: None for side in self.sides for p in side}
        known = {each: each(bounds, count) for each in found}
        rounded = {each: (value, error + self._rounding * np.abs(value)) for each, (value, error) in known.items()}
        return [[rounded[each.figures] for each in side] for side in self.sides]

    def weighed(self, figures: BySide, times: Floats) -> Floats:
        """The measure and its error, by [which of the two, side, time], from the figures that come first."""
        totals = np.zeros((2, len(self.sides), len(times)))
        for number, side in enumerate(self.sides):
            for product, pair in zip(side, figures[number], strict=True):
                steps = {each: steps_until(each, self.end) for each in product.of_time if is_stepped(each)}
                known = product.known(times) | {each: own.at(times, ROUNDING)[0] for each, own in steps.items()}
                weights, (value, error) = evaluate(product.weight, known), (each[:, : len(times)] for each in pair)
                totals[:, number] += (weights * value).sum(axis=0), (np.abs(weights) * error).sum(axis=0)
        return totals

    def rest(self, answers: Answers, count: int) -> Estimate:
        """At the times of the request."""
        times, step, totals = self.request.times, max(_FIGURES_AT_ONCE // self.cases, 1), []
        assert times is not None
        for chunk in (slice(first, first + step) for first in range(0, count, step)):
            check_deadline()
            sliced = {id(each): _sliced(each, chunk) for each in answers.values()}
            figures = self.figures(
                {question: sliced[id(each)] for question, each in answers.items()}, len(times[chunk])
            )
            totals.append(self.weighed(figures, times[chunk]))
        return from_sides(*np.concatenate(totals, axis=2))

    def integrals(self, edges: Floats, resolved: BySide, times: Floats) -> Floats:
        """By [side, time]: the integrals, the error of their rule, and the integrals of the two kinds of doubt."""
        for halvings in range(_MOST_HALVINGS + 1):
            sides = (zip(*both, strict=True) for both in zip(self.sides, resolved, strict=True))
            found = [sum(integrals(each, edges, *pair, times, halvings) for each, pair in side) for side in sides]
            value, of_rule = min((each[:2, -1] for each in np.array(found)), key=lambda pair: abs(pair[0]))
            if of_rule <= _FOR_RULE * self.request.rtol * abs(value) or seconds_left() < 0:
                break
        return np.array(found).swapaxes(0, 1)

    def cycle_average(self, limits: Answers, start: float) -> Estimate:
        """From `start` to `end`, where the parts have settled on their limits."""
        figures, edges = self.figures(limits, 1), np.array([start, self.end])
        resolved = [
            [(value[None], np.stack([error, 0 * error], axis=2).swapaxes(0, 1)) for value, error in side]
            for side in figures
        ]
        value, *errors = self.integrals(edges, resolved, edges[1:]) / (self.end - start)
        return from_sides(value, np.sum(errors, axis=0))


def _sliced(found: Estimate, chunk: slice) -> Estimate:
    return Estimate(
        found.value[chunk], found.error[chunk], None if found.complement is None else found.complement[chunk]
    )


def _single(formula: Callable[[Bounds], Floats]) -> Callable[[Bounds, int], tuple[Floats, Floats]]:
    def figures(bounds: Bounds, count: int) -> tuple[Floats, Floats]:
        rows = formula(bounds) + np.zeros((3, count))
        return rows[VALUE][None], spread(rows)[None]

    return figures


def _factors(term: Term) -> tuple[Term, Term]:
    """The factor in time alone, and the rest."""
    if term.op == "where" and term.args[2] == ZERO and term.args[0].leaves == {NOW}:
        weight, rest = _factors(term.args[1])
        return make("mul", term.args[0], weight), rest
    op, factors = (term.op, term.args) if term.op in ("mul", "and") else ("mul", (term,))
    timed = [each for each in factors if each.leaves == {NOW}]
    return make(op, *timed), make(op, *(each for each in factors if each not in timed))


def _phases(of_time: Sequence[Term], end: float) -> list[list[float]] | None:
    """The values that terms in time have together, if those are few."""
    if not all(map(is_stepped, of_time)):
        return None
    steps = [steps_until(each, end) for each in of_time]
    times = np.unique(np.concatenate([each.times for each in steps]))
    rows = np.unique([np.concatenate(each.at(times, ROUNDING)) for each in steps], axis=1).T
    if len(rows) > _MOST_PHASES:
        return None
    return np.unique([[float(f"{value:.12g}") for value in row] for row in rows], axis=0).tolist()


def _is_near(term: Term, number: Term) -> Term:
    return make("le", call("Abs", subtract(term, number)), const(ROUNDING * abs(number.value)))


def _replaced(term: Term, values: Mapping[Term, Term]) -> Term:
    if term in values or NOW not in term.leaves:
        return values.get(term, term)
    return make(term.op, *(_replaced(arg, values) for arg in term.args), value=term.value)


def _with_cases(term: Term, seen: dict[Term, Term]) -> Term:
    """The term with a leaf in the place of each largest subterm that is free of time. `seen` collects these."""
    if term.leaves <= {NOW}:
        return term
    if NOW not in term.leaves:
        return seen.setdefault(term, var(f"case {len(seen)}"))
    operands = list(term.args)
    if term.op == "add":  # what varies alike in time is summed first, as the wind farms under one wind
        alike = defaultdict(list)
        for weight, rest in map(_factors, addends(term)):
            alike[weight].append(rest)
        operands = [make("mul", weight, make("add", *rests)) for weight, rests in alike.items()]
        if len(operands) == 1 and operands[0].op != "add":
            return _with_cases(operands[0], seen)
        operands = [arg for each in operands for arg in (each.args if each.op == "add" else [each])]
    if term.op in ("add", "mul", "and", "or"):
        untimed = make(term.op, *(each for each in operands if NOW not in each.leaves))
        operands = [untimed, *(each for each in operands if NOW in each.leaves)]
    return make(term.op, *(_with_cases(each, seen) for each in operands), value=term.value)
