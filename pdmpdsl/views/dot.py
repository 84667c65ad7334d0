"""A sketch in Graphviz's DOT language."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from itertools import count

from pdmpdsl.views.palette import INK, LOOKS, MUTED, PAPER, RULE
from pdmpdsl.views.sketch import Edge, Group, Node, Sketch, printable

FONT = "DejaVu Sans"

_OUTLINES = {
    "down": 'style="filled", penwidth=2.2',
    "depends": 'style="filled,rounded,dashed", penwidth=1.5',
    "faded": 'style="filled,rounded,dotted"',
    "note": 'shape=note, style="filled", penwidth=1',
    "point": "shape=point, width=0.11",
    "gate": 'shape=circle, style="filled", margin=0.02, width=0.3',
}


def to_dot(sketch: Sketch) -> str:
    names = sketch.identifiers
    heading = _heading(sketch.title, 14, sketch.caption)
    lines = [
        f'graph [rankdir={sketch.direction}, fontname="{FONT}", bgcolor=white, pad=0.2, nodesep=0.35, ranksep=0.35, '
        f"labelloc=t, labeljust=l, label={heading}]",
        f'node [fontname="{FONT}", shape=box, style="filled,rounded", penwidth=1.3, margin="0.14,0.07"]',
        f'edge [fontname="{FONT}", color="{MUTED}", arrowsize=0.75]',
        *_members(sketch.members, names, count()),
        *(_edge(edge, names) for edge in sketch.edges),
    ]
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _members(members: tuple[Node | Group, ...], names: Mapping[str, str], numbers: Iterator[int]) -> Iterator[str]:
    for member in members:
        if isinstance(member, Node):
            yield _node(member, names[member.key])
            continue
        heading = _heading(member.title, 11, member.lines)
        yield f"subgraph cluster_{next(numbers)} {{"
        yield f'  graph [style="filled,rounded", color="{RULE}", fillcolor="{PAPER}", margin=12, label={heading}]'
        yield from (f"  {line}" for line in _members(member.members, names, numbers))
        yield "}"


def _node(node: Node, name: str) -> str:
    outline, fill = LOOKS[node.look]
    align = "left" if node.look == "note" else "center"
    ink = MUTED if node.look == "faded" else INK
    rows = [
        _row(node.tag, 8, outline, bold=True),
        *(_row(line, 9 if node.look == "gate" else 11, ink, True, align) for line in node.title.split("\n")),
        *(_row(line, 9, ink, align=align) for line in node.lines),
    ]
    attributes = [f'color="{outline}"', f'fillcolor="{fill}"', _OUTLINES.get(node.look), f"label={_label(rows)}"]
    return f"{name} [{', '.join(filter(None, attributes))}]"


def _edge(edge: Edge, names: Mapping[str, str]) -> str:
    rows = [_row(edge.title, 9, INK, bold=True), *(_row(line, 9, MUTED) for line in edge.lines)]
    attributes = [
        "style=dashed" if edge.dashed else "",
        "" if edge.arrow else "arrowhead=none",
        "" if edge.ranks else "constraint=false",
        f"label={_label(rows, padding=3)}" if any(rows) else "",
    ]
    return f"{names[edge.source]} -> {names[edge.target]} [{', '.join(filter(None, attributes))}]"


def _heading(title: str, size: int, lines: tuple[str, ...]) -> str:
    return _label([_row(title, size, INK, True, "left"), *(_row(line, 9, MUTED, align="left") for line in lines)])


def _label(rows: list[str], padding: int = 0) -> str:
    if not any(rows):
        return '""'
    table = f'<table border="0" cellspacing="0" cellpadding="1">{"".join(rows)}</table>'
    if padding:
        table = f'<table border="0" cellspacing="0" cellpadding="{padding}"><tr><td>{table}</td></tr></table>'
    return f"<{table}>"


def _row(text: str, size: int, colour: str, bold: bool = False, align: str = "center") -> str:
    if not (text := printable(text)).strip():
        return ""
    # Graphviz expands \N and the like even in these labels, and its parser trips on a bare ].
    text = html.escape(text.replace("\\", "\\\\")).replace("]", "&#93;")
    content = f"<b>{text}</b>" if bold else text
    return f'<tr><td align="{align}"><font point-size="{size}" color="{colour}">{content}</font></td></tr>'
