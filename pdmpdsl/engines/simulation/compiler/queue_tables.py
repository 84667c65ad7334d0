"""Lays out the queues, which the kernels run themselves."""

from __future__ import annotations

from collections.abc import Collection

from pdmpdsl.core.terms import NOW, ZERO, mode, var
from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.engines.simulation.kernels import record
from pdmpdsl.engines.simulation.kernels.queues import HEADER
from pdmpdsl.process.flat import FlatModel, FlatQueue
from pdmpdsl.process.queues import compacted, spelt_out


def as_simulated(model: FlatModel, keep: Collection[str] = ()) -> FlatModel:
    """The model with only the names in `keep`. Its queues are compact, unless a rank can change between events."""
    opened = model.opened(keep) if keep else model.compact
    return spelt_out(opened) if _has_flowing_ranks(model) else compacted(opened)


def _has_flowing_ranks(model: FlatModel) -> bool:
    ranks = [rank for each in model.queues for rank in each.ranks]
    if not ranks:
        return False
    inline = model.inliner(model.numbers)
    flowing = {NOW, *(var(each.path) for each in model.variables if inline(each.velocity) != ZERO)}
    return any(not flowing.isdisjoint(inline(rank).leaves) for rank in ranks)


def lay_out_queue(assembly: Assembly, queue: FlatQueue) -> None:
    """Add the queue to the forced jumps: an item for each job, and then one that calls the waiting jobs."""
    slots, columns, jobs = assembly.slots, assembly.columns, len(queue.tickets)
    index, order = len(columns["queue_slot"]), _order(queue)
    for ticket, pending, rank in zip(queue.tickets, queue.pending, queue.ranks or [ZERO] * jobs, strict=True):
        inputs = slots.of(pending, f"{ticket} pending"), slots.of(rank, f"{ticket} rank")
        first_mode = slots.of(mode(ticket, "idle"))
        job = assembly.add(job_queue=index, job_ticket=first_mode, job_pending=inputs[0], job_rank=inputs[1])
        item = _forced(assembly, inputs[0], record.FIRST_QUEUE_ITEM - 2 * job)
        assembly.depends("forced", item, inputs[: 1 + bool(queue.ranks)])
    assembly.close(job_from="job_queue")
    size = slots.of(queue.size, f"{queue.path} size")
    call = _forced(assembly, slots.of(ZERO, "zero"), record.FIRST_QUEUE_ITEM - 2 * index - 1)
    assembly.depends("forced", call, [size])
    arrays = 1 + (order in (record.BY_RANK_THEN_ARRIVAL, record.PREEMPTIVE))
    books = [slots.new(queue.path) for _ in range(HEADER + arrays * 2 * (jobs + 1))]
    assembly.add(queue_slot=books[0], queue_size=size, queue_order=order, queue_call=call)
    if order == record.FIRST_COME:  # the link to the job behind, for each job, gives the whole order
        assembly.memory += [(slot, jobs.bit_length()) for slot in books[HEADER + 3 :: 2]]
    elif order == record.BY_RANK_THEN_ARRIVAL:
        assembly.memory.append((books[0], record.KEY_BITS))


def _forced(assembly: Assembly, slot: int, item: int) -> int:
    return assembly.add(forced_slot=slot, forced_transition=item)


def _order(queue: FlatQueue) -> int:
    if queue.first_come:
        return record.BY_RANK_THEN_ARRIVAL if queue.ranks else record.FIRST_COME
    return record.PREEMPTIVE if queue.preemptive else record.BY_RANK_THEN_LIST
