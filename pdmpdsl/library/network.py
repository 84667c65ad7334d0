"""A block of any shape, drawn as a graph."""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Sequence
from typing import Any

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.terms import FALSE, TRUE, Term, make, var
from pdmpdsl.language.anatomy import is_component
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import Expression, total
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.block import Block, least

_ENTRY, _EXIT = -1, -2


class Network(Block):
    """Up while working parts join `source` to `target` in a networkx graph, directed or not.

    A part is the attribute `part` of an edge or a node, or is itself a node. Other edges and nodes never fail.
    """

    def __init__(self, graph: Any, source: Hashable = "source", target: Hashable = "target", **options: Any) -> None:
        if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
            raise mistake(f"Network takes a networkx graph, but got {graph!r}. Put each part on an edge as part=.")
        for name, end in (("source", source), ("target", target)):
            if end not in graph:
                raise mistake(f"Network: the {name} {end!r} is not a node of the graph. Name one with {name}=.")
        parts: list[Any] = []

        def slot(part: Any) -> int | None:
            if part is not None:
                parts.append(part)
            return None if part is None else len(parts) - 1

        number = {node: index for index, node in enumerate(graph)}
        # Plain numbers, so that the block can be copied: a node's or an edge's place in `parts`, or None.
        self._nodes = tuple(slot(node if is_component(node) else _part(data)) for node, data in graph.nodes(data=True))
        self._edges = tuple((number[u], number[v], slot(_part(data))) for u, v, data in graph.edges(data=True))
        self._names = tuple("" if is_component(node) else str(node) for node in graph)
        self._ends, self._directed = (number[source], number[target]), graph.is_directed()
        super().__init__(parts, **options)

    def _structure(self, parts: Sequence[Component]) -> Any:
        up = self._connection([part.up.term for part in parts])
        if up.is_const:
            fault = "a path with no part on it joins" if up.value else "no path leads from"
            raise mistake(f"Network: {fault} the source to the target, so its parts do not matter. Check the edges.")
        return Expression(up)

    def _combined(self, outputs: Sequence[Any]) -> Any:
        """The greatest flow, which is the least capacity of a cut."""
        slots = {var(str(index)): index for index in range(len(outputs))}
        cuts = minimal_cuts(self._connection(list(slots)))
        return least([total(outputs[index] for index in sorted(map(slots.__getitem__, cut))) for cut in cuts])

    def _connection(self, ups: Sequence[Term]) -> Term:
        """Take the nodes out one by one, joining their neighbours; the least connected go first."""
        after: dict[int, dict[int, Term]] = {node: {} for node in (_ENTRY, _EXIT, *range(len(self._nodes)))}
        before: dict[int, set[int]] = {node: set() for node in after}

        def working(slot: int | None) -> Term:
            return TRUE if slot is None else ups[slot]

        def join(start: int, end: int, condition: Term) -> None:
            if start != end and end != source and start != target or _ENTRY in (start, end) or _EXIT in (start, end):
                after[start][end] = make("or", after[start].get(end, FALSE), condition)
                before[end].add(start)

        source, target = self._ends
        join(_ENTRY, source, TRUE)
        join(target, _EXIT, TRUE)
        for start, end, slot in self._edges:
            join(start, end, working(slot))
            if not self._directed:
                join(end, start, working(slot))

        def work(node: int) -> tuple[bool, int, int]:
            return node in self._ends, len(before[node]) * len(after[node]), node

        queue = sorted(map(work, range(len(self._nodes))))
        while queue:
            node = (entry := heapq.heappop(queue))[2]
            if node not in after or entry != work(node):
                continue
            onward, starts = after.pop(node), sorted(before.pop(node))
            for end in onward:
                before[end].remove(node)
            for start in starts:
                arriving = make("and", after[start].pop(node), working(self._nodes[node]))
                for end, leaving in onward.items():
                    join(start, end, make("and", arriving, leaving))
            for neighbour in {*starts, *onward} - {_ENTRY, _EXIT}:
                heapq.heappush(queue, work(neighbour))
        return after[_ENTRY].get(_EXIT, FALSE)


def _part(attributes: dict[str, Any]) -> Any:
    for key, value in attributes.items():
        if key != "part" and is_component(value):
            raise mistake(f"Network reads the attribute `part`, but a component is under {key!r}. Write part=...")
    return attributes.get("part")
