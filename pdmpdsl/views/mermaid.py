"""A sketch as a Mermaid flowchart."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from pdmpdsl.views.palette import INK, LOOKS, PAPER, RULE
from pdmpdsl.views.sketch import Edge, Group, Node, Sketch, printable

_SHAPES = {"down": '["{}"]', "note": '["{}"]', "point": '((" "))', "gate": '(("{}"))'}
_OUTLINES = {"down": ",stroke-width:3px", "depends": ",stroke-dasharray:6 3", "faded": ",stroke-dasharray:2 3"}


def to_mermaid(sketch: Sketch) -> str:
    names = sketch.identifiers
    members = list(_members(sketch.members, names, count()))
    # Mermaid's own `title` has no escapes.
    notes = [f'caption["{_label(sketch.title, sketch.caption)}"]:::note']
    classes = [
        f"classDef {look} stroke:{outline},fill:{fill},color:{INK}{_OUTLINES.get(look, '')}"
        for look, (outline, fill) in LOOKS.items()
        if any(line.endswith(f":::{look}") for line in members + notes)
    ]
    tops = [line.split()[1] for line in members if line.startswith("subgraph")]
    stacked = [" ~~~ ".join(["caption", *tops])] if sketch.columns == 1 and tops else []
    lines = [*notes, *members, *(_edge(edge, names) for edge in sketch.edges), *stacked, *classes]
    return f"flowchart {'TB' if sketch.columns == 1 else 'LR'}\n" + "".join(f"  {line}\n" for line in lines)


def _members(members: tuple[Node | Group, ...], names: Mapping[str, str], numbers: Iterator[int]) -> Iterator[str]:
    for member in members:
        if isinstance(member, Node):
            shape = _SHAPES.get(member.look, '("{}")').format(_label(member.title, member.lines, member.tag))
            yield f"{names[member.key]}{shape}:::{member.look}"
        else:
            name = f"g{next(numbers)}"
            yield f'subgraph {name} ["{_label(member.title, member.lines)}"]'
            yield "  direction LR"
            yield from (f"  {line}" for line in _members(member.members, names, numbers))
            if member.table:
                yield f'  {name}_table["{_label("", _table_lines(member.table))}"]:::note'
            yield "end"
            yield f"style {name} " + (f"fill:{PAPER},stroke:{RULE}" if member.is_framed else "fill:none,stroke:none")


def _table_lines(table: tuple[tuple[str, ...], ...]) -> Iterator[str]:
    headings, *rows = table
    for name, *cells in rows:
        pairs = zip(headings[1:], cells, strict=True)
        yield f"{name}: " + "; ".join(f"{heading} {cell}".strip() for heading, cell in pairs if cell)


def _edge(edge: Edge, names: Mapping[str, str]) -> str:
    link = ("-.-" if edge.dashed else "--") + (">" if edge.arrow else "" if edge.dashed else "-")
    label = f'|"{_label(edge.title, edge.lines)}"|' if edge.title or edge.lines else ""
    return f"{names[edge.source]} {link}{label} {names[edge.target]}"


def _label(title: str, lines: Iterable[str], tag: str = "") -> str:
    titles = [f"<b>{_escaped(line)}</b>" for line in title.split("\n") if line]
    return "<br>".join(filter(None, [_escaped(tag), *titles, *map(_escaped, lines)])) or " "


def _escaped(text: str) -> str:
    """Mermaid reads HTML, Markdown and its own directives in labels, so their signs become entities.

    It takes any line with "direction TB" in it for that statement, even inside quotes.
    """
    signs = r"""[\\"'#&<>{}|`*$%;:~]|(?<![^\W_])_|_(?![^\W_])|(?<=\])\(|(?<=direction)\s"""
    return re.sub(signs, lambda found: f"#{ord(found[0])};", printable(text))
