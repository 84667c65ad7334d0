"""Conditions as circuits of voting gates, cut into modules: branches that share nothing with the rest."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pdmpdsl.core.terms import Term


class NotBoolean(Exception):
    """The condition is not made of and, or, not and votes alone."""


class Vote(NamedTuple):
    """Holds when `needed` or more of the inputs do. An input is a node's number, or minus that for its negation."""

    needed: int
    inputs: tuple[int, ...]


class Test(NamedTuple):
    """Holds in the cases of a variable for which `holds` is true."""

    variable: int
    holds: tuple[bool, ...]


class Circuit:
    """Nodes are numbered from 1, and the first are the variables. One with two cases holds in the second.

    An `and` is stored as the negation of an `or`, so that the two can be merged and grouped alike.
    """

    def __init__(self, cases: Iterable[int]) -> None:
        self.cases = dict(enumerate(cases, 1))
        """How many cases each variable has."""
        self.gates: dict[int, Vote | Test] = {}
        self._numbers: dict[Vote | Test, int] = {}

    def add(self, gate: Vote | Test) -> int:
        if isinstance(gate, Test) and gate.holds in ((False, True), (True, False)):
            return gate.variable if gate.holds[1] else -gate.variable
        if isinstance(gate, Test) and len(set(gate.holds)) == 1:
            return self.add(Vote(0 if gate.holds[0] else 1, ()))
        if isinstance(gate, Vote):
            if gate.needed == 1:
                gate = Vote(1, tuple(dict.fromkeys(gate.inputs)))
            if gate.needed == len(gate.inputs) > 0:
                return gate.inputs[0] if gate.needed == 1 else -self.add(Vote(1, tuple(-each for each in gate.inputs)))
        key = gate if isinstance(gate, Test) else Vote(gate.needed, tuple(sorted(gate.inputs)))
        if key not in self._numbers:
            self._numbers[key] = self._new(gate)
        return self._numbers[key]

    def _new(self, gate: Vote | Test) -> int:
        self.gates[number := len(self.cases) + len(self.gates) + 1] = gate
        return number

    def read(self, term: Term, known: dict[Term, int], operands: Callable[[Term], Iterable[Term]]) -> int:
        """The node for a condition. `known` has those of its leaves, and gains the others."""
        if term not in known:
            if term.op == "not":
                known[term] = -self.read(term.args[0], known, operands)
            else:
                needed, inputs, sign = as_vote(term, operands)
                nodes = tuple([self.read(each, known, operands) for each in inputs])
                known[term] = sign * self.add(Vote(needed, nodes))
        return known[term]

    def below(self, node: int) -> list[int]:
        gate = self.gates.get(node)
        return [] if gate is None else [gate.variable] if isinstance(gate, Test) else [*map(abs, gate.inputs)]

    def upward(self, top: int, stops: Callable[[int], bool] = lambda node: False) -> list[int]:
        """The nodes at and under `top`, each after its inputs. Nothing under a stop is looked at."""
        found, seen, stack = [], {top}, [(top, iter(self.below(top)))]
        while stack:
            for each in stack[-1][1]:
                if each not in seen:
                    seen.add(each)
                    stack.append((each, iter(() if stops(each) else self.below(each))))
                    break
            else:
                found.append(stack.pop()[0])
        return found

    def directions(self, root: int) -> dict[int, int]:
        """For each node: 1 if its coming to hold can only help the whole to hold, -1 if only hinder, else 0."""
        found = {abs(root): 1 if root > 0 else -1}
        for node in reversed(self.upward(abs(root))):
            gate = self.gates.get(node)
            if isinstance(gate, Test):
                found[gate.variable] = 0
            for each in () if gate is None or isinstance(gate, Test) else gate.inputs:
                direction = found[node] if each > 0 else -found[node]
                found[abs(each)] = direction if found.get(abs(each), direction) == direction else 0
        return found

    def modules(self, root: int) -> list[int]:
        """The gates that are modules, each after those inside it. Inputs are first regrouped to make more of them."""
        while True:
            nodes = self.upward(abs(root))
            modules = self._find_modules(abs(root), nodes)
            if not self._group(nodes, modules):
                return [node for node in nodes if node in modules and node in self.gates]

    def _find_modules(self, top: int, nodes: list[int]) -> set[int]:
        """After Dutuit and Rauzy (1996): all under a module is visited between its own first entry and its exit."""
        first, last, left = {top: 0}, {top: 0}, {}
        date, stack = 0, [(top, iter(self.below(top)))]
        while stack:
            date += 1
            if (each := next(stack[-1][1], None)) is None:
                left[stack.pop()[0]] = date
                continue
            last[each] = date
            if first.setdefault(each, date) == date:
                stack.append((each, iter(self.below(each))))
        modules = set()
        earliest, latest = dict(first), dict(last)
        for node in nodes:
            inputs = self.below(node)
            low = min(map(earliest.__getitem__, inputs), default=math.inf)
            high = max(map(latest.__getitem__, inputs), default=-1)
            if first[node] < low and high < left[node] and (inputs or self.cases.get(node, 2) == 2):
                modules.add(node)
            earliest[node], latest[node] = min(first[node], low), max(last[node], high)  # type: ignore[assignment]
        return modules

    def _group(self, nodes: list[int], modules: set[int]) -> bool:
        """Join the modules that only ever appear side by side in the same `or` gates. Tells whether there were any."""
        uses: dict[int, list[int]] = defaultdict(list)
        barred = set()
        for node in nodes:
            if isinstance(gate := self.gates.get(node), Vote) and gate.needed == 1:
                for each in gate.inputs:
                    uses[each].append(node)
            else:
                barred.update(self.below(node))
        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for each, parents in uses.items():
            if abs(each) in modules and abs(each) not in barred and -each not in uses:
                alike[tuple(parents)].append(each)
        changes: dict[int, dict[int, int]] = defaultdict(dict)
        for shared, group in alike.items():
            if len(group) > 1 and (len(shared) > 1 or len(group) < len(self.below(shared[0]))):
                joined = dict.fromkeys(group, self._new(Vote(1, tuple(group))))
                for parent in shared:
                    changes[parent] |= joined
        for parent, change in changes.items():
            inputs = self.gates[parent][1]
            self.gates[parent] = Vote(1, tuple(dict.fromkeys([change.get(each, each) for each in inputs])))
        return bool(changes)


def as_vote(term: Term, operands: Callable[[Term], Iterable[Term]]) -> tuple[int, list[Term], int]:
    """How many of which terms must hold; and -1 if the condition is the negation of that."""
    if term.op in ("and", "or"):
        inputs = list(operands(term))
        return 1 if term.op == "or" else len(inputs), inputs, 1
    if term.is_const and term.is_condition:
        return 1, [], -1 if term.value else 1
    if term.op in ("le", "lt"):
        left, right = term.args
        for bound, total, sign in ((left, right, 1), (right, left, -1)):
            if bound.is_const and math.isfinite(bound.value):
                inputs = list(operands(total)) if total.op == "add" else [total]
                if not any(each.is_const for each in inputs):
                    is_reached = (term.op == "le") == (sign == 1)  # as opposed to passed
                    return math.ceil(bound.value) if is_reached else math.floor(bound.value) + 1, inputs, sign
    raise NotBoolean
