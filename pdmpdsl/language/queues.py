"""The declaration of a queue, with which the library shares out crews and spares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import as_term
from pdmpdsl.language.members import Member, Mode
from pdmpdsl.language.sites import mistake


class Ticket(Component):
    """Where one job stands in a queue. Only the queue moves it."""

    _is_bookkeeping = True

    idle = Mode(initial=True)
    waiting = Mode()
    served = Mode()


class Queue(Member):
    """Jobs that share `size` servers. `process.flat.FlatQueue` gives the rules."""

    def __init__(
        self,
        tickets: Sequence[Ticket],
        pending: Sequence[Any],
        size: Any,
        ranks: Sequence[Any] = (),
        first_come: bool = True,
        preemptive: bool = False,
    ) -> None:
        super().__init__()
        if len(pending) != len(tickets) or len(ranks) not in (0, len(tickets)):
            raise mistake(
                f"a queue of {len(tickets)} jobs has {len(pending)} conditions and {len(ranks)} ranks. "
                "Give one of each for every job."
            )
        if preemptive and first_come:
            raise mistake("a preemptive queue keeps no order of arrival. Give it first_come=False.")
        self._served = tuple(ticket.served for ticket in tickets)
        self._pending = tuple(as_term(each, "the condition that a job is pending") for each in pending)
        self._size = as_term(size, "the size of a queue")
        self._ranks = tuple(as_term(each, "the rank of a job") for each in ranks)
        self._first_come, self._preemptive = first_come, preemptive
