"""Finds the fixed delays that need no mesh to be timed.

What enters such a delay comes out exactly one duration later, less what left on the way. A mesh would smear that moment,
and converge slowly at the kinks that it puts in the curves.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.process.layout import Layout
from pdmpdsl.process.locations import Location, Span

_MOST_DURATIONS = 1500


@dataclass(frozen=True, eq=False)
class Corridor:
    """The locations whose one axis is `span` or its twin. Of what enters member i, member j puts out `passage[j, i]`."""

    span: Span
    members: tuple[int, ...]
    duration: float
    passage: Floats


def find_corridors(layout: Layout) -> dict[Span, Corridor]:
    if not layout.horizon or layout.depends_on_time:
        return {}
    family, twins = layout.dynamics.family, defaultdict[Span, dict[Span, None]](dict)
    for span in (span for each in layout.locations for span in each.spans):
        if layout.dynamics[span.name].home is not None and span.high < layout.dynamics[span.name].high:
            twins[span._replace(name=family[span.name])][span] = None
    found = [(spans, _corridor(layout, list(spans))) for spans in twins.values()]
    return {
        span: each
        for spans, each in found
        if each and layout.horizon < _MOST_DURATIONS * each.duration
        for span in spans
    }


def _corridor(layout: Layout, spans: list[Span]) -> Corridor | None:
    from scipy.linalg import expm

    span = spans[0]
    members = [number for number, each in enumerate(layout.locations) if set(spans) & set(each.spans)]
    locations = [layout.locations[number] for number in members]
    speed = locations[0].velocities[0]
    if not speed.is_const or not speed.value:
        return None
    if any(each.velocities != (speed,) or each.ticks or not _has_fixed_rates(each) for each in locations):
        return None
    generator, stays = np.zeros((len(members), len(members))), set()
    for column, location in enumerate(locations):
        for way in (each for each in location.exits if not each.face):
            generator[column, column] -= 0 if way.law else way.rate.value
            for outcome in way.outcomes:
                if any(each.term.variables for each in outcome.stages[0].landings):
                    if outcome.target not in members or len(outcome.stages) > 1:
                        return None
                    stays.add(id(outcome))
                    generator[members.index(outcome.target), column] += way.rate.value * outcome.stages[0].weight.value
    entries = (
        each.stages[-1].landings[0].term
        for each in layout.outcomes()
        if each.target in members and id(each) not in stays
    )
    if not all(term.is_const and term.value == span.low for term in entries):
        return None
    laws = [distribution(law) for law in layout.dynamics[span.name].laws]
    survival = math.exp(-sum(float(law.cumulative_hazard(span.high) - law.cumulative_hazard(span.low)) for law in laws))
    duration = (span.high - span.low) / speed.value
    return Corridor(span, tuple(members), duration, survival * expm(generator * duration))


def _has_fixed_rates(location: Location) -> bool:
    stages = [stage for way in location.exits for outcome in way.outcomes for stage in outcome.stages]
    return all(way.rate.is_const for way in location.exits) and all(stage.weight.is_const for stage in stages)
