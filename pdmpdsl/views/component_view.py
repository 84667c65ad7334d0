"""The sketch of each component's own modes, which grows with the number of components and not with their product."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import filterfalse
from typing import TypeVar

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, mode, substitute
from pdmpdsl.process.flat import FlatTransition, Machine
from pdmpdsl.process.inspection.outline import Outline, owner_of
from pdmpdsl.process.inspection.state_graph import is_never
from pdmpdsl.views.definitions import definitions_used, variable_lines
from pdmpdsl.views.mode_nodes import mode_node, start, unreachable_node
from pdmpdsl.views.notation import Notation, elided, wrapped
from pdmpdsl.views.part_names import part_name
from pdmpdsl.views.plain_words import PlainWords
from pdmpdsl.views.sketch import Edge, Group, Node, Sketch
from pdmpdsl.views.twins import Drawing, families

_MOST_NOTES = 16
_SHOCKS = {"common_cause": "common cause", "strike": "shock", "common_failures": "common cause"}
"""What a block's own jumps are called on the arrows of its parts."""
_NARROW_MODES = 3
"""Frames with up to so many modes and no table are narrow enough to stand side by side."""
Item = TypeVar("Item")


def component_sketch(whole: Outline, max_modes: int) -> Sketch:
    """Like components are drawn once. Those past `max_modes` drawn modes are counted in the caption, and not drawn."""
    reader = _Reader(whole)
    groups: list[Group] = []
    edges, left_out, drawn = [], [], 0
    for family in families({machine.path: reader.drawing(machine) for machine in reader.model.machines}):
        drawn += family.boxes
        if drawn > max_modes and groups:
            left_out += family.paths
            continue
        group, arrows = family.placed()
        groups.append(group)
        edges += arrows
    if jumps := [replace(each, lines=wrapped(each.lines, 48)) for each in reader.cards(None, reader.notation)]:
        groups.append(Group("Jumps", tuple(_abridged(jumps, lambda rest: Node("", f"and {rest} more", look="note")))))
    caption = _abridged([*reader.notes(left_out), *reader.words.shared_lines()], lambda n: f"and {n} more such lines")
    if left_out:
        first = part_name(left_out[0])
        caption.append(f"Not drawn: {len(left_out)} more components, from {first}. Raise max_modes to see them.")
    return Sketch(whole.title, tuple(groups), tuple(edges), wrapped(caption, 100), columns=_columns(groups))


def _abridged(items: list[Item], summary: Callable[[int], Item]) -> list[Item]:
    return items if len(items) <= _MOST_NOTES else [*items[:_MOST_NOTES], summary(len(items) - _MOST_NOTES)]


def _columns(groups: list[Group]) -> int:
    is_wide = any(each.table or len(each.members) > _NARROW_MODES + 1 for each in groups)
    return 1 if len(groups) < 4 or is_wide else 2


