"""Like components, drawn once. What differs among them goes in a table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from pdmpdsl.views.notation import wrapped
from pdmpdsl.views.part_names import part_name
from pdmpdsl.views.sketch import Edge, Group, Node

_FEWEST_TABLED = 4
"""A model with fewer different components is quicker to read with every law on its arrow."""
_MOST_ROWS = 40
_MOST_COLUMNS = 5
"""Components that differ in more ways than this are clearer in frames of their own."""
_MOST_RUNS_NAMED = 3
_TABLED = "(see the table)"


@dataclass(frozen=True)
class Drawing:
    """One component, with nothing in it that tells it from a twin. Its lines are not yet wrapped."""

    kind: str
    notes: tuple[str, ...]
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]

    @property
    def shape(self) -> Hashable:
        items: tuple[Node | Edge, ...] = (*self.nodes, *self.edges)
        return self.kind, tuple(replace(each, lines=()) for each in items)

    @property
    def texts(self) -> list[tuple[str, tuple[str, ...]]]:
        """The lines of its notes, boxes and arrows, each under a heading."""
        arrows = [(each.title or f"starts {each.target}", each.lines) for each in self.edges]
        return [("", self.notes), *((each.title, each.lines) for each in self.nodes), *arrows]


@dataclass(frozen=True)
class Family:
    """Components of one shape: the paths of those that have each drawing."""

    members: Mapping[Drawing, Sequence[str]]

    @property
    def paths(self) -> list[str]:
        return [path for paths in self.members.values() for path in paths]

    @property
    def boxes(self) -> int:
        return len(next(iter(self.members)).nodes) - 1

    def _split(self) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
        """For each item the lines that all have, and the columns of the table, each with its heading first."""
        common, columns = [], dict[tuple[str, ...], None]()
        for variants in zip(*(each.texts for each in self.members), strict=True):
            shared = tuple(line for line in variants[0][1] if all(line in lines for _, lines in variants))
            cells = ["; ".join(line for line in lines if line not in shared) for _, lines in variants]
            if any(cells):
                columns[variants[0][0], *cells] = None
            common.append(shared + (_TABLED,) * (any(cells) and bool(variants[0][0])))
        return common, list(columns)

    def placed(self) -> tuple[Group, list[Edge]]:
        first, paths = next(iter(self.members)), self.paths
        (notes, *common), columns = self._split()

        def key(local: str) -> str:
            return f"{paths[0]}\0{local}"

        nodes = tuple(
            replace(each, key=key(each.key), lines=wrapped(lines, 48 if each.look == "note" else 38))
            for each, lines in zip(first.nodes, common, strict=False)
        )
        edges = [
            replace(each, source=key(each.source), target=key(each.target), lines=wrapped(lines))
            for each, lines in zip(first.edges, common[len(nodes) :], strict=True)
        ]
        kind = first.kind if len(paths) == 1 else f"{len(paths)} × {first.kind}"
        if columns:
            return Group(kind, nodes, wrapped(notes, 90), self._table(columns)), edges
        return Group(names_of(paths) or kind, nodes, (kind,) * bool(paths[0]) + wrapped(notes, 90)), edges

    def _table(self, columns: list[tuple[str, ...]]) -> tuple[tuple[str, ...], ...]:
        rows = list(zip(("", *map(names_of, self.members.values())), *columns, strict=True))
        if len(rows) > _MOST_ROWS + 2:
            rest = sum(map(len, list(self.members.values())[_MOST_ROWS:]))
            rows[_MOST_ROWS + 1 :] = [(f"and {rest:,} more", *[""] * len(columns))]
        return tuple(rows)


def families(drawings: Mapping[str, Drawing]) -> Iterator[Family]:
    by_shape: dict[Hashable, dict[Drawing, list[str]]] = defaultdict(lambda: defaultdict(list))
    is_small = len({drawing for path, drawing in drawings.items() if path}) < _FEWEST_TABLED
    for path, drawing in drawings.items():
        by_shape[drawing if is_small or not path else drawing.shape][drawing].append(path)
    for members in by_shape.values():
        family = Family(members)
        yield from [family] if len(family._split()[1]) <= _MOST_COLUMNS else (Family({d: members[d]}) for d in members)


def names_of(paths: Sequence[str]) -> str:
    """The parts' names, with a run such as pumps 1, pumps 2, pumps 3 as pumps 1–3."""
    names = [re.fullmatch(r"(.*?)(\d*)", part_name(path), re.S) for path in paths]
    steps = [(each[1], int(each[2] or 0) - at, bool(each[2])) for at, each in enumerate(names) if each]
    runs = []
    for _, run in groupby(zip(steps, names, strict=True), key=lambda pair: pair[0]):
        first, *rest = (each for _, each in run if each)
        runs.append(first[0] + (f"–{rest[-1][2]}" if rest else ""))
    return ", ".join(runs if len(runs) <= _MOST_RUNS_NAMED else [runs[0], "…", runs[-1]])
