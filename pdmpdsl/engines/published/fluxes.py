"""The rates at which probability passes between cells: by jumps, by upwind transport and by viscosity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.compiler.tensor import NOTHING, Entries, joined
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.grid import Cells, Grid
from pdmpdsl.process.locations.location import Exit, Outcome, Span
from pdmpdsl.process.structure.calendar import CalendarEvent

Viscosity = Callable[[str, Floats], Floats]
"""From a coordinate and the velocity across a face, the speed at which its two cells exchange probability."""


@dataclass(frozen=True)
class Flux:
    """Where probability `moves` and what the outputs gain by it. Columns are positions in a list of cells."""

    moves: Entries = NOTHING
    gains: Entries = NOTHING

    @classmethod
    def total(cls, parts: Iterable[Flux]) -> Flux:
        listed = list(parts)
        return cls(joined(each.moves for each in listed), joined(each.gains for each in listed))

    def scaled(self, factors: Floats) -> Flux:
        """Each column times its factor."""
        return Flux(*(each._replace(values=each.values * factors[each.columns]) for each in (self.moves, self.gains)))

    def renumbered(self, numbers: np.ndarray) -> Flux:
        return Flux(*(each._replace(columns=numbers[each.columns]) for each in (self.moves, self.gains)))

    def leaving(self, count: int) -> Floats:
        return np.bincount(self.moves.columns, self.moves.values, count).astype(float)


def staying(cells: Cells, shares: Floats) -> Flux:
    return Flux(Entries(cells.numbers, cells.boxes.source, shares))


class Fluxes:
    """The discrete rates of a model on a grid."""

    def __init__(self, grid: Grid, outputs: Outputs) -> None:
        self.grid, self.outputs, self.layout = grid, outputs, grid.layout

    def sent(self, parcels: Parcels, outcomes: Sequence[Outcome], time: float) -> Flux:
        parts = []
        for outcome in outcomes:
            moves = self.grid.send(parcels, outcome, time)
            counted = self.outputs.counted(outcome)
            parts.append(Flux(moves, joined(moves._replace(rows=0 * moves.rows + k).scaled(w) for k, w in counted)))
        return Flux.total(parts)

    def start(self) -> tuple[Floats, Floats]:
        """The initial probabilities of the cells, and the events counted at time 0."""
        flux = self.sent(Parcels.whole(1, {}, {}), self.layout.start, 0.0)
        counts = np.bincount(flux.gains.rows, flux.gains.values, self.outputs.count).astype(float)
        return np.bincount(flux.moves.rows, flux.moves.values, self.grid.size).astype(float), counts

    def values(self, cells: Cells, time: float) -> Flux:
        """The average of each output over the cells, as gains."""
        source = cells.boxes.source
        terms = self.outputs.terms(self.layout.locations[cells.location])
        return Flux(gains=joined(Entries(0 * source + k, source, cells.boxes.mean(term, time)) for k, term in terms))

    def calendar_event(self, cells: Cells, calendar_event: CalendarEvent, time: float) -> Flux:
        """The shares that move when a condition on time changes."""
        outcomes = self.layout.locations[cells.location].calendar_events.get(calendar_event)
        return self.sent(cells.boxes, outcomes, time) if outcomes else staying(cells, cells.boxes.share)

    def jumps(self, cells: Cells, time: float) -> Flux:
        exits = [way for way in self.layout.locations[cells.location].exits if way.face is None]
        return Flux.total(
            self.sent(cells.boxes.scaled(_mean_rate(cells.boxes, way, time)), way.outcomes, time) for way in exits
        )

    def across_faces(self, cells: Cells, time: float, is_upwind: bool, viscosity: Viscosity | None) -> Flux:
        location = self.layout.locations[cells.location]
        return Flux.total(
            flux
            for axis in range(len(location.spans))
            for side in (-1, 1)
            for flux in self._across(cells, axis, side, time, is_upwind, viscosity)
        )

    def _across(
        self, cells: Cells, axis: int, side: int, time: float, is_upwind: bool, viscosity: Viscosity | None
    ) -> Iterator[Flux]:
        location, boxes = self.layout.locations[cells.location], cells.boxes
        span, velocity = location.spans[axis], location.velocities[axis]
        ruler, widths = self.grid.axes[cells.location][span.name], boxes.widths(span.name)
        is_last = cells.indices[axis] == (ruler.last if side > 0 else ruler.first)
        way = next((each for each in location.exits if each.face == (span.name, side)), None)
        ends = (boxes.high if side > 0 else boxes.low)[span.name]
        if way and way.is_creeping:
            ends = ends - side * is_last * widths / 8
        outward = side * boxes.between(span.name, ends, ends).mean(velocity, time)
        carried = np.maximum(outward, 0) / widths * is_upwind
        diffused = viscosity(span.name, outward) / widths if viscosity else 0 * widths
        inner = np.flatnonzero(~is_last & (carried + diffused > 0))
        neighbours = cells.indices[:, inner]
        neighbours[axis] += side
        yield Flux(Entries(self.grid.numbers(cells.location, neighbours), inner, (carried + diffused)[inner]))
        if way:
            yield self.sent(boxes.scaled(carried)[is_last & (carried > 0)], way.outcomes, time)
        if (seeping := is_last & (diffused > 0)).any():
            yield self._seeping(cells.location, boxes.scaled(diffused)[seeping], span, side)

    def _seeping(self, location: int, parcels: Parcels, span: Span, side: int) -> Flux:
        """Viscosity crosses a threshold, but not a bound."""
        if (target := self.layout.beyond(location, span, side)) is None:
            return Flux()
        ends = np.full(len(parcels), span.high if side > 0 else span.low)
        return Flux(self.grid.deposit(target, parcels.between(span.name, ends, ends)))


def _mean_rate(boxes: Parcels, way: Exit, time: float) -> Floats:
    rates = np.maximum(boxes.mean(way.rate, time), 0)
    if way.law is None or way.clock is None:
        return rates
    total = distribution(way.law).cumulative_hazard
    with np.errstate(invalid="ignore"):
        rises = total(boxes.high[way.clock]) - total(boxes.low[way.clock])
    # The hazard of a bounded law has no finite mean over its last cell.
    return rates * np.minimum(np.nan_to_num(rises, nan=np.inf), 1e6) / boxes.widths(way.clock)
