"""Finds the fixed delays that need no mesh to be timed. A variable that runs from a start to a threshold is one too.

What enters such a delay comes out exactly one duration later, less what left on the way. A mesh would smear that
moment, and converge slowly at the kinks that it puts in the curves.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import const, var
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location, Span, travel_time

_MOST_DURATIONS = 1500


@dataclass(frozen=True, eq=False)
class DelayLine:
    """The locations whose one axis is `span` or a twin. Of what enters member i, `passage[j, i]` leaves member j."""

    span: Span
    members: tuple[int, ...]
    duration: float
    passage: Floats
    has_hazard: bool


def find_delay_lines(layout: Layout) -> dict[Span, DelayLine]:
    if not layout.horizon or layout.depends_on_time:
        return {}
    family, twins = layout.dynamics.family, defaultdict[Span, dict[Span, None]](dict)
    for span in (span for each in layout.locations for span in each.spans):
        coordinate = layout.dynamics[span.name]
        has_face = span.high < coordinate.high if coordinate.is_weighted else not coordinate.laws
        if has_face and math.isfinite(span.high - span.low):
            twins[span._replace(name=family[span.name])][span] = None
    found = [(spans, _delay_line(layout, list(spans))) for spans in twins.values()]
    return {
        span: each
        for spans, each in found
        if each and layout.horizon < _MOST_DURATIONS * each.duration
        for span in spans
    }


def _delay_line(layout: Layout, spans: list[Span]) -> DelayLine | None:
    from scipy.linalg import expm

    span = spans[0]
    members = [number for number, each in enumerate(layout.locations) if set(spans) & set(each.spans)]
    locations = [layout.locations[number] for number in members]
    speed = locations[0].velocities[0]
    faces = {way.face[1] for way in locations[0].exits if way.face and not way.is_creeping}
    if len(faces) != 1 or speed.leaves - {var(span.name)}:
        return None
    start, end = (span.low, span.high) if faces == {1} else (span.high, span.low)
    if any(each.velocities != (speed,) or each.calendar_events or not _has_fixed_rates(each) for each in locations):
        return None
    if (generator := _generator(layout, members, start)) is None:
        return None
    laws = [distribution(law) for law in layout.dynamics[span.name].laws]
    acting = [law.support[0] < span.high for law in laws]
    if any(acting) and not all(acting):  # a mesh that runs on is weighted by all of the laws, or by none
        return None
    survival = math.exp(-sum(float(law.cumulative_hazard(span.high) - law.cumulative_hazard(span.low)) for law in laws))
    duration, check = (travel_time(speed, span.name, start, end, nodes) for nodes in (40, 25))
    if not (0 < duration < math.inf and abs(check - duration) < 1e-12 * duration):
        return None
    return DelayLine(span, tuple(members), duration, survival * expm(generator * duration), any(acting))


def _generator(layout: Layout, members: list[int], start: float) -> Floats | None:
    """The rates among the members; None unless all enters at `start`, and keeps its place until it leaves."""
    generator, inner = np.zeros((len(members), len(members))), set()
    for column, location in enumerate(layout.locations[number] for number in members):
        generator[column, column] -= sum(way.rate.value for way in location.exits if not way.face and not way.law)
        for way, outcome in location.jumps():
            if any(each.term.variables for each in outcome.stages[0].landings):
                if outcome.target not in members or len(outcome.stages) > 1:
                    return None
                inner.add(id(outcome))
                generator[members.index(outcome.target), column] += way.rate.value * outcome.stages[0].weight.value
    entries = (each for each in layout.outcomes() if each.target in members and id(each) not in inner)
    return generator if all(each.stages[-1].landings[0].term == const(start) for each in entries) else None


def _has_fixed_rates(location: Location) -> bool:
    """Whether the position along the axis matters only for when its end is reached."""
    stages = [stage for way in location.exits for outcome in way.outcomes for stage in outcome.stages]
    terms = [
        *location.values.values(),
        *location.faults.values(),
        *(way.rate for way in location.exits if not way.face),
    ]
    is_mapped = any(each.window and each.term.variables for stage in stages for each in stage.landings)
    return not is_mapped and all(term.is_const for term in [*terms, *(stage.weight for stage in stages)])
