"""The orders in which a limited number of servers take their jobs. Each function returns members for `__connect__`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.queues import Queue, Ticket
from pdmpdsl.library.roles import Job


def queue(
    pending: Sequence[Any],
    size: Any,
    *,
    ranks: Sequence[Any] | None = None,
    first_come: bool = True,
    preemptive: bool = False,
) -> dict[str, Any]:
    """A queue, and under "tickets" each job's ticket, whose modes `idle`, `waiting` and `served` are conditions.

    Args:
        pending: For each job, the condition that it wants a server, or wants to keep the one that it has.
        size: The number of servers. It may depend on the state.
        ranks: For each job, a number that may depend on the state. The least goes first.
        first_come: Whether jobs of one rank go in their order of arrival, or else in the order of the list.
        preemptive: Whether a job gives up its server to one that goes before it.

    >>> pumps = [Unit(life=100, repair=1) for _ in range(3)]
    >>> len(queue([pump.down for pump in pumps], 1)["tickets"])
    3
    """
    tickets = [Ticket() for _ in pending]
    return {"tickets": tickets, "queue": Queue(tickets, pending, size, ranks or (), first_come, preemptive)}


def first_come(jobs: Sequence[Job], size: Any, ranks: Sequence[Any] | None = None) -> dict[str, Any]:
    """A free crew takes the job that has waited longest."""
    return _holding(jobs, queue([job.pending for job in jobs], size, ranks=ranks))


def by_priority(jobs: Sequence[Job], size: Any, ranks: Sequence[Any] | None = None) -> dict[str, Any]:
    """A crew finishes its job, then takes the first of the list that waits."""
    return _holding(jobs, queue([job.pending for job in jobs], size, ranks=ranks, first_come=False))


def preemptive(jobs: Sequence[Job], size: Any, ranks: Sequence[Any] | None = None) -> dict[str, Any]:
    """The first pending jobs of the list are the ones served."""
    return _holding(jobs, queue([job.pending for job in jobs], size, ranks=ranks, first_come=False, preemptive=True))


def _holding(jobs: Sequence[Job], members: dict[str, Any]) -> dict[str, Any]:
    tickets = members["tickets"]
    return members | {"holds": [job.waiting_for(ticket.served) for job, ticket in zip(jobs, tickets, strict=True)]}
