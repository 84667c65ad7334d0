"""Walks a few histories through the locations, to find coincidences that have a positive probability.

Two coordinates that move at steady speeds stay in step through pauses and random jumps. If they then reach their
thresholds together, or one does so at a calendar instant, a mesh takes either order half of the time. The walk picks
among the ways out with no regard to their rates, so that it meets rare paths too.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.terms import Term, is_random, var
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Location, Outcome, Span, keeps_course
from pdmpdsl.process.structure.calendar import CalendarEvent

_WALKS = ((0.0, 500), (0.03, 300), (0.2, 100), (0.2, 100), *((0.5, 40),) * 8)
"""Each walk's chance of a random jump before the next forced one, and its number of steps."""
_TOO_NEAR = 0.005
_PICKS = range(4)
"""The branches of a jump on which the two orders are compared."""

Event = str | CalendarEvent
"""The coordinate that reaches a face, or a calendar instant."""


class _Point(NamedTuple):
    """A location, and its coordinates: not a number where the walk cannot follow them."""

    number: int
    values: Mapping[str, float]


class _Tie(NamedTuple):
    """Two events whose order matters, and the time between them as a share of the time to cross a span."""

    first: Event
    second: Event
    gap: float


def decisive_tie(layout: Layout, start_is_exact: bool) -> tuple[Event, Event] | None:
    """Two events that can fall together, or all but, and whose order matters.

    Atoms are left out if `start_is_exact`. A small gap counts once two walks meet it, since one may do so by chance.
    """
    earlier: set[_Tie] = set()
    for seed, (daring, steps) in enumerate(_WALKS):
        check_deadline()
        own = set()
        for tie in _Walk(layout, seed, start_is_exact).ties(daring, steps):
            if not tie.gap or tie in earlier:
                return tie.first, tie.second
            own.add(tie)
        earlier |= own
    return None


