"""Tells calendar instants apart by their time, where what they do depends on `now`.

Instants that are due for the same reason otherwise share one matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pdmpdsl.core.terms import NOW, Term, const, substitute
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.location import Location, Outcome
from pdmpdsl.process.locations.regions import State
from pdmpdsl.process.structure.calendar import Calendar, CalendarEvent, is_periodic

_MOST_TIMED_CALENDAR_EVENTS = 3000


def timed_kinds(
    locations: Sequence[Location], calendar: Calendar, at_instant: Callable[[State], Mapping[str, Term]]
) -> set[CalendarEvent]:
    """The calendar events whose weights depend on the time, or at which a measure that does has a value of its own."""

    def reads_time(outcome: Outcome) -> bool:
        target = locations[outcome.target]
        if outcome.poised is None or outcome.poised == target.state:
            return False
        pairs = ((term, target.values[name]) for name, term in at_instant(outcome.poised).items())
        return any(own != after and NOW in own.leaves | after.leaves for own, after in pairs)

    outcomes = [
        (calendar_event, each)
        for location in locations
        for calendar_event, group in location.calendar_events.items()
        for each in group
    ]
    weighted = {
        calendar_event for calendar_event, each in outcomes if any(NOW in stage.weight.leaves for stage in each.stages)
    }
    if sum(calendar_event in weighted for _, calendar_event in calendar.calendar_events) > _MOST_TIMED_CALENDAR_EVENTS:
        raise UnsupportedModelError(
            f"more than {_MOST_TIMED_CALENDAR_EVENTS:,} calendar jumps have weights that depend on now."
        )
    return weighted | {
        calendar_event
        for calendar_event, each in outcomes
        if len(calendar.calendar_events) <= _MOST_TIMED_CALENDAR_EVENTS and reads_time(each)
    }


def at_time(outcome: Outcome, time: float, is_long_run: bool) -> Outcome:
    """The outcome with `now` filled in. In the long run one cycle stands for all, so only waves are."""

    def fixed(weight: Term) -> Term:
        return weight if is_long_run and not is_periodic(weight) else substitute(weight, {NOW: const(time)})

    return replace(outcome, stages=tuple(replace(each, weight=fixed(each.weight)) for each in outcome.stages))
