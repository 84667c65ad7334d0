"""Reads a layout as a semi-Markov process, and tabulates its rates by age for Cocozza-Thivent and Eymard's scheme."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import Term, var
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.published.box_masses import Parcels, land
from pdmpdsl.engines.published.cell_edges import Ruler
from pdmpdsl.engines.published.semi_markov.recursion import Table
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Exit, Location, Outcome

_FASTEST = 1e100


@dataclass(frozen=True)
class Stay:
    """A state of the semi-Markov process. Its age starts at `origin`, and passes through `locations` in turn."""

    locations: tuple[int, ...]
    crossings: tuple[Outcome, ...]
    """What leads from each location to the next."""
    age: str | None
    origin: float
    speed: float


class SemiMarkovProcess:
    """Raises UnsupportedModelError, with the reason, for a layout that is not semi-Markov."""

    def __init__(self, layout: Layout, outputs: Outputs) -> None:
        self.layout, self.outputs = layout, outputs
        if layout.depends_on_time or layout.calendar.calendar_events:
            raise UnsupportedModelError("its rates or measures depend on `now`, and not on the age alone.")
        for location in layout.locations:
            self._check(location)
        jumps = [o for each in layout.locations for way in each.exits if not way.face for o in way.outcomes]
        keys = [(each.target, self._first_age(each)) for each in layout.start] + [self._key(each) for each in jumps]
        self._numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        self.stays = [self._stay(*key) for key in self._numbers]

    def _label(self, location: Location) -> str:
        return self.layout.dynamics.stepper.label(location.state.modes) if location.state else "the end"

    def _check(self, location: Location) -> None:
        names, label = [span.name for span in location.spans], self._label(location)
        if len(names) > 1:
            raise UnsupportedModelError(f"in {label}, {' and '.join(names)} all matter, not one age alone.")
        for name, velocity in zip(names, location.velocities, strict=True):
            if not (velocity.is_const and velocity.value > 0):
                raise UnsupportedModelError(
                    f"in {label}, {name} moves at `{velocity}`, not at a fixed pace like an age."
                )
        for way in (each for each in location.exits if not each.face):
            for outcome in way.outcomes:
                landings = [each for stage in outcome.stages for each in stage.landings]
                if kept := [each.span.name for each in landings if each.span and not each.term.is_const]:
                    raise UnsupportedModelError(f"{kept[0]} does not start afresh when {way.path} is taken in {label}.")

    def _key(self, outcome: Outcome) -> tuple[int, float]:
        landings = [each for stage in outcome.stages for each in stage.landings if each.span]
        return outcome.target, landings[-1].term.value if self.layout.locations[outcome.target].spans else 0.0

    def _first_age(self, outcome: Outcome) -> float:
        """Where the cells of an initial law are counted from."""
        spans = self.layout.locations[outcome.target].spans
        if spans and math.isinf(spans[0].low):
            raise UnsupportedModelError(f"the initial law of {spans[0].name} has no lower end, so it is not an age.")
        return min(spans[0].low, 0.0) if spans else 0.0

    def _stay(self, first: int, origin: float) -> Stay:
        locations, crossings = [self.layout.locations[first]], list[Outcome]()
        while way := next((each for each in locations[-1].exits if each.face), None):
            crossings.append(way.outcomes[0])
            locations.append(self.layout.locations[way.outcomes[0].target])
        paces = {(each.spans[0].name, each.velocities[0].value) for each in locations if each.spans}
        if len(paces) > 1:
            raise UnsupportedModelError(f"in {self._label(locations[0])}, the pace of ageing changes with the age.")
        age, speed = paces.pop() if paces else (None, 1.0)
        return Stay((first, *(each.target for each in crossings)), tuple(crossings), age, origin, speed)

    def initial(self, widths: Sequence[float]) -> Iterator[tuple[int, Parcels, Ruler]]:
        """(25): the initial law by stay, with the stay's cells, which last for its one of `widths`."""
        for outcome in self.layout.start:
            number = self._numbers[outcome.target, self._first_age(outcome)]
            stay = self.stays[number]
            ruler = Ruler(stay.origin + np.array([0, stay.speed * widths[number]]), (False, True))
            yield number, _landed(Parcels.whole(1, {}, {}), outcome, ruler), ruler

    def initial_counts(self) -> Floats:
        """What the jumps at time 0 add to the integrals of the outputs."""
        counts = (self._gains(each) * _chance(each, None, np.zeros(1)) for each in self.layout.start)
        return sum(counts, np.zeros(self.outputs.count))

    def pieces(self, stay: Stay, ages: Floats) -> list[slice]:
        """The run of sorted ages that lies in each location of a stay."""
        ends = [self.layout.locations[number].spans[0].high for number in stay.locations[:-1]]
        cuts = [0, *np.searchsorted(ages, np.array(ends) - 1e-12 * np.abs(ends)).tolist(), len(ages)]
        return [slice(first, last) for first, last in zip(cuts, cuts[1:], strict=False)]

    def table(self, stay: Stay, starts: Floats, widths: Floats) -> Table:
        """For cells that begin `starts` after the origin and last `widths`. Rates are those at the lower edges."""
        ages, count = stay.origin + stay.speed * starts, len(starts)
        rates: list[Floats] = []
        targets, gains, values = list[int](), list[Floats](), np.zeros((self.outputs.count, count))
        pieces = self.pieces(stay, ages)
        for number, piece in zip(stay.locations, pieces, strict=True):
            location = self.layout.locations[number]
            low = ages[piece]
            at = _evaluator(location, low)
            for output, term in self.outputs.terms(location):
                values[output, piece] += _evaluator(location, low + stay.speed * widths[piece] / 2)(term)
            for way in (each for each in location.exits if not each.face):
                for outcome in way.outcomes:
                    rates.append(np.zeros(count))
                    rates[-1][piece] = _rate(way, low, at) * _chance(outcome, stay.age, low)
                    targets.append(self._numbers[self._key(outcome)])
                    gains.append(self._gains(outcome))
        for outcome, piece in zip(stay.crossings, pieces[1:], strict=True):
            if 0 < piece.start < count:  # all that is in the cell before crosses within its width
                values[:, piece.start - 1] += self._gains(outcome) / widths[piece.start - 1]
        return Table(np.reshape(rates, (-1, count)), targets, np.reshape(gains, (-1, self.outputs.count)), values)

    def _gains(self, outcome: Outcome) -> Floats:
        gains = np.zeros(self.outputs.count)
        for output, gain in self.outputs.counted(outcome):
            gains[output] = gain
        return gains


def _evaluator(location: Location, ages: Floats) -> Callable[[Term], Floats]:
    return lambda term: evaluate(term, {var(span.name): np.clip(ages, span.low, span.high) for span in location.spans})


def _rate(way: Exit, ages: Floats, at: Callable[[Term], Floats]) -> Floats:
    rates = at(way.rate)
    if way.law is not None:
        law = distribution(way.law)
        rates = rates * np.where(ages < law.support[1], law.hazard(ages), np.inf)
    return np.clip(np.nan_to_num(rates, nan=0.0), 0, _FASTEST)


def _landed(parcels: Parcels, outcome: Outcome, ruler: Ruler) -> Parcels:
    return land(parcels, outcome.stages, lambda _: ruler, 0.0)


def _chance(outcome: Outcome, age: str | None, ages: Floats) -> Floats:
    at = {age: ages} if age else {}
    anywhere = Ruler(np.array([0.0, 1.0]))
    landed = _landed(Parcels.whole(len(ages), at, at), outcome, anywhere)
    return np.bincount(landed.source, landed.share, len(ages)).astype(float)
