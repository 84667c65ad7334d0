"""Reliability block diagrams: the system is up while working parts join its two ends."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import Any

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import Term, make
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.library import Network, Standby
from pdmpdsl.library.block import Block
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.flattening.flatten import Flattener
from pdmpdsl.process.structure.structure_function import StructureFunction
from pdmpdsl.views.diagrams import Diagram
from pdmpdsl.views.notation import readable, wrapped
from pdmpdsl.views.sketch import Edge, Group, Look, Node, Sketch

_MOST_BOXES = 120
_DEEPEST = 12


@deeply
def block_diagram(model: Component) -> Diagram:
    """The reliability block diagram of blocks, or of any `up` over parts. A large one shows its outer blocks only."""
    drawing = _Drawing(model)
    depth = 1
    while depth < _DEEPEST and drawing.boxes("", depth + 1) <= _MOST_BOXES:
        depth += 1
    return Diagram(drawing.sketch(depth))


@dataclass(frozen=True)
class _Piece:
    """Something drawn, with the keys of its two ends."""

    members: tuple[Node | Group, ...]
    entry: str
    exit: str


class _Drawing:
    def __init__(self, model: Component) -> None:
        flattener = Flattener(model)
        self.scope, self.flat = flattener.scope, flattener.flat()
        self.structure = StructureFunction(self.flat, nested=False)
        if not any(leaf.value in self.structure.parts and leaf.value for leaf in self.structure.of("").leaves):
            raise UnsupportedModelError(
                f"{self.flat.name}.up is not a condition on parts, so there are no blocks to draw. Use state_diagram()."
            )
        self.inline = self.flat.inliner()
        self.timed: dict[str | None, list[FlatTransition]] = {}
        for each in self.flat.numeric.transitions:
            if each.trigger in ("rate", "law", "delay"):
                self.timed.setdefault(each.machine, []).append(each)
        self.edges: list[Edge] = []
        self.drawn: dict[str, str] = {}
        self._frames = 0
        self._keys = map(str, count())

    def _opens(self, label: str, depth: int) -> bool:
        return depth > 0 and label in self.structure.parts and self.structure.is_composite(label)

    def boxes(self, label: str, depth: int) -> int:
        if not self._opens(label, depth):
            return 1
        return sum(self.boxes(leaf.value, depth - 1) for leaf in self.structure.of(label).leaves)

    def sketch(self, depth: int) -> Sketch:
        whole = self._series([self._node("point"), self._inside("", depth), self._node("point")])
        times = Counter(self.drawn.values())

        def tagged(member: Node | Group) -> Node | Group:
            if isinstance(member, Group):
                return replace(member, members=tuple(map(tagged, member.members)))
            return replace(member, tag="shared") if times[self.drawn.get(member.key, "")] > 1 else member

        return Sketch(self.flat.name, tuple(map(tagged, whole.members)), tuple(self.edges), self._options(""))

    def _node(self, look: Look, title: str = "", lines: Sequence[str] = ()) -> _Piece:
        key = next(self._keys)
        return _Piece((Node(key, title, tuple(lines), look),), key, key)

    def _wire(self, start: _Piece, end: _Piece, **style: Any) -> None:
        self.edges.append(Edge(start.exit, end.entry, **{"arrow": False, **style}))

    def _series(self, pieces: Sequence[_Piece]) -> _Piece:
        for start, end in pairwise(pieces):
            self._wire(start, end)
        return _Piece(tuple(each for piece in pieces for each in piece.members), pieces[0].entry, pieces[-1].exit)

    def _parallel(self, pieces: Sequence[_Piece], gate: str = "", running: int | None = None) -> _Piece:
        """Side by side, joined by a gate if it has a title. Those after the first `running` hang on dashed wires."""
        entry, end = self._node("point"), self._node("gate" if gate else "point", gate)
        ranked = list(enumerate(pieces))
        if self._frames or all(isinstance(piece.members[0], Group) for piece in pieces):
            ranked.reverse()  # where there are frames, Graphviz stacks from the bottom
        for rank, piece in ranked:
            waits = running is not None and rank >= running
            self._wire(entry, piece, dashed=waits)
            self._wire(piece, end, dashed=waits)
        return _Piece(
            tuple(each for piece in (entry, *dict(ranked).values(), end) for each in piece.members),
            entry.entry,
            end.exit,
        )

    def _part(self, label: str, depth: int) -> _Piece:
        part = self.structure.parts.get(label)
        if part is None:
            return self._node("note", f"unless {label}")
        if self._opens(label, depth):
            self._frames += 1
            inside = self._inside(label, depth)
            self._frames -= 1
            return replace(inside, members=(Group(f"{label}: {part.kind}", inside.members, self._options(label)),))
        if self.structure.is_composite(label):
            lines = [f"{part.kind} of {len(self.structure.of(label).leaves)}"]
        else:
            lines = [_timing(each) for each in self.timed.get(label, [])[:4]]
        box = self._node("plain", label, wrapped(lines, width=44, most_lines=2))
        self.drawn[box.entry] = label
        return box

    def _inside(self, path: str, depth: int) -> _Piece:
        def draw(label: str) -> _Piece:
            return self._part(label, depth - 1)

        component = self.scope.components[path]
        if not isinstance(component, (Network, Standby)):
            return self._formula(self.structure.of(path), draw)
        children = self.scope.children(component)
        pieces = [draw(self.scope.path(part)) for name, part in children.items() if name.startswith("parts[")]
        if isinstance(component, Network):
            return self._network(component, pieces)
        needed = round(self.inline(self.flat.definitions[join_path(path, "needed")]).value or 1)
        return self._parallel(pieces, f"{needed}/{len(pieces)}", running=needed)

    def _formula(self, term: Term, draw: Callable[[str], _Piece]) -> _Piece:
        if term.op == "var":
            return draw(term.value)
        if term.is_const:
            return self._node("note", "always up" if term.value else "never up")
        if term.op == "not" and term.args[0].op == "var":
            label = term.args[0].value
            return self._node("note", f"while {label}{' is down' * (label in self.structure.parts)}")
        if term.op == "not" and (inner := term.args[0]).op in ("and", "or"):
            dual = "or" if inner.op == "and" else "and"
            return self._formula(make(dual, *[make("not", arg) for arg in inner.args]), draw)
        if term.op in ("and", "or"):
            pieces = [self._formula(arg, draw) for arg in term.args]
            return self._series(pieces) if term.op == "and" else self._parallel(pieces)
        if term.op == "le" and term.args[0].is_const and term.args[0].value.is_integer():
            votes = term.args[1].args if term.args[1].op == "add" else term.args[1:]
            if all(vote.op == "var" or vote.is_condition and not vote.is_const for vote in votes):
                return self._parallel([self._formula(vote, draw) for vote in votes], f"{term.args[0]}/{len(votes)}")
        # Any other rule is drawn as its cut sets in series.
        return self._formula(make("and", *[make("or", *sorted(cut, key=repr)) for cut in minimal_cuts(term)]), draw)

    def _network(self, network: Network, parts: Sequence[_Piece]) -> _Piece:
        wiring = network._wiring
        nodes = [self._node("point") if slot is None else parts[slot] for slot in wiring.nodes]
        distance = wiring.distances()
        for start, end, slot in wiring.edges:
            if not wiring.directed and distance[end] < distance[start]:
                start, end = end, start
            through = [nodes[start], *([] if slot is None else [parts[slot]]), nodes[end]]
            for first, second in pairwise(through):
                self._wire(first, second, arrow=wiring.directed)
        pieces = [*nodes, *(parts[slot] for _, _, slot in wiring.edges if slot is not None)]
        members = tuple(each for piece in pieces for each in piece.members)
        return _Piece(members, nodes[wiring.source].entry, nodes[wiring.target].exit)

    def _options(self, path: str) -> tuple[str, ...]:
        block = self.scope.components[path]
        if not isinstance(block, Block):
            return ()
        values = {name: self.flat.definitions.get(join_path(path, name)) for name in block._options}
        written = [f"{name} = {readable(self.inline(term))}" for name, term in values.items() if term is not None]
        if (crew := self.scope.children(block).get("crews")) is not None:
            size = self.inline(self.flat.definitions[join_path(self.scope.path(crew), "size")])
            written.insert(0, f"crews = {readable(size)} ({self.scope.path(crew)})")
        return wrapped([", ".join(written)], width=50)


def _timing(transition: FlatTransition) -> str:
    name = transition.path.rpartition(".")[2]
    return f"{name}: {'rate ' * (transition.trigger == 'rate')}{readable(transition.value)}"
