"""Fault trees, cut into branches that fit a page and joined by transfer symbols."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import name as named
from pdmpdsl.errors import ArgumentError, UnsupportedModelError, suggest
from pdmpdsl.formats.outline import Outline
from pdmpdsl.language.component import Component
from pdmpdsl.library.fault_tree_gates import CONSTRAINTS, Gate, reached
from pdmpdsl.views.diagrams import Diagram
from pdmpdsl.views.sketch import Edge, Node, Sketch

COLUMNS = 9
"""How many boxes fit across the page."""
_DEEPEST, _MOST_BOXES = 5, 130
_SHORT_NAMES = {"Exponential": "exp.", "LogNormal": "log-normal", "Gamma": "gamma", "Uniform": "uniform"}


@dataclass
class Box:
    """An event over its symbol: a kind of gate, "basic", "house", "transfer", or "undeveloped" if it is not drawn."""

    name: str
    label: str
    symbol: str
    mark: str = ""
    """What is written in the symbol."""
    facts: tuple[str, ...] = ()
    inputs: list[Box] = field(default_factory=list)
    transfer: str = ""
    """The number by which other branches refer to this one."""

    @property
    def width(self) -> int:
        return sum(each.width for each in self.inputs) or 1

    @property
    def depth(self) -> int:
        return 1 + max((each.depth for each in self.inputs), default=0)


class _TreeDiagram(Diagram):
    def __init__(self, sketch: Sketch, branches: list[Box]) -> None:
        super().__init__(sketch)
        self._branches = branches

    def _picture(self, picture_format: str) -> bytes:
        from pdmpdsl.views.fault_tree_symbols import painted

        return painted(self._branches, self._sketch.title, self._sketch.caption, picture_format)


@deeply
def fault_tree_diagram(model: Component, top: str | None = None) -> Diagram:
    """The fault tree in the standard symbols. A large one shows the branches nearest to the top.

    Args:
        model: A `FaultTree`, blocks, or any component whose `up` is a condition on parts.
        top: The name of a gate, to draw only what lies under it.

    >>> tree = FaultTree({"top": Gate("or", ["a", "b"])}, {name: BasicEvent(probability=0.1) for name in "ab"})
    >>> fault_tree_diagram(tree).to_svg().startswith("<svg")
    True
    """
    outline = Outline(model)
    if not outline.gates:
        raise UnsupportedModelError(
            f"{outline.flat.name}.up is not a condition on several parts, so it has no gates. Use state_diagram()."
        )
    if top is not None and (not isinstance(top, str) or top not in outline.gates):
        raise ArgumentError(f"there is no gate {top!r} to draw. {suggest(top, outline.gates)}")
    pages = _Pages(outline, top or outline.top)
    return _TreeDiagram(pages.sketch(), pages.branches)


class _Pages:
    def __init__(self, outline: Outline, top: str) -> None:
        self.outline, self.gates = outline, dict(outline.gates)
        below = self._below([top])
        acting = [
            name for name, each in self.gates.items() if each.kind in CONSTRAINTS and below.keys() & set(each.inputs)
        ]
        self._shown = self._below([top, *acting])
        self._uses = Counter(each for name in self._shown for each in self._inputs(name))
        self._boxes, self._transfers, self._queue = 0, dict[str, list[Box]](), [top, *acting]
        drawn: dict[str, Box] = {}
        for name in self._queue:
            if self._boxes < _MOST_BOXES:
                drawn[name] = self._branch(name)
        self.branches = list(drawn.values())
        for number, name in enumerate(filter(drawn.__contains__, self._transfers), 1):
            drawn[name].transfer = str(number)
            for each in self._transfers[name]:
                each.symbol, each.mark = "transfer", str(number)
        self.is_cut_short = len(drawn) < len(self._queue)

    def _inputs(self, name: str) -> list[str]:
        return [*map(str, self.gates[name].inputs)] if name in self.gates else []

    def _below(self, tops: list[str]) -> dict[str, None]:
        return reached(tops, self._inputs)

    def _branch(self, name: str) -> Box:
        """Open gates breadth first while they fit. One that is used twice gets a branch of its own."""
        root = self._box(name)
        waiting, width = [(root, 1)], 1
        for box, depth in waiting:
            if box.name not in self.gates:
                continue
            more = len(self._inputs(box.name)) - 1
            if box is not root and (self._uses[box.name] > 1 or width + more > COLUMNS or depth >= _DEEPEST):
                self._queue += [box.name] * (box.name not in self._transfers)
                self._transfers.setdefault(box.name, []).append(box)
                continue
            self._open(box)
            width += len(box.inputs) - 1
            waiting += [(each, depth + 1) for each in box.inputs]
        return root

    def _open(self, box: Box) -> None:
        gate, inputs = self.gates[box.name], self._inputs(box.name)
        box.symbol = gate.kind
        box.mark = f"{gate.k}/{len(inputs)}" if gate.k else "" if gate.probability is None else f"{gate.probability:g}"
        if len(inputs) > COLUMNS and gate.kind in ("and", "or"):
            rest = f"{box.name.rstrip().removesuffix(', continued')}, continued"
            while rest in self.gates or rest in self.outline.leaves:
                rest += " "
            self.gates[rest] = Gate(gate.kind, inputs[COLUMNS - 1 :])
            inputs = [*inputs[: COLUMNS - 1], rest]
        elif len(inputs) > 2 * COLUMNS:
            inputs = [*inputs[: COLUMNS - 1], f"and {len(inputs) - COLUMNS + 1} more"]
        box.inputs = [*map(self._box, inputs)]

    def _box(self, name: str) -> Box:
        self._boxes += 1
        outline, label = self.outline, self.outline.labels.get(name, "")
        if name in outline.houses:
            return Box(name, label, "house", facts=(str(outline.houses[name]).lower(),))
        if name in outline.leaves:
            return Box(name, label, "basic", "R" * (self._uses[name] > 1), self._facts(outline.leaves[name]))
        return Box(name, label, "undeveloped")

    def _facts(self, path: str) -> tuple[str, ...]:
        flat, facts = self.outline.flat, []
        if (chance := f"{path}.probability") in flat.definitions:
            facts.append(f"p = {flat.inliner()(named(chance)).value:.3g}")
        for each in self.outline.moves[path]:
            value, title = each.value, each.path.removeprefix(f"{path}.")
            if each.trigger in ("rate", "delay") and value.is_const:
                facts.append(f"{title}: {'rate' if each.trigger == 'rate' else 'after'} {value.value:.3g}")
            elif each.trigger == "law":
                facts.append(f"{title}: {_SHORT_NAMES.get(value.value.title, value.value.title)}")
            elif each.trigger == "at" and each.period is not None:
                facts.append(f"{title}: every {each.period.value:.4g}")
        return tuple(facts[:3])

    def sketch(self) -> Sketch:
        """The whole tree as plain boxes, for DOT and Mermaid."""
        gates, nodes = self.outline.gates, []
        for name in self._shown:
            tag = "" if name not in gates else f"{gates[name].kind} {gates[name].k or ''}".strip()
            nodes.append(Node(name, name, tuple(filter(None, [self.outline.labels.get(name)])), "plain", tag))
        edges = [
            Edge(name, str(each), arrow=False) for name in self._shown if name in gates for each in gates[name].inputs
        ]
        caption = ["R marks an event that appears more than once."] * any(
            self._uses[n] > 1 for n in self.outline.leaves
        )
        caption += ["A diamond marks a gate that is left out for lack of room. Draw it with top=."] * self.is_cut_short
        return Sketch(self.outline.title, tuple(nodes), tuple(edges), tuple(caption))
