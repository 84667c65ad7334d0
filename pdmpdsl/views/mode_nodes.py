"""How a mode and the start of a model are drawn, in every view."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from pdmpdsl.core.terms import FALSE, ONE, TRUE, Term
from pdmpdsl.views.notation import Notation, wrapped
from pdmpdsl.views.sketch import Edge, Look, Node


def mode_node(key: str, title: str, lines: Iterable[str], up: Term | None, notation: Notation) -> Node:
    """A box whose tag, outline and colour each say whether the mode is available."""
    look: Look = "plain" if up is None else "up" if up == TRUE else "down" if up == FALSE else "depends"
    tag = {"up": "▲ UP", "down": "▼ DOWN"}.get(look, "")
    if up is not None and look == "depends":
        condition = f"if {notation.text(up)}"
        tag, lines = (
            (f"◆ UP {condition}", lines) if len(condition) < 24 else ("◆ UP OR DOWN", [f"up {condition}", *lines])
        )
    return Node(key, title, tuple(lines), look, tag)


def unreachable_node(key: str, title: str) -> Node:
    return Node(key, title, look="faded", tag="UNREACHABLE")


def start(key: str, weights: Mapping[str, Term], notation: Notation) -> tuple[Node, list[Edge]]:
    """A dot with an arrow to each initial mode."""
    arrows = [
        Edge(key, target, lines=() if weight == ONE else wrapped([notation.text(weight)]))
        for target, weight in weights.items()
    ]
    return Node(key, look="point"), arrows
