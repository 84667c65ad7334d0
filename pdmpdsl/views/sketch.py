"""What a diagram shows, apart from how it is drawn. Every string is plain text, which the renderers escape."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

Look = Literal["up", "down", "depends", "plain", "faded", "note", "point", "gate"]
Home = tuple[int, ...]
"""The group that holds a node, by its place in each enclosing one."""


@dataclass(frozen=True)
class Node:
    """A box with a bold `title`, a small `tag` above it and `lines` below. A point is a dot, and a gate a circle."""

    key: str
    title: str = ""
    lines: tuple[str, ...] = ()
    look: Look = "plain"
    tag: str = ""


@dataclass(frozen=True)
class Edge:
    """An arrow between two node keys, or a plain wire."""

    source: str
    target: str
    title: str = ""
    lines: tuple[str, ...] = ()
    dashed: bool = False
    arrow: bool = True
    length: int = 1


@dataclass(frozen=True)
class Group:
    """A titled frame around nodes and further groups. The first row of its `table` holds the headings."""

    title: str
    members: tuple[Node | Group, ...]
    lines: tuple[str, ...] = ()
    table: tuple[tuple[str, ...], ...] = ()
    is_framed: bool = True


@dataclass(frozen=True)
class Sketch:
    """`caption` goes under the title. With `columns`, the members are unconnected groups, set in a grid."""

    title: str
    members: tuple[Node | Group, ...]
    edges: tuple[Edge, ...]
    caption: tuple[str, ...] = ()
    columns: int | None = None

    @property
    def homes(self) -> dict[str, Home]:
        return dict(_homes(self.members, ()))

    @property
    def identifiers(self) -> dict[str, str]:
        """For each node key, a name that is safe in any diagram language."""
        return {key: f"n{index}" for index, key in enumerate(self.homes)}


def _homes(members: tuple[Node | Group, ...], home: Home) -> Iterator[tuple[str, Home]]:
    for index, member in enumerate(members):
        yield from _homes(member.members, (*home, index)) if isinstance(member, Group) else ((member.key, home),)


def printable(text: str) -> str:
    """The text on one line, without the control characters that no format can carry."""
    return "".join(character if character.isprintable() else " " for character in text)
