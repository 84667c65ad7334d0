"""The minimal cut sets of a circuit as a zero-suppressed decision diagram, after Rauzy (1993).

The sets are counted and summed without being listed. A module stands in them for any one of its own sets.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import Any

from pdmpdsl.core.binary_diagrams import Table
from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.errors import LimitError

_NONE, _EMPTY = 0, 1
"""The family with no set, and the one with the empty set alone."""
MOST_STEPS = 4_000_000
"""It trades seconds and memory, about 150 bytes a step, for reach."""
_STEPS_BY_CHECK = 50_000


class Families:
    """The minimal sets of variables which, if true while the others are false, make `root` hold.

    A node is (variable, the sets that hold it, the sets that do not), and comes after both.
    """

    def __init__(self, tables: Mapping[int, Table], root: int, max_order: int | None, most_steps: int = MOST_STEPS):
        self.max_order, self._most_steps = math.inf if max_order is None else max_order, most_steps
        self._nodes: list[tuple[int, int, int]] = [(0, 0, 0)] * 2
        self._depths: list[float] = [math.inf] * 2
        self._least: list[float] = [math.inf, 0]
        """The size of each node's smallest set."""
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._trimmed: dict[tuple[int, int], int] = {}
        self._steps = 0
        self._inner: dict[int, int] = {}
        """For each module, the sets that change its value."""
        self._at_rest: dict[int, bool] = {}
        for module, table in tables.items():
            self._inner[module] = self._changes(module, table)
        holds_already = self._at_rest.get(abs(root), False) == (root > 0)
        self.root = _EMPTY if holds_already else self._node(abs(root), 0, _EMPTY, _NONE)

    def _size(self, variable: int) -> float:
        return self._least[self._inner[variable]] if variable in self._inner else 1

    def _node(self, variable: int, depth: float, within: int, without: int) -> int:
        if within == _NONE or self._inner.get(variable) == _NONE:
            return without
        key = (variable, within, without)
        if (number := self._numbers.get(key)) is None:
            number = self._numbers[key] = len(self._nodes)
            self._nodes.append(key)
            self._depths.append(depth)
            self._least.append(min(self._least[within] + self._size(variable), self._least[without]))
        return number

    def _spend(self) -> None:
        self._steps += 1
        if not self._steps % _STEPS_BY_CHECK:
            check_deadline()
            if self._steps > self._most_steps:
                raise LimitError("the diagram of the cut sets is too large. Keep the small ones with a low max_order=.")

    def _changes(self, module: int, table: Table) -> int:
        ways: list[Any] = [None, None]
        """For each function: its variable, the variable's depth and size, and the function at rest and changed."""
        for height, (variable, _, children) in enumerate(table.layers):
            head = (variable, -height, self._size(variable))
            cases = children[:, ::-1] if self._at_rest.get(variable) else children
            ways += zip(itertools.repeat(head), cases[:, 0].tolist(), cases[:, 1].tolist())
        resting = table.root
        while resting > 1:
            resting = ways[resting][1]
        self._at_rest[module] = bool(resting)

        @cache
        def minimal(function: int, room: float) -> int:
            if room < 0 or function < 2:
                return function if room >= 0 else _NONE
            self._spend()
            (variable, depth, size), at_rest, changed = ways[function]
            without = minimal(at_rest, room)
            if without == _EMPTY or size > room or size == math.inf:
                return without
            return self._node(variable, depth, self._not_above(minimal(changed, room - size), without), without)

        found = minimal(table.root ^ resting, self.max_order)
        minimal.cache_clear()
        self._trimmed.clear()
        return found

    def _not_above(self, sets: int, smaller: int) -> int:
        """The sets that hold none of `smaller`."""
        if sets == _NONE or smaller == _NONE:
            return sets
        if smaller in (_EMPTY, sets):
            return _NONE
        if sets == _EMPTY:
            return sets
        depths, nodes = self._depths, self._nodes
        while depths[smaller] < depths[sets]:
            smaller = nodes[smaller][2]
        if smaller == _NONE:
            return sets
        if (found := self._trimmed.get((sets, smaller))) is None:
            self._spend()
            variable, within, without = nodes[sets]
            rest = smaller
            if depths[smaller] == depths[sets]:
                within, rest = self._not_above(within, nodes[smaller][1]), nodes[smaller][2]
            found = self._node(variable, depths[sets], self._not_above(within, rest), self._not_above(without, rest))
            self._trimmed[sets, smaller] = found
        return found

    @cached_property
    def _used(self) -> list[tuple[int, int, int, int]]:
        """The nodes of the result, each with its number, children first."""
        needed = {self.root}
        for number in range(self.root, 1, -1):
            if number in needed:
                variable, within, without = self._nodes[number]
                needed.update((within, without, self._inner.get(variable, _NONE)))
        return [(number, *self._nodes[number]) for number in sorted(needed) if number > 1]

    def counts(self) -> dict[int, int]:
        """How many sets there are of each size."""
        found: dict[int, dict[int, int]] = {_NONE: {}, _EMPTY: {0: 1}}
        for number, variable, within, without in self._used:
            own = found[self._inner[variable]] if variable in self._inner else {1: 1}
            found[number] = counts = dict(found[without])
            for (size, count), (more, ways) in itertools.product(own.items(), found[within].items()):
                if size + more <= self.max_order:
                    counts[size + more] = counts.get(size + more, 0) + count * ways
        return dict(sorted(found[self.root].items()))

    def listed(self) -> list[tuple[int, ...]]:
        @cache
        def sets(node: int, room: float) -> list[tuple[int, ...]]:
            found: list[tuple[int, ...]] = []
            while node > 1 and self._least[node] <= room:
                variable, within, node = self._nodes[node]
                heads = (
                    sets(self._inner[variable], room - self._least[within])
                    if variable in self._inner
                    else [(variable,)]
                )
                found += [head + rest for head in heads for rest in sets(within, room - len(head))]
            return [*found, ()] if node == _EMPTY and room >= 0 else found

        return sets(self.root, self.max_order)

    def sums(self, chances: Mapping[int, float]) -> dict[int, float]:
        """For each variable, the sum of the products of `chances` over the sets that hold it. Sizes are not limited."""
        totals, weights = {_NONE: 0.0, _EMPTY: 1.0}, dict(chances)
        for number, variable, within, without in self._used:
            if variable in self._inner:
                weights[variable] = totals[self._inner[variable]]
            totals[number] = weights[variable] * totals[within] + totals[without]
        reach: dict[int, float] = Counter({self.root: 1})  # type: ignore[assignment]
        found = dict.fromkeys(chances, 0.0)
        for number, variable, within, without in reversed(self._used):
            reach[without] += reach[number]
            reach[within] += reach[number] * weights[variable]
            if variable in self._inner:
                reach[self._inner[variable]] += reach[number] * totals[within]
            else:
                found[variable] += reach[number] * totals[within] * weights[variable]
        return found

    def likeliest(self, chances: Mapping[int, float]) -> Iterator[tuple[float, tuple[int, ...]]]:
        """The sets, by falling product of `chances`, with that product."""
        best = {_NONE: -1.0, _EMPTY: 1.0}
        for number, variable, within, without in self._used:
            own = best[self._inner[variable]] if variable in self._inner else chances[variable]
            best[number] = max(own * best[within], best[without])
        queue: list[tuple[float, int, float, tuple[int, ...], tuple[int, ...]]] = []
        turns = itertools.count()

        def offer(product: float, chosen: tuple[int, ...], pending: tuple[int, ...]) -> None:
            """Queue a set that is `chosen` and one from each pending node."""
            if _NONE not in pending and len(chosen) + sum(map(self._least.__getitem__, pending)) <= self.max_order:
                self._spend()
                # Rounded, so that equal products tie and the search goes deep before it goes wide.
                bound = float(f"{product * math.prod(map(best.__getitem__, pending)):.10e}")
                heapq.heappush(queue, (-bound, -next(turns), product, chosen, tuple(n for n in pending if n > 1)))

        self._steps = 0
        offer(1.0, (), (self.root,))
        while queue:
            *_, product, chosen, pending = heapq.heappop(queue)
            if not pending:
                yield product, chosen
                continue
            (variable, within, without), rest = self._nodes[pending[0]], pending[1:]
            offer(product, chosen, (without, *rest))
            if variable in self._inner:
                offer(product, chosen, (self._inner[variable], within, *rest))
            else:
                offer(product * chances[variable], (*chosen, variable), (within, *rest))
