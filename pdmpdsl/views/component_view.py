"""The sketch of each component's own modes, which grows with the number of components and not with their product."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import filterfalse
from typing import TypeVar

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, mode, substitute
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine
from pdmpdsl.process.inspection.outline import Outline
from pdmpdsl.process.inspection.state_graph import is_never
from pdmpdsl.views.definitions import definitions_used, keeping_names, variable_lines
from pdmpdsl.views.mode_nodes import mode_node, start, unreachable_node
from pdmpdsl.views.notation import Notation, elided, wrapped
from pdmpdsl.views.sketch import Edge, Group, Node, Sketch

_MOST_NOTES = 16
Item = TypeVar("Item")


@dataclass(frozen=True)
class _Drawing:
    """One component, with nothing in it that tells it from a twin."""

    kind: str
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]

    def for_any_index(self, path: str) -> _Drawing:
        """The drawing with the component's own index as [i], so that `parts[0]` may prove the twin of `parts[1]`."""
        if not (found := re.search(r"\[\d+\]$", path)):
            return self
        index = found[0]

        def general(lines: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(line.replace(index, "[i]") for line in lines)

        edges = (
            replace(each, title=each.title.replace(index, "[i]"), lines=general(each.lines)) for each in self.edges
        )
        return replace(self, edges=tuple(edges))

    def placed(self, paths: list[str]) -> tuple[Group, list[Edge]]:
        def key(local: str) -> str:
            return f"{paths[0]}\0{local}"

        kind = self.kind if len(paths) == 1 else f"{len(paths)} × {self.kind}"
        nodes = tuple(replace(each, key=key(each.key)) for each in self.nodes)
        edges = [replace(each, source=key(each.source), target=key(each.target)) for each in self.edges]
        return Group(_names(paths) or kind, nodes, (kind,) if paths[0] else ()), edges


def _names(paths: list[str]) -> str:
    return ", ".join(paths if len(paths) < 4 else [paths[0], "…", paths[-1]])


def component_sketch(whole: Outline, max_modes: int) -> Sketch:
    """Twins are drawn once. Components past `max_modes` drawn modes are counted in the caption, and not drawn."""
    reader = _Reader(whole.model, set(whole.unreachable))
    machines = [each for each in reader.model.machines if each.path not in whole.internals]
    groups: list[Group] = []
    edges, left_out, drawn = [], [], 0
    for drawing, paths in _twins({machine.path: reader.drawing(machine) for machine in machines}):
        drawn += len(drawing.nodes) - 1
        if drawn > max_modes and groups:
            left_out += paths
            continue
        group, arrows = drawing.placed(paths)
        groups.append(group)
        edges += arrows
    if jumps := reader.cards(None, reader.notation):
        groups.append(Group("Jumps", tuple(_abridged(jumps, lambda rest: Node("", f"and {rest} more", look="note")))))
    caption = _abridged(reader.notes(left_out) + _internal_notes(whole), lambda rest: f"and {rest} more such lines")
    if left_out:
        caption.append(f"Not drawn: {len(left_out)} more components, from {left_out[0]}. Raise max_modes to see them.")
    return Sketch(whole.model.name, tuple(groups), tuple(edges), wrapped(caption, 100), columns=_columns(len(groups)))


def _twins(drawings: dict[str, _Drawing]) -> list[tuple[_Drawing, list[str]]]:
    general = {path: drawing.for_any_index(path) for path, drawing in drawings.items()}
    alike, alike_in_general = Counter(drawings.values()), Counter(general.values())
    twins = defaultdict(list)
    for path, drawing in drawings.items():
        twins[general[path] if alike_in_general[general[path]] > alike[drawing] else drawing].append(path)
    return list(twins.items())


def _abridged(items: list[Item], summary: Callable[[int], Item]) -> list[Item]:
    return items if len(items) <= _MOST_NOTES else [*items[:_MOST_NOTES], summary(len(items) - _MOST_NOTES)]


def _internal_notes(whole: Outline) -> list[str]:
    with_modes = {machine.path for machine in whole.model.machines} & whole.internals
    by_purpose = defaultdict(list)
    for part in whole.model.parts:
        if part.path in with_modes:
            by_purpose[part.doc.partition(".")[0]].append(part.path)
    return [f"{_names(paths)}: {purpose[:1].lower()}{purpose[1:]} (not drawn)" for purpose, paths in by_purpose.items()]


def _columns(groups: int) -> int:
    return 1 if groups < 4 else 2 if groups < 17 else 3


class _Reader:
    """Reads a model in which the named expressions that depend on the state keep their names."""

    def __init__(self, model: FlatModel, unreachable: set[str]) -> None:
        self.unreachable, self.inline = unreachable, model.inliner()
        self.model = keeping_names(model)
        self.notation = Notation(ages={each.path for each in model.transitions})
        self.parts = {part.path: part for part in self.model.parts}
        self.transitions: dict[str | None, list[FlatTransition]] = defaultdict(list)
        self.jumps: dict[str | None, list[FlatTransition]] = defaultdict(list)
        self.firers: dict[str, list[str]] = defaultdict(list)
        with_modes = {machine.path for machine in model.machines}
        for each in filterfalse(is_never, self.model.transitions):
            self.transitions[each.machine].append(each)
            if each.machine is None:
                owner = each.path.rpartition(".")[0]
                self.jumps[owner if owner in with_modes else None].append(each)
            for fired in each.fire:
                self.firers[fired].append(each.path)
        # A flow goes in the modes of the one component that it depends on, if there is just one.
        self.flows: dict[str | None, dict[str, Term]] = defaultdict(dict)
        for variable in self.model.variables:
            if variable.path not in self.notation.ages and variable.velocity != ZERO:
                machines = {leaf.value[0] for leaf in self.inline(variable.velocity).leaves if leaf.op == "mode"}
                self.flows[machines.pop() if len(machines) == 1 else None][variable.path] = variable.velocity
        self.named: dict[str, set[Term]] = defaultdict(set)

    def _seen(self, term: Term, machine: Machine, active: str) -> Term:
        """The term in one mode of a component. Names stay, unless that mode settles them."""
        known = {mode(machine.path, each): TRUE if each == active else FALSE for each in machine.modes}
        for leaf in term.leaves:
            if leaf.op == "name" and (value := substitute(self.inline(leaf), known)).is_const:
                known[leaf] = value
        return self._noted(substitute(term, known), machine.path)

    def drawing(self, machine: Machine) -> _Drawing:
        notation = replace(self.notation, inside=machine.path)
        weights = {each: weight for each, weight in zip(machine.modes, machine.initial, strict=True) if weight != ZERO}
        dot, edges = start("", weights, notation)
        for transition in self.transitions[machine.path]:
            edges += self._edges(machine, transition, notation)
        nodes = [self._node(machine, each, notation) for each in machine.modes]
        return _Drawing(self.parts[machine.path].kind, (dot, *nodes, *self.cards(machine.path, notation)), tuple(edges))

    def _node(self, machine: Machine, active: str, notation: Notation) -> Node:
        if join_path(machine.path, active) in self.unreachable:
            return unreachable_node(active, active)
        flows = {path: self._seen(each, machine, active) for path, each in self.flows[machine.path].items()}
        lines = [notation.flow(path, velocity) for path, velocity in flows.items() if velocity != ZERO]
        up = self._unfolded(self.parts[machine.path].up)
        return mode_node(active, active, lines, None if up is None else self._seen(up, machine, active), notation)

    def _unfolded(self, term: Term | None) -> Term | None:
        return self.model.definitions[term.value] if term is not None and term.op == "name" else term

    def _edges(self, machine: Machine, declared: FlatTransition, notation: Notation) -> Iterator[Edge]:
        source = str(declared.source)
        transition = declared.mapped(lambda term: self._seen(term, machine, source))
        if is_never(transition) or (transition.trigger == "fired" and not self.firers[transition.path]):
            return
        for target, weight in transition.branches:
            if weight != ZERO:
                lines = wrapped(self._lines(transition, weight, notation))
                is_forced = transition.trigger in ("when", "at", "fired")
                yield Edge(source, target, notation.path(transition.path), lines, dashed=is_forced)

    def _lines(self, transition: FlatTransition, weight: Term, notation: Notation) -> list[str]:
        lines = notation.trigger(transition) + notation.outcome(weight, transition.resets)
        for verb, others in (("fired by", self.firers[transition.path]), ("fires", transition.fire)):
            lines += [f"{verb} {', '.join(elided([*map(notation.path, others)]))}"] if others else []
        return lines

    def cards(self, machine: str | None, notation: Notation) -> list[Node]:
        """A card for each jump of no particular mode that a component declares; with None, for all the others."""
        cards = []
        for jump in self.jumps[machine]:
            jump.mapped(lambda term: self._noted(term, machine or ""))
            title = notation.path(jump.path)
            cards.append(Node(f"jump {title}", title, wrapped(self._lines(jump, ONE, notation), 48), "note"))
        return cards

    def _noted(self, term: Term, machine: str = "") -> Term:
        self.named[machine] |= term.leaves
        return term

    def notes(self, left_out: list[str]) -> list[str]:
        """What belongs to no one mode: when the whole is up, its variables, and the names used in the drawing."""
        text, up = self.notation.text, self._unfolded(self.model.up)
        is_drawn = any(not machine.path for machine in self.model.machines)
        lines = [] if up is None or is_drawn else [f"up if {text(self._noted(up))}"]
        lines += variable_lines(self.model, self.notation)
        lines += [self.notation.flow(path, self._noted(velocity)) for path, velocity in self.flows[None].items()]
        hidden = set(left_out)
        used = {leaf for path, leaves in self.named.items() if path not in hidden for leaf in leaves}
        definitions = definitions_used(self.model, used)
        return lines + [
            f"{path} = {text(term)}" for path, term in definitions.items() if path.rpartition(".")[2] != "up"
        ]
