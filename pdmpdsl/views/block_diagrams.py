"""Reliability block diagrams: the system is up while working parts join its two ends."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import ONE, Term, make
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.library import Network, Standby
from pdmpdsl.library.block import Block
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.flattening.flatten import Flattener
from pdmpdsl.process.inspection.outline import outline, owner_of
from pdmpdsl.process.structure.structure_function import StructureFunction
from pdmpdsl.views.block_layout import PAGE_WIDTH, Canvas, Piece, framed, in_series, together, wire
from pdmpdsl.views.diagrams import Diagram
from pdmpdsl.views.notation import Notation, wrapped
from pdmpdsl.views.part_names import part_name
from pdmpdsl.views.plain_words import PlainWords
from pdmpdsl.views.sketch import Group, Node, Sketch
from pdmpdsl.views.twins import names_of

_MOST_BOXES = 120
_DEEPEST = 12
_MOST_ALIKE = 6
"""Up to so many branches each get a box. Beyond that, like ones share one."""
_MOST_TIMINGS = 4
_WIDEST_FRAME = 0.85 * PAGE_WIDTH
_MAINTENANCE = re.compile(r"\.(maintain|maintain_failed|end_maintenance)\[\d+\]$")
"""The jumps that a part's line on its maintenance stands for."""
Draw = Callable[[str], Piece]


@deeply
def block_diagram(model: Component) -> Diagram:
    """The reliability block diagram of blocks, or of any `up` over parts, wrapped to the width of a page.

    A block that is too wide is opened further down, and a very large system shows its outer blocks only.

    Args:
        model: A component whose `up` is a condition on its parts.

    >>> pumps = Parallel({name: Unit(life=Exponential(mean=1000)) for name in ("P-101A", "P-101B")})
    >>> "P-101A" in block_diagram(pumps).to_dot()
    True
    """
    drawing = _Drawing(model)
    depth = 1
    while depth < _DEEPEST and drawing.boxes("", depth + 1) <= _MOST_BOXES:
        depth += 1
    return Diagram(drawing.sketch(depth))


