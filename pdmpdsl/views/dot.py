"""A sketch in Graphviz's DOT language."""

from __future__ import annotations

import html
from collections import defaultdict
from collections.abc import Iterator, Mapping

from pdmpdsl.views.notation import wrapped
from pdmpdsl.views.palette import INK, LOOKS, MUTED, PAPER, RULE
from pdmpdsl.views.sketch import Edge, Group, Home, Node, Sketch, printable

FONT = "DejaVu Sans"

_OUTLINES = {
    "down": 'style="filled", penwidth=2.2',
    "depends": 'style="filled,rounded,dashed", penwidth=1.5',
    "faded": 'style="filled,rounded,dotted"',
    "note": 'shape=note, style="filled", penwidth=1',
    "point": "shape=point, width=0.11",
    "gate": 'shape=circle, style="filled", margin=0.02, width=0.3',
}
_NO_FRAME = 'style="solid", color="transparent", margin=2'
_CELL_WIDTH = 48


def to_dot(sketch: Sketch, labels_on_edges: bool = False) -> str:
    """Graphviz sets a label beside its edge, where it may seem another's. `labels_on_edges` makes each a node."""
    names, homes, order = sketch.identifiers, sketch.homes, _order_from_start(sketch.edges)
    edges: dict[Home, list[str]] = defaultdict(list)
    for number, edge in enumerate(sketch.edges):
        # An edge is written away from the start, so that ranks follow the number of jumps from there.
        backward = edge.arrow and order[edge.source] > order[edge.target]
        home = homes[edge.source] if homes[edge.source] == homes[edge.target] else ()
        stop = f"label{number}" if labels_on_edges else None
        edges[home] += _edge(edge, names, backward, stop)
    pieces = [list(_member(member, (index,), names, edges)) for index, member in enumerate(sketch.members)]
    grid = ""
    if sketch.columns and len(pieces) > 1:
        pieces, grid = _in_grid(pieces, sketch.columns)
    heading = _heading(sketch.title, 14, sketch.caption, padding=4)
    lines = [
        f"graph [rankdir=LR, bgcolor=white, pad=0.15, nodesep=0.22, ranksep=0.4{grid}]",
        f'graph [fontname="{FONT}", labelloc=t, labeljust=l, label={heading}]',
        f'node [fontname="{FONT}", shape=box, style="filled,rounded", penwidth=1.3, margin="0.14,0.07"]',
        f'edge [fontname="{FONT}", color="{MUTED}", arrowsize=0.75]',
        *(line for piece in pieces for line in piece),
        *edges[()],
    ]
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _in_grid(pieces: list[list[str]], columns: int) -> tuple[list[list[str]], str]:
    """Left to right, Graphviz fills each column from the bottom; this order, with blanks, reads like a page."""
    rows = -(-len(pieces) // columns)
    blank = 'subgraph cluster_blank{0} {{ graph [style=invis, label=""]; blank{0} [style=invis] }}'
    padded = pieces + [[blank.format(index)] for index in range(rows * columns - len(pieces))]
    ordered = [piece for column in range(columns) for piece in reversed(padded[column::columns])]
    return ordered, f', pack=12, packmode="array_tri{rows}"'


def _order_from_start(edges: tuple[Edge, ...]) -> dict[str, int]:
    """The nodes numbered breadth first, from those that nothing leads to."""
    following = defaultdict(list)
    for edge in edges:
        following[edge.source].append(edge.target)
    entered = {edge.target for edge in edges}
    order: dict[str, int] = {}
    for root in sorted(following, key=entered.__contains__):
        queue = [root]
        for key in queue:
            if key not in order:
                order[key] = len(order)
                queue += following[key]
    return order


def _member(
    member: Node | Group, place: Home, names: Mapping[str, str], edges: Mapping[Home, list[str]]
) -> Iterator[str]:
    if isinstance(member, Node):
        yield _node(member, names[member.key])
        return
    heading = _heading(member.title, 11, member.lines, table=member.table)
    look = f'style="filled,rounded", color="{RULE}", fillcolor="{PAPER}", margin=10'
    yield f"subgraph cluster_{'_'.join(map(str, place))} {{"
    yield f"  graph [{look if member.is_framed else _NO_FRAME}, label={heading}]"
    for index, inner in enumerate(member.members):
        yield from (f"  {line}" for line in _member(inner, (*place, index), names, edges))
    yield from (f"  {line}" for line in edges.get(place, ()))
    yield "}"


def _node(node: Node, name: str) -> str:
    outline, fill = LOOKS[node.look]
    align = "left" if node.look == "note" else "center"
    ink = MUTED if node.look == "faded" else INK
    rows = [
        _row(node.tag, 8, MUTED if node.look == "note" else outline, True, align),
        *(_row(line, 9 if node.look == "gate" else 11, ink, True, align) for line in node.title.split("\n")),
        *(_row(line, 9, ink, align=align) for line in node.lines),
    ]
    return _statement(name, f'color="{outline}", fillcolor="{fill}"', _OUTLINES.get(node.look), f"label={_label(rows)}")


def _edge(edge: Edge, names: Mapping[str, str], backward: bool, stop: str | None) -> list[str]:
    rows = [_row(edge.title, 9, INK, bold=True), *(_row(line, 9, MUTED) for line in edge.lines)]
    first, last = (names[key] for key in ((edge.target, edge.source) if backward else (edge.source, edge.target)))
    line = "style=dashed" * edge.dashed
    head = "dir=none" if not edge.arrow else "dir=back" * backward
    if not any(rows):
        ports = "" if edge.arrow else "tailport=e, headport=w"
        return [_statement(f"{first} -> {last}", line, head, ports, f"minlen={edge.length}" * (edge.length > 1))]
    if stop is None or first == last:
        return [_statement(f"{first} -> {last}", line, head, f"label={_label(rows, padding=3)}")]
    return [
        _statement(stop, 'shape=none, style="", width=0, height=0, margin="0.04,0"', f"label={_label(rows)}"),
        _statement(f"{first} -> {stop}", line, "headport=w", head if backward else "dir=none"),
        _statement(f"{stop} -> {last}", line, "tailport=e", "dir=none" if backward else head),
    ]


def _statement(subject: str, *attributes: str | None) -> str:
    return f"{subject} [{', '.join(filter(None, attributes))}]".removesuffix(" []")


def _heading(
    title: str, size: int, lines: tuple[str, ...], padding: int = 0, table: tuple[tuple[str, ...], ...] = ()
) -> str:
    rows = [_row(title, size, INK, True, "left"), *(_row(line, 9, MUTED, align="left") for line in lines)]
    return _label(rows + [f'<tr><td align="left">{_table(table)}</td></tr>'] * bool(table), padding)


def _table(table: tuple[tuple[str, ...], ...]) -> str:
    def cell(text: str, is_heading: bool) -> str:
        lines = wrapped(text.split("; "), _CELL_WIDTH)
        content = '<br align="left"/>'.join([*(_text(line, 9, INK, is_heading) for line in lines), ""])
        return f'<td align="left" valign="top" sides="B">{content if lines else ""}</td>'

    rows = ("".join(cell(text, not (row and at)) for at, text in enumerate(each)) for row, each in enumerate(table))
    style = f'border="0" cellborder="1" color="{RULE}" cellspacing="0" cellpadding="4"'
    return f"<table {style}>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _label(rows: list[str], padding: int = 0) -> str:
    if not any(rows):
        return '""'
    table = f'<table border="0" cellspacing="0" cellpadding="1">{"".join(rows)}</table>'
    if padding:
        table = f'<table border="0" cellspacing="0" cellpadding="{padding}"><tr><td>{table}</td></tr></table>'
    return f"<{table}>"


def _row(text: str, size: int, colour: str, bold: bool = False, align: str = "center") -> str:
    content = _text(text, size, colour, bold)
    return content and f'<tr><td align="{align}">{content}</td></tr>'


def _text(text: str, size: int, colour: str, bold: bool) -> str:
    if not (text := printable(text)).strip():
        return ""
    # Graphviz expands \N and the like even in these labels.
    text = html.escape(text.replace("\\", "\\\\"))
    return f'<font point-size="{size}" color="{colour}">{f"<b>{text}</b>" if bold else text}</font>'
