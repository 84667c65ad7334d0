"""An expression over independent parts, as a decision diagram on what it sees of each."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import accumulate

from pdmpdsl.core.circuits import Circuit, NotBoolean, Test
from pdmpdsl.core.decision_diagrams import Diagrams
from pdmpdsl.core.terms import Term, make
from pdmpdsl.planner.independent_parts.finite_values import Vocabulary, applied
from pdmpdsl.process.structure.dependence import Members, clusters, members_in
from pdmpdsl.process.symmetry.labelled_graph import contenders

_FEW_PARTS = 12
"""Up to so many parts, any order gives a small diagram, and modules are not worth looking for."""
_ORDERS = {"lt": operator.lt, "le": operator.le}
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

    def can_change(self, part: int) -> bool:
        return any(kind != "mode" for kind, _ in self.members[part])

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
        self._term, self._sights = term, dict[Term, tuple[int, tuple[float, ...]]]()
        for level, seen in enumerate(sights.values()):
            if (cases := parts.vocabulary.cases(list(seen))) is None:
                raise Inseparable(parts.of(term))
            self.conditions.append([condition for _, condition in cases])
            for column, sight in enumerate(seen):
                self._sights[sight] = level, tuple(row[column] for row, _ in cases)

    @cached_property
    def root(self) -> int:
        for sight, (level, values) in self._sights.items():
            self._nodes[sight] = self.diagrams.node(level, tuple(map(self.diagrams.leaf, values)))
        return self._node(self._term)

    @property
    def is_finite(self) -> bool:
        return self._term.is_condition or all(map(math.isfinite, self.diagrams.values(self.root)))

    def circuit(self) -> tuple[Circuit, int] | None:
        """The term as gates, whose variable k + 1 is level k, if its branches share parts and so the order matters."""
        uses = [each for operands in self._operands.values() for each in operands if not each.is_const]
        is_tree = len(uses) == len(set(uses)) and len(self._sights) == len(self.order)
        is_boolean = all(set(values) <= {0.0, 1.0} for _, values in self._sights.values())
        if is_tree or not is_boolean or len(self.order) <= _FEW_PARTS:
            return None
        circuit = Circuit(map(len, self.conditions))
        known = {
            sight: circuit.add(Test(level + 1, tuple(map(bool, values))))
            for sight, (level, values) in self._sights.items()
        }
        try:
            return circuit, circuit.read(self._term, known, self._voters)
        except NotBoolean:
            return None

    def _voters(self, term: Term) -> list[Term]:
        return self._operands.get(term, [term])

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
        def finish(values: Iterable[float]) -> float:
            if math.isnan(value := applied(term, values)):
                raise Inseparable(self.parts.of(term))
            return value

        if term.op in _ORDERS:
            (left, right), holds = term.args, _ORDERS[term.op]
            if left.is_const and right.op == "add" and right in self._operands:
                return self._threshold(right, lambda total: float(holds(left.value, total)))
            if right.is_const and left.op == "add" and left in self._operands:
                return self._threshold(left, lambda total: float(holds(total, right.value)))
        operands = [self._node(each) for each in self._operands[term]]
        if term.op == "where":
            return self.diagrams.choose(operands[0], {0.0: operands[2], 1.0: operands[1]})
        if gatherer := _gatherer(term):
            return self.diagrams.fold(operands, gatherer[1], lambda _, a, b: gatherer[0](a, b), float)
        return self.diagrams.fold(operands, (), lambda _, values, value: (*values, value), finish)

    def _threshold(self, total: Term, test: Callable[[float], float]) -> int:
        """A test on a sum. Partial sums that have already decided it are one case."""
        operands = [self._node(each) for each in self._operands[total]]
        least, most = (_sums_after([end(self.diagrams.values(each)) for each in operands]) for end in (min, max))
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
        # For each set of children, the diagram of when just those hold.
        patterns: dict[tuple[int, ...], int] = {(): diagrams.leaf(1.0)}
        for child in distinct:
            narrowed = {}
            for holding, rest in patterns.items():
                narrowed[holding] = diagrams.choose(child, {0.0: rest, 1.0: false})
                narrowed[*holding, child] = diagrams.choose(child, {0.0: false, 1.0: rest})
            patterns = {holding: rest for holding, rest in narrowed.items() if rest != false}
        return {
            make("or", *(each for each, child in zip(conditions, children, strict=True) if child in holding)): rest
            for holding, rest in patterns.items()
            if 0 < len(holding) < len(distinct)
        }


def _sums_after(numbers: Sequence[float]) -> list[float]:
    """For each position, the sum of the numbers that follow it."""
    return [*accumulate(reversed(numbers[1:]), initial=0.0)][::-1]


def _gatherer(term: Term) -> tuple[Callable[[float, float], float], float] | None:
    return _GATHERERS.get(term.value if term.op == "call" else term.op)