class _Drawing:
    def __init__(self, model: Component) -> None:
        flattener = Flattener(model)
        self.scope, self.flat = flattener.scope, flattener.flat()
        self.structure = StructureFunction(self.flat, nested=False)
        self.inline, self.notation = self.flat.inliner(), Notation(by_name=True)
        self._supplies: dict[str, tuple[dict[str, float], Term] | None] = {}
        if not any(label and label in self.structure.parts for label in self._labels("")):
            raise UnsupportedModelError(
                f"{self.flat.name}.up is not a condition on parts, so there are no blocks to draw. Use state_diagram()."
            )
        self.words = PlainWords(outline(model, self.flat, max_modes=0))
        self.jumps: dict[str, list[FlatTransition]] = defaultdict(list)
        for each in self.words.model.transitions:
            self.jumps[owner_of(each.path) if each.machine is None else each.machine].append(each)
        self.canvas = Canvas()
        self._frames: list[tuple[str, bool]] = []
        """The frames being drawn, each with whether it states the laws of its parts for them."""
        self._further: dict[str, int] = {}

    def _labels(self, path: str) -> list[str]:
        supply = self._supply(path)
        return list(supply[0]) if supply else [leaf.value for leaf in self.structure.of(path).leaves]

    def _supply(self, path: str) -> tuple[dict[str, float], Term] | None:
        """If a component is up while the unlike capacities of its parts add up to a demand: those, and the demand."""
        if path not in self._supplies:
            self._supplies[path] = self._read_supply(path) if self.structure.is_composite(path) else None
        return self._supplies[path]

    def _read_supply(self, path: str) -> tuple[dict[str, float], Term] | None:
        up = self.scope.unwrap(self.flat.definitions[join_path(path, "up")])
        if up.op != "le" or (supply := self.scope.unwrap(up.args[1])).op != "add":
            return None
        capacities: dict[str, float] = defaultdict(float)
        for term in map(self.structure._convert, supply.args):
            factor, part = term.args if term.op == "mul" and len(term.args) == 2 else (ONE, term)
            if not (factor.is_const and factor.value > 0 and part.op == "var" and part.value in self.structure.parts):
                return None
            capacities[part.value] += factor.value
        demand = self.inline(up.args[0])
        is_plain = demand.is_const and (len(capacities) <= _MOST_ALIKE or set(capacities.values()) == {1})
        return None if is_plain else (capacities, demand)

    def _is_block(self, label: str) -> bool:
        return label in self.structure.parts and self.structure.is_composite(label)

    def _opens(self, label: str, depth: int) -> bool:
        return depth > 0 and self._is_block(label)

    def boxes(self, label: str, depth: int) -> int:
        return sum(self.boxes(each, depth - 1) for each in self._labels(label)) if self._opens(label, depth) else 1

    def _top(self) -> str:
        """The block that the whole model comes to, if its `up` is just that block's."""
        path = ""
        while not self._supply(path) and (only := self.structure.of(path)).op == "var" and self._opens(only.value, 1):
            if self._options(path):
                break
            path = only.value
        return path

    def sketch(self, depth: int) -> Sketch:
        rows: list[tuple[str, tuple[str, ...], Piece]] = []
        sections = [(top := self._top(), depth)]
        for path, left in sections:
            inside, lines = self._opened(path, left)
            for number, row in enumerate(self.canvas.rows(inside)):
                rows.append(("" if path == top else part_name(path), lines, row) if not number else ("", (), row))
            sections += [each for each in self._further.items() if each not in sections]
        times = Counter(node.key.partition(" ")[2] for *_, row in rows for node in _nodes(row.members))

        def tagged(member: Node | Group) -> Node | Group:
            if isinstance(member, Group):
                return replace(member, members=tuple(map(tagged, member.members)))
            return (
                replace(member, tag="shared") if (path := member.key.partition(" ")[2]) and times[path] > 1 else member
            )

        groups = tuple(tagged(Group(title, row.members, lines, is_framed=False)) for title, lines, row in rows)
        edges = tuple(edge for *_, row in rows for edge in row.edges)
        return Sketch(self.words.whole.title, groups, edges, wrapped(self.words.shared_lines(), 120), columns=1)

    def _part(self, label: str, depth: int) -> Piece:
        part = self.structure.parts.get(label)
        if part is None:
            return self.canvas.node("note", f"unless {self._event(label)}")
        if self._opens(label, depth):
            inside, lines = self._opened(label, depth)
            if (frame := framed(inside, self._name(label), lines)).width <= _WIDEST_FRAME:
                return frame
            self._further.setdefault(label, depth)
            return self.canvas.node("plain", part_name(label), ["(drawn below)"], label)
        return self.canvas.node("plain", self._name(label), self._lines_in_box(label), label)

    def _event(self, label: str) -> str:
        owner, mode = owner_of(label), label.rpartition(".")[2]
        return self.words.fact(owner, mode) or label if owner in self.words.whole.internals else label

    def _name(self, path: str) -> str:
        """Inside a frame, a part's name need not repeat the frame's."""
        frame = part_name(self._frames[-1][0]) if self._frames else ""
        return part_name(path).removeprefix(f"{frame} / ")

    def _lines_in_box(self, label: str) -> tuple[str, ...]:
        return () if self._frames and self._frames[-1][1] else self._description(label)

    def _description(self, label: str) -> tuple[str, ...]:
        if label not in self.structure.parts:
            return ()
        if self.structure.is_composite(label):
            return (f"{self.structure.parts[label].kind} of {len(self._labels(label))}",)
        random = [each for each in self.jumps[label] if each.trigger in ("rate", "law")]
        random.sort(key=lambda each: each.path.endswith(".restore"))
        fixed = [each for each in self.jumps[label] if each.trigger in ("at", "delay")]
        fixed = [each for each in fixed if not _MAINTENANCE.search(each.path)]
        timings = list(dict.fromkeys(map(self._timing, random + fixed)))
        timings[_MOST_TIMINGS:] = ["…"] * (len(timings) > _MOST_TIMINGS)
        return wrapped([*timings, *self.words.own_lines(label)], width=44, most_lines=2)

    def _timing(self, transition: FlatTransition) -> str:
        name = transition.path.removeprefix(f"{owner_of(transition.path)}.")
        return f"{name}: {self.notation.trigger(replace(transition, speed=ONE))[0]}"

    def _opened(self, path: str, depth: int) -> tuple[Piece, tuple[str, ...]]:
        """What is inside a block, and the lines over it. Those of like parts are stated there, once."""
        labels = [each for each in self._labels(path) if each in self.structure.parts]
        descriptions = {() if self._opens(each, depth - 1) else self._description(each) for each in labels}
        is_uniform = len(labels) > 1 and len(descriptions) == 1 and not any(map(self._is_block, labels))
        self._frames.append((path, is_uniform))
        inside = self._inside(path, lambda label: self._part(label, depth - 1))
        self._frames.pop()
        return inside, (*self._options(path), *(descriptions.pop() if is_uniform else ()))

    def _inside(self, path: str, draw: Draw) -> Piece:
        component = self.scope.components[path]
        if supply := self._supply(path):
            return self._adding_up(*supply, draw)
        if not isinstance(component, (Network, Standby)):
            return self._formula(self.structure.of(path), draw)
        children = self.scope.children(component)
        pieces = [draw(self.scope.path(part)) for name, part in children.items() if name.startswith("parts[")]
        if isinstance(component, Network):
            return self._network(component, pieces)
        needed = round(self.inline(self.flat.definitions[join_path(path, "needed")]).value or 1)
        return self.canvas.in_parallel(pieces, f"{needed}/{len(pieces)}", running=needed)

    def _adding_up(self, capacities: dict[str, float], demand: Term, draw: Draw) -> Piece:
        branches = self._branches({label: f"capacity {size:g}" for label, size in capacities.items()}, draw)
        needed = f"{demand.value:g}" if demand.is_const else "demand"
        return self.canvas.in_parallel(branches, f"Σ ≥\n{needed}")

    def _branches(self, notes: dict[str, str], draw: Draw) -> list[Piece]:
        """A box for each of the basic parts that are alike and have the same note, and a piece for each other one."""
        alike: dict[object, list[str]] = defaultdict(list)
        for label, note in notes.items():
            is_basic = label in self.structure.parts and not self.structure.is_composite(label)
            alike[(self.structure.parts[label].kind, self._description(label), note) if is_basic else label].append(
                label
            )
        pieces = []
        for key, labels in alike.items():
            note = notes[labels[0]]
            if isinstance(key, str):
                pieces.append(framed(draw(key), "", (note,)) if note else draw(key))
            else:
                count = f"{len(labels)} in parallel{', each of ' * bool(note)}" * (len(labels) > 1)
                lines = (*[count + note] * bool(count + note), *self._lines_in_box(labels[0]))
                pieces.append(self.canvas.node("plain", names_of(labels), lines, labels[0]))
        return pieces

    def _side_by_side(self, terms: Sequence[Term], draw: Draw, gate: str = "") -> Piece:
        if len(set(terms)) == len(terms) > _MOST_ALIKE and all(each.op == "var" for each in terms):
            return self.canvas.in_parallel(self._branches({each.value: "" for each in terms}, draw), gate)
        return self.canvas.in_parallel([self._formula(each, draw) for each in terms], gate)

    def _formula(self, term: Term, draw: Draw) -> Piece:
        if term.op == "var":
            return draw(term.value)
        if term.is_const:
            return self.canvas.node("note", "always up" if term.value else "never up")
        if term.op == "not" and term.args[0].op == "var":
            label = term.args[0].value
            is_part = label in self.structure.parts
            return self.canvas.node("note", f"while {part_name(label)} is down" if is_part else f"while {label}")
        if term.op == "not" and (inner := term.args[0]).op in ("and", "or"):
            dual = "or" if inner.op == "and" else "and"
            return self._formula(make(dual, *[make("not", arg) for arg in inner.args]), draw)
        if term.op == "and":
            return in_series([self._formula(arg, draw) for arg in term.args])
        if term.op == "or":
            return self._side_by_side(term.args, draw)
        if term.op == "le" and term.args[0].is_const and term.args[0].value.is_integer():
            votes = term.args[1].args if term.args[1].op == "add" else term.args[1:]
            if all(vote.op == "var" or vote.is_condition and not vote.is_const for vote in votes):
                return self._side_by_side(votes, draw, f"{term.args[0]}/{len(votes)}")
        # Any other rule is drawn as its cut sets in series.
        return self._formula(make("and", *[make("or", *sorted(cut, key=repr)) for cut in minimal_cuts(term)]), draw)

    def _network(self, network: Network, parts: Sequence[Piece]) -> Piece:
        wiring, wires = network._wiring, []
        nodes = [self.canvas.node("point") if slot is None else parts[slot] for slot in wiring.nodes]
        distance = wiring.distances()
        for start, end, slot in wiring.edges:
            if not wiring.directed and distance[end] < distance[start]:
                start, end = end, start
            through = [nodes[start], *([] if slot is None else [parts[slot]]), nodes[end]]
            wires += [wire(first, second, arrow=wiring.directed) for first, second in pairwise(through)]
        pieces = [*nodes, *(parts[slot] for _, _, slot in wiring.edges if slot is not None)]
        width = len(set(distance)) * in_series([nodes[0], max(parts, key=lambda each: each.width)]).width
        return together(pieces, wires, nodes[wiring.source], nodes[wiring.target], width)

    def _options(self, path: str) -> tuple[str, ...]:
        block = self.scope.components[path]
        if not isinstance(block, Block):
            return ()
        values = {name: self.flat.definitions.get(join_path(path, name)) for name in block._options}
        written = [
            f"{key} = {self.notation.text(self.inline(term))}" for key, term in values.items() if term is not None
        ]
        # The caption gives the crews of the whole.
        return wrapped([", ".join(each for each in written if path or not each.startswith("crews"))], width=44)


def _nodes(members: Sequence[Node | Group]) -> list[Node]:
    return [node for each in members for node in (_nodes(each.members) if isinstance(each, Group) else [each])]