class _Walk:
    def __init__(self, layout: Layout, seed: int, start_is_exact: bool) -> None:
        self.layout, self.locations, self.random = layout, layout.locations, random.Random(seed)
        self.time, self._events_done = 0.0, 0
        outcome, self.point = self._taken(layout.start, {})
        self.is_exact = start_is_exact and (outcome.makes_atom or not self.point.values)

    def ties(self, daring: float, steps: int) -> Iterator[_Tie]:
        for _ in range(steps):
            location = self.locations[self.point.number]
            waits = self._waits(location)
            wait = min(waits.values(), default=math.inf)
            patience = min(wait, self._longest_stay(location))
            ways = [each for each in location.exits if each.outcomes and not (each.face and each.face[0] in waits)]
            if ways and (patience < wait or wait == math.inf or self.random.random() < daring):
                self._jump(location, self.random.choice(ways), patience)
            elif self.time + wait > (self.layout.horizon or 1e300) * (1 + ROUNDING):
                return
            else:
                first, *others = sorted(waits, key=waits.__getitem__)
                self._flow(location, wait)
                if others and not self.is_exact:
                    gap = (waits[others[0]] - wait) / (_crossing_time(location, (first, others[0])) or wait or 1.0)
                    if gap < _TOO_NEAR and any(self._order_matters(first, others[0], pick) for pick in _PICKS):
                        yield _Tie(first, others[0], round(gap, 8))
                self._arrive(first)

    def _waits(self, location: Location) -> dict[Event, float]:
        """How long it is until each face that can be timed, and until the next calendar instant."""
        waits: dict[Event, float] = {}
        faces = {way.face[0] for way in location.exits if way.face}
        for span, speed in zip(location.spans, location.velocities, strict=True):
            if span.name in faces and speed.is_const and not math.isnan(x := self.point.values[span.name]):
                waits[span.name] = max(span.time_to_end(x, speed.value), 0.0)
        calendar = self.layout.calendar
        if calendar.period and self._events_done == len(calendar.calendar_events):
            self.time -= calendar.period
            self._events_done = sum(time <= calendar.settled for time, _ in calendar.calendar_events)
        if location.state is not None and self._events_done < len(calendar.calendar_events):
            time, event = calendar.calendar_events[self._events_done]
            waits[event] = max(time - self.time, 0.0)
        return waits

    def _longest_stay(self, location: Location) -> float:
        """A clock cannot outlive a bounded law."""
        stays = (
            span.time_to_end(self.point.values[span.name], speed.value)
            for span, speed in zip(location.spans, location.velocities, strict=True)
            if speed.is_const and self.layout.dynamics[span.name].is_weighted
        )
        return min((each for each in stays if each >= 0), default=math.inf)

    def _flow(self, location: Location, duration: float) -> None:
        values = {
            span.name: self.point.values[span.name] + speed.value * duration if speed.is_const else math.nan
            for span, speed in zip(location.spans, location.velocities, strict=True)
        }
        self.point, self.time = _Point(self.point.number, values), self.time + duration

    def _jump(self, location: Location, way: Exit, patience: float) -> None:
        usual = (self.layout.horizon or self.time or 1.0) / 30
        self._flow(location, self.random.uniform(0.1, 0.9) * (patience if patience < math.inf else usual))
        if way.law and way.clock and self.point.values[way.clock] < distribution(way.law).support[0]:
            return
        outcome, self.point = self._taken(way.outcomes, self.point.values)
        self.is_exact &= bool(way.face) or keeps_course(location, outcome, self.locations[outcome.target])

    def _arrive(self, event: Event) -> None:
        is_dated = isinstance(event, CalendarEvent)
        self._events_done += is_dated
        if outcomes := self._outcomes(self.point, event):
            outcome, self.point = self._taken(outcomes, self.point.values)
            if is_dated and outcome.makes_atom and self.layout.horizon is not None:
                self.is_exact = True
            elif any(is_random(each.term) for stage in outcome.stages for each in stage.landings):
                self.is_exact = False

    def _outcomes(self, point: _Point, event: Event) -> Sequence[Outcome]:
        """What an event does at a point. A face does nothing unless the coordinate still stands on it."""
        location = self.locations[point.number]
        if isinstance(event, CalendarEvent):
            return location.calendar_events.get(event, ())
        for way in location.exits:
            if way.face and way.face[0] == event:
                span = next(each for each in location.spans if each.name == event)
                end = span.high if way.face[1] > 0 else span.low
                if _is_close(point.values[event], end, span):
                    return way.outcomes
        return ()

    def _order_matters(self, first: Event, second: Event, pick: int) -> bool:
        """Whether the two orders end in different places, or count different things on the way."""
        location, endings = self.locations[self.point.number], []
        ends = {
            span.name: span.high if speed.value > 0 else span.low
            for span, speed in zip(location.spans, location.velocities, strict=True)
            if span.name in (first, second)
        }
        for events in ((first, second), (second, first)):
            point, counts = self.point._replace(values={**self.point.values, **ends}), Counter[object]()
            for event in events:
                if outcomes := self._outcomes(point, event):
                    outcome, point = self._taken(outcomes, point.values, pick)
                    counts.update(path for path in outcome.taken if path in self._counted)
                    counts.update(dict(enumerate(outcome.entries)))
            endings.append((point, +counts))
        (one, counts), (other, other_counts) = endings
        if one.number != other.number or counts != other_counts:
            return True
        spans = self.locations[one.number].spans
        known = (each for each in spans if not math.isnan(one.values[each.name] + other.values[each.name]))
        return not self.layout.dynamics.groups and not all(
            _is_close(one.values[each.name], other.values[each.name], each) for each in known
        )

    @property
    def _counted(self) -> set[str]:
        return {path for measure in self.layout.model.measures.values() for _, path in measure.firings}

    def _taken(
        self, outcomes: Sequence[Outcome], values: Mapping[str, float], pick: int | None = None
    ) -> tuple[Outcome, _Point]:
        """An outcome that can follow from these values, and where it leads: the first from `pick` on, or else any."""
        if pick is None:
            order = self.random.sample(list(outcomes), len(outcomes))
        else:
            order = [outcomes[(pick + each) % len(outcomes)] for each in range(len(outcomes))]
        for outcome in order:
            if (landed := self._landed(outcome, values, pick is None)) is not None:
                return outcome, _Point(outcome.target, landed)
        spans = self.locations[order[0].target].spans
        return order[0], _Point(order[0].target, {each.name: math.nan for each in spans})

    def _landed(self, outcome: Outcome, values: Mapping[str, float], draws: bool) -> Mapping[str, float] | None:
        for stage in outcome.stages:
            landed = {}
            for span, term, window in stage.landings:
                x = _value(term, values)
                if window and (x <= window[0] or x > window[1]):
                    return None
                if span and draws and math.isnan(x) and math.isfinite(span.high - span.low) and is_random(term):
                    x = self.random.uniform(span.low, span.high)
                if span:
                    landed[span.name] = x
            values = landed
        return values


def _crossing_time(location: Location, events: Sequence[Event]) -> float:
    """The longest that any of these coordinates takes over its span. A mesh blurs a share of that."""
    flows = zip(location.spans, location.velocities, strict=True)
    times = [(span.high - span.low) / abs(speed.value) for span, speed in flows if span.name in events]
    return max(filter(math.isfinite, times), default=0.0)


def _value(term: Term, values: Mapping[str, float]) -> float:
    if not term.args and term.op != "law":
        return float(term.value if term.is_const else values[term.value])
    return math.nan if is_random(term) else float(evaluate(term, {var(name): x for name, x in values.items()}))


def _is_close(first: float, second: float, span: Span) -> bool:
    size = max((abs(end) for end in (span.low, span.high) if math.isfinite(end)), default=0.0)
    return math.isclose(first, second, rel_tol=1e-6, abs_tol=1e-6 * size)
