"""The clocks of a model whose only continuous state is the ages of its `after=` transitions."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

from pdmpdsl.core.terms import ONE, TRUE, Term, make
from pdmpdsl.process.flat import FlatModel, FlatTransition

Risks = tuple[Term | tuple[str, float], ...]
"""The competing ends of one age: each a law, ("rate", a constant rate) or ("delay", a fixed length)."""


@dataclass(frozen=True)
class Clock:
    """One age, with the transitions that it times. They have one source, guard and speed."""

    exits: tuple[FlatTransition, ...]

    @property
    def path(self) -> str:
        return self.exits[0].path

    @cached_property
    def exists(self) -> Term:
        return self.exits[0].in_source

    @cached_property
    def enabled(self) -> Term:
        return self.exits[0].enabled

    @property
    def speed(self) -> Term:
        return self.exits[0].speed

    @property
    def initial_age(self) -> float:
        return float(self.exits[0].initial_age.value)

    @cached_property
    def risks(self) -> Risks:
        return tuple(each.value if each.trigger == "law" else (each.trigger, each.value.value) for each in self.exits)

    @property
    def has_delay(self) -> bool:
        return any(each.trigger == "delay" for each in self.exits)


def prepared(model: FlatModel) -> FlatModel:
    """The numeric model with its first-come queues compact, and with no delay that is zero or endless."""
    compact = model.compact
    model = compact if all(each.first_come for each in compact.queues) else model.numeric
    transitions, at_once = [], []
    for each in model.transitions:
        if each.trigger == "delay" and each.value.is_const and each.value.value in (0, math.inf):
            # Delays that have run out rank after all forced jumps. The stand-in keeps the places of the queues.
            if each.value.value == 0:
                at_once.append(replace(each, trigger="when", value=TRUE))
                each = replace(each, path=f"{each.path}:moved")
            each = replace(each, trigger="fired")
        transitions.append(each)
    return replace(model, transitions=(*transitions, *at_once))


def clocks_of(model: FlatModel) -> list[Clock]:
    """A constant rate that competes with a law joins its clock, so that the mean field has the right sojourn."""
    groups: dict[object, list[FlatTransition]] = defaultdict(list)

    def key(each: FlatTransition, age: Term) -> object:
        return each.path if each.machine is None else (each.machine, each.source, each.guard, each.speed, age)

    for each in model.transitions:
        if each.trigger in ("law", "delay"):
            groups[key(each, each.initial_age)].append(each)
    for each in model.transitions:
        if each.trigger == "rate" and each.value.is_const and 0 < each.value.value < math.inf:
            groups.get(key(each, each.initial_age), []).append(each)
    return [Clock(tuple(each)) for each in groups.values()]


def plain_rates(model: FlatModel, clocks: list[Clock]) -> list[tuple[FlatTransition, Term]]:
    """The transitions that need no clock, each with its rate."""
    timed = {each.path for clock in clocks for each in clock.exits}
    plain = [each for each in model.transitions if each.trigger == "rate" and each.path not in timed]
    return [(each, make("mul", each.speed, each.value)) for each in plain]


def runs_once(clock: Clock, model: FlatModel) -> bool:
    """Whether its age is a known function of time: it starts at time 0, keeps one speed, and never starts again."""
    first = clock.exits[0]
    if first.machine is None or first.guard != TRUE or not first.speed.is_const:
        return False
    machine = next(each for each in model.machines if each.path == first.machine)
    entries = {target for each in model.transitions if each.machine == machine.path for target, _ in each.branches}
    return machine.initial[machine.modes.index(first.source or "")] == ONE and first.source not in entries
