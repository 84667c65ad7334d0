"""Works out what happens within one location: its flows, its measures, and the ways out of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.shapes import factors, singular_arguments
from pdmpdsl.core.signs import roots_within, sample_points
from pdmpdsl.core.terms import NOW, ONE, TRUE, ZERO, Term, const, make, negative, substitute, var
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.locations.jump_sequences import Draft, Instants
from pdmpdsl.process.locations.location import Exit, Location, Outcome, Span
from pdmpdsl.process.locations.regions import NewRegions, State, point
from pdmpdsl.process.structure.calendar import CalendarEvent

_MOST_OPTIONAL_THRESHOLDS = 14


class Survey:
    """Fills in one location. `conclude` turns finished instants into outcomes, and may add locations."""

    def __init__(
        self, location: Location, instants: Instants, conclude: Callable[[Iterable[Draft]], tuple[Outcome, ...]]
    ) -> None:
        assert location.state is not None
        self.location, self.instants, self.conclude = location, instants, conclude
        self.state: State = location.state
        self.regions, self.dynamics = instants.regions, instants.dynamics
        self._faults: dict[tuple[str, str], Term] = {}

    def fill(self, values: Mapping[str, Term], calendar_events: Sequence[CalendarEvent]) -> None:
        location = self.location
        location.values = {name: self._defined(term, name, "it") for name, term in values.items()}
        location.velocities = tuple(self._velocity(span) for span in location.spans)
        leaving = self.dynamics.stepper.leaving(self.state.modes)
        exits = [way for each in leaving if each.trigger in ("rate", "law") and (way := self._random_exit(each))]
        for span, velocity in zip(location.spans, location.velocities, strict=True):
            exits += self._faces(span, velocity)
        location.exits = tuple(exits)
        location.calendar_events = {
            calendar_event: found
            for calendar_event in calendar_events
            if (found := self._calendar_event(calendar_event))
        }
        location.faults = self._faults

    def _defined(self, term: Term, path: str, subject: str) -> Term:
        """The term, or zero in a state where it is not a number, which is then recorded as a fault."""
        signs = [self.regions.sign(each, self.state, "lt") for each in singular_arguments(term)] if term.args else []
        if (term.is_const and not math.isfinite(term.value)) or (-1 in signs and NOW not in term.leaves):
            self._faults[path, f"{subject} is not a number"] = TRUE
            return ZERO
        return term

    def _positive(self, term: Term, path: str, subject: str) -> Term:
        term = self._defined(term, path, subject)
        sign = self.regions.sign(term, self.state, "lt")
        if sign is not None and sign >= 0:
            return term if sign else ZERO
        self._faults[path, f"{subject} `{term}` is negative"] = TRUE if sign else make("lt", term, ZERO)
        return ZERO if sign else term

    def _velocity(self, span: Span) -> Term:
        coordinate = self.dynamics[span.name]
        velocity = self.regions.resolve(coordinate.velocity, self.state)
        if coordinate.home is not None:
            return self._positive(velocity, span.name, "its speed")
        velocity = self._defined(velocity, span.name, "its flow")
        # Points of rest are never crossed, so cutting there often bounds the variable.
        for factor in factors(velocity):
            factor = factor.args[0] if factor.op == "pow" and factor.args[1].is_const else factor
            if factor.leaves == {var(span.name)}:
                roots = roots_within(factor, var(span.name), span.low, span.high)[0]
                has_room = len(self.regions.thresholds(span.name)) + len(roots) <= _MOST_OPTIONAL_THRESHOLDS
                if has_room and self.regions.add(span.name, roots):
                    raise NewRegions
        return velocity

    def _random_exit(self, transition: FlatTransition) -> Exit | None:
        clock, law, intensity = None, None, make("mul", transition.speed, transition.value)
        if transition.trigger == "law":
            clock, law = self.dynamics.clock_of[transition.path], transition.value
            span = next((each for each in self.location.spans if each.name == clock), None)
            if span is None or distribution(law).support[0] >= span.high:
                return None
            velocity = self.dynamics[clock].velocity
            intensity = make("call", velocity, ZERO, value="Max") if transition.clock else transition.speed
        rate = self.regions.resolve(make("where", transition.guard, intensity, ZERO), self.state)
        if (rate := self._positive(rate, transition.path, "its rate")) == ZERO:
            return None
        self._check_weights(transition)
        outcomes = self.conclude(self.instants.jump(self.state, self.location.truths, transition))
        return Exit(transition.path, rate, outcomes, clock, law)

    def _check_weights(self, transition: FlatTransition) -> None:
        if all(weight.is_const for _, weight in transition.branches):
            return
        weights = [self.regions.resolve(weight, self.state) for _, weight in transition.branches]
        for weight in weights:
            self._positive(weight, transition.path, "the weight")
        excess = make("call", make("add", *weights, const(-1)), value="Abs")
        if (wrong := make("lt", const(1e-9), excess)) != ZERO:
            self._faults[transition.path, "the weights of its targets do not sum to 1"] = wrong

    def _faces(self, span: Span, velocity: Term) -> Iterator[Exit]:
        coordinate, index = self.dynamics[span.name], self.dynamics.index[span.name]
        for side, end in ((-1, span.low), (1, span.high)):
            # A clock never runs back, and nothing outlives a bounded law.
            is_closed = coordinate.home is not None and (side < 0 or end == coordinate.high)
            if math.isinf(end) or velocity == ZERO or is_closed:
                continue
            outward = velocity if side > 0 else negative(velocity)
            sign = self.regions.known_sign(outward, self.state.moved(index, point(end)))
            is_creeping = sign == 0 and self._creeps(outward, span, side)
            if sign is None or sign > 0 or is_creeping:
                outcomes = self.conclude(self.instants.arrive(self.state, self.location.truths, {span.name: side}))
                yield Exit(span.name, outward, outcomes, face=(span.name, side), is_creeping=is_creeping)

    def _creeps(self, outward: Term, span: Span, side: int) -> bool:
        """Whether a velocity that vanishes at a face does so more slowly than the distance, as in a draining tank."""
        if not singular_arguments(outward):
            return False
        places = {name: self.regions.place(self.state, name) for name in outward.variables - {span.name}}
        inside = {var(name): const(np.median(sample_points(at.low, at.high, 3))) for name, at in places.items()}
        end = span.high if side > 0 else span.low
        step = 1e-7 * min(span.high - span.low, max(abs(end), 1.0))
        line = substitute(outward, inside | {NOW: ONE})
        near, twice_as_far = evaluate(line, {var(span.name): end - side * step * np.array([1, 2])}) * np.ones(2)
        return bool(near > 0 and twice_as_far < 1.98 * near)

    def _calendar_event(self, calendar_event: CalendarEvent) -> tuple[Outcome, ...]:
        drafts = list(self.instants.calendar_event(self.state, self.location.truths, calendar_event))
        is_idle = len(drafts) == 1 and drafts[0].state == self.state and not drafts[0].taken
        is_idle &= all(each.on == each.after for each in calendar_event.signals)
        return () if is_idle else self.conclude(drafts)
