"""The moves of a first-come queue that is not spelt out, for many states at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.engines.markov_chain.states import Packing, States
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.flat import TICKET_MODES, FlatQueue

_IDLE, _WAITING, _SERVED = (TICKET_MODES.index(name) for name in ("idle", "waiting", "served"))


class Line:
    """Follows the rule of FlatQueue. The waiting jobs have places from 1. Arrays are indexed by [job, state].

    If no forced jump ranks before the queue (`is_first`) and its terms do not read its tickets, nothing can come
    between its moves, and they are all made in one step.
    """

    def __init__(self, queue: FlatQueue, packing: Packing, is_first: bool) -> None:
        assert queue.first_come, "other queues have no order to keep, and are spelt out"
        self.queue = queue
        self._tickets = [packing.fields["mode", each] for each in queue.tickets]
        self._places = [packing.fields["var", each] for each in queue.tickets]
        terms = (queue.size, *queue.pending, *queue.ranks)
        read = {leaf.value[0] for term in terms for leaf in term.leaves if leaf.op == "mode"}
        self._is_uninterrupted = is_first and read.isdisjoint(queue.tickets)

    def step(self, states: States, is_free: Any) -> tuple[Any, Integers | None]:
        """Which of the free states the queue moves on from, and their words afterwards (None if there are none)."""
        queue = self.queue
        tickets = np.array([states.positions(each) for each in queue.tickets])
        pending = np.array([states.holds(each) for each in queue.pending])
        size = np.broadcast_to(states[queue.size], states.count)
        is_ready = _has_move(tickets, pending, size) & is_free
        if not len(rows := np.flatnonzero(is_ready)):
            return is_ready, None
        words = states.words.take(rows, axis=1)
        tickets, pending, size = tickets.take(rows, axis=1), pending.take(rows, axis=1), size[rows]
        places = np.array([each.read(words) for each in self._places], dtype=np.int16)
        ranks = np.array([states.at(each, rows) for each in queue.ranks], dtype=float) if queue.ranks else None
        before = tickets.copy(), places.copy()
        while _move(tickets, places, pending, size, ranks) and self._is_uninterrupted:
            pass
        for fields, old, new in zip((self._tickets, self._places), before, (tickets, places), strict=True):
            for field, change in zip(fields, old ^ new, strict=True):
                words[field.word] ^= change.astype(np.int64) << field.shift
        return is_ready, words


def _count(flags: Any) -> Any:
    return flags.sum(axis=0, dtype=np.int16)


def _has_move(tickets: Any, pending: Any, size: Any) -> Any:
    is_called = (tickets == _WAITING).any(axis=0) & (_count(tickets == _SERVED) < size)
    return (pending == (tickets == _IDLE)).any(axis=0) | is_called


def _first(flags: Any, columns: Integers) -> Integers:
    """In each of these columns, the first row that is set."""
    countdown = np.arange(len(flags), 0, -1, dtype=np.int16)[:, None]
    return len(flags) - (flags * countdown).max(axis=0)[columns]


def _move(tickets: Any, places: Any, pending: Any, size: Any, ranks: Any) -> bool:
    """Makes the next move in each state that has one, and says whether any had."""
    is_idle, is_waiting = tickets == _IDLE, tickets == _WAITING
    leaving, joining, length = ~(pending | is_idle), pending & is_idle, _count(is_waiting)
    leaves = leaving.any(axis=0)
    joins = joining.any(axis=0) & ~leaves
    calls = (length > 0) & (_count(tickets == _SERVED) < size) & ~leaves & ~joins
    gaps = np.full(len(length), len(tickets) + 1, dtype=np.int16)
    if len(columns := np.flatnonzero(joins)):
        jobs = _first(joining, columns)
        tickets[jobs, columns], places[jobs, columns] = _WAITING, length[columns] + 1
    for is_due, mode in ((leaves, _IDLE), (calls, _SERVED)):
        if len(columns := np.flatnonzero(is_due)):
            jobs = _first(leaving if mode == _IDLE else _next_in_line(is_waiting, places, ranks), columns)
            gaps[columns] = np.where(places[jobs, columns] > 0, places[jobs, columns], gaps[columns])
            tickets[jobs, columns], places[jobs, columns] = mode, 0
    places -= places > gaps
    return bool((leaves | joins | calls).any())


def _next_in_line(is_waiting: Any, places: Any, ranks: Any) -> Any:
    if ranks is None:
        return places == 1
    is_urgent = is_waiting & (ranks == np.where(is_waiting, ranks, np.inf).min(axis=0))
    return places == np.where(is_urgent, places, len(places) + 1).min(axis=0)
