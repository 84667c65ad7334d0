"""Which transitions of any component are its ageing and its failures, judged from `up`."""

from __future__ import annotations

from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import where
from pdmpdsl.language.inspection import declares, holds_in, targets_of
from pdmpdsl.language.members import Flow, Jump, Throttle, Transition
from pdmpdsl.library.parts import Holders, holds_before, identity, is_block, listed, parts_within, timed, with_pieces
from pdmpdsl.library.repairs import Job, job_of

__all__ = ["Holders", "Job", "ageing_at", "failures_of", "parts_within"]


def ageing_at(part: Component, speed: Any, holders: Holders) -> list[Throttle]:
    """Throttles that make a part age at `speed`, and leave its repairs alone."""
    certain: list[Any] = []
    while_up: list[Any] = []
    if (stated := listed(part, "ageing")) is not None:
        certain += stated
    elif is_block(part):
        certain += [each for each in timed(part).values() if isinstance(each, Jump)]  # its shocks
    else:
        repairs = _repairs_while_up(part, holders)
        for owner in with_pieces(part, holders):
            while_up += members(owner, Flow).values()
            for each in timed(owner).values():
                is_up = holds_before(part, part.up, owner, each)
                if is_up is not False and identity(each) not in repairs:
                    (certain if is_up else while_up).append(each)
    throttles = [Throttle(certain, speed=speed)] if certain else []
    return throttles + ([Throttle(while_up, speed=where(part.up, speed, 1))] if while_up else [])


def _repairs_while_up(part: Component, holders: Holders) -> set[Any]:
    is_stated = declares(part, "in_repair") or declares(part, "repair_steps")
    job = job_of(part, holders) if is_stated else None
    return set() if job is None else set(map(identity, job.steps + job.unsure))


def failures_of(part: Component) -> dict[str, Transition]:
    """By name, the timed transitions that take the part from an up mode to a down mode."""
    if (stated := listed(part, "failures")) is not None:
        return {str(index): each for index, each in enumerate(stated)}
    repairs = set(map(identity, listed(part, "repair_steps") or ()))
    return {
        name: each
        for name, each in timed(part).items()
        if identity(each) not in repairs
        and holds_before(part, part.up, part, each)
        and any(holds_in(part, part.up, target) is False for target in targets_of(part, each))
    }
