"""The process cut into locations: a mode with a region, in which every rate and velocity is smooth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import ONE, Term, var
from pdmpdsl.process.locations.regions import State
from pdmpdsl.process.structure.calendar import CalendarEvent


class Span(NamedTuple):
    """A coordinate, spread over the open interval between two neighbouring thresholds."""

    name: str
    low: float
    high: float

    def time_to_end(self, position: float, speed: float) -> float:
        return ((self.high if speed > 0 else self.low) - position) / speed if speed else math.inf


class Landing(NamedTuple):
    """A coordinate after a jump: `term` of the spans before it, for the share whose value falls in `window`.

    `span` is None where that share comes to rest on a point.
    """

    span: Span | None
    term: Term
    window: tuple[float, float] | None = None


@dataclass(frozen=True)
class Stage:
    """Multiply by `weight`, then map the `source` spans by the landings. Spans that no landing uses are forgotten."""

    source: tuple[Span, ...]
    weight: Term
    landings: tuple[Landing, ...]

    @property
    def target(self) -> tuple[Span, ...]:
        return tuple(each.span for each in self.landings if each.span is not None)

    @property
    def is_plain(self) -> bool:
        """Every coordinate is kept as it is, moved to its twin, or set to a number."""
        return all(each.window is None for each in self.landings)


@dataclass(frozen=True)
class Outcome:
    """One way in which an instant can end.

    `entries` counts the entries into each watched condition. `poised` is the state at the instant itself, when the
    coordinates that are about to leave a point are still on it.
    """

    stages: tuple[Stage, ...]
    target: int
    taken: tuple[str, ...]
    entries: tuple[int, ...]
    poised: State | None

    @property
    def makes_atom(self) -> bool:
        """It puts every spread coordinate at a known value, and there is at least one."""
        landings = self.stages[-1].landings
        return bool(landings) and all(each.term.is_const for each in landings)


@dataclass(frozen=True)
class Exit:
    """A way out of a location.

    Its intensity is `rate`, times the hazard of `law` at the age `clock` if there is one. If `face` is set (a
    coordinate and +1 or -1), it is instead the flux through that end of the span, and `rate` is the outward velocity.
    """

    path: str
    rate: Term
    outcomes: tuple[Outcome, ...]
    clock: str | None = None
    law: Term | None = None
    face: tuple[str, int] | None = None
    is_creeping: bool = False
    """The velocity vanishes at the face, but slowly enough for the face to be reached."""


@dataclass
class Location:
    """`state` is None once the process has stopped. `values` holds each measure's expression there, in the spans."""

    state: State | None
    truths: tuple[bool, ...]
    """The truth of each watched condition."""
    spans: tuple[Span, ...] = ()
    velocities: tuple[Term, ...] = ()
    values: Mapping[str, Term] = field(default_factory=dict)
    exits: tuple[Exit, ...] = ()
    calendar_events: Mapping[CalendarEvent, tuple[Outcome, ...]] = field(default_factory=dict)
    """The calendar instants that change something here."""
    faults: Mapping[tuple[str, str], Term] = field(default_factory=dict)
    """Conditions under which the model is wrong here, by member path and complaint."""
    at_limit: tuple[str, ...] = ()
    """The unbounded counters that stand at the end of the range explored."""

    @property
    def drifts(self) -> dict[str, float]:
        """The coordinates that move at a fixed speed, with that speed."""
        flows = zip(self.spans, self.velocities, strict=True)
        return {span.name: speed.value for span, speed in flows if speed.is_const and speed.value}

    def jumps(self) -> Iterator[tuple[Exit, Outcome]]:
        """The outcomes of the random exits."""
        return ((way, outcome) for way in self.exits if not way.face for outcome in way.outcomes)

    def outcomes(self) -> Iterator[Outcome]:
        yield from (outcome for way in self.exits for outcome in way.outcomes)
        yield from (outcome for outcomes in self.calendar_events.values() for outcome in outcomes)

    def terms(self) -> list[Term]:
        """Everything that is evaluated on the spans."""
        stages = [stage for each in self.outcomes() for stage in each.stages]
        return [
            *self.velocities,
            *self.values.values(),
            *(way.rate for way in self.exits),
            *(stage.weight for stage in stages if stage.weight != ONE),
            *(each.term for stage in stages for each in stage.landings if each.window is not None),
        ]


def keeps_course(source: Location, outcome: Outcome, target: Location) -> bool:
    """Whether a jump changes neither the position nor the velocity."""
    landings = outcome.stages[0].landings
    is_kept = all(each.span and not each.window and each.term == var(each.span.name) for each in landings)
    return (
        is_kept and len(outcome.stages) == 1 and (target.spans, target.velocities) == (source.spans, source.velocities)
    )


def travel_time(velocity: Term, name: str, start: float, end: float, count: int = 40) -> float:
    """How long a coordinate that drives itself takes from `start` to `end`; infinite if that is not known."""
    if velocity.leaves - {var(name)}:
        return math.inf
    nodes, weights = gauss_rule(count)
    with np.errstate(all="ignore"):
        return float((end - start) * np.sum(weights / evaluate(velocity, {var(name): start + (end - start) * nodes})))
