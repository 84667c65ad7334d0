"""`state_diagram`: choose the view, sketch it, and hand it to the renderers."""

from __future__ import annotations

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.errors import ArgumentError, LimitError, suggest
from pdmpdsl.language.component import Component
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.inspection.outline import MODES_SEARCHED, Outline, checked_limit, outline
from pdmpdsl.process.inspection.state_graph import LastingGraph
from pdmpdsl.views.component_view import component_sketch
from pdmpdsl.views.diagrams import Diagram
from pdmpdsl.views.product_view import product_sketch

VIEWS = ("auto", "product", "components")

_MODES_DRAWN = 64
_LEGIBLE_MODES, _LEGIBLE_JUMPS = 9, 20


@deeply
def state_diagram(model: Component, view: str = "auto", max_modes: int = _MODES_DRAWN) -> Diagram:
    """A picture of the modes, with the laws on the arrows and the flows in the boxes.

    Args:
        model: The component to draw.
        view: "product" has a box for each reachable combination of modes. "components" has a frame for each kind of
            component, with a table of what differs among like ones. "auto" takes the product while that is legible.
        max_modes: The most boxes to draw.

    >>> pump = Unit(life=Weibull(shape=2, mean=900), repair=8)
    >>> "Weibull(shape 2, mean 900)" in state_diagram(pump).to_mermaid()
    True
    """
    if view not in VIEWS:
        raise ArgumentError(f"view= must name a view, but is {view!r}. {suggest(view, VIEWS)}")
    limit = checked_limit(max_modes)
    whole = outline(model, flatten(model), max(MODES_SEARCHED, 8 * limit))  # most modes may last no time
    whole.warn_of_unreachable()
    return outlined_diagram(whole, view, limit)


def outlined_diagram(whole: Outline, view: str = "auto", limit: int = _MODES_DRAWN) -> Diagram:
    if whole.graph is not None and len(whole.graph.moves) <= limit:
        if view == "product" or (view == "auto" and _is_legible(whole, whole.graph)):
            return Diagram(product_sketch(whole, whole.graph))
    elif view == "product":
        raise LimitError(
            f"{whole.model.name} has more than {limit:,} reachable modes, too many to read as a product. "
            'Draw the "components" view, or raise max_modes.'
        )
    return Diagram(component_sketch(whole, limit))


def _is_legible(whole: Outline, graph: LastingGraph) -> bool:
    if any(move.transition.machine in whole.internals for moves in graph.moves.values() for move in moves):
        return False  # its arrows would be the library's own
    if whole.hidden & {each.path for each in graph.model.transitions} or any(
        p.kind == "Spares" for p in whole.model.parts
    ):
        return False
    jumps = sum(map(len, graph.moves.values()))
    return len(graph.model.machines) < 2 or (len(graph.moves) <= _LEGIBLE_MODES and jumps <= _LEGIBLE_JUMPS)
