"""The orders in which a limited number of crews take their jobs. Each returns members for the crews' owner."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import any_of, total
from pdmpdsl.language.inspection import is_memoryless
from pdmpdsl.language.members import Jump, Mode, Named, Variable
from pdmpdsl.library.roles import Job, failures_of

# A mode for each part and place grows as the square of the number of parts.
_MOST_IN_MODES = 20


class Ticket(Component):
    """Where one part stands with the crews. Parts under repair keep no order among themselves."""

    idle = Mode(initial=True)
    served = Mode()

    def __init__(self, job: Job, places: int) -> None:
        self.waiting = [Mode() for _ in range(places)]
        self.release = self.served.to(self.idle, when=~job.pending)
        self.hold = job.waiting_for(self.served)


def first_come(jobs: Sequence[Job], size: Any) -> dict[str, Any]:
    """Places in the queue are modes, which suits finite volumes, unless so many parts can only be simulated."""
    is_large = len(jobs) > _MOST_IN_MODES and not _can_be_lumped(jobs)
    return _places_as_numbers(jobs, size) if is_large else _places_as_modes(jobs, size)


def _can_be_lumped(jobs: Sequence[Job]) -> bool:
    """Whether the parts are of few kinds, and need no clocks while they work."""
    kinds = {(type(job.part), frozenset(job.part._anatomy.settings.items())): job.part for job in jobs}
    return len(kinds) <= 3 and all(
        is_memoryless(part, failure) for part in kinds.values() for failure in failures_of(part).values()
    )


def _places_as_modes(jobs: Sequence[Job], size: Any) -> dict[str, Any]:
    places = len(jobs) - 1
    tickets = [Ticket(job, places) for job in jobs]
    lines = [ticket.waiting for ticket in tickets]
    free = Named(total(ticket.served for ticket in tickets) < size)
    taken = [Named(any_of(line[place] for line in lines)) for place in range(places)]
    moves, arrivals = [], []
    for job, ticket, line in zip(jobs, tickets, lines, strict=True):
        ahead, vacant = [ticket.served, *line], [free, *(~each for each in taken)]
        moves.append(
            [
                place.to({ahead[index]: job.pending, ticket.idle: ~job.pending}, when=vacant[index] | ~job.pending)
                for index, place in enumerate(line)
            ]
        )
        # Arrivals are declared last, so they meet a queue without gaps and join at its first vacant place.
        joins = {place: ~vacant[index] & vacant[index + 1] for index, place in enumerate(line)}
        arrivals.append(ticket.idle.to({ticket.served: free, **joins}, when=job.pending & vacant[-1]))
    return {"tickets": tickets, "crew_free": free, "place_taken": taken, "moves": moves, "arrivals": arrivals}


def _places_as_numbers(jobs: Sequence[Job], size: Any) -> dict[str, Any]:
    tickets = [Ticket(job, 1) for job in jobs]
    places = [Variable(bounds=(0, len(jobs))) for _ in jobs]  # from 1; 0 outside the queue
    gap = Variable(bounds=(0, len(jobs)))
    free = Named(total(ticket.served for ticket in tickets) < size)
    length = Named(total(ticket.waiting[0] for ticket in tickets))
    close_up = Jump(when=gap > 0, reset={gap: 0, **{place: place - (place > gap) for place in places}})
    moves, arrivals = [], []
    for job, ticket, place in zip(jobs, tickets, places, strict=True):
        (waiting,) = ticket.waiting
        is_called = (free & (place <= 1)) | ~job.pending
        leaves = {ticket.served: job.pending, ticket.idle: ~job.pending}
        moves.append(waiting.to(leaves, when=is_called, reset={place: 0, gap: place}))
        joins = {ticket.served: free, waiting: ~free}
        arrivals.append(ticket.idle.to(joins, when=job.pending, reset={place: ~free * (length + 1)}))
    state = {"tickets": tickets, "places": places, "gap": gap, "crew_free": free, "queue_length": length}
    return {**state, "close_up": close_up, "moves": moves, "arrivals": arrivals}


def by_priority(jobs: Sequence[Job], size: Any) -> dict[str, Any]:
    """A crew finishes its job, then takes the first that waits."""
    tickets = [Ticket(job, 0) for job in jobs]
    free = Named(total(ticket.served for ticket in tickets) < size)
    waiting = [job.pending & ticket.idle for job, ticket in zip(jobs, tickets, strict=True)]
    starts = [
        ticket.idle.to(ticket.served, when=job.pending & free & ~any_of(waiting[:rank]))
        for rank, (job, ticket) in enumerate(zip(jobs, tickets, strict=True))
    ]
    return {"tickets": tickets, "crew_free": free, "starts": starts}


def preemptive(jobs: Sequence[Job], size: Any) -> dict[str, Any]:
    """The first pending jobs are the ones served, so there is nothing to remember."""
    pending = [job.pending for job in jobs]
    return {"holds": [job.waiting_for(total(pending[:rank]) < size) for rank, job in enumerate(jobs)]}
