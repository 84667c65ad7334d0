"""Repair crews, and which parts each one serves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import least, total, where
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Mode, Named, Parameter
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.options import COUNT, condition, rounded, switch, take_options, users_own
from pdmpdsl.library.parts import Holders, distinct, is_block, parts_within, place_of, users
from pdmpdsl.library.priorities import Priority, declare_priority, in_order, ranking
from pdmpdsl.library.queues import queue
from pdmpdsl.library.repairs import Job, job_of
from pdmpdsl.library.spares import ready_to_start

_OPTIONS = ("shift", "delay")


class Crew(Component):
    """`size` repairers, shared by all the blocks that are given this one object as `crews=`.

    `busy` is the number that are at work.

    Args:
        size: The number of repairs that can go on at once.
        priority: The order of work; first come first served by default. True takes the parts in the order in which
            they are listed, and a list names those that go first. "critical" takes first whatever has stopped the
            system. A dict gives parts or blocks an urgency, which is a number or an expression of the state, and a
            function gives it for each part. The most urgent goes first.
        preemptive: Whether a more urgent failure interrupts a repair, which later resumes where it stopped.
        shift: The condition under which they work, such as `now % 24 < 8`. Repairs pause while it is false.
        delay: The call-out time, as a number or a law. Each repairer who comes stays until there is no work left.

    >>> pump = Unit(life=Exponential(mean=90), repair=Exponential(mean=6))
    >>> round(steady_state(Series([pump], crews=Crew(1, delay=4)))["availability"], 4)
    0.9
    """

    _switches = ("priority", "preemptive")

    size = Parameter(1, **COUNT)
    busy = Named(0)  # how many are at work; defined once the parts are known

    @checked("Write Crew(2, priority=True).")
    def __init__(
        self,
        size: Any = None,
        *,
        priority: Priority = False,
        preemptive: bool = False,
        shift: Any = None,
        delay: Any = None,
    ) -> None:
        if size is not None:
            self.size = size
        condition(self, "shift", shift, "shift=now % 24 < 8")
        own = users_own(self, Crew, _OPTIONS)
        given = {name: value for name, value in {"shift": shift, "delay": delay}.items() if value is not None}
        self._used = take_options(self, {name: {} for name in _OPTIONS if name not in own}, given)
        declare_priority(self, priority)
        self._is_preemptive = switch(self, "preemptive", preemptive)
        if preemptive and not priority:
            raise mistake("Crew: preemptive=True needs an order of urgency. Add priority=True, or a list of parts.")

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        employers = _employers(self, holders)
        parts = in_order(self, _parts_served(self, _in_model_order(employers, holders), holders))
        if not (jobs := _jobs(parts, holders)):
            return {}
        ready, added = ready_to_start(jobs, holders), dict[str, Any]()
        servers = rounded(self.size)
        if "delay" in self._used:
            added = self._call_outs(total(ready), len(jobs), holders)
            servers = total(each.on_site for each in added["repairers"])
        is_working = self.shift if "shift" in self._used else True
        ranks, first_come = ranking(self, [job.part for job in jobs], holders)
        is_plain = first_come and ranks is None
        # Where there is a choice of jobs, it is made when the shift begins.
        size = servers if is_plain or self._is_preemptive else where(is_working, servers, 0)
        line = queue(
            ready, size, ranks=ranks, first_come=first_come and not self._is_preemptive, preemptive=self._is_preemptive
        )
        return added | _staffed(jobs, ready, line, servers, is_working)

    def _call_outs(self, demand: Any, jobs: int, holders: Holders) -> dict[str, Any]:
        size = holders.number(rounded(self.size), self)
        repairers = [Repairer() for _ in range(int(size) if size is not None and 1 <= size < jobs else jobs)]
        called = total(each.coming + each.on_site for each in repairers)
        is_short = Named((called < demand) & (called < rounded(self.size)))
        is_idle = Named(total(each.on_site for each in repairers) > demand)
        return {
            "repairers": repairers,
            "is_short": is_short,
            "is_idle": is_idle,
            "call": [each.away.to(each.coming, when=is_short) for each in repairers],
            "arrive": [each.coming.to(each.on_site, after=self.delay) for each in repairers],
            "leave": [each.on_site.to(each.away, when=is_idle) for each in repairers],
        }


class Repairer(Component):
    """Where one member of a crew that must be called out is."""

    _is_bookkeeping = True

    away = Mode(initial=True)
    coming = Mode()
    on_site = Mode()


def own_crews(block: Component, holders: Holders) -> dict[str, Any]:
    """The members that `crews=number` adds to a block."""
    if not (jobs := _jobs(_parts_served(block, [block], holders), holders)):
        return {}
    ready, size = ready_to_start(jobs, holders), rounded(block.crews)
    return _staffed(jobs, ready, queue(ready, size), size, True)


def _jobs(parts: Sequence[Component], holders: Holders) -> list[Job]:
    jobs = [job for part in parts if (job := job_of(part, holders))]
    if not jobs:
        caution(
            "a crew has nothing to repair: its parts have no repair, or are in inner blocks with crews of their own. "
            "Give them repair=, or remove one of the crews."
        )
    for doubt in dict.fromkeys(job.doubt for job in jobs if job.doubt):
        caution(doubt)
    return jobs


def _staffed(
    jobs: Sequence[Job], ready: Sequence[Any], line: dict[str, Any], servers: Any, is_working: Any
) -> dict[str, Any]:
    holds = [job.waiting_for(ticket.served & is_working) for job, ticket in zip(jobs, line["tickets"], strict=True)]
    return {**line, "holds": holds, "busy": where(is_working, least([total(ready), servers]), 0)}


def _employers(crew: Component, holders: Holders) -> list[Component]:
    """The blocks that were given the crew; failing those, the components that hold it."""
    return [holder for holder in holders(crew) if is_block(holder)] or list(holders(crew))


def _in_model_order(employers: list[Component], holders: Holders) -> list[Component]:
    def position(part: Component) -> list[int]:
        steps = []
        while above := holders(part):
            steps.append(place_of(part, members(above[0], Component).values()) or 0)
            part = above[0]
        return steps[::-1]

    return sorted(employers, key=position)


def _crew_of(component: Component, holders: Holders) -> Component | None:
    """Who repairs the component's parts, if it says so itself: a Crew, or the block that has a number of crews."""
    if is_block(component) and declares(component, "crews"):
        return component.crews if isinstance(component.crews, Crew) else component
    crews = [
        each
        for each in distinct(members(component, Crew).values())
        if place_of(component, _employers(each, holders)) is not None
    ]
    if len(crews) > 1:
        raise mistake(f"{type(component).__name__} holds two crews that no block uses. Give each to a block as crews=.")
    return crews[0] if crews else None


def _parts_served(crew: Component, employers: Sequence[Component], holders: Holders) -> list[Component]:
    """The parts whose nearest crew this is."""

    def is_ours(component: Component) -> bool:
        return (nearest := _crew_of(component, holders)) is None or nearest is crew

    def crews_above(part: Component) -> list[Component]:
        own = _crew_of(part, holders)
        return (
            [own] if own is not None else distinct(each for user in users(part, holders) for each in crews_above(user))
        )

    parts = [part for part in parts_within(employers, is_ours) if is_ours(part)]
    for part in parts:
        if len(holders(part)) > 1 and len(crews_above(part)) > 1:
            raise mistake(
                f"the shared part {part!r} is in two blocks with different crews, so it is not clear who repairs it. "
                "Give both blocks one Crew(...), or wrap the part in Series([part], crews=1) and share that."
            )
    return parts
