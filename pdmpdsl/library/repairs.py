"""Which transitions of a part are its repair. Only these wait for a crew or a spare; the part goes on ageing."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import Expression, any_of
from pdmpdsl.language.inspection import declares, holds_in, modes_of, source_of, targets_of
from pdmpdsl.language.members import Throttle, Transition
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.effects import effect_of
from pdmpdsl.library.parts import Holders, holds_before, identity, is_block, listed, timed, with_pieces


@dataclass(frozen=True)
class Job:
    """The repair of one part. It is `pending` while it needs a crew; `unsure` steps are repairs only then."""

    part: Component
    pending: Expression
    steps: list[Transition]
    unsure: list[Transition]
    doubt: str = ""
    """Why the steps may not be the ones that were meant."""

    def without(self, names: Collection[str]) -> Job:
        """The job, less the steps of those names."""
        left_out = {(id(self.part), name) for name in names}
        steps = [each for each in self.steps if identity(each) not in left_out]
        return (
            self if len(steps) == len(self.steps) else replace(self, steps=steps, pending=_in_source(self.part, steps))
        )

    def waiting_for(self, may_go_on: Any) -> list[Throttle]:
        throttles = [Throttle(self.steps, guard=may_go_on)] if self.steps else []
        return throttles + ([Throttle(self.unsure, guard=~self.pending | may_go_on)] if self.unsure else [])


def job_of(part: Component, holders: Holders) -> Job | None:
    """The part's repair, or None if it has none."""
    if is_block(part):
        return None
    is_stated = declares(part, "in_repair")
    in_repair = part.in_repair if is_stated else ~part.up
    if (stated := listed(part, "repair_steps")) is not None:
        return _stated_job(part, stated, in_repair, is_stated)
    verdicts = {mode: holds_in(part, in_repair, mode) for mode in modes_of(part)}
    told_by_modes = bool(verdicts) and None not in verdicts.values()
    has_parts = any(declares(each, "up") for each in members(part, Component).values())
    ageing = set(map(identity, (listed(part, "ageing") or ()) + (listed(part, "failures") or ())))
    during, unsure = [], []
    for owner in with_pieces(part, holders):
        for each in (each for each in timed(owner).values() if identity(each) not in ageing):
            verdict = holds_before(part, in_repair, owner, each)
            if verdict:
                during.append(each)
            elif verdict is None and (is_stated or not (told_by_modes or has_parts)):
                unsure += [each] if _may_repair(part, in_repair, owner, each, holders) else []
    steps, doubt = _steps_among(part, during, [mode for mode, holds in verdicts.items() if not holds])
    if not steps and not unsure:
        return None
    return Job(part, in_repair if unsure or is_stated else _in_source(part, steps), steps, unsure, doubt)


def _stated_job(part: Component, steps: Sequence[Any], in_repair: Any, is_stated: bool) -> Job | None:
    if strays := [each for each in steps if not isinstance(each, Transition)]:
        raise mistake(f"{type(part).__name__}.repair_steps lists transitions, but one is {strays[0]!r}. Correct it.")
    if not steps:
        return None
    if is_stated or any(source_of(part, each) is None for each in steps):
        return Job(part, in_repair, [], list(steps))
    return Job(part, _in_source(part, steps), list(steps), [])


def _in_source(part: Component, steps: Sequence[Transition]) -> Expression:
    return any_of(getattr(part, str(source_of(part, each))) for each in steps)


class _Routes:
    """The moves between a component's own modes, and the fewest of them from each mode to one of `ends`."""

    def __init__(self, component: Component, ends: Collection[str]) -> None:
        self.component = component
        moves = members(component, Transition).values()
        self.arcs = [(start, end) for each in moves for start, end in self.arcs_of(each)]
        self.distance = dict.fromkeys(ends, 0)
        while fresh := {a: self.distance[b] + 1 for a, b in self.arcs if b in self.distance and a not in self.distance}:
            self.distance |= fresh

    def arcs_of(self, transition: Transition) -> list[tuple[str, str]]:
        source = source_of(self.component, transition)
        return [] if source is None else [(source, target) for target in targets_of(self.component, transition)]

    def nearer(self, transition: Transition) -> list[str]:
        """The targets that are nearer the ends than the source is."""
        far = self.distance.get
        return [end for start, end in self.arcs_of(transition) if far(end, math.inf) < far(start, math.inf)]

    def leading_to(self, mode: str) -> set[str]:
        return {start for start, end in self.arcs if end == mode and start != mode}


def _steps_among(part: Component, during: list[Transition], sound: list[str]) -> tuple[list[Transition], str]:
    """The repairs among the transitions out of modes that need repair, and what is doubtful about the choice."""
    down = {mode for mode in modes_of(part) if holds_in(part, part.up, mode) is False}
    if len(during) < 2 and all(source_of(part, each) in down for each in during):
        return during, ""
    routes = _Routes(part, sound)

    def is_step(transition: Transition) -> bool:
        # A degraded part that goes down has failed, unless failed parts too go there on their way back.
        return source_of(part, transition) in down or any(
            target not in down or routes.leading_to(target) & down for target in routes.nearer(transition)
        )

    steps = list(filter(is_step, during))
    advice = f"To say which transitions wait, declare repair_steps = [...] in {type(part).__name__}."
    for each in during:
        source = str(source_of(part, each))
        if source not in down and not any(source_of(part, step) == source for step in steps):
            return steps, f"in_repair holds in {source}, but no transition from there looks like a repair. {advice}"
        has_rival = any(source_of(part, other) == source and routes.nearer(other) for other in during)
        if source in down and has_rival and not routes.nearer(each) and routes.leading_to(source) - down:
            name = each._address.name
            return steps, f"{name} is taken as a stage of repair, which waits, but may be further damage. {advice}"
    return steps, ""


def _may_repair(part: Component, in_repair: Any, owner: Component, transition: Transition, holders: Holders) -> bool:
    """For a transition that the part's modes do not place: a Jump, one of a piece, or one beside variables."""
    effect = effect_of(transition, owner, holders.value(part.up, part), holders.value(in_repair, part), holders)
    if effect is None or effect.helps or effect.harms:
        return effect is None or effect.helps
    if source_of(owner, transition) is None or (effect.is_in_modes and effect.may_act_when_sound):
        return not effect.may_act_when_sound
    first = [mode for mode in modes_of(owner) if holders.number(getattr(owner, mode)._initial, owner)]
    return not effect.may_act_when_sound or bool(_Routes(owner, first).nearer(transition))
