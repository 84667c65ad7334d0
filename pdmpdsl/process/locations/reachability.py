"""Proves some locations unreachable because a race is always won by the same side.

A repair that takes at most 2 hours never outlasts a spare that lives at least 5. A mesh smears both times, and would
give that failure a tiny probability and a finite mean time. Here each coordinate is followed as an interval.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from pdmpdsl.core.distributions import distribution
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Outcome

Interval = tuple[float, float]
Box = dict[str, Interval]

# The time, and the time since the last calendar instant, are followed like coordinates.
_TIME, _SINCE_CALENDAR_EVENT = " time", " since calendar event"
_WIDENINGS = 12
_MARGIN = 1e-9


def reachable(layout: Layout) -> set[int]:
    """The locations that may be reached. The others certainly are not."""
    gaps = _calendar_event_gaps(layout)
    boxes: dict[int, Box] = {}
    growths = Counter[tuple[int, str]]()
    clocks = {
        _TIME: (0.0, math.inf if layout.horizon is None else layout.horizon),
        _SINCE_CALENDAR_EVENT: (0.0, gaps[1]),
    }
    pending = [(outcome, dict.fromkeys(clocks, (0.0, 0.0))) for outcome in layout.start]
    pending += [(outcome, clocks) for outcome in layout.corners]
    while pending:
        outcome, before = pending.pop()
        number, location = outcome.target, layout.locations[outcome.target]
        entered, known = _carried(outcome, before), boxes.get(outcome.target)
        if known is not None:
            entered = {
                name: (min(low, known[name][0]), max(high, known[name][1])) for name, (low, high) in entered.items()
            }
            if entered == known:
                continue
            for name in (each for each in entered if entered[each] != known[each]):
                growths[number, name] += 1
                if growths[number, name] > _WIDENINGS:
                    ends = clocks.get(name) or next(span[1:] for span in location.spans if span.name == name)
                    entered[name] = _widened(known[name], entered[name], ends)
        boxes[number] = entered
        pending += _departures(layout, number, entered, clocks, gaps[0])
    return set(boxes)


def _widened(old: Interval, new: Interval, ends: Interval) -> Interval:
    """A side that keeps growing goes all the way to its end, so that the search finishes."""
    return old[0] if old[0] == new[0] else ends[0], old[1] if old[1] == new[1] else ends[1]


def _calendar_event_gaps(layout: Layout) -> Interval:
    """The least and the most time between calendar instants, counting from time 0."""
    calendar = layout.calendar
    times = [0.0, *(time for time, _ in calendar.calendar_events)]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    if calendar.period is not None and (repeating := [time for time in times[1:] if time > calendar.settled]):
        return min(gaps), max(*gaps, repeating[0] + calendar.period - repeating[-1])
    return min(gaps, default=math.inf), math.inf if layout.horizon is None else max([*gaps, layout.horizon - times[-1]])


def _carried(outcome: Outcome, box: Box) -> Box:
    for stage in outcome.stages:
        landed = {name: box[name] for name in (_TIME, _SINCE_CALENDAR_EVENT)}
        for span, term, window in stage.landings:
            if span is not None:
                known = (term.value, term.value) if term.is_const else None if window else box.get(term.value)
                landed[span.name] = known or span[1:]
        box = landed
    return box


def _departures(layout: Layout, number: int, box: Box, clocks: Box, least_gap: float) -> Iterator[tuple[Outcome, Box]]:
    """The outcomes that can happen before the stay must end, each with where the coordinates can then be."""
    location = layout.locations[number]
    speeds = {span.name: v.value for span, v in zip(location.spans, location.velocities, strict=True) if v.is_const}
    speeds |= dict.fromkeys(clocks, 1.0)
    ends = {span.name: span[1:] for span in location.spans} | clocks
    for way in location.exits:  # a bounded law ends the stay too
        if way.law and way.clock and way.rate.is_const and way.rate.value == speeds.get(way.clock):
            ends[way.clock] = (ends[way.clock][0], min(ends[way.clock][1], float(distribution(way.law).support[1])))

    def until(name: str, level: float, pick: int) -> float:
        """The shortest (0) or the longest (1) time in which a coordinate gets to a level."""
        if math.isinf(level):
            return math.inf
        return max(sorted((level - start) / speeds[name] for start in box[name])[pick], 0.0)

    longest = min((until(name, ends[name][speed > 0], 1) for name, speed in speeds.items() if speed), default=math.inf)

    slack = _MARGIN * (longest + (layout.horizon or 0))

    def after(earliest: float) -> Box:
        moved = dict(ends)
        for name, speed in speeds.items():
            near, far = sorted([speed * earliest, speed * longest]) if speed else (0.0, 0.0)
            moved[name] = (max(box[name][0] + near, ends[name][0]), min(box[name][1] + far, ends[name][1]))
        return moved

    def soonest(way: Exit) -> float:
        if way.face and speeds.get(way.face[0]):
            return until(way.face[0], ends[way.face[0]][way.face[1] > 0], 0)
        if way.law and way.clock and speeds.get(way.clock):
            return until(way.clock, float(distribution(way.law).support[0]), 0)
        return 0.0

    for way in location.exits:
        if (earliest := soonest(way)) <= longest + slack:
            yield from ((outcome, after(min(earliest, longest))) for outcome in way.outcomes)
    if not layout.calendar_event_kinds or location.state is None:
        return
    if (earliest := until(_SINCE_CALENDAR_EVENT, least_gap, 0)) <= longest + slack:
        at_event = after(min(earliest, longest)) | {_SINCE_CALENDAR_EVENT: (0.0, 0.0)}
        unchanged = [Outcome((), number, (), (), None)]
        for calendar_event in layout.calendar_event_kinds:
            yield from ((outcome, at_event) for outcome in location.calendar_events.get(calendar_event) or unchanged)
