"""Explores the reachable locations of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.progress import report
from pdmpdsl.core.shapes import is_piecewise
from pdmpdsl.core.terms import NOW, ONE, Term, const, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.canonical_order import sorted_canonical_order
from pdmpdsl.process.locations.exits import Survey
from pdmpdsl.process.locations.jump_sequences import Draft, Instants, extended
from pdmpdsl.process.locations.location import Landing, Location, Outcome, Span, Stage
from pdmpdsl.process.locations.regions import NewRegions, Regions, State
from pdmpdsl.process.locations.reset_images import Lander
from pdmpdsl.process.locations.time_breakpoints import time_stops
from pdmpdsl.process.locations.time_dependent_events import at_time, timed_kinds
from pdmpdsl.process.structure.calendar import CalendarEvent, all_terms, long_run_cycle, make_calendar
from pdmpdsl.process.structure.coordinates import Dynamics
from pdmpdsl.process.structure.modes import MAX_MODES, too_many_modes

_MOST_SEEDS = 6


class Layout:
    """The locations that a model can reach up to `horizon` (None: ever), and the ways between them.

    `watch` is shown the locations whenever one is added, and may give up by raising.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        horizon: float | None,
        max_modes: int = MAX_MODES,
        counter_reach: Mapping[str, int] | None = None,
        watch: Callable[[Sequence[Location]], None] | None = None,
    ) -> None:
        self.dynamics, self.model, self.horizon, self.max_modes = dynamics, dynamics.model, horizon, max_modes
        self._watch = watch
        self.counter_reach = dict(counter_reach or {})
        self.regions = Regions(dynamics, horizon)
        measures = self.model.measures.values()
        conditions = [each.value for each in measures if each.is_first_passage]
        conditions += [condition for each in measures for _, condition in each.entries]
        self.watched = (dynamics.stop, *dict.fromkeys(conditions))
        self._cycling: set[Term] = set()
        self._seed_thresholds()
        while True:
            try:
                self._explore()
                return
            except NewRegions:
                continue

    def _seed_thresholds(self) -> None:
        """Cut at starting values, which are often the ends of the range that is visited."""
        for each in self.dynamics.coordinates:
            values = [each.initial] + [v for t in self.model.transitions for path, v in t.resets if path == each.name]
            numbers = [value.value for value in values if value.is_const]
            numbers += [end for v in values if v.op == "law" and not v.leaves for end in distribution(v).support]
            if not each.is_counter:
                self.regions.add(each.name, list(dict.fromkeys(numbers))[:_MOST_SEEDS])

    def _explore(self) -> None:
        whole = make_calendar(self.model, list(self.regions.signals), self.horizon, self._cycling)
        due_at_start = tuple(path for time, each in whole.calendar_events[:1] if not time for path in each.due)
        self.calendar = replace(whole, calendar_events=whole.calendar_events[bool(due_at_start) :])
        self.calendar_event_kinds = tuple(
            dict.fromkeys(calendar_event for _, calendar_event in self.calendar.calendar_events)
        )
        self.locations: list[Location] = []
        self._lander = Lander(self.regions, self.counter_reach, self.horizon is None and self._is_small)
        self._instants = Instants(self.regions, self._lander, self.watched)
        self._numbers: dict[object, int] = {}
        self._expanded = 0
        self.corners: list[Outcome] = []
        self.start = self._outcomes(
            draft
            for modes, probability in self.dynamics.stepper.initial()
            for draft in self._instants.start(modes, CalendarEvent(whole.start, due_at_start), probability)
        )
        self._expand_all()
        if any(NOW in term.leaves for term in all_terms(self.model)):
            if self.horizon is None:
                self._cover_cycles()
            if self.calendar_event_kinds:
                self._time_calendar_events()

    def _cover_cycles(self) -> None:
        """A term may show its cycle only once the modes are filled in. The calendar must then be made again."""
        self._cycling |= {term for location in self.locations for term in location.terms() if NOW in term.leaves}
        cycle = long_run_cycle(self.model, list(self.regions.signals), self._cycling)
        if cycle != (self.calendar.settled, self.calendar.period):
            raise NewRegions

    @property
    def _is_small(self) -> bool:
        """Whether a few hundred more values of a counter are affordable."""
        coordinates = self.dynamics.coordinates
        return len(coordinates) <= 2 and sum(each.is_counter for each in coordinates) == 1

    def _time_calendar_events(self) -> None:
        kinds = timed_kinds(self.locations, self.calendar, partial(self.values, exact=True))
        calendar_events = [
            (time, calendar_event._replace(time=time) if calendar_event in kinds else calendar_event)
            for time, calendar_event in self.calendar.calendar_events
        ]
        self.calendar = replace(self.calendar, calendar_events=tuple(calendar_events))
        self.calendar_event_kinds = tuple(dict.fromkeys(calendar_event for _, calendar_event in calendar_events))
        for location in self.locations if kinds else ():
            found = {
                calendar_event: location.calendar_events.get(calendar_event._replace(time=0.0))
                for calendar_event in self.calendar_event_kinds
            }
            location.calendar_events = {
                calendar_event: self._timed(outcomes, calendar_event)
                for calendar_event, outcomes in found.items()
                if outcomes
            }

    def _timed(self, outcomes: Sequence[Outcome], calendar_event: CalendarEvent) -> tuple[Outcome, ...]:
        return tuple(at_time(each, calendar_event.time, self.horizon is None) for each in outcomes)

    def _expand_all(self) -> None:
        while self._expanded < len(self.locations):
            location = self.locations[self._expanded]
            self._expanded += 1
            if location.state is not None:
                self._expand(location, location.state)
            if not self._expanded % 200:
                report(f"Exploring modes: {len(self.locations):,} found")
        limits = self._lander.limits
        for location in self.locations if limits else ():
            places = zip(self.dynamics.coordinates, location.state.places, strict=True) if location.state else ()
            family = self.dynamics.family
            location.at_limit = tuple(family[c.name] for c, at in places if at and at.value in limits[family[c.name]])

    def corner(
        self, number: int, faces: Mapping[str, int], calendar_event: CalendarEvent | None = None
    ) -> tuple[Outcome, ...]:
        """What follows when coordinates reach their faces together, or at a calendar event. This may add locations."""
        location = self.locations[number]
        assert location.state is not None
        count = len(self.locations)
        start = location.state, location.truths
        try:
            drafts = (
                self._instants.calendar_event(*start, calendar_event, faces)
                if calendar_event
                else self._instants.arrive(*start, faces)
            )
            outcomes = self._outcomes(drafts)
            self._expand_all()
        except NewRegions:
            raise UnsupportedModelError(f"{' and '.join(faces)} reach their thresholds at the same instant.") from None
        if len(self.locations) > count:
            self.corners += outcomes
            vars(self).pop("terms", None)
        return outcomes

    def _outcomes(self, drafts: Iterable[Draft]) -> tuple[Outcome, ...]:
        return tuple(self._outcome(draft) for draft in drafts)

    def _outcome(self, draft: Draft) -> Outcome:
        assert draft.truths is not None
        source = self._instants.spans(draft.state)
        if draft.stopped:
            stages = extended(draft.stages, Stage(source, ONE, ()))
            return Outcome(stages, self._number(None, draft.truths, ()), draft.taken, draft.entries, None)
        canonical_order, coordinates = (
            sorted_canonical_order(draft.state, self.dynamics.groups),
            self.dynamics.coordinates,
        )
        moving, landings = canonical_order.applied(draft.state), []
        for each, origin, place in zip(coordinates, canonical_order.coordinates, moving.places, strict=True):
            if place is not None and not place.is_point:
                term = var(coordinates[origin].name) if place.value is None else const(place.value)
                landings.append(Landing(Span(each.name, place.low, place.high), term))
        stage = Stage(source, ONE, tuple(landings))
        truths = draft.truths
        if moving != draft.state:  # twins have changed places, and so have the conditions on each of them
            truths = tuple(self._instants.holds(each, moving, "a measure") for each in self._instants.watched)
        target = self._number(moving.spread(), truths, stage.target)
        poised = canonical_order.applied(draft.poised) if draft.poised else moving
        return Outcome(extended(draft.stages, stage), target, draft.taken, draft.entries, poised)

    def _number(self, state: State | None, truths: tuple[bool, ...], spans: tuple[Span, ...]) -> int:
        """The number of a location, which is added if it is new."""
        key = state or truths
        if key not in self._numbers:
            if len(self.locations) >= self.max_modes:
                raise too_many_modes(self.model, self.max_modes, "FiniteVolume(max_modes=)")
            self._numbers[key] = len(self.locations)
            self.locations.append(Location(state, truths, spans))
            if self._watch:
                self._watch(self.locations)
        return self._numbers[key]

    def values(self, state: State, exact: bool = False) -> dict[str, Term]:
        """The expression of each measure in a state; if `exact`, at the instant that its known values hold."""
        resolve = self.regions.at_instant if exact else self.regions.resolve
        measures = self.model.measures.items()
        return {name: resolve(each.value, state) for name, each in measures if not each.is_first_passage}

    def _expand(self, location: Location, state: State) -> None:
        Survey(location, self._instants, self._outcomes).fill(self.values(state), self.calendar_event_kinds)
        if any(
            calendar_event.time for calendar_event in location.calendar_events
        ):  # it was reached through a corner, after the calendar events were timed
            location.calendar_events = {
                calendar_event: self._timed(outcomes, calendar_event)
                for calendar_event, outcomes in location.calendar_events.items()
            }

    def outcomes(self) -> Iterator[Outcome]:
        yield from self.start
        yield from self.corners
        for location in self.locations:
            yield from location.outcomes()

    @cached_property
    def terms(self) -> set[Term]:
        """Every term that is evaluated on a mesh, other than numbers."""
        return {term for location in self.locations for term in location.terms() if term.args or term.leaves}

    @property
    def held_back(self) -> set[str]:
        """The counters whose range was cut short."""
        return {name for location in self.locations for name in location.at_limit}

    @property
    def dimension(self) -> int:
        return max(len(location.spans) for location in self.locations)

    @property
    def depends_on_time(self) -> bool:
        return any(NOW in term.leaves for term in self.terms)

    @cached_property
    def stops(self) -> tuple[float, ...]:
        """The times that no step may pass."""
        end = self.calendar.settled + (self.calendar.period or 0.0) if self.horizon is None else self.horizon
        return time_stops(self.terms, self.calendar, end) if end else ()

    @property
    def has_unaligned_kinks(self) -> bool:
        """Some step or corner runs through the cells instead of along their edges."""
        return any(term.variables and is_piecewise(term) for term in self.terms)
