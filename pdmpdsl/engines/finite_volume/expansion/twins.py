"""Identical parts, whose terms are equal, and whose modes are lumped unless their clocks are meshed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

from pdmpdsl.core.terms import ZERO, Term, make, mode
from pdmpdsl.engines.finite_volume.expansion.clocks import Clock
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatQueue
from pdmpdsl.process.structure.coordinates import Bundle, Symmetries
from pdmpdsl.process.symmetry.detection import find_symmetries


def find_twins(model: FlatModel, stop: Term, clocks: Sequence[Clock]) -> Symmetries:
    """Only where the order of declaration decides nothing, and twins start alike."""
    queues = [each for each in model.queues if not each.is_spelt_out]
    if any(each.trigger == "when" or (each.fire and queues) for each in model.transitions):
        return ()
    if not all(map(_joins_singly, queues)):
        return ()
    # A queue is as symmetric as a measure that names each ticket together with what it waits for.
    described = {f"{each.path}:queue": _as_measure(each) for each in queues}
    groups = find_symmetries(replace(model, measures={**model.measures, **described}, queues=()), stop)
    initial, names = {each.path: each.initial for each in model.machines}, {each.path: each for each in clocks}

    def outline(bundle: Bundle) -> Hashable:
        own = [(at, names[path].risks) for at, path in enumerate(bundle.transitions) if path in names]
        return tuple(initial[path] for path in bundle.machines), tuple(own)

    return tuple(group for group in groups if len(set(map(outline, group))) == 1)


def _joins_singly(queue: FlatQueue) -> bool:
    """Whether each job waits on a component of its own, so that one jump makes at most one of them pending."""
    read = [{leaf.value[0] if leaf.op == "mode" else None for leaf in each.leaves} for each in queue.pending]
    machines = set().union(*read)
    return None not in machines and len(machines) == sum(map(len, read)) and machines.isdisjoint(queue.tickets)


def _as_measure(queue: FlatQueue) -> FlatMeasure:
    jobs = zip(queue.tickets, queue.pending, queue.ranks or [ZERO] * len(queue.tickets), strict=True)
    listed = [Term("job", (mode(ticket, "idle"), pending, rank)) for ticket, pending, rank in jobs]
    return FlatMeasure("mean", make("add", *listed), before=queue.size)


class Likeness:
    """Tells which sets of clocks are turned into one another by exchanging twins."""

    def __init__(self, clocks: Sequence[Clock], twins: Symmetries) -> None:
        seats: dict[str, tuple[int, int, int]] = {}
        for number, group in enumerate(twins):
            for role, paths in enumerate(zip(*(each.transitions for each in group), strict=True)):
                if seats.keys().isdisjoint(paths):  # groups may lie within groups
                    seats |= {path: (number, seat, role) for seat, path in enumerate(paths)}
        self._seats = [seats.get(each.path, (-1, 0, at)) for at, each in enumerate(clocks)]
        self._clocks, self._twins = clocks, twins
        self._seated = {seat: at for at, seat in enumerate(self._seats)}

    def orbits(self) -> list[int]:
        """By clock, a label that is the same for all that lumping may exchange it with, through any of the groups."""
        from scipy.cluster.hierarchy import DisjointSet

        paths = DisjointSet(each.path for each in self._clocks)
        for group in self._twins:
            for first, *others in zip(*(each.transitions for each in group), strict=True):
                for other in others if first in paths else ():
                    paths.merge(first, other)
        labels: dict[str, int] = {}
        return [labels.setdefault(paths[each.path], at) for at, each in enumerate(self._clocks)]

    def first(self, clocks: Sequence[int]) -> tuple[int, ...]:
        """The set like this one that has the first seats of its groups."""
        places = [self._seats[each] for each in clocks]
        taken = {group: sorted({seat for own, seat, _ in places if own == group}) for group, _, _ in places}
        return tuple(sorted(self._seated[group, taken[group].index(seat), role] for group, seat, role in places))

    def lumped(self, size: int) -> Symmetries:
        """The twins that can still be lumped while any first set of so many clocks is told apart."""
        apart = {self._clocks[at].path for (_, seat, _), at in self._seated.items() if seat < size}
        groups = (tuple(each for each in group if apart.isdisjoint(each.transitions)) for group in self._twins)
        return tuple(group for group in groups if len(group) > 1)

    def kind(self, clocks: Sequence[int]) -> Hashable:
        roles = defaultdict(list)
        for group, seat, role in (self._seats[each] for each in clocks):
            roles[group, seat].append(role)
        return tuple(sorted((group, tuple(sorted(own))) for (group, _), own in roles.items()))
