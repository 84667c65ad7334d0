"""Queues. Their whole state lies in slots, and follows from the tickets' modes and the order of arrival.

A plain first-come queue is a ring of links. Any other keeps its waiting jobs in a tournament, and if it is preemptive
its served jobs in a second one. A job's *number* counts from 1 within its queue, so that 0 can stand for none.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import apart, inlined, kernel, reals_from
from pdmpdsl.engines.simulation.kernels.record import (
    BAD_QUEUE,
    BY_RANK_THEN_ARRIVAL,
    FIRST_COME,
    FORCED,
    LOG_PATH,
    PREEMPTIVE,
    Reals,
    Sim,
)
from pdmpdsl.engines.simulation.kernels.slots import change_mode, fail, flag, write_log

# The slots of a ticket, in the order of its modes.
IDLE, WAITING, SERVED = range(3)
# The slots of a queue. Two arrays follow, each of `2 * (jobs + 1)` slots.
IN_SERVICE, IN_LINE, ARRIVALS, HEADER = range(4)


@inlined
def _books(sim: Sim, queue: int) -> Reals:
    return reals_from(sim.s, sim.queue_slot[queue])


@kernel
def _goes_first(sim: Sim, queue: int, one: int, other: int) -> bool:
    """Whether the job numbered `one` is more urgent than the `other`."""
    before = sim.job_from[queue] - 1
    rank, other_rank = sim.s[sim.job_rank[before + one]], sim.s[sim.job_rank[before + other]]
    if rank != other_rank:
        return rank < other_rank
    if sim.queue_order[queue] == BY_RANK_THEN_ARRIVAL:
        arrived = reals_from(_books(sim, queue), HEADER + 2 * (sim.job_from[queue + 1] - before))
        return arrived[one] < arrived[other]
    return one < other


@apart
def _enter(sim: Sim, queue: int, job: int, state: int, is_in: int) -> None:
    """Put a job in the tournament of this state, or take it out. The most urgent waiting job wins, the least served."""
    jobs, number = sim.job_from[queue + 1] - sim.job_from[queue], job - sim.job_from[queue] + 1
    winners = reals_from(_books(sim, queue), HEADER + (2 * (jobs + 1) if state == SERVED else 0))
    node, winner = jobs + number - 1, number * is_in
    winners[node] = winner
    while node > 1:
        rival = int(winners[node ^ 1])
        if winner == 0 or (rival != 0 and _goes_first(sim, queue, rival, winner) == (state == WAITING)):
            winner = rival
        node >>= 1
        winners[node] = winner


@apart
def _line_up(sim: Sim, queue: int, job: int, is_in: int) -> None:
    """Add a job to those that wait, or take it out."""
    books, number = _books(sim, queue), job - sim.job_from[queue] + 1
    books[IN_LINE] += 2 * is_in - 1
    if sim.queue_order[queue] != FIRST_COME:
        if is_in and sim.queue_order[queue] == BY_RANK_THEN_ARRIVAL:
            books[ARRIVALS] += 1
            books[HEADER + 2 * (sim.job_from[queue + 1] - sim.job_from[queue] + 1) + number] = books[ARRIVALS]
        _enter(sim, queue, job, WAITING, is_in)
        return
    links = reals_from(books, HEADER)  # for each number the one ahead, then the one behind; 0 closes the ring
    if is_in:
        links[2 * number] = last = links[0]
        links[2 * int(last) + 1] = links[0] = number
    else:
        ahead, behind = links[2 * number], links[2 * number + 1]
        links[2 * int(ahead) + 1], links[2 * int(behind)] = behind, ahead
        links[2 * number] = links[2 * number + 1] = 0.0


@inlined
def _attend(sim: Sim, queue: int, job: int, is_in: int) -> None:
    """Add a job to those that are served, or take it out."""
    _books(sim, queue)[IN_SERVICE] += 2 * is_in - 1
    if sim.queue_order[queue] == PREEMPTIVE:
        _enter(sim, queue, job, SERVED, is_in)


@apart
def _follow_job(sim: Sim, queue: int, job: int, state: int) -> int:
    """Let a job join or leave, or take its new place if only its rank has changed. Returns its new state."""
    is_pending, order = sim.s[sim.job_pending[job]] != 0, sim.queue_order[queue]
    if is_pending and math.isnan(sim.s[sim.job_rank[job]]):
        fail(sim, BAD_QUEUE, queue, math.nan)
    elif state == SERVED:
        _books(sim, queue)[IN_SERVICE] -= not is_pending
        if order == PREEMPTIVE:
            _enter(sim, queue, job, SERVED, is_pending)
    elif is_pending != (state == WAITING):
        _line_up(sim, queue, job, is_pending)
    elif is_pending and order != FIRST_COME:
        _enter(sim, queue, job, WAITING, 1)
    return max(state, WAITING) if is_pending else IDLE


@apart
def _call_next(sim: Sim, queue: int) -> int:
    """Serve one more job or interrupt one, if that is due. Returns the job, or else -1."""
    books, size, before = _books(sim, queue), sim.s[sim.queue_size[queue]], sim.job_from[queue] - 1
    first = int(books[HEADER + 1])  # behind 0 in a ring, and the winner of a tournament
    if math.isnan(size):
        fail(sim, BAD_QUEUE, queue, size)
    elif books[IN_SERVICE] < size:
        if first:
            _line_up(sim, queue, before + first, 0)
            _attend(sim, queue, before + first, 1)
            return before + first
    elif sim.queue_order[queue] == PREEMPTIVE and books[IN_SERVICE]:
        last = int(books[HEADER + 2 * (sim.job_from[queue + 1] - before) + 1])
        if books[IN_SERVICE] - 1 >= size or (first != 0 and _goes_first(sim, queue, first, last)):
            _attend(sim, queue, before + last, 0)
            _line_up(sim, queue, before + last, 1)
            return before + last
    return -1


@inlined
def run_queue(sim: Sim, item: int) -> None:
    """Move at most one ticket, so that other forced jumps may come before the next."""
    s, is_call = sim.s, item & 1
    job = _call_next(sim, item >> 1) if is_call else item >> 1
    if job < 0:
        return
    queue, ticket = sim.job_queue[job], sim.job_ticket[job]
    books, is_pending = _books(sim, queue), s[sim.job_pending[job]] > 0
    source = SERVED if s[ticket + SERVED] > 0 else WAITING if s[ticket + WAITING] > 0 else IDLE
    # With nobody in line, a plain queue only counts. In another, a more urgent job may yet join at this instant.
    is_direct = sim.queue_order[queue] == FIRST_COME and books[IN_LINE] <= 0
    if is_call:
        target = WAITING + SERVED - source
    elif is_direct and is_pending and source == IDLE and books[IN_SERVICE] < s[sim.queue_size[queue]]:
        books[IN_SERVICE] += 1
        target = SERVED
    elif is_direct and not is_pending and source == SERVED:
        books[IN_SERVICE] -= 1
        target = IDLE
    else:
        target = _follow_job(sim, queue, job, source)
    if books[IN_LINE] > 0:
        flag(sim, FORCED, sim.queue_call[queue])
    if source != target:
        change_mode(sim, ticket + source, ticket + target)
        if sim.logging == LOG_PATH:
            write_log(sim, -1 - sim.transitions - job, target)
