"""Reduced ordered decision diagrams, whose variables have any number of cases and whose leaves are any values."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

_MOST_WORK = 3_000_000
"""In steps of `choose`, each of which costs about as much as copying `_ITEMS_BY_STEP` items."""
_ITEMS_BY_STEP = 8


class DiagramTooLarge(Exception):
    """The function has no compact diagram in this order."""


class Diagrams:
    """Functions of variables 0 to `depth` - 1, as numbered nodes. A leaf has the level `depth`."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.levels: list[int] = []
        self.children: list[tuple[int, ...]] = []
        self.values: list[frozenset[Any]] = []
        """The values that each node can take."""
        self._numbers: dict[Hashable, int] = {}
        self._chosen: dict[tuple[Any, ...], dict[tuple[int, ...], int]] = {}
        self._work = 0

    def leaf(self, value: Hashable) -> int:
        if (value,) not in self._numbers:
            self._add((value,), self.depth, (), frozenset([value]))
        return self._numbers[value,]

    def node(self, level: int, children: tuple[int, ...]) -> int:
        """The function that is `children[k]` where the variable has case k."""
        if len(set(children)) == 1:
            return children[0]
        if (level, children) not in self._numbers:
            self._add((level, children), level, children, self._values_among(children))
        return self._numbers[level, children]

    def _values_among(self, nodes: tuple[int, ...]) -> frozenset[Any]:
        """One node's own set where that holds all the values, so that the sets are shared."""
        values = self.values[nodes[0]]
        for node in nodes[1:]:
            if not (more := self.values[node]) <= values:
                values = more if values <= more else values | more
                self._spend(len(values) // _ITEMS_BY_STEP if values is not more else 0)
        return values

    def _add(self, key: Hashable, level: int, children: tuple[int, ...], values: frozenset[Any]) -> None:
        self._numbers[key] = len(self.levels)
        self.levels.append(level)
        self.children.append(children)
        self.values.append(values)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise DiagramTooLarge

    def choose(self, selector: int, branches: Mapping[Any, int]) -> int:
        """The function that is `branches[value]` where the selector has that value."""
        levels, level, cases = self.levels, self.levels[selector], self.children[selector]
        is_plain = cases and all(levels[case] == self.depth for case in cases)
        if is_plain and level < min(map(levels.__getitem__, branches.values())):
            # The selector reads one variable, which comes before all that the branches read.
            self._spend(2 + len(cases))
            return self.node(level, tuple([branches[min(self.values[case])] for case in cases]))
        return self._interleaved(selector, branches)

    def _interleaved(self, selector: int, branches: Mapping[Any, int]) -> int:
        place = {value: position + 1 for position, value in enumerate(branches)}
        known, levels = self._chosen.setdefault(tuple(branches), {}), self.levels
        first = (selector, *branches.values())
        stack = [first]  # diagrams are far deeper than Python lets calls nest
        while stack:
            if (nodes := stack[-1]) in known:
                stack.pop()
                continue
            self._spend(1 + len(nodes) // _ITEMS_BY_STEP)
            possible = {nodes[place[value]] for value in self.values[nodes[0]]}
            if len(possible) == 1:
                known[nodes] = possible.pop()
                continue
            top = min(nodes, key=levels.__getitem__)
            level, width = levels[top], len(self.children[top])
            cases = list(zip(*[self.children[n] if levels[n] == level else (n,) * width for n in nodes], strict=True))
            if missing := [case for case in cases if case not in known]:
                stack += missing
            else:
                known[nodes] = self.node(level, tuple(known[case] for case in cases))
        return known[first]

    def fold(
        self, operands: Sequence[int], start: Any, step: Callable[[int, Any, Any], Any], finish: Callable[[Any], Any]
    ) -> int:
        """`finish` of what `step(position, so far, value)` gathers over the operands.

        Building from the last operand back never revisits what is built, so k out of n takes about k n steps.
        """
        stages: list[dict[Any, dict[Any, Any]]] = []
        partials = {start}
        for position, operand in enumerate(operands):
            values = sorted(self.values[operand])
            self._spend(4 * len(partials) * len(values))
            stages.append({each: {value: step(position, each, value) for value in values} for each in partials})
            partials = {after for onward in stages[-1].values() for after in onward.values()}
        rest = {each: self.leaf(finish(each)) for each in partials}
        for operand, stage in zip(reversed(operands), reversed(stages), strict=True):
            rest = {
                each: self.choose(operand, {value: rest[after] for value, after in onward.items()})
                for each, onward in stage.items()
            }
        return rest[start]
