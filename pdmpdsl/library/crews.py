"""Repair crews, and which parts each one serves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pdmpdsl.language.anatomy import is_component, locate
from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import least, total
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Named, Parameter, reject_unknown
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library import queues
from pdmpdsl.library.options import COUNT, rounded, switch
from pdmpdsl.library.roles import Holders, Job, distinct, is_block, job_of, parts_within, place_of, users


class Crew(Component):
    """`size` repairers, shared by all the blocks that are given this one object as `crews=`.

    They serve first come, or by `priority`: True for the order in which the parts are listed, or a list of the parts
    that go first. With `preemptive`, a more urgent failure interrupts a repair, which later resumes where it stopped.
    """

    size = Parameter(1, **COUNT)
    busy = Named(0)  # how many are at work; defined once the parts are known

    def __init__(self, size: Any = None, *, priority: Any = False, preemptive: bool = False, **unknown: Any) -> None:
        reject_unknown("Crew", unknown, ["size", "priority", "preemptive"])
        if size is not None:
            self.size = size
        is_list = isinstance(priority, (list, tuple)) and all(map(is_component, priority))
        if not (is_list or isinstance(priority, bool)):
            raise mistake(f"Crew: priority= must be True, False or a list of parts, but is {priority!r}.")
        if switch(self, "preemptive", preemptive) and not priority:
            raise mistake("Crew: preemptive=True needs an order of urgency. Add priority=True, or a list of parts.")
        # Not children: naming a part here must not change its path.
        vars(self)["_urgent"] = tuple(priority) if is_list else ()
        self._queue = queues.preemptive if preemptive else queues.by_priority if priority else queues.first_come

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        employers = _employers(self, holders)
        parts = _parts_served(self, _in_model_order(employers, holders), holders)
        urgent = parts_within(locate(part, self) for part in self._urgent)
        if strangers := {id(part) for part in urgent} - {id(part) for part in parts}:
            stranger = next(part for part in urgent if id(part) in strangers)
            raise mistake(f"priority= lists {stranger!r}, which this crew does not serve. Give its block crews=crew.")
        return staffed(distinct([*urgent, *parts]), self.size, self._queue, holders)


def own_crews(block: Component, holders: Holders) -> dict[str, Any]:
    """The members that `crews=number` adds to a block."""
    return staffed(_parts_served(block, [block], holders), block.crews, queues.first_come, holders)


def staffed(
    parts: Sequence[Component], size: Any, queue: Callable[[Sequence[Job], Any], dict[str, Any]], holders: Holders
) -> dict[str, Any]:
    jobs = [job for part in parts if (job := job_of(part, holders))]
    if not jobs:
        caution(
            "a crew has nothing to repair: its parts have no repair, or are in inner blocks with crews of their own. "
            "Give them repair=, or remove one of the crews."
        )
        return {}
    size = rounded(size)
    return {**queue(jobs, size), "busy": least([total(job.pending for job in jobs), size])}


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
