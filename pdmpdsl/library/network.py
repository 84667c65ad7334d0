"""A block of any shape, drawn as a graph."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.terms import var
from pdmpdsl.language.anatomy import is_component
from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import Expression, least, total
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.block import Block, given
from pdmpdsl.library.wiring import Wiring


class Network(Block):
    """Up while working parts join `source` to `target` in a networkx graph, directed or not.

    A part is the attribute `part` of an edge or a node, or is itself a node. Other edges and nodes never fail.

    Args:
        graph: The graph. An edge's attribute `name`, or a node that is a string, names its part.
        source: The node at one end.
        target: The node at the other.
        crews: A number of repair crews, or a `Crew`. Without it every part has its own.
        beta: The share of each exponential failure rate that is common to all parts.
        beta_detected: That share for failures that are detected at once; `beta` by default.
        shock: The time between shocks that fail every working part.
        load_sharing: With m of the n parts up, they age at the speed (n / m) ** load_sharing.
        ageing_while_down: Whether the parts go on ageing while the block is down.
        demand: What the block should deliver. It gives the block `output` and the measure `production`.
        failure_cost: The cost of each failure of the block.
        downtime_cost: The cost of each unit of time that it is down.

    >>> import networkx as nx
    >>> graph = nx.MultiGraph()
    >>> for name in ("north", "south"):
    ...     line = Unit(life=Exponential(mean=90), repair=Exponential(mean=10))
    ...     _ = graph.add_edge("source", "target", part=line, name=name)
    >>> round(steady_state(Network(graph))["availability"], 4)
    0.99
    """

    @checked('Write Network(graph, source="a", target="b").')
    def __init__(
        self,
        graph: Any,
        source: Hashable = "source",
        target: Hashable = "target",
        *,
        crews: Any = None,
        beta: Any = None,
        beta_detected: Any = None,
        shock: Any = None,
        load_sharing: Any = None,
        ageing_while_down: bool = True,
        demand: Any = None,
        failure_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        options = given(locals(), "graph", "source", "target")
        if is_component(graph) or not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
            raise mistake(f"Network takes a networkx graph, but got {graph!r}. Put each part on an edge as part=.")
        for name, end in (("source", source), ("target", target)):
            if end not in graph:
                raise mistake(f"Network: the {name} {end!r} is not a node of the graph. Name one with {name}=.")
        parts: list[Any] = []
        names: list[Any] = []

        def slot(part: Any, name: Any) -> int | None:
            if part is None:
                return None
            parts.append(part)
            names.append(name)
            return len(parts) - 1

        number = {node: index for index, node in enumerate(graph)}
        self._wiring = Wiring(
            nodes=tuple(
                slot(node if is_component(node) else _part(data), node) for node, data in graph.nodes(data=True)
            ),
            edges=tuple(
                (number[u], number[v], slot(_part(data), data.get("name"))) for u, v, data in graph.edges(data=True)
            ),
            source=number[source],
            target=number[target],
            directed=graph.is_directed(),
        )
        keys = [name if isinstance(name, str) else str(index) for index, name in enumerate(names)]
        if len(set(keys)) < len(keys):
            raise mistake(f"Network: two parts are named {max(keys, key=keys.count)!r}. Give each its own name.")
        is_named = any(isinstance(name, str) for name in names)
        super().__init__(dict(zip(keys, parts, strict=True)) if is_named else parts, **options)

    def _structure(self, parts: Sequence[Component]) -> Any:
        up = self._wiring.connection([part.up._term for part in parts])
        if up.is_const:
            fault = "a path with no part on it leads" if up.value else "no path leads"
            raise mistake(
                f"Network: {fault} from the source to the target, so its parts do not matter. Check the edges."
            )
        return Expression(up)

    def _on_repeat(self, message: str) -> None:
        """One part on several edges is how a network shares it."""

    def _combined(self, outputs: Sequence[Any]) -> Any:
        """The greatest flow, which is the least capacity of a cut."""
        slots = {var(str(index)): index for index in range(len(outputs))}
        cuts = minimal_cuts(self._wiring.connection(list(slots)))
        return least([total(outputs[index] for index in sorted(map(slots.__getitem__, cut))) for cut in cuts])


def _part(attributes: dict[str, Any]) -> Any:
    for key, value in attributes.items():
        if key != "part" and is_component(value):
            raise mistake(f"Network reads the attribute `part`, but a component is under {key!r}. Write part=...")
    return attributes.get("part")
