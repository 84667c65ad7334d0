"""Formulas for the chance of a combination of events, as gates that a kernel evaluates in one pass."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import reduce

NEVER, ALWAYS = 0, 1
POWER = -1
"""In place of a gate's third input: the first input to the power of the gap whose index is the second."""

_MOST_SHARED, _MOST_SPLITS = 5, 3000
"""The events common to both sides of one `and`, and of all of them, that are told apart. Each can double the gates."""


def below(gates: Mapping[int, Sequence[int]], roots: Iterable[int], most: float = math.inf) -> set[int]:
    """These nodes, and all that they depend on; or some of them, if they are more than `most`."""
    found, waiting = set[int](), list(roots)
    while waiting and len(found) <= most:
        if (node := waiting.pop()) not in found:
            found.add(node)
            inputs = gates.get(node, ())
            waiting += inputs[:1] if POWER in inputs else inputs
    return found


class Circuit:
    """Nodes are numbers. A leaf has a key, and a gate (a, b, c) is (a and b) or c, for independent inputs.

    An event on both sides of an `and`, such as a common cause, would count twice and make the chance far too small.
    So the gate is split on that event (Shannon's expansion). On both sides of an `or` it does little harm.
    """

    def __init__(self) -> None:
        self.leaves: dict[int, Hashable] = {}
        self.gates: dict[int, tuple[int, int, int]] = {}
        self._nodes: dict[Hashable, int] = {}
        self._events: list[int] = []
        self._supports: list[int] = []
        """By node: a bit for each event that it depends on."""
        self._given: dict[tuple[int, int, int], int] = {}
        self._splits = 0
        self.constant(0.0)
        self.constant(1.0)

    def __len__(self) -> int:
        return len(self._supports)

    def constant(self, chance: float) -> int:
        return self.leaf(("constant", chance))

    def leaf(self, key: tuple[Hashable, ...], is_event: bool = False) -> int:
        """A leaf that is no event is either a fact, worth 0 or 1, or too rough to be worth a split."""
        if key not in self._nodes:
            node = self._add(key, is_event << len(self._events))
            self.leaves[node] = key
            self._events += [node] * is_event
        return self._nodes[key]

    def power(self, base: int, gap: int) -> int:
        return self._gate(base, gap, POWER)

    def either(self, first: int, second: int) -> int:
        if ALWAYS in (first, second):
            return ALWAYS
        if NEVER in (first, second) or first == second:
            return first or second
        for product, other in (second, first), (first, second):
            if product in self.gates and self.gates[product][2] == NEVER:
                return self._gate(*self.gates[product][:2], other)
        return self._gate(second, ALWAYS, first)

    def both(self, first: int, second: int) -> int:
        if NEVER in (first, second):
            return NEVER
        if ALWAYS in (first, second) or first == second:
            return max(first, second)
        shared = self._supports[first] & self._supports[second]
        if not 0 < shared.bit_count() <= _MOST_SHARED or self._splits >= _MOST_SPLITS:
            return self._gate(first, second, NEVER)
        self._splits += 1
        event = shared.bit_length() - 1
        absent, present = (
            self.both(self._given_that(first, event, case), self._given_that(second, event, case))
            for case in (NEVER, ALWAYS)
        )
        return absent if absent == present else self.either(absent, self.both(self._events[event], present))

    def any_of(self, nodes: Iterable[int]) -> int:
        return reduce(self.either, nodes, NEVER)

    def all_of(self, nodes: Iterable[int]) -> int:
        return reduce(self.both, nodes, ALWAYS)

    def alternatives(self, root: int) -> Iterator[tuple[int, ...]]:
        """The ways in which the root can come about, each as the nodes that it takes together."""
        seen, waiting = set(), [root]
        while waiting:
            if (node := waiting.pop()) in seen or node == NEVER:
                continue
            seen.add(node)
            first, second, third = self.gates.get(node, (0, 0, POWER))
            if third == POWER:
                yield (node,)
            elif second == ALWAYS:
                waiting += first, third
            else:
                yield first, second
                waiting.append(third)

    def _add(self, key: Hashable, support: int) -> int:
        self._nodes[key] = len(self._supports)
        self._supports.append(support)
        return self._nodes[key]

    def _gate(self, *inputs: int) -> int:
        first, second, third = inputs
        if inputs not in self._nodes:
            support = 0 if third == POWER else self._supports[first] | self._supports[second] | self._supports[third]
            self.gates[self._add(inputs, support)] = first, second, third
        return self._nodes[inputs]

    def _given_that(self, node: int, event: int, case: int) -> int:
        if not self._supports[node] >> event & 1:
            return node
        if node not in self.gates:
            return case
        if (node, event, case) not in self._given:
            first, second, third = (self._given_that(each, event, case) for each in self.gates[node])
            self._given[node, event, case] = self.either(third, self.both(first, second))
        return self._given[node, event, case]
