"""Reduced ordered decision diagrams, whose variables have any number of cases and whose leaves are any values."""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from typing import Any

from pdmpdsl.errors import LimitError

_MOST_WORK = 3_000_000
"""In steps of `choose`, each of which costs about as much as copying `_ITEMS_BY_STEP` items."""
_ITEMS_BY_STEP = 8


class DiagramTooLarge(LimitError):
    """The function has no compact diagram in the orders that were tried."""

    def __init__(self, message: str = "the decision diagram of its parts is too large.") -> None:
        super().__init__(message)


class TreeTooLarge(DiagramTooLarge):
    """Nor has a condition whose gates share parts. The chain of all those parts would be larger still."""


class Diagrams:
    """Functions of variables 0 to `depth` - 1, as numbered nodes. A leaf has the level `depth`."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.levels: list[int] = []
        self.children: list[tuple[int, ...]] = []
        self.leaves: dict[int, Any] = {}
        """The value of each leaf."""
        self._values: dict[int, frozenset[Any]] = {}
        self._deepest: list[int] = []
        """The last variable that each node reads."""
        self._images: dict[Hashable, dict[int, int]] = {}
        self._surveyed: set[int] = set()
        self._numbers: dict[Hashable, int] = {}
        self._chosen: dict[tuple[Any, ...], dict[tuple[int, ...], int]] = {}
        self.work = 0

    def leaf(self, value: Hashable) -> int:
        if (value,) not in self._numbers:
            self.leaves[self._add((value,), self.depth, ())] = value
        return self._numbers[value,]

    def node(self, level: int, children: tuple[int, ...]) -> int:
        """The function that is `children[k]` where the variable has case k."""
        if len(set(children)) == 1:
            return children[0]
        number = self._numbers.get((level, children))
        return self._add((level, children), level, children) if number is None else number

    def _add(self, key: Hashable, level: int, children: tuple[int, ...]) -> int:
        number = self._numbers[key] = len(self.levels)
        self.levels.append(level)
        self.children.append(children)
        self._deepest.append(max(level, *map(self._deepest.__getitem__, children)) if children else -1)
        return number

    def below(self, root: int, known: Container[int] = ()) -> list[int]:
        """The nodes of a function, children first, without those that are known or lie only beneath them."""
        found, seen = [root], {root}
        for node in found:
            for child in self.children[node]:
                if child not in seen and child not in known:
                    seen.add(child)
                    found.append(child)
        self._spend(len(found) // 2)
        return sorted(found)

    def values(self, node: int) -> frozenset[Any]:
        """The values that the function can take."""
        if node not in self._values:
            self._values[node] = frozenset([self.leaves[each] for each in self.below(node) if each in self.leaves])
        return self._values[node]

    def _survey(self, root: int) -> None:
        """Note the values of the function and of every node in it."""
        for node in () if root in self._surveyed else self.below(root, self._surveyed):
            below = [self._values[child] for child in self.children[node]] or [frozenset([self.leaves[node]])]
            widest = max(below, key=len)
            self._values[node] = widest if all(each <= widest for each in below) else widest.union(*below)
            self._spend(len(widest) // _ITEMS_BY_STEP)
            self._surveyed.add(node)

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            raise DiagramTooLarge

    def choose(self, selector: int, branches: Mapping[Any, int]) -> int:
        """The function that is `branches[value]` where the selector has that value."""
        if self._deepest[selector] >= min(map(self.levels.__getitem__, branches.values())):
            return self._interleaved(selector, branches)
        # All that the selector reads comes before all that the branches read, so they take the places of its leaves.
        images = self._images.setdefault(tuple(branches.items()), {})
        below = [] if selector in images else self.below(selector, images)
        self._spend(2 * len(below))
        for node in below:
            if children := self.children[node]:
                images[node] = self.node(self.levels[node], tuple([images[child] for child in children]))
            else:
                images[node] = branches[self.leaves[node]]
        return images[selector]

    def _interleaved(self, selector: int, branches: Mapping[Any, int]) -> int:
        self._survey(selector)
        place = {value: position + 1 for position, value in enumerate(branches)}
        known, levels = self._chosen.setdefault(tuple(branches), {}), self.levels
        first = (selector, *branches.values())
        stack = [first]  # diagrams are far deeper than Python lets calls nest
        while stack:
            if (nodes := stack[-1]) in known:
                stack.pop()
                continue
            self._spend(1 + len(nodes) // _ITEMS_BY_STEP)
            possible = {nodes[place[value]] for value in self._values[nodes[0]]}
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
            values = sorted(self.values(operand))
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
