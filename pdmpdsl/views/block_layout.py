"""The pieces of a block diagram, joined in series and in parallel, and wrapped to the width of a page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import Any

from pdmpdsl.views.sketch import Edge, Group, Look, Node

PAGE_WIDTH = 920
"""In points. Printed across an upright page, the smallest text is then still about five points high."""

# In points: about what Graphviz gives a letter of each size, and the room around things.
_TITLE_LETTER, _LINE_LETTER = 7.4, 5.2
_BOX_MARGIN, _FRAME_MARGIN, _WIRE, _DOT, _GATE = 24, 22, 29, 8, 30
_BRANCHES_PER_WIRE = 5
"""For so many branches the wires are one step longer, so that they fan out clear of the boxes."""


@dataclass(frozen=True)
class Piece:
    """Something drawn, with the keys of its two ends, and about how wide it is. A series keeps its `steps`."""

    members: tuple[Node | Group, ...]
    edges: tuple[Edge, ...]
    entry: str
    exit: str
    width: float
    steps: tuple[Piece, ...] = ()


def wire(start: Piece, end: Piece, **style: Any) -> Edge:
    return Edge(start.exit, end.entry, **{"arrow": False, **style})


def together(pieces: Iterable[Piece], wires: Iterable[Edge], first: Piece, last: Piece, width: float) -> Piece:
    pieces = list(pieces)
    edges = (*(each for piece in pieces for each in piece.edges), *wires)
    return Piece(tuple(each for piece in pieces for each in piece.members), edges, first.entry, last.exit, width)


def in_series(pieces: Sequence[Piece]) -> Piece:
    width = sum(each.width + _WIRE for each in pieces) - _WIRE
    whole = together(pieces, [wire(start, end) for start, end in pairwise(pieces)], pieces[0], pieces[-1], width)
    return replace(whole, steps=tuple(step for each in pieces for step in each.steps or [each]))


def framed(piece: Piece, title: str, lines: tuple[str, ...]) -> Piece:
    width = max(piece.width, _text_width(title, lines)) + _FRAME_MARGIN
    return Piece((Group(title, piece.members, lines),), piece.edges, piece.entry, piece.exit, width)


def _text_width(title: str, lines: Iterable[str]) -> float:
    return max([_TITLE_LETTER * len(title), *(_LINE_LETTER * len(line) for line in lines)])


class Canvas:
    """Makes the nodes, each with a key of its own. That of a part's box ends in the part's path."""

    def __init__(self) -> None:
        self._numbers, self._joints = count(), count()

    def node(self, look: Look, title: str = "", lines: Sequence[str] = (), path: str = "") -> Piece:
        key = f"{next(self._numbers)} {path}"
        width = {"point": _DOT, "gate": max(_GATE, _text_width(title, ()))}.get(look)
        node = Node(key, title, tuple(lines), look)
        return Piece((node,), (), key, key, width or _text_width(title, lines) + _BOX_MARGIN)

    def in_parallel(self, pieces: Sequence[Piece], gate: str = "", running: int | None = None) -> Piece:
        """Side by side, joined by a gate if it has a title. Those after the first `running` hang on dashed wires."""
        entry, end = self.node("point"), self.node("gate" if gate else "point", gate)
        ranked = list(enumerate(pieces))[::-1]  # inside frames, Graphviz stacks from the bottom
        length = 1 + len(pieces) // _BRANCHES_PER_WIRE
        wires = [
            wire(*ends, dashed=running is not None and rank >= running, length=length)
            for rank, piece in ranked
            for ends in ((entry, piece), (piece, end))
        ]
        width = max(each.width for each in pieces) + entry.width + end.width + 2 * length * _WIRE
        return together([entry, *dict(ranked).values(), end], wires, entry, end, width)

    def rows(self, piece: Piece) -> Iterator[Piece]:
        """The piece between two dots. If it is a long series, a letter in a circle carries it on to the next row."""
        steps, room = piece.steps or (piece,), PAGE_WIDTH - 2 * (_GATE + _WIRE)
        rows: list[list[Piece]] = [[]]
        for step in steps:
            if rows[-1] and sum(each.width + _WIRE for each in rows[-1]) + step.width > room:
                rows.append([])
            rows[-1].append(step)
        joints = ["", *(_letter(next(self._joints)) for _ in rows[1:]), ""]
        for row, ends in zip(rows, pairwise(joints), strict=True):
            start, end = (self.node("gate" if letter else "point", letter) for letter in ends)
            yield in_series([start, *row, end])


def _letter(number: int) -> str:
    """A to Z, then AA, AB and so on."""
    return (_letter(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
