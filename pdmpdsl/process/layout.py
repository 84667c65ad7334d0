"""Explores the reachable locations of a model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.features import features, landmarks
from pdmpdsl.core.progress import report
from pdmpdsl.core.shapes import factors, is_piecewise, singular_arguments
from pdmpdsl.core.terms import NOW, ONE, TRUE, ZERO, Term, const, make, negative, substitute, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.calendar import Tick, make_calendar, periods
from pdmpdsl.process.dynamics import Dynamics
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.instants import Draft, Instants, extended
from pdmpdsl.process.landings import Lander
from pdmpdsl.process.locations import Exit, Landing, Location, Outcome, Span, Stage
from pdmpdsl.process.modes import MAX_MODES, too_many_modes
from pdmpdsl.process.regions import NewRegions, Place, Regions, State, point, roots_within, sample_points

_MOST_OPTIONAL_THRESHOLDS = 14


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
        self.regions = Regions(dynamics)
        measures = self.model.measures.values()
        conditions = [each.value for each in measures if each.is_first_passage]
        conditions += [condition for each in measures for _, condition in each.entries]
        self.watched = (dynamics.stop, *dict.fromkeys(conditions))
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
                self.regions.add(each.name, list(dict.fromkeys(numbers))[:6])

    def _explore(self) -> None:
        self.calendar = make_calendar(self.model, list(self.regions.signals), self.horizon)
        self.tick_kinds = tuple(dict.fromkeys(tick for _, tick in self.calendar.ticks))
        self.locations: list[Location] = []
        self._lander = Lander(self.regions, self.counter_reach)
        self._instants = Instants(self.regions, self._lander, self.watched)
        self._numbers: dict[object, int] = {}
        self._expanded = 0
        self.corners: list[Outcome] = []
        signals = self.calendar.initial_signals
        self.start = self._outcomes(
            draft
            for modes, probability in self.dynamics.stepper.initial()
            for draft in self._instants.start(modes, signals, probability)
        )
        self._expand_all()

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

    def corner(self, number: int, faces: Mapping[str, int]) -> tuple[Outcome, ...]:
        """What follows when several coordinates reach their faces together. This may add locations."""
        location = self.locations[number]
        assert location.state is not None
        count = len(self.locations)
        try:
            outcomes = self._outcomes(self._instants.arrive(location.state, location.truths, faces))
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
        state, poised, landings = None, None, []
        if not draft.stopped:
            machines, origins = self._canonical_order(draft.state)
            moving, poised = (_permuted(each, machines, origins) for each in (draft.state, draft.poised or draft.state))
            state = moving._replace(
                places=tuple(at and (at if at.is_point else at._replace(value=None)) for at in moving.places)
            )
            for each, origin, place in zip(self.dynamics.coordinates, origins, moving.places, strict=True):
                if place is not None and not place.is_point:
                    term = var(self.dynamics.coordinates[origin].name) if place.value is None else const(place.value)
                    landings.append(Landing(Span(each.name, place.low, place.high), term))
        key = state or draft.truths
        if key not in self._numbers:
            if len(self.locations) >= self.max_modes:
                raise too_many_modes(self.model, self.max_modes, "FiniteVolume(max_modes=)")
            self._numbers[key] = len(self.locations)
            self.locations.append(Location(state, draft.truths, tuple(each.span for each in landings if each.span)))
            if self._watch:
                self._watch(self.locations)
        stages = extended(draft.stages, Stage(source, ONE, tuple(landings)))
        return Outcome(stages, self._numbers[key], draft.taken, draft.entries, poised)

    def _canonical_order(self, state: State) -> tuple[list[int], list[int]]:
        """For each machine and coordinate, the one that takes its seat once interchangeable parts are sorted."""
        machines, origins = list(range(len(state.modes))), list(range(len(state.places)))

        def rank(bundle: tuple[list[int], list[int]]) -> object:
            places = [state.places[k] for k in bundle[1]]
            return [state.modes[k] for k in bundle[0]], [() if at is None else at[:2] for at in places]

        for group in self.dynamics.groups:
            occupants = sorted((([machines[k] for k in m], [origins[k] for k in c]) for m, c in group), key=rank)  # type: ignore[arg-type]
            for seats, occupant in zip(group, occupants, strict=True):
                for table, own_seats, incoming in zip((machines, origins), seats, occupant, strict=True):
                    for seat, member in zip(own_seats, incoming, strict=True):
                        table[seat] = member
        return machines, origins

    def values(self, state: State, exact: bool = False) -> dict[str, Term]:
        """The expression of each measure in a state."""
        measures = self.model.measures
        return {n: self.regions.resolve(m.value, state, exact) for n, m in measures.items() if not m.is_first_passage}

    def _expand(self, location: Location, state: State) -> None:
        self._faults: dict[tuple[str, str], Term] = {}
        location.values = {name: self._defined(term, state, name, "it") for name, term in self.values(state).items()}
        location.velocities = tuple(self._velocity(span, state) for span in location.spans)
        exits = [
            way
            for transition in self.dynamics.stepper.leaving(state.modes)
            if transition.trigger in ("rate", "law") and (way := self._random_exit(location, state, transition))
        ]
        for span, velocity in zip(location.spans, location.velocities, strict=True):
            exits += self._faces(location, state, span, velocity)
        location.exits = tuple(exits)
        location.ticks = {tick: found for tick in self.tick_kinds if (found := self._tick(location, state, tick))}
        location.faults = self._faults

    def _defined(self, term: Term, state: State, path: str, subject: str) -> Term:
        """The term, or zero in a state where it is not a number, which is then recorded as a fault."""
        signs = [self.regions.sign(argument, state) for argument in singular_arguments(term)] if term.args else []
        if (term.is_const and not math.isfinite(term.value)) or (-1 in signs and NOW not in term.leaves):
            self._faults[path, f"{subject} is not a number"] = TRUE
            return ZERO
        return term

    def _positive(self, term: Term, state: State, path: str, subject: str) -> Term:
        term = self._defined(term, state, path, subject)
        sign = self.regions.sign(term, state)
        if sign is not None and sign >= 0:
            return term if sign else ZERO
        self._faults[path, f"{subject} `{term}` is negative"] = TRUE if sign else make("lt", term, ZERO)
        return ZERO if sign else term

    def _velocity(self, span: Span, state: State) -> Term:
        coordinate = self.dynamics[span.name]
        velocity = self.regions.resolve(coordinate.velocity, state)
        if coordinate.home is not None:
            return self._positive(velocity, state, span.name, "its speed")
        velocity = self._defined(velocity, state, span.name, "its flow")
        # Points of rest are never crossed, so cutting there often bounds the variable.
        for factor in factors(velocity):
            factor = factor.args[0] if factor.op == "pow" and factor.args[1].is_const else factor
            if factor.leaves == {var(span.name)}:
                roots = roots_within(factor, var(span.name), Place(span.low, span.high))[0]
                has_room = len(self.regions.thresholds(span.name)) + len(roots) <= _MOST_OPTIONAL_THRESHOLDS
                if has_room and self.regions.add(span.name, roots):
                    raise NewRegions
        return velocity

    def _random_exit(self, location: Location, state: State, transition: FlatTransition) -> Exit | None:
        clock, law, intensity = None, None, make("mul", transition.speed, transition.value)
        if transition.trigger == "law":
            clock, law = self.dynamics.clock_of[transition.path], transition.value
            span = next((each for each in location.spans if each.name == clock), None)
            if span is None or distribution(law).support[0] >= span.high:
                return None
            velocity = self.dynamics[clock].velocity
            intensity = make("call", velocity, ZERO, value="Max") if transition.clock else transition.speed
        rate = self.regions.resolve(make("where", transition.guard, intensity, ZERO), state)
        if (rate := self._positive(rate, state, transition.path, "its rate")) == ZERO:
            return None
        self._check_weights(transition, state)
        return Exit(
            transition.path, rate, self._outcomes(self._instants.jump(state, location.truths, transition)), clock, law
        )

    def _check_weights(self, transition: FlatTransition, state: State) -> None:
        if all(weight.is_const for _, weight in transition.branches):
            return
        weights = [self.regions.resolve(weight, state) for _, weight in transition.branches]
        for weight in weights:
            self._positive(weight, state, transition.path, "the weight")
        excess = make("call", make("add", *weights, const(-1)), value="Abs")
        if (wrong := make("lt", const(1e-9), excess)) != ZERO:
            self._faults[transition.path, "the weights of its targets do not sum to 1"] = wrong

    def _faces(self, location: Location, state: State, span: Span, velocity: Term) -> Iterator[Exit]:
        coordinate, index = self.dynamics[span.name], self.dynamics.index[span.name]
        for side, end in ((-1, span.low), (1, span.high)):
            # Nothing outlives a bounded law.
            if (
                math.isinf(end)
                or velocity == ZERO
                or (coordinate.home is not None and (side < 0 or end == coordinate.high))
            ):
                continue
            outward = velocity if side > 0 else negative(velocity)
            sign = self.regions.known_sign(outward, state.moved(index, point(end)))
            is_creeping = sign == 0 and self._creeps(outward, state, span, side)
            if sign is None or sign > 0 or is_creeping:
                outcomes = self._outcomes(self._instants.arrive(state, location.truths, {span.name: side}))
                yield Exit(span.name, outward, outcomes, face=(span.name, side), is_creeping=is_creeping)

    def _creeps(self, outward: Term, state: State, span: Span, side: int) -> bool:
        """Whether a velocity that vanishes at a face does so more slowly than the distance, as in a draining tank."""
        if not singular_arguments(outward):
            return False
        places = {name: self.regions.place(state, name) for name in outward.variables - {span.name}}
        inside = {var(name): const(np.median(sample_points(at.low, at.high, 3))) for name, at in places.items()}
        end = span.high if side > 0 else span.low
        step = 1e-7 * min(span.high - span.low, max(abs(end), 1.0))
        line = substitute(outward, inside | {NOW: ONE})
        near, far = evaluate(line, {var(span.name): end - side * step * np.array([1, 2])}) * np.ones(2)
        return bool(near > 0 and far < 1.98 * near)

    def _tick(self, location: Location, state: State, tick: Tick) -> tuple[Outcome, ...]:
        drafts = list(self._instants.tick(state, location.truths, tick))
        return () if len(drafts) == 1 and drafts[0].state == state and not drafts[0].taken else self._outcomes(drafts)

    def outcomes(self) -> Iterator[Outcome]:
        yield from self.start
        yield from self.corners
        for location in self.locations:
            yield from (outcome for way in location.exits for outcome in way.outcomes)
            yield from (outcome for outcomes in location.ticks.values() for outcome in outcomes)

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
        """Times between which no term has more than one bump or part of a wave in time."""
        end = self.calendar.settled + (self.calendar.period or 0.0) if self.horizon is None else self.horizon
        if not end or not self.depends_on_time:
            return ()
        waves = end / min(periods(self.terms), default=end)
        grid = np.linspace(0, end, int(min(max(2e5, 40 * waves), 4e6)))
        return tuple(landmarks(grid, features(self.terms, NOW, grid, {})).tolist())

    @property
    def is_rough(self) -> bool:
        """Some step or corner runs through the cells instead of along their edges."""
        return any(term.variables and is_piecewise(term) for term in self.terms)


def _permuted(state: State, machines: list[int], origins: list[int]) -> State:
    return State(tuple(state.modes[k] for k in machines), state.signals, tuple(state.places[k] for k in origins))
