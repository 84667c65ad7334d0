"""An expression over independent parts, as a decision diagram on what it sees of each."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import accumulate, product

from pdmpdsl.core.decision_diagrams import Diagrams
from pdmpdsl.core.terms import Term, const, make, mode, substitute
from pdmpdsl.process.counting import whole_ranges
from pdmpdsl.process.dependence import Members, clusters, members_in
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.skeleton import contenders

_MOST_CASES = 128
_GATHERERS: dict[str, tuple[Callable[[float, float], float], float]] = {
    "add": (operator.add, 0.0),
    "mul": (operator.mul, 1.0),
    "and": (min, 1.0),
    "or": (max, 0.0),
    "Min": (min, math.inf),
    "Max": (max, -math.inf),
}


class Inseparable(Exception):
    """The parts with these numbers must be solved together."""

    def __init__(self, parts: Iterable[int]) -> None:
        self.parts = frozenset(parts)


def ever(condition: Term) -> Term:
    """The condition that another has held at some time so far."""
    return Term("ever", (condition,))


class Vocabulary:
    """The values that the machines and the whole-numbered counters of a model can take."""

    def __init__(self, model: FlatModel) -> None:
        self.modes = {each.path: each.modes for each in model.machines}
        self.ranges = whole_ranges(model)

    def values(self, term: Term) -> list[float] | None:
        """The sorted values that a term may take, if they are few."""
        if term.is_const or term.is_condition or term.op == "ever":
            return [term.value] if term.is_const else [0.0, 1.0]
        if term.op == "var" and term.value in self.ranges and len(self.ranges[term.value]) <= _MOST_CASES:
            return [*map(float, self.ranges[term.value])]
        options = [values for each in term.args if (values := self.values(each))]
        if not options or len(options) < len(term.args):
            return None

        def outcomes(*choices: Sequence[float]) -> list[float]:
            found = {_applied(term, each) for each in product(*choices)}
            return sorted(found) if len(found) <= _MOST_CASES and all(map(math.isfinite, found)) else []

        return (reduce(outcomes, options) if term.op in ("add", "mul") else outcomes(*options)) or None

    def cases(self, sights: Sequence[Term]) -> list[tuple[tuple[float, ...], Term]] | None:
        """The values that terms of one part may have together, each with the condition for it."""
        tests = [_tests(each, self.values(each) or []) for each in sights]
        members = set(members_in(*sights)) if len(sights) > 1 or len(tests[0]) > 2 else {("var", "")}
        machines = [path for kind, path in members if kind == "mode"]
        rows: list[tuple[float, ...]]
        if len(machines) == len(members) and math.prod(len(self.modes[path]) for path in machines) <= 2 * _MOST_CASES:
            states = (
                {
                    mode(path, m): const(m == at)
                    for path, at in zip(machines, names, strict=True)
                    for m in self.modes[path]
                }
                for names in product(*map(self.modes.__getitem__, machines))
            )
            seen = {tuple(substitute(each, state).value for each in sights) for state in states}
            rows = sorted({tuple(map(_nearest, tests, row)) for row in seen})
        elif math.prod(map(len, tests)) <= _MOST_CASES:
            rows = list(product(*tests))
        else:
            return None
        return [(row, make("and", *(test[value] for test, value in zip(tests, row, strict=True)))) for row in rows]


def _nearest(values: Iterable[float], value: float) -> float:
    return min(values, key=lambda each: abs(each - value))


def _tests(term: Term, values: Sequence[float]) -> dict[float, Term]:
    if term.is_condition or term.op == "ever":
        return {0.0: make("not", term), 1.0: term}
    # Cutting between the values keeps rounding from moving a sum into the wrong case.
    kept = [each for each, next_up in zip(values, [*values[1:], math.inf], strict=True) if not _close(each, next_up)]
    above = [make("lt", const((low + high) / 2), term) for low, high in zip(kept, kept[1:], strict=False)]
    return {
        value: make("and", *above[max(k - 1, 0) : k], *(make("not", each) for each in above[k : k + 1]))
        for k, value in enumerate(kept)
    }


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12)


def _applied(term: Term, values: Iterable[float]) -> float:
    return make(term.op, *map(const, values), value=term.value).value


class Parts:
    """Numbered independent parts, and which of them a term reads."""

    def __init__(self, parts: Sequence[Members], vocabulary: Vocabulary) -> None:
        self.members, self.vocabulary = parts, vocabulary
        self.owner = {member: number for number, part in enumerate(parts) for member in part}
        self._read: dict[Term, frozenset[int]] = {}

    def of(self, term: Term) -> frozenset[int]:
        if term not in self._read:
            self._read[term] = frozenset(self.owner[member] for member in members_in(term))
        return self._read[term]

    def entangled(self, terms: Sequence[Term]) -> list[list[Term]]:
        """The terms in groups that share no part."""
        return clusters(terms, [self.of(each) for each in terms])


class Structure:
    """`root` is the term's diagram. Level k stands for the part `order[k]`, whose cases hold under `conditions[k]`."""

    def __init__(self, term: Term, parts: Parts) -> None:
        self.parts = parts
        self._operands: dict[Term, list[Term]] = {}
        sights: dict[int, dict[Term, None]] = {}
        self._survey(term, parts.of(term), sights)
        self.order = list(sights)
        self.diagrams = Diagrams(len(sights))
        self.conditions: list[list[Term]] = []
        self._nodes: dict[Term, int] = {}
        for level, seen in enumerate(sights.values()):
            if (cases := parts.vocabulary.cases(list(seen))) is None:
                raise Inseparable(parts.of(term))
            self.conditions.append([condition for _, condition in cases])
            for column, sight in enumerate(seen):
                leaves = tuple(self.diagrams.leaf(row[column]) for row, _ in cases)
                self._nodes[sight] = self.diagrams.node(level, leaves)
        self.root = self._node(term)

    def _survey(self, term: Term, around: frozenset[int], sights: dict[int, dict[Term, None]]) -> None:
        """Find the largest subterms that read one part only."""
        read = self.parts.of(term)
        if not read or term in self._operands:
            return
        if len(read) == 1 and term.op != "not":
            if self.parts.vocabulary.values(term) is None:
                raise Inseparable(around)
            sights.setdefault(min(read), {})[term] = None
            return
        self._operands[term] = self._gathered(term)
        for each in self._operands[term]:
            self._survey(each, read, sights)

    def _gathered(self, term: Term) -> list[Term]:
        """The operands, with those of one part joined where their order is free."""
        if _gatherer(term) is None:
            return list(term.args)
        operands = contenders(term)
        keys = [self.parts.of(each) if len(self.parts.of(each)) == 1 else () for each in operands]
        return [reduce(lambda a, b: make(term.op, a, b, value=term.value), each) for each in clusters(operands, keys)]

    def _node(self, term: Term) -> int:
        if term not in self._nodes:
            self._nodes[term] = self.diagrams.leaf(term.value) if term.is_const else self._built(term)
        return self._nodes[term]

    def _built(self, term: Term) -> int:
        def applied(values: Iterable[float]) -> float:
            if math.isnan(value := _applied(term, values)):
                raise Inseparable(self.parts.of(term))
            return value

        if term.op in ("lt", "le") and any(each.is_const for each in term.args):
            total = term.args[term.args[0].is_const]
            if total.op == "add" and total in self._operands:
                return self._threshold(
                    total, lambda x: applied(x if each is total else each.value for each in term.args)
                )
        operands = [self._node(each) for each in self._operands[term]]
        if term.op == "where":
            return self.diagrams.choose(operands[0], {0.0: operands[2], 1.0: operands[1]})
        if gatherer := _gatherer(term):
            return self.diagrams.fold(operands, gatherer[1], lambda _, a, b: gatherer[0](a, b), float)
        return self.diagrams.fold(operands, (), lambda _, values, value: (*values, value), applied)

    def _threshold(self, total: Term, test: Callable[[float], float]) -> int:
        """A test on a sum. Partial sums that have already decided it are one case."""
        operands = [self._node(each) for each in self._operands[total]]
        least, most = (
            [*accumulate((end(self.diagrams.values[each]) for each in operands[:0:-1]), initial=0.0)][::-1]
            for end in (min, max)
        )
        bottom = test(-math.inf)

        def step(position: int, partial: float, value: float) -> float:
            partial += value
            if math.isinf(partial) or (lowest := test(partial + least[position])) != test(partial + most[position]):
                return partial
            return -math.inf if lowest == bottom else math.inf

        return self.diagrams.fold(operands, 0.0, step, test)

    def critical(self, node: int) -> Mapping[Term, int]:
        """For each condition on the node's own part, the diagram of when the whole is that very condition."""
        diagrams, children = self.diagrams, self.diagrams.children[node]
        distinct = list(dict.fromkeys(children))
        conditions, false = self.conditions[diagrams.levels[node]], diagrams.leaf(0.0)
        patterns: dict[tuple[int, ...], int] = {(): diagrams.leaf(1.0)}
        for child in distinct:
            patterns = {
                (*holding, child) if truth else holding: narrowed
                for holding, rest in patterns.items()
                for truth in (0.0, 1.0)
                if (narrowed := diagrams.choose(child, {0.0: false if truth else rest, 1.0: rest if truth else false}))
                != false
            }
        return {
            make("or", *(each for each, child in zip(conditions, children, strict=True) if child in holding)): rest
            for holding, rest in patterns.items()
            if 0 < len(holding) < len(distinct)
        }


def _gatherer(term: Term) -> tuple[Callable[[float, float], float], float] | None:
    return _GATHERERS.get(term.value if term.op == "call" else term.op)
