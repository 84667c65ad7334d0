"""Recognises a layout that is a semi-Markov process with smooth laws, and writes out its renewal equations."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO, Term
from pdmpdsl.engines.laplace.renewal_equations import Renewal, Risk
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Location, Outcome

MOST_STATES = 16
_SMOOTH_FAMILIES = ("Weibull", "LogNormal", "Gamma")
_BULK, _LEAST_SPREAD = np.array([0.1, 3.0]), 1.3
"""A law whose bulk, between these cumulative hazards, spans a smaller ratio of ages could fall between the nodes."""


def is_renewal(layout: Layout) -> bool:
    """Whether at most one clock runs at a time, every jump starts it afresh, and nothing else varies."""
    return (
        layout.dimension == 1
        and len(layout.locations) <= MOST_STATES
        and not (layout.terms or layout.calendar.calendar_events)
        and all(_is_one_stay(layout, location) for location in layout.locations)
        and all(map(_starts_afresh, layout.outcomes()))
    )


def _is_one_stay(layout: Layout, location: Location) -> bool:
    if location.faults or location.at_limit or ZERO in location.velocities:
        return False
    if not all(layout.dynamics[span.name].is_weighted and span[1:] == (0, math.inf) for span in location.spans):
        return False
    return all(not way.face and (way.law is None or _is_smooth(way.law)) for way in location.exits)


def _is_smooth(law: Term) -> bool:
    if law.value.family not in _SMOOTH_FAMILIES:
        return False
    early, late = distribution(law).age_at(_BULK)
    return bool(late > _LEAST_SPREAD * early)


def _starts_afresh(outcome: Outcome) -> bool:
    return len(outcome.stages) == 1 and all(each.term == ZERO for each in outcome.stages[0].landings)


def renewal(layout: Layout, outputs: Outputs) -> Renewal:
    """The equations of a layout that `is_renewal`."""
    size = len(layout.locations)
    values = np.zeros((outputs.count, size))
    for state, location in enumerate(layout.locations):
        for row, term in outputs.terms(location):
            values[row, state] += term.value

    def effects(outcomes: Sequence[Outcome]) -> tuple[Floats, Floats]:
        targets, counts = np.zeros(size), np.zeros(outputs.count)
        for outcome in outcomes:
            share = outcome.stages[0].weight.value
            targets[outcome.target] += share
            for row, gain in outputs.counted(outcome):
                counts[row] += share * gain
        return targets, counts

    ways = [(state, way) for state, location in enumerate(layout.locations) for way in location.exits]
    targets, counts = (np.array(each) for each in zip(*(effects(way.outcomes) for _, way in ways), strict=True))
    initial, initial_counts = effects(layout.start)
    integrated = [row for (name, _), row in outputs.index.items() if outputs.measures[name].over != "instant"]
    return Renewal(initial, [_risk(*each) for each in ways], targets, values, counts.T, initial_counts, integrated)


def _risk(state: int, way: Exit) -> Risk:
    # The rate of a hidden clock's law is the speed of that clock.
    return Risk(state, distribution(way.law) if way.law else None, way.rate.value)
