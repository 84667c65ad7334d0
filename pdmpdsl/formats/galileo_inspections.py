"""DFTCalc's maintenance: events that wear through phases, and inspections that renew them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import any_of
from pdmpdsl.language.members import Every, Jump, Mode, Parameter, Transition
from pdmpdsl.library.fault_tree import FaultTree


class WearingEvent(Component):
    """It goes through `phases` phases, each left at `rate`. Once it has left `threshold` of them, it shows."""

    rate = Parameter(bounds=(0, None))

    def __init__(self, rate: float, phases: int, threshold: int, repair_rate: float | None) -> None:
        self.rate = rate
        self.phase = stages = [Mode(initial=not each) for each in range(phases)]
        self.down = Mode()
        modes = [*stages, self.down]
        self.up = any_of(stages)
        self.wear = [source.to(target, rate=self.rate) for source, target in pairwise(modes)]
        self.shows = any_of(modes[threshold:] if threshold else [])
        renewed = stages[0]
        if repair_rate is not None:
            self.repair_rate = Parameter(repair_rate, bounds=(0, None))
            self.repairing = renewed = Mode()
            self.restore = self.repairing.to(stages[0], rate=self.repair_rate)
        self.renew = [mode.to(renewed) for mode in modes[1:]]


class Round(NamedTuple):
    """With no `phases`, `pace` is the time between inspections; otherwise, the rate at which each phase ends."""

    phases: int
    pace: float
    events: Sequence[str]


class Inspection(Component):
    """If any of the events shows, an inspection renews them all."""

    def __init__(self, schedule: Round, events: Sequence[WearingEvent]) -> None:
        renewals = [each for event in events for each in event.renew]
        finds = any_of(event.shows for event in events)
        if not schedule.phases:
            self.interval = Parameter(schedule.pace)
            self.renew: Transition = Jump(at=Every(self.interval), guard=finds, fire=renewals)
            return
        self.rate = Parameter(schedule.pace, bounds=(0, None))
        self.phase = modes = [Mode(initial=not each) for each in range(schedule.phases)]
        self.wait = [source.to(target, rate=self.rate) for source, target in pairwise(modes)]
        self.renew = modes[-1].to(modes[0], rate=self.rate, guard=finds, fire=renewals)
        self.find_nothing = modes[-1].to(modes[0], rate=self.rate, guard=~finds)


class GalileoTree(FaultTree):
    """A fault tree with what DFTCalc adds to it."""

    def __init__(self, gates: Any, events: Any, rounds: Mapping[str, Round], primaries_run: bool, **options: Any):
        self._primaries_run = primaries_run
        super().__init__(gates, events, **options)
        if rounds:
            self.inspections = {
                name: Inspection(each, [*map(events.get, each.events)]) for name, each in rounds.items()
            }
