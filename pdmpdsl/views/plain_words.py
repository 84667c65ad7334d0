"""A model as its user thinks of it: the library's queues, claims and turns give way to a few plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import Term, name, rewrite
from pdmpdsl.process.flat import FlatModel, FlatTransition, Part, Rewriter
from pdmpdsl.process.inspection.outline import Outline, owner_of
from pdmpdsl.views.definitions import keeping_names
from pdmpdsl.views.notation import Notation, words
from pdmpdsl.views.part_names import part_name

# By the kind of bookkeeping and its mode: as a condition on a part's own jump, and as a fact about a named part.
_PHRASES = {
    ("Ticket", "served"): ("a crew is on it", "crew at {}"),
    ("Ticket", "waiting"): ("it waits for a crew", "{} waits for a crew"),
    ("Claim", "issued"): ("it has a spare", "{} has a spare"),
    ("Duty", "running"): ("on duty", "{} on duty"),
    ("Duty", "waiting"): ("standing by", ""),
    ("Duty", "stuck"): ("a switch is stuck", "switch stuck on {}"),
    ("Schedule", "due"): ("it is due", "{} is due for maintenance"),
    ("Repairer", "coming"): ("a crew is on its way", "a crew is on its way"),
    ("Repairer", "on_site"): ("a crew is on site", "a crew is on site"),
    ("Shipment", "underway"): ("an order is under way", "an order is under way"),
}
_SHARED_KINDS = ("Crew", "Spares")
_OWN_KINDS = ("Maintenance", "GammaProcess")


class PlainWords:
    def __init__(self, whole: Outline) -> None:
        self.whole, self.flat = whole, whole.model
        self.parts = {part.path: part for part in whole.model.parts}
        self._notation = Notation(by_name=True)

    @cached_property
    def model(self) -> FlatModel:
        """The model with the user's names, and without the library's own machines, variables and jumps."""
        named, internals = keeping_names(self.flat), self.whole.internals
        definitions, memo = dict(named.definitions), dict[Term, Term]()

        def leaf(term: Term) -> Term:
            if term.op == "mode" and term.value[0] in internals:
                return words(self._phrase(*term.value)[0])
            is_turn = term.op == "name" and term.value.rpartition(".")[2].startswith("on_duty[")
            return words("on duty") if is_turn and owner_of(term.value) in self.whole.ready_made else term

        def plain(term: Term) -> Term:
            return rewrite(term, leaf, memo)

        def is_kept(each: FlatTransition) -> bool:
            home = owner_of(each.path) if each.machine is None else each.machine
            return home not in internals and each.path not in self.whole.hidden

        transitions = [each for each in named.transitions if is_kept(each)]
        kept = {each.path for each in transitions}
        visible = replace(
            named,
            machines=tuple(each for each in named.machines if each.path not in internals),
            variables=tuple(each for each in named.variables if owner_of(each.path) not in internals),
            transitions=tuple(replace(each, fire=tuple(p for p in each.fire if p in kept)) for each in transitions),
            queues=(),
            # What the library defines is described in the manual, and needs no formula.
            definitions={
                path: plain(term)
                for path, term in definitions.items()
                if owner_of(path) not in self.whole.ready_made or path.rpartition(".")[2] in ("up", "output")
            },
        )
        return visible.mapped(plain)

    def _phrase(self, machine: str, mode: str) -> tuple[str, str]:
        kind, mode = self.parts[machine].kind if machine in self.parts else "", mode.partition("[")[0]
        if kind == "Ticket" and self.parts[owner_of(machine)].kind == "Spares":
            return ("it waits for a spare", "{} waits for a spare") if mode != "idle" else ("", "")
        return _PHRASES.get((kind, mode), (mode.replace("_", " "), ""))

    def fact(self, machine: str, mode: str) -> str:
        """What a mode of the library's own says about the model; nothing, if it has nothing to tell."""
        place = mode.partition("[")[2].rstrip("]")
        fact = self._phrase(machine, mode)[1].format(part_name(self._subjects.get(machine, owner_of(machine))) or "it")
        return f"{fact}, in place {int(place) + 1}" if place and place != "0" else fact

    @cached_property
    def _subjects(self) -> dict[str, str]:
        """For each ticket, claim and duty, the part that it is about."""
        subjects, inline = dict[str, str](), self.flat.inliner()
        for queue in self.flat.queues:
            for index, (ticket, pending) in enumerate(zip(queue.tickets, queue.pending, strict=True)):
                machines = {leaf.value[0] for leaf in inline(pending).leaves if leaf.op == "mode"}
                subject = min(machines - self.whole.internals, default="")
                subjects |= dict.fromkeys((ticket, join_path(owner_of(ticket), f"claims[{index}]")), subject)
        for part in self.flat.parts:
            duties = [path for path in part.children if self.parts[path].kind == "Duty"]
            spares = [path for path in part.children if self.parts[path].up is not None]
            subjects |= dict(zip(duties, spares, strict=False))
        return subjects

    def settings(self, path: str) -> str:
        """The parameters of one component, other than its costs, with their values."""
        values = ((key.replace("_", " "), self._value(each)) for key, each in self._parameters.get(path, {}).items())
        return ", ".join(f"{key} {value}" for key, value in values if not key.endswith("cost"))

    def _value(self, path: str) -> str:
        return self._notation.text(self._keeping_names(name(path)))

    @cached_property
    def _keeping_names(self) -> Rewriter:
        return self.flat.inliner(keeping_names(self.flat).definitions)

    @cached_property
    def _parameters(self) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {}
        for path in self.flat.parameters:
            found.setdefault(owner_of(path), {})[path.rpartition(".")[2]] = path
        return found

    def own_lines(self, path: str) -> Iterator[str]:
        """A part's maintenance, its wear and its store."""
        for each in self._held(self.parts[path]):
            if each.kind in _OWN_KINDS:
                yield f"{'gamma wear' if each.kind == 'GammaProcess' else 'maintenance'}: {self.settings(each.path)}"
            elif each.kind == "Spares" and path:
                yield f"spares: {self._resource_names[each.path]}"

    def _held(self, part: Part) -> list[Part]:
        return [self.parts[each] for each in part.children if each in self.whole.internals]

    @cached_property
    def _resource_names(self) -> dict[str, str]:
        """A crew or a store goes by the name that the user gave it, and else by a number."""
        names = {}
        for kind, word in zip(_SHARED_KINDS, ("crew", "store"), strict=True):
            paths = [each.path for each in self.flat.parts if each.kind == kind and each.path in self.whole.internals]
            for number, path in enumerate(paths, 1):
                is_named = owner_of(path) not in self.whole.ready_made
                names[path] = part_name(path) if is_named else word + f" {number}" * (len(paths) > 1)
        return names

    def shared_lines(self) -> Iterator[str]:
        """A line for each crew and each store."""
        for queue in self.flat.queues:
            path, count = owner_of(queue.path), len(queue.tickets)
            served = f"for {count} part{'s' * (count > 1)}"
            order = "by urgency" if queue.ranks else "first come first served" if queue.first_come else "by priority"
            order += ", with preemption" * queue.preemptive
            if self.parts[path].kind == "Spares":
                yield f"{self._resource_names[path]}, {served}: {self.settings(path)}"
            elif path in self._resource_names:
                yield f"{self._resource_names[path]}, {served}, {order}: {self.settings(path)}"
            elif "crews" in self._parameters.get(path, {}):
                size = self._value(join_path(path, "crews"))
                served += f" of {part_name(path)}" * bool(path)
                yield f"{size} repair crew{'s' * (size != '1')} {served}, {order}"
