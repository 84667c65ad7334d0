"""Spells queues out in plain modes and forced jumps, for the readers that know nothing else, and takes that back."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, call, const, make, mode, rewrite, subtract, var
from pdmpdsl.process.flat_members import TICKET_MODES, FlatQueue, FlatTransition, FlatVariable, Machine

if TYPE_CHECKING:
    from pdmpdsl.process.flat import FlatModel

MOST_IN_MODES = 20
"""Places are modes up to so many jobs. That suits the meshes, but the model grows as the square of the number."""
MOST_LUMPED = 150
"""The same for jobs of few kinds, whose states can be lumped only if their places are modes."""
_FEW_KINDS = 3


def spelt_out(model: FlatModel) -> FlatModel:
    """The same process, in which transitions move the tickets."""
    if all(each.is_spelt_out for each in model.queues):
        return model
    model = _substituted(model, {leaf: term for each in model.queues for leaf, term in _meanings(each).items()})
    # A preemptive queue has no memory: its formulas say it all.
    gone = {path for each in model.queues if each.preemptive for path in each.tickets}
    queues = [each for each in model.queues if not each.preemptive]
    modes = {path: names for each in queues for names in [_modes(each)] for path in each.tickets}
    variables, moves = list(model.variables), defaultdict[int, list[FlatTransition]](list)
    for each in queues:
        spelling = _Spelling(each)
        moves[each.position] += spelling.moves()
        variables += spelling.variables
    transitions = []
    for position in range(len(model.transitions) + 1):
        transitions += [*moves.get(position, ()), *model.transitions[position : position + 1]]
    return replace(
        model,
        machines=_with_modes([each for each in model.machines if each.path not in gone], modes),
        variables=tuple(variables),
        transitions=tuple(transitions),
        queues=tuple(replace(each, is_spelt_out=True) for each in queues),
    )


def compacted(model: FlatModel) -> FlatModel:
    """The inverse of `spelt_out`."""
    if not any(each.is_spelt_out for each in model.queues):
        return model
    owners = {path: each.path for each in model.queues for path in each.tickets}
    bookkeeping, positions, transitions = model.bookkeeping, dict[str, int](), list[FlatTransition]()
    for each in model.transitions:
        if each.machine in owners:
            positions.setdefault(owners[each.machine], len(transitions))
        elif each.path not in bookkeeping:
            transitions.append(each)
    places = {
        mode(each.path, name): FALSE if index else mode(each.path, "waiting")
        for each in model.machines
        if each.path in owners
        for index, name in enumerate(name for name in each.modes if name not in TICKET_MODES)
    }
    model = replace(
        model,
        machines=_with_modes(model.machines, dict.fromkeys(owners, TICKET_MODES)),
        variables=tuple(each for each in model.variables if each.path not in bookkeeping),
        transitions=tuple(transitions),
        queues=tuple(replace(each, is_spelt_out=False, position=positions[each.path]) for each in model.queues),
    )
    return _substituted(model, places)


def can_be_lumped(queue: FlatQueue, transitions: Mapping[str | None, Sequence[FlatTransition]]) -> bool:
    """Whether the jobs are of few kinds, whose parts need no clock outside their repair. Both are given in numbers."""
    kinds = set()
    for ticket, pending in zip(queue.tickets, queue.pending, strict=True):
        machines = sorted({leaf.value[0] for leaf in pending.leaves if leaf.op == "mode"})
        own = [each for machine in machines for each in transitions.get(machine, ())]
        if any(each.trigger in ("law", "delay") and mode(ticket, "served") not in each.guard.leaves for each in own):
            return False
        kinds.add(tuple((each.source, each.trigger, each.value if each.trigger != "when" else None) for each in own))
    return len(kinds) <= _FEW_KINDS


def _substituted(model: FlatModel, meanings: Mapping[Term, Term]) -> FlatModel:
    """Meanings may mention the tickets of other queues, and so are opened in their turn."""
    memo: dict[Term, Term] = {}

    def meaning(leaf: Term) -> Term:
        return change(meanings[leaf]) if leaf in meanings else leaf

    def change(term: Term) -> Term:
        return term if meanings.keys().isdisjoint(term.leaves) else rewrite(term, meaning, memo)

    if not meanings:
        return model
    return replace(model.mapped(change), definitions={path: change(each) for path, each in model.definitions.items()})


def _has_place_modes(queue: FlatQueue) -> bool:
    return queue.first_come and len(queue.tickets) <= (MOST_LUMPED if queue.is_lumpable else MOST_IN_MODES)


def _places(queue: FlatQueue) -> list[str]:
    """One job is in service while others wait, unless there can be no server, or it is chosen among them all."""
    return [f"waiting[{place}]" for place in range(len(queue.tickets) - (queue.is_staffed and not queue.ranks))]


def _modes(queue: FlatQueue) -> tuple[str, ...]:
    if not queue.first_come:
        return "idle", "served"
    return ("idle", "served", *_places(queue)) if _has_place_modes(queue) else TICKET_MODES


def _with_modes(machines: Iterable[Machine], modes: Mapping[str, tuple[str, ...]]) -> tuple[Machine, ...]:
    def with_modes(path: str) -> Machine:
        return Machine(path, modes[path], (ONE,) + (ZERO,) * (len(modes[path]) - 1))

    return tuple(with_modes(each.path) if each.path in modes else each for each in machines)


def _meanings(queue: FlatQueue) -> dict[Term, Term]:
    """What the modes of the tickets stand for, where the spelling has other modes."""
    meanings, places = {}, _places(queue) if _has_place_modes(queue) else None
    for job, (ticket, pending) in enumerate(zip(queue.tickets, queue.pending, strict=True)):
        idle, waiting, served = (mode(ticket, name) for name in TICKET_MODES)
        if not queue.first_come:
            meanings[idle] = make("and", _no(pending), TRUE if queue.preemptive else _no(served))
            meanings[waiting] = make("and", pending, _no(served))
        elif places is not None:
            meanings[waiting] = make("or", *[mode(ticket, place) for place in places])
        if queue.preemptive:
            meanings[served] = make("and", pending, make("lt", make("add", *_pending_ahead(queue, job)), queue.size))
    return meanings


def _pending_ahead(queue: FlatQueue, job: int) -> Sequence[Term]:
    if not queue.ranks:
        return queue.pending[:job]
    return [
        make("and", pending, make("le" if other < job else "lt", rank, queue.ranks[job]))
        for other, (pending, rank) in enumerate(zip(queue.pending, queue.ranks, strict=True))
        if other != job
    ]


def _no(condition: Term) -> Term:
    return make("not", condition)


def _least(terms: Sequence[Term]) -> Term:
    half = len(terms) // 2
    return call("Min", _least(terms[:half]), _least(terms[half:])) if half else terms[0]


class _Spelling:
    """The forced jumps of one queue, in the order in which they must be tried, and the variables that they keep."""

    def __init__(self, queue: FlatQueue) -> None:
        self.queue, self.variables = queue, list[FlatVariable]()
        self.jobs = list(enumerate(zip(queue.tickets, queue.pending, strict=True)))
        # With a counter in place of a sum, no jump reads every ticket.
        is_long = not _has_place_modes(queue) if queue.first_come else len(queue.tickets) > MOST_LUMPED
        self.counter = self._variable("in_service") if is_long else None
        busy = self.counter or make("add", *[mode(ticket, "served") for ticket in queue.tickets])
        self.free = make("lt", busy, queue.size)

    def moves(self) -> Iterator[FlatTransition]:
        for job, (ticket, pending) in self.jobs:
            yield self._move(f"release[{job}]", ticket, "served", "idle", _no(pending), self._counted(const(-1)))
        if not self.queue.first_come:
            yield from self._in_list_order()
        else:
            yield from self._in_modes() if _has_place_modes(self.queue) else self._in_numbers()

    def _variable(self, name: str) -> Term:
        path = f"{self.queue.path}.{name}"
        self.variables.append(FlatVariable(path, ZERO, ZERO, const(len(self.jobs)), ZERO))
        return var(path)

    def _counted(self, step: Term) -> dict[Term, Term]:
        return {} if self.counter is None else {self.counter: make("add", self.counter, step)}

    def _move(
        self,
        name: str,
        ticket: str | None,
        source: str | None,
        to: str | Mapping[str, Term],
        when: Term,
        resets: Mapping[Term, Term] | None = None,
    ) -> FlatTransition:
        branches = ((to, ONE),) if isinstance(to, str) else tuple(each for each in to.items() if each[1] != FALSE)
        changes = tuple((variable.value, value) for variable, value in (resets or {}).items())
        return FlatTransition(f"{self.queue.path}.{name}", ticket, source, branches, "when", when, resets=changes)

    def _most_urgent(self, waiting: Sequence[Term]) -> list[Term]:
        """For each job, the condition that no job of lesser rank waits."""
        if not self.queue.ranks:
            return [TRUE] * len(waiting)
        by_rank = defaultdict(list)
        for rank, each in zip(self.queue.ranks, waiting, strict=True):
            by_rank[rank].append(each)
        any_waits = {rank: make("or", *listed) for rank, listed in by_rank.items()}

        def is_least(own: Term) -> Term:
            before = [make("and", waits, make("lt", rank, own)) for rank, waits in any_waits.items() if rank != own]
            return _no(make("or", *before))

        least = {rank: is_least(rank) for rank in any_waits}
        return [least[rank] for rank in self.queue.ranks]

    def _in_list_order(self) -> Iterator[FlatTransition]:
        """Among the jobs that may start, the order of the jumps decides."""
        urgent = self._most_urgent([make("and", pending, mode(ticket, "idle")) for _, (ticket, pending) in self.jobs])
        for job, (ticket, pending) in self.jobs:
            is_called = make("and", pending, self.free, urgent[job])
            yield self._move(f"start[{job}]", ticket, "idle", "served", is_called, self._counted(ONE))

    def _in_modes(self) -> Iterator[FlatTransition]:
        places, is_ranked = _places(self.queue), bool(self.queue.ranks)
        lines = [[mode(ticket, place) for place in places] for ticket in self.queue.tickets]
        vacant = [FALSE if is_ranked else self.free, *[_no(make("or", *taken)) for taken in zip(*lines, strict=True)]]
        ahead = ["served", *places]
        for job, (ticket, pending) in self.jobs:
            for index, place in enumerate(places):
                to = {ahead[index]: pending, "idle": _no(pending)} if vacant[index] != FALSE else {"idle": ONE}
                yield self._move(f"move[{job}][{index}]", ticket, place, to, make("or", vacant[index], _no(pending)))
        # Arrivals meet a queue without gaps, and join at its first vacant place.
        joins = {place: make("and", _no(vacant[index]), vacant[index + 1]) for index, place in enumerate(places)}
        for job, (ticket, pending) in self.jobs:
            has_room = make("and", pending, vacant[-1])
            yield self._move(f"join[{job}]", ticket, "idle", {"served": vacant[0], **joins}, has_room)
        urgent = self._most_urgent([make("or", *line) for line in lines])
        for index, place in enumerate(places if is_ranked else ()):
            for job, (ticket, _) in self.jobs:
                yield self._move(f"start[{job}][{index}]", ticket, place, "served", make("and", self.free, urgent[job]))

    def _in_numbers(self) -> Iterator[FlatTransition]:
        places = [self._variable(f"place[{job}]") for job, _ in self.jobs]  # from 1; 0 outside the queue
        gap, length = self._variable("gap"), self._variable("length")
        closed = {place: subtract(place, make("lt", gap, place)) for place in places}
        yield self._move("close_up", None, None, {}, make("lt", ZERO, gap), {gap: ZERO, **closed})
        waiting = [mode(ticket, "waiting") for ticket in self.queue.tickets]
        urgent, first = self._most_urgent(waiting), ONE
        if self.queue.ranks:
            rows, last = zip(waiting, urgent, places, strict=True), const(len(places))
            first = _least([make("where", make("and", waits, is_urgent), at, last) for waits, is_urgent, at in rows])
        leaving = [{place: ZERO, gap: place, length: subtract(length, ONE)} for place in places]
        for job, (ticket, pending) in self.jobs:
            yield self._move(f"leave[{job}]", ticket, "waiting", "idle", _no(pending), leaving[job])
        at_once = FALSE if self.queue.ranks else make("and", self.free, make("le", length, ZERO))
        longer = make("add", length, _no(at_once))
        for job, (ticket, pending) in self.jobs:
            joined = {places[job]: make("mul", _no(at_once), longer), length: longer, **self._counted(at_once)}
            to = {"served": at_once, "waiting": _no(at_once)}
            yield self._move(f"join[{job}]", ticket, "idle", to, pending, joined)
        for job, (ticket, _) in self.jobs:
            is_called = make("and", self.free, urgent[job], make("le", places[job], first))
            yield self._move(f"start[{job}]", ticket, "waiting", "served", is_called, leaving[job] | self._counted(ONE))
