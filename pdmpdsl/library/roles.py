"""Which transitions of any component are its ageing, its failures and its repairs, judged from `up`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import Expression, any_of, where
from pdmpdsl.language.inspection import declares, holds_in, modes_of, source_of, targets_of
from pdmpdsl.language.members import Flow, Jump, Throttle, Transition

Holders = Callable[[Component], Sequence[Component]]


def distinct(parts: Iterable[Component]) -> list[Component]:
    return list({id(part): part for part in parts}.values())


def place_of(part: Component, parts: Iterable[Component]) -> int | None:
    """Where the very instance stands in a list; `==` would not do for a dataclass."""
    return next((index for index, each in enumerate(parts) if each is part), None)


def parts_within(tops: Iterable[Component], enter: Callable[[Component], bool] = lambda part: True) -> list[Component]:
    """The components that define `up`, among `tops` and below those that `enter` accepts: each once, in order."""
    seen: dict[int, Component] = {}
    stack = list(tops)[::-1]
    while stack:
        if id(part := stack.pop()) not in seen:
            seen[id(part)] = part
            if enter(part):
                stack += reversed(members(part, Component).values())
    return [part for part in seen.values() if declares(part, "up")]


def users(part: Component, holders: Holders) -> list[Component]:
    """The holders of a part, without those that only name it for a block further down."""
    direct = holders(part)
    if len(direct) < 2:
        return list(direct)
    above: set[int] = set()
    stack = [outer for holder in direct for outer in holders(holder)]
    while stack:
        if id(outer := stack.pop()) not in above:
            above.add(id(outer))
            stack += holders(outer)
    return [holder for holder in direct if id(holder) not in above or is_block(holder)]


def is_block(component: Component) -> bool:
    return declares(component, "_is_block")


def _with_pieces(part: Component, holders: Holders) -> Iterator[Component]:
    """The part, and the children without `up` that are its alone. One that is shared, like the weather, is not."""
    yield part
    for piece in () if is_block(part) else distinct(members(part, Component).values()):
        if not declares(piece, "up") and len(holders(piece)) == 1:
            yield from _with_pieces(piece, holders)


def _timed(component: Component) -> dict[str, Transition]:
    return {name: each for name, each in members(component, Transition).items() if each.trigger in ("rate", "after")}


def _listed(part: Component, name: str) -> tuple[Any, ...] | None:
    listed = getattr(part, name) if declares(part, name) else None
    return tuple(listed) if isinstance(listed, (tuple, list)) else None


def _before(part: Component, condition: Any, owner: Component, transition: Transition) -> bool | None:
    """Whether a condition of the part holds when the transition is taken; None if that cannot be told."""
    source = source_of(part, transition) if owner is part else None
    return None if source is None else holds_in(part, condition, source)


def ageing_at(part: Component, speed: Any, holders: Holders) -> list[Throttle]:
    """Throttles that make a part age at `speed`, and leave its repairs alone."""
    certain: list[Any] = []
    while_up: list[Any] = []
    if (listed := _listed(part, "ageing")) is not None:
        certain += listed
    elif is_block(part):
        certain += [each for each in _timed(part).values() if isinstance(each, Jump)]  # its shocks
    else:
        for owner in _with_pieces(part, holders):
            while_up += members(owner, Flow).values()
            for each in _timed(owner).values():
                is_up = _before(part, part.up, owner, each)
                if is_up is not False and not (
                    declares(part, "in_repair") and _before(part, part.in_repair, owner, each)
                ):
                    (certain if is_up else while_up).append(each)
    throttles = [Throttle(certain, speed=speed)] if certain else []
    return throttles + ([Throttle(while_up, speed=where(part.up, speed, 1))] if while_up else [])


@dataclass(frozen=True)
class Job:
    """The repair of one part. It is `pending` while it needs a crew; `unsure` steps are repairs only then."""

    part: Component
    pending: Expression
    steps: list[Transition]
    unsure: list[Transition]

    def waiting_for(self, crew_present: Any) -> list[Throttle]:
        throttles = [Throttle(self.steps, guard=crew_present)] if self.steps else []
        return throttles + ([Throttle(self.unsure, guard=~self.pending | crew_present)] if self.unsure else [])


def job_of(part: Component, holders: Holders) -> Job | None:
    """The part's repair, or None if it has none."""
    if is_block(part):
        return None
    is_stated = declares(part, "in_repair")
    in_repair = part.in_repair if is_stated else ~part.up
    modes = modes_of(part)
    told_by_modes = bool(modes) and all(holds_in(part, in_repair, mode) is not None for mode in modes)
    has_parts = any(declares(each, "up") for each in members(part, Component).values())
    steps, unsure, sources = [], [], []
    for owner in _with_pieces(part, holders):
        for each in _timed(owner).values():
            verdict = _before(part, in_repair, owner, each)
            if verdict:
                steps.append(each)
                sources.append(getattr(part, str(source_of(part, each))))
            elif verdict is None and (is_stated or not (told_by_modes or has_parts)):
                unsure.append(each)
    if not steps and not unsure:
        return None
    return Job(part, in_repair if unsure or is_stated else any_of(sources), steps, unsure)


def failures_of(part: Component) -> dict[str, Transition]:
    """By name, the timed transitions that take the part from an up mode to a down mode."""
    if (listed := _listed(part, "failures")) is not None:
        return {str(index): each for index, each in enumerate(listed)}
    return {
        name: each
        for name, each in _timed(part).items()
        if _before(part, part.up, part, each)
        and any(holds_in(part, part.up, target) is False for target in targets_of(part, each))
    }
