"""The shape of a network, and the condition that its two ends are joined."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

from pdmpdsl.core.terms import FALSE, TRUE, Term, make

_ENTRY, _EXIT = -1, -2


@dataclass(frozen=True)
class Wiring:
    """Nodes are numbered. Each node, and each edge after its two nodes, has the number of its part, or None."""

    nodes: tuple[int | None, ...]
    edges: tuple[tuple[int, int, int | None], ...]
    source: int
    target: int
    directed: bool

    def _arcs(self) -> list[tuple[int, int, int | None]]:
        back = [] if self.directed else [(end, start, part) for start, end, part in self.edges]
        return [arc for arc in (*self.edges, *back) if arc[1] not in (arc[0], self.source) and arc[0] != self.target]

    def distances(self) -> list[int]:
        """For each node, the fewest edges from the source; the target, and nodes out of reach, come last."""
        far = len(self.nodes)
        found, arcs = {self.source: 0}, self._arcs()
        while fresh := {end: found[start] + 1 for start, end, _ in arcs if start in found and end not in found}:
            found |= fresh
        return [far + 1 if node == self.target else found.get(node, far) for node in range(far)]

    def connection(self, ups: Sequence[Term]) -> Term:
        """Take the nodes out one by one, the least connected first, and join their neighbours.

        The term shares its branches, so it stays small where the number of paths does not.
        """
        after: dict[int, dict[int, Term]] = {node: {} for node in (_ENTRY, _EXIT, *range(len(self.nodes)))}
        before: dict[int, set[int]] = {node: set() for node in after}

        def working(part: int | None) -> Term:
            return TRUE if part is None else ups[part]

        def join(start: int, end: int, condition: Term) -> None:
            if start != end:
                after[start][end] = make("or", after[start].get(end, FALSE), condition)
                before[end].add(start)

        def work(node: int) -> tuple[bool, int, int]:
            return node in (self.source, self.target), len(before[node]) * len(after[node]), node

        for start, end, part in [(_ENTRY, self.source, None), *self._arcs(), (self.target, _EXIT, None)]:
            join(start, end, working(part))
        queue = sorted(map(work, range(len(self.nodes))))
        while queue:
            node = (entry := heapq.heappop(queue))[2]
            if node not in after or entry != work(node):
                continue
            onward, starts = after.pop(node), sorted(before.pop(node))
            for end in onward:
                before[end].remove(node)
            for start in starts:
                arriving = make("and", after[start].pop(node), working(self.nodes[node]))
                for end, leaving in onward.items():
                    join(start, end, make("and", arriving, leaving))
            for neighbour in {*starts, *onward} - {_ENTRY, _EXIT}:
                heapq.heappush(queue, work(neighbour))
        return after[_ENTRY].get(_EXIT, FALSE)
