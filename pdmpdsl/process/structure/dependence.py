"""What depends on what in a numeric model, and the smaller models that this lets one cut out of it."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.sparse import csgraph, csr_array

from pdmpdsl.core.terms import ONE, Term, is_random, mode, rewrite, var
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition, FlatVariable, Machine, Part

Member = tuple[str, str]
"""A machine ("mode"), a variable ("var") or a transition ("jump"), with its path."""
Members = frozenset[Member]
Item = TypeVar("Item")


def members_in(*terms: Term) -> list[Member]:
    return [
        (leaf.op, leaf.value[0] if leaf.op == "mode" else leaf.value)
        for term in terms
        for leaf in term.leaves
        if leaf.op in ("mode", "var")
    ]


def changed_by(transition: FlatTransition) -> list[Member]:
    moved = [] if transition.machine is None else [("mode", transition.machine)]
    return moved + [("var", path) for path, _ in transition.resets]


def read_by(transition: FlatTransition) -> list[Member]:
    return [*_timing_of(transition), *members_in(*(value for _, value in transition.resets))]


def _timing_of(each: FlatTransition) -> list[Member]:
    members = members_in(each.value, each.guard, each.speed, each.initial_age, *[weight for _, weight in each.branches])
    if each.machine is not None:
        members.append(("mode", each.machine))
    if each.clock:
        members.append(("var", each.clock))
    return members


def watched_by(measure: FlatMeasure) -> Members:
    conditions = (condition for _, condition in measure.entries)
    return frozenset(
        [*members_in(measure.value, measure.before, *conditions), *(("jump", p) for _, p in measure.firings)]
    )


def clusters(items: Sequence[Item], keys: Sequence[Iterable[Hashable]]) -> list[list[Item]]:
    """The items in order, gathered wherever a chain of shared keys joins them."""
    holder: dict[Hashable, int] = {}
    links = [(at, first) for at, own in enumerate(keys) for key in own if (first := holder.setdefault(key, at)) != at]
    if not links:
        return [[each] for each in items]
    gathered: dict[int, list[Item]] = defaultdict(list)
    labels = csgraph.connected_components(_graph(links, len(items)), directed=False)[1]
    for label, item in zip(labels.tolist(), items, strict=True):
        gathered[label].append(item)
    return list(gathered.values())


def _graph(links: Sequence[tuple[int, int]], size: int) -> csr_array:
    return csr_array((np.ones(len(links)), np.array(links, dtype=np.int32).reshape(-1, 2).T), (size, size))


class Dependence:
    """A member needs whatever changes it, and a transition needs whatever decides when it is taken and where to."""

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self._places = {(kind, each.path): at for kind, listed in _kinds(model) for at, each in enumerate(listed)}
        self._needs: dict[Member, set[Member]] = {member: set() for member in self._places}
        for variable in model.variables:
            self._needs["var", variable.path].update(members_in(variable.velocity, variable.initial))
        for each in model.transitions:
            self._needs["jump", each.path].update(_timing_of(each))
            for member in changed_by(each) + [("jump", path) for path in each.fire]:
                self._needs[member].add(("jump", each.path))
            for path, value in each.resets:
                self._needs["var", path].update(members_in(value))
        for queue in model.queues:
            if not queue.is_spelt_out:  # in a ring, each ticket needs the others and all that they wait for
                ring = [("mode", path) for path in queue.tickets]
                for ticket, other in zip(ring, ring[1:] + ring[:1], strict=True):
                    self._needs[ticket].add(other)
                self._needs[ring[0]].update(members_in(queue.size, *queue.pending, *queue.ranks))
        self._members = sorted(self._places, key=lambda member: (member[0] != "mode", self._places[member]))
        self._numbers = numbers = {member: number for number, member in enumerate(self._members)}
        links = [(numbers[member], numbers[need]) for member, needs in self._needs.items() for need in needs]
        self._graph = _graph(links, len(numbers))
        self._uncertain = frozenset(self._reached(self._graph.T, _by_chance(model)))
        self._parts: dict[Members, list[Members]] = {}

    def _reached(self, graph: csr_array, starts: Iterable[Member]) -> list[Member]:
        numbers = [self._numbers[member] for member in starts]
        hops = csgraph.dijkstra(graph, indices=numbers, min_only=True) if numbers else np.empty(0)
        return [self._members[number] for number in np.flatnonzero(hops < np.inf).tolist()]

    def parts(self, watched: Members) -> list[Members]:
        """All that the watched members depend on, in sets that are independent of one another.

        What has no chance in it, such as the phases of a mission, joins nothing: each set that needs it has it too.
        """
        if watched not in self._parts:
            found, uncertain = self._reached(self._graph, watched), self._uncertain
            heads = [member for member in found if member in uncertain]
            sets = clusters(heads, [(member, *(self._needs[member] & uncertain)) for member in heads])
            if len(heads) < len(found):
                certain = self._reached(self._graph, watched - uncertain)
                sets = [self._reached(self._graph, own) if self._needs_certain(own) else own for own in sets]
                held = {member for own in sets for member in own}
                alone = clusters(certain, [(member, *self._needs[member]) for member in certain])
                sets += [own for own in alone if not held.issuperset(own)]
            self._parts[watched] = [*map(frozenset, sets)]
        return self._parts[watched]

    def _needs_certain(self, members: Iterable[Member]) -> bool:
        return not all(self._needs[member] <= self._uncertain for member in members)

    def cone(self, watched: Members) -> Members:
        return frozenset().union(*self.parts(watched))

    def submodel(self, members: Members) -> FlatModel:
        """The model of members that need no others, with no measures."""
        model = self.model
        if len(members) == len(self._places):
            return replace(model, measures={})

        places: dict[str, list[int]] = {"mode": [], "var": [], "jump": []}
        for member in members:
            places[member[0]].append(self._places[member])

        def listed(kind: str, declared: Sequence[Item]) -> tuple[Item, ...]:
            return tuple(map(declared.__getitem__, sorted(places[kind])))

        def trimmed(each: FlatTransition) -> FlatTransition:
            resets = tuple(reset for reset in each.resets if ("var", reset[0]) in members)
            return replace(each, resets=resets, fire=tuple(path for path in each.fire if ("jump", path) in members))

        top, jumps = model.parts[0], sorted(places["jump"])
        queues = model.queues_among({path for kind, path in members if kind == "mode"}) if model.queues else ()
        return FlatModel(
            name=model.name,
            parts=(Part(top.path, top.kind, top.doc, None, ()),),
            machines=listed("mode", model.machines),
            variables=listed("var", model.variables),
            transitions=tuple([trimmed(t) if t.resets or t.fire else t for t in listed("jump", model.transitions)]),
            measures={},
            definitions=model.definitions,
            parameters=model.parameters,
            sources=model.sources,
            queues=tuple(replace(each, position=bisect_left(jumps, each.position)) for each in queues),
        )


def _by_chance(model: FlatModel) -> Iterator[Member]:
    """The members that draw something at random themselves."""
    yield from (("mode", each.path) for each in model.machines if ONE not in each.initial)
    yield from (("var", each.path) for each in model.variables if not each.initial.is_const)
    for each in model.transitions:
        is_drawn = each.trigger in ("rate", "law") or len(each.branches) > 1 or not each.initial_age.is_const
        if is_drawn or any(is_random(value) for _, value in each.resets):
            yield "jump", each.path


def _kinds(model: FlatModel) -> list[tuple[str, Sequence[Machine | FlatVariable | FlatTransition]]]:
    return [("mode", model.machines), ("var", model.variables), ("jump", model.transitions)]


def members_of(model: FlatModel) -> list[Member]:
    return [(kind, each.path) for kind, listed in _kinds(model) for each in listed]


class Renaming:
    """Gives members other paths."""

    def __init__(self, paths: Mapping[Member, str]) -> None:
        self._paths = paths
        self._memo: dict[Term, Term] = {}

    def term(self, term: Term) -> Term:
        return rewrite(term, self._leaf, self._memo) if term.leaves else term

    def _leaf(self, leaf: Term) -> Term:
        if leaf.op == "mode":
            return mode(self._paths["mode", leaf.value[0]], leaf.value[1])
        return var(self._paths["var", leaf.value]) if leaf.op == "var" else leaf

    def measure(self, measure: FlatMeasure) -> FlatMeasure:
        firings = tuple((weight, self._paths["jump", path]) for weight, path in measure.firings)
        return replace(measure.mapped(self.term), firings=firings) if firings else measure.mapped(self.term)


def behaviour(model: FlatModel) -> Hashable:
    """A value that is equal for two models only if they behave alike, member for member, whatever their paths."""
    numbers = {member: str(number) for number, member in enumerate(members_of(model))}
    term = Renaming(numbers).term
    transitions = [
        (
            (each.trigger, each.source, each.dates, each.period),
            (term(each.value), term(each.guard), term(each.speed), term(each.initial_age)),
            None if each.machine is None else numbers["mode", each.machine],
            None if each.clock is None else numbers["var", each.clock],
            tuple([numbers["jump", path] for path in each.fire]),
            tuple([(target, term(weight)) for target, weight in each.branches]),
            tuple([(numbers["var", path], term(value)) for path, value in each.resets]),
        )
        for each in model.transitions
    ]
    machines = [(each.modes, each.initial) for each in model.machines]
    variables = [(term(each.initial), each.low, each.high, term(each.velocity)) for each in model.variables]
    queues = [
        replace(each.mapped(term), path="", tickets=tuple([numbers["mode", path] for path in each.tickets]))
        for each in model.queues
        if not each.is_spelt_out
    ]
    return tuple(machines), tuple(variables), tuple(transitions), tuple(queues)