class _Reader:
    """Reads a model in which the named expressions that depend on the state keep their names."""

    def __init__(self, whole: Outline) -> None:
        self.unreachable, self.inline, self.words = set(whole.unreachable), whole.model.inliner(), PlainWords(whole)
        self.model = model = self.words.model
        self.notation = Notation(ages={each.path for each in model.transitions}, by_name=True)
        self.parts = {part.path: part for part in self.model.parts}
        self.transitions: dict[str | None, list[FlatTransition]] = defaultdict(list)
        self.jumps: dict[str | None, list[FlatTransition]] = defaultdict(list)
        self.firers: dict[str, list[FlatTransition]] = defaultdict(list)
        self.with_modes = with_modes = {machine.path for machine in model.machines}
        for each in filterfalse(is_never, self.model.transitions):
            self.transitions[each.machine].append(each)
            if each.machine is None and not self._shock(each):
                owner = owner_of(each.path)
                self.jumps[owner if owner in with_modes else None].append(each)
            for fired in each.fire:
                self.firers[fired].append(each)
        # A flow goes in the modes of the one component that it depends on, if there is just one.
        self.flows: dict[str | None, dict[str, Term]] = defaultdict(dict)
        for variable in self.model.variables:
            if variable.path not in self.notation.ages and variable.velocity != ZERO:
                machines = {leaf.value[0] for leaf in self.inline(variable.velocity).leaves if leaf.op == "mode"}
                self.flows[machines.pop() if len(machines) == 1 else None][variable.path] = variable.velocity
        self.named: dict[str, set[Term]] = defaultdict(set)
        self.variables = defaultdict(list)
        for variable in self.model.variables:
            self.variables[owner if (owner := owner_of(variable.path)) in with_modes else ""].append(variable)

    def _shock(self, transition: FlatTransition) -> str | None:
        owner = owner_of(transition.path)
        member = transition.path.removeprefix(owner).lstrip(".").partition("[")[0]
        return _SHOCKS.get(member) if owner in self.words.whole.ready_made else None

    def _variable_lines(self, path: str, notation: Notation) -> list[str]:
        return variable_lines(replace(self.model, variables=tuple(self.variables[path])), notation)

    def _seen(self, term: Term, machine: Machine, active: str) -> Term:
        """The term in one mode of a component. Names stay, unless that mode settles them."""
        known = {mode(machine.path, each): TRUE if each == active else FALSE for each in machine.modes}
        for leaf in term.leaves:
            if leaf.op == "name" and (value := substitute(self.inline(leaf), known)).is_const:
                known[leaf] = value
        return self._noted(substitute(term, known), machine.path)

    def drawing(self, machine: Machine) -> Drawing:
        notation = replace(self.notation, inside=machine.path)
        weights = {each: weight for each, weight in zip(machine.modes, machine.initial, strict=True) if weight != ZERO}
        dot, edges = start("", weights, notation)
        for transition in self.transitions[machine.path]:
            edges += self._edges(machine, transition, notation)
        nodes = [self._node(machine, each, notation) for each in machine.modes]
        notes = (
            *(self._variable_lines(machine.path, notation) if machine.path else ()),
            *self.words.own_lines(machine.path),
        )
        kind, cards = self.parts[machine.path].kind, self.cards(machine.path, notation)
        return Drawing(kind, notes, (dot, *nodes, *cards), tuple(edges))

    def _node(self, machine: Machine, active: str, notation: Notation) -> Node:
        if join_path(machine.path, active) in self.unreachable:
            return unreachable_node(active, active)
        flows = {path: self._seen(each, machine, active) for path, each in self.flows[machine.path].items()}
        lines = [notation.flow(path, velocity) for path, velocity in flows.items() if velocity != ZERO]
        up = self._unfolded(self.parts[machine.path].up)
        return mode_node(active, active, lines, None if up is None else self._seen(up, machine, active), notation)

    def _unfolded(self, term: Term | None) -> Term | None:
        while term is not None and term.op == "name" and term.value in self.model.definitions:
            term = self.model.definitions[term.value]
            if not (term.op == "name" and term.value.endswith(".up")):
                break
        return term

    def _edges(self, machine: Machine, declared: FlatTransition, notation: Notation) -> Iterator[Edge]:
        source = str(declared.source)
        transition = declared.mapped(lambda term: self._seen(term, machine, source))
        if is_never(transition) or (transition.trigger == "fired" and not self.firers[transition.path]):
            return
        for target, weight in transition.branches:
            if weight != ZERO:
                lines = tuple(self._lines(transition, weight, notation))
                is_forced = transition.trigger in ("when", "at", "fired")
                yield Edge(
                    source, target, self._shock(transition) or notation.path(transition.path), lines, dashed=is_forced
                )

    def _lines(self, transition: FlatTransition, weight: Term, notation: Notation) -> list[str]:
        lines = notation.trigger(transition) + notation.outcome(weight, transition.resets)
        firers = []
        for each in self.firers[transition.path]:
            if shock := self._shock(each):
                lines.append(f"or by {shock}, " * (transition.trigger != "fired") + ", ".join(notation.trigger(each)))
            else:
                firers.append(each.path)
        for verb, others in (("fired by", firers), ("fires", transition.fire)):
            lines += [f"{verb} {', '.join(elided([*map(notation.path, others)]))}"] if others else []
        return lines

    def cards(self, machine: str | None, notation: Notation) -> list[Node]:
        """A card for each jump of no particular mode that a component declares; with None, for all the others."""
        cards = []
        for jump in self.jumps[machine]:
            jump.mapped(lambda term: self._noted(term, machine or ""))
            title = notation.path(jump.path)
            cards.append(Node(f"jump {title}", title, tuple(self._lines(jump, ONE, notation)), "note"))
        return cards

    def _noted(self, term: Term, machine: str = "") -> Term:
        self.named[machine] |= term.leaves
        return term

    def _whole_up(self, up: Term) -> str:
        parts = [each for each in self.parts[""].children if self.parts[each].up is not None]
        if len(parts) > 3 and up.op == "and" and set(up.args) == {self.parts[each].up for each in parts}:
            return f"up if all of these are: {', '.join(elided([*map(part_name, parts)]))}"
        return f"up if {self.notation.text(up)}"

    def notes(self, left_out: list[str]) -> list[str]:
        """What belongs to no one mode: when the whole is up, its variables, and the names used in the drawing."""
        text, up = self.notation.text, self._unfolded(self.model.up)
        is_drawn = any(not machine.path for machine in self.model.machines)
        lines = [] if up is None or is_drawn else [self._whole_up(self._noted(up))]
        lines += self._variable_lines("", self.notation)
        lines += [self.notation.flow(path, self._noted(velocity)) for path, velocity in self.flows[None].items()]
        hidden = set(left_out)
        used = {leaf for path, leaves in self.named.items() if path not in hidden for leaf in leaves}
        definitions = definitions_used(self.model, used)
        return lines + [
            f"{self.notation.path(path)} = {text(term)}"
            for path, term in definitions.items()
            if path.rpartition(".")[2] != "up"
        ]
