"""Everything that happens in one instant: a jump, the chain that it sets off, and the start of the flow after it.

This is the order of docs/semantics.md, applied to whole regions at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from pdmpdsl.core.terms import ONE, ZERO, Term, const, make, var
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.locations.location import Landing, Span, Stage
from pdmpdsl.process.locations.regions import Place, Regions, State, point
from pdmpdsl.process.locations.reset_images import Lander
from pdmpdsl.process.structure.calendar import CalendarEvent, Switch
from pdmpdsl.process.structure.modes import endless_loop
from pdmpdsl.process.structure.transitions import Effect, Modes

_LONGEST_CHAIN = 400


class _Step(NamedTuple):
    """A state that a jump has left, and whether that jump had one outcome only."""

    state: State
    path: str
    is_certain: bool


class Draft(NamedTuple):
    """An instant under way. `trail` is its chain of jumps so far, and `due` the calendar jumps still to come."""

    state: State
    stages: tuple[Stage, ...]
    truths: tuple[bool, ...] | None
    entries: tuple[int, ...]
    taken: tuple[str, ...] = ()
    trail: tuple[_Step, ...] = ()
    due: tuple[FlatTransition, ...] = ()
    poised: State | None = None
    stopped: bool = False


class Instants:
    """`watched` are the conditions whose entries are counted; the first is the one that stops the process."""

    def __init__(self, regions: Regions, lander: Lander, watched: Sequence[Term]) -> None:
        self.regions, self.lander, self.watched = regions, lander, watched
        self.dynamics = regions.dynamics
        self._candidates: dict[Modes, list[tuple[FlatTransition, Term]]] = {}

    def spans(self, state: State) -> tuple[Span, ...]:
        """The coordinates whose value is not known."""
        return tuple(
            Span(each.name, place.low, place.high)
            for each, place in zip(self.dynamics.coordinates, state.places, strict=True)
            if place is not None and place.value is None
        )

    def _draft(self, state: State, truths: tuple[bool, ...] | None) -> Draft:
        return Draft(state, (), truths, (0,) * len(self.watched))

    def start(self, modes: Modes, calendar_event: CalendarEvent, probability: float) -> Iterator[Draft]:
        """At time 0 alone, the variables begin to flow before the calendar acts."""
        coordinates, switches = self.dynamics.coordinates, calendar_event.signals
        listed = [self.dynamics.stepper.transitions[path] for path in calendar_event.due]
        first = self._draft(State(modes, tuple(each.on for each in switches), (None,) * len(coordinates)), None)
        for each in self._reset(first, modes, const(probability), {c.name: c.initial for c in coordinates}, ""):
            for flowing in self._finish(each) if listed else [each]:
                for draft in self._settled(self._due(flowing, listed)):
                    for last in self._beyond(draft, switches, None):
                        yield last._replace(poised=last.poised.pinned()) if listed and last.poised else last

    def jump(self, state: State, truths: tuple[bool, ...], transition: FlatTransition) -> Iterator[Draft]:
        for each in self._take(self._draft(state, truths), transition):
            yield from self._finish(each)

    def arrive(self, state: State, truths: tuple[bool, ...], faces: Mapping[str, int]) -> Iterator[Draft]:
        """The flow brings coordinates to the upper (+1) or lower (-1) ends of their spans."""
        draft = self._observe(self._arrived(self._draft(state, truths), faces))
        yield from [draft] if draft.stopped else self._finish(draft, faces)

    def _arrived(self, draft: Draft, faces: Mapping[str, int]) -> Draft:
        state = draft.state
        for name, side in faces.items():
            place = self.regions.place(state, name)
            state = state.moved(self.dynamics.index[name], point(place.high if side > 0 else place.low))
        return self._staged(draft, state, ONE, {})

    def calendar_event(
        self,
        state: State,
        truths: tuple[bool, ...],
        calendar_event: CalendarEvent,
        faces: Mapping[str, int] | None = None,
    ) -> Iterator[Draft]:
        """Delays end, the calendar's jumps follow, and only then do `now > 5` and the like hold.

        `faces` are those that the flow reaches at the same instant.
        """
        listed = [self.dynamics.stepper.transitions[path] for path in calendar_event.due]
        on_instant = tuple(each.on for each in calendar_event.signals) or state.signals
        first = self._draft(state._replace(signals=on_instant), truths)
        first = self._observe(self._arrived(first, faces) if faces else first)
        for settled in self._settled(self._due(first, [each for each in listed if each.trigger == "delay"])):
            for draft in self._settled(self._due(settled, [each for each in listed if each.trigger == "at"])):
                yield from self._beyond(draft, calendar_event.signals, None if draft.taken else faces)

    def _beyond(self, draft: Draft, switches: Sequence[Switch], heading: Mapping[str, int] | None) -> Iterator[Draft]:
        """Let time go on from a settled instant. Figures at that instant still see the signals as they were on it."""
        on_instant, after = draft.state.signals, tuple(each.after for each in switches) or draft.state.signals
        if not draft.stopped:
            draft = self._observe(draft._replace(state=draft.state._replace(signals=after)))
        for last in [draft] if draft.stopped else self._finish(draft, heading):
            poised = (last.poised or last.state)._replace(signals=on_instant)
            yield last if after == on_instant else last._replace(poised=poised)

    def _settled(self, draft: Draft) -> Iterable[Draft]:
        return [draft] if draft.stopped else map(self._observe, self._settle(draft))

    def _due(self, draft: Draft, listed: Sequence[FlatTransition]) -> Draft:
        at, modes = self.dynamics.stepper.at, draft.state.modes
        return draft._replace(due=tuple(each for each in listed if at(each.in_source, modes) != ZERO))

    def holds(self, condition: Term, state: State, path: str) -> bool:
        truth = self.regions.resolve(condition, state)
        if not truth.is_const:
            raise UnsupportedModelError(
                f"the condition `{truth}` of {path} is not a threshold on one variable, so no mesh can follow its edge."
            )
        return bool(truth.value)

    def _observe(self, draft: Draft) -> Draft:
        truths = tuple(self.holds(condition, draft.state, "a measure") for condition in self.watched)
        if truths == draft.truths:
            return draft
        before = draft.truths or truths
        entries = tuple(
            count + (now and not was) for count, now, was in zip(draft.entries, truths, before, strict=True)
        )
        return draft._replace(truths=truths, entries=entries, stopped=truths[0])

    def _forced(self, state: State) -> FlatTransition | None:
        if state.modes not in self._candidates:
            at = self.dynamics.stepper.at
            tests = [
                (each, make("and", at(each.guard, state.modes), at(condition, state.modes)))
                for each, condition in self.dynamics.forced
                if at(each.in_source, state.modes) != ZERO
            ]
            self._candidates[state.modes] = [(each, test) for each, test in tests if test != ZERO]
        return next((each for each, test in self._candidates[state.modes] if self.holds(test, state, each.path)), None)

    def _settle(self, first: Draft) -> Iterator[Draft]:
        pending = [first]
        while pending:
            draft = pending.pop()
            if (forced := self._forced(draft.state)) is not None and not self._gives_way(forced, draft):
                pending += reversed(self._take(draft, forced))
            elif draft.due:
                head, rest = draft.due[0], draft._replace(due=draft.due[1:])
                is_enabled = self.holds(head.guard, draft.state, head.path)
                pending += reversed(self._take(rest, head, is_forced=False)) if is_enabled else [rest]
            else:
                yield draft

    def _gives_way(self, forced: FlatTransition, draft: Draft) -> bool:
        """Whether a delay that has run out must wait for a dated one that was declared before it."""
        if not draft.due or {forced.trigger, draft.due[0].trigger} != {"delay"}:
            return False
        order = self.dynamics.model.transitions
        return order.index(draft.due[0]) < order.index(forced)

    def _finish(self, first: Draft, heading: Mapping[str, int] | None = None) -> Iterator[Draft]:
        """Settle, and let the flow begin; that may set off more. `heading` is how the flow brought coordinates here."""
        for settled in self._settle(first):
            draft = self._observe(settled)
            if draft.stopped:
                yield draft
                continue
            ahead = heading if draft.taken == first.taken else None
            released = self._released(draft.state, ahead or {})
            if released == draft.state:
                yield draft._replace(poised=draft.poised or draft.state)
                continue
            moving = self._observe(draft._replace(state=released, poised=draft.state))
            yield from [moving] if moving.stopped else self._finish(moving, ahead)

    def _released(self, state: State, heading: Mapping[str, int]) -> State:
        """The state in which each coordinate with a known value is on its point, or leaving it as its flow says."""
        for _ in range(len(state.places) + 2):
            before = state
            for index, place in enumerate(state.places):
                if place is not None and place.value is not None:
                    state = state.moved(index, self._leaving(state, index, place, heading))
            if state == before:
                return state
        raise UnsupportedModelError("several variables slide along their thresholds together.")

    def _leaving(self, state: State, index: int, place: Place, heading: Mapping[str, int]) -> Place:
        regions, coordinate = self.regions, self.dynamics.coordinates[index]
        name, value = coordinate.name, place.value or 0.0
        resting = state.moved(index, point(value))
        if value not in regions.thresholds(name):
            is_still = regions.resolve(coordinate.velocity, resting) == ZERO
            return place if is_still else regions.beside(name, value, 1)
        velocity = regions.decided(coordinate.velocity, resting)
        if name in heading and value not in (coordinate.low, coordinate.high):
            # A smooth field needs no threshold where it turns back; a rotation would have no end of them.
            onward = regions.beside(name, value, heading[name])
            is_smooth = regions.decided(coordinate.velocity, state.moved(index, onward)) == velocity
            if is_smooth and regions.known_sign(velocity, resting) is None:
                return onward
        if (direction := regions.sign(velocity, resting)) is None:
            raise UnsupportedModelError(
                f"whether {name} leaves {value:g} depends on several variables, or its flow there is not a number."
            )
        if not direction or value == (coordinate.high if direction > 0 else coordinate.low):
            return point(value)
        onward = regions.beside(name, value, direction)
        beyond = regions.decided(coordinate.velocity, state.moved(index, onward))
        if beyond == velocity:
            return onward
        if (sign := regions.sign(beyond, resting)) is None:
            raise UnsupportedModelError(f"whether {name} crosses {value:g} depends on several variables at once.")
        return onward if sign == direction else point(value)

    def _take(self, draft: Draft, transition: FlatTransition, is_forced: bool = True) -> list[Draft]:
        state, dynamics = draft.state, self.dynamics
        if is_forced:
            self._refuse_loop(draft)
        outcomes = []
        for effect in dynamics.stepper.effects(transition, state.modes):
            weight = self.regions.resolve(effect.weight, state, exact=True)
            if weight == ZERO:
                continue
            resets = effect.resets | dict.fromkeys(self._restarted_clocks(effect), ZERO)
            after = draft._replace(
                taken=(*draft.taken, *(each.path for each in effect.taken)),
                due=tuple(each for each in draft.due if dynamics.stepper.at(each.in_source, effect.modes) != ZERO),
                poised=None,
            )
            outcomes += self._reset(after, effect.modes, weight, resets, transition.path)
        is_certain = len(outcomes) == 1 and outcomes[0].stages[-1].is_plain
        trail = (*draft.trail, _Step(state, transition.path, is_certain)) if is_forced else ()
        return [each._replace(trail=trail) for each in outcomes]

    def _restarted_clocks(self, effect: Effect) -> Iterator[str]:
        moved = {each.machine for each in effect.taken} - {None}
        for clock in (each for each in self.dynamics.coordinates if each.home is not None):
            owner = self.dynamics.stepper.transitions[clock.name]
            if owner.machine in moved or any(owner is taken for taken in effect.taken):
                yield clock.name

    def _refuse_loop(self, draft: Draft) -> None:
        # The first jump of an instant may be a random one, which need not happen again.
        transitions = self.dynamics.stepper.transitions
        trail = [step for step in draft.trail if transitions[step.path].trigger in ("when", "delay")]
        repeat = next((at for at, step in enumerate(trail) if step.state == draft.state), None)
        if repeat is None and len(trail) < _LONGEST_CHAIN:
            return
        loop = trail[repeat or 0 :]
        paths = [step.path for step in loop]
        if repeat is not None and all(step.is_certain for step in loop):
            raise endless_loop(self.dynamics.model, paths)
        raise UnsupportedModelError(
            f"the forced jumps {', '.join(dict.fromkeys(paths))} can repeat within one instant."
        )

    def _reset(self, draft: Draft, modes: Modes, weight: Term, resets: Mapping[str, Term], path: str) -> list[Draft]:
        state, live = draft.state, self.dynamics.live(modes)
        choices: list[list[tuple[Place | None, Landing | None]]] = []
        for each, place in zip(self.dynamics.coordinates, state.places, strict=True):
            is_reset = each.name in live and each.name in resets
            term = self.regions.resolve(resets[each.name], state, exact=True) if is_reset else None
            if term is None or term == var(each.name):
                choices.append([(place if each.name in live else None, None)])
            else:
                choices.append([*self.lander.options(each.name, term, state, path or each.name)])
        drafts = []
        for choice in product(*choices):
            after = State(modes, state.signals, tuple(place for place, _ in choice))
            drafts.append(self._staged(draft, after, weight, {k: each for k, (_, each) in enumerate(choice) if each}))
        return drafts

    def _staged(self, draft: Draft, after: State, weight: Term, mapped: Mapping[int, Landing]) -> Draft:
        landings = tuple(
            mapped.get(index) or Landing(Span(each.name, place.low, place.high), var(each.name))
            for index, (each, place) in enumerate(zip(self.dynamics.coordinates, after.places, strict=True))
            if place is not None and (index in mapped or place.value is None)
        )
        return draft._replace(
            state=after, stages=extended(draft.stages, Stage(self.spans(draft.state), weight, landings))
        )


def extended(stages: tuple[Stage, ...], stage: Stage) -> tuple[Stage, ...]:
    """The stages followed by one more, merged into the last where that one only forgets coordinates."""
    if not stages or not stages[-1].is_plain:
        return (*stages, stage)
    last = stages[-1]
    return (*stages[:-1], Stage(last.source, make("mul", last.weight, stage.weight), stage.landings))
