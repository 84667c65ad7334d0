"""The explicit scheme of Cocozza-Thivent, Eymard and Mercier (2006): a step of transport, then a step of jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.published.characteristics.lazy_matrix import NEGLIGIBLE, Columns
from pdmpdsl.engines.published.characteristics.remapping import Trip, carried
from pdmpdsl.engines.published.fluxes import Flux, Fluxes, Viscosity, staying
from pdmpdsl.engines.published.grid import Cells
from pdmpdsl.engines.published.implicit.operators import WholeMesh
from pdmpdsl.errors import PdmpError
from pdmpdsl.numerics.system import Integers, System
from pdmpdsl.process.structure.calendar import CalendarEvent

_WORTH_TIDYING = 200_000
_TIDY_EVERY = 16


class Unstable(Exception):
    """More than all of a cell would leave it within one step. `step` is about the longest for which that is not so."""

    def __init__(self, step: float) -> None:
        self.step = step


class Splitting:
    """The state and its two steps. Without a `trip`, transport is the explicit upwind approximation.

    The operators are worked out for a cell when probability first reaches it, and kept while they do not change.
    """

    def __init__(self, fluxes: Fluxes, trip: Trip | None, viscosity: Viscosity | None, varies: bool) -> None:
        self.fluxes, self._trip, self._viscosity, self._varies = fluxes, trip, viscosity, varies
        self.state, self.initial_counts = fluxes.start()
        self.most_cells = self._steps = 0
        self._forget(0.0)

    def _forget(self, duration: float) -> None:
        self._duration, self._transport, self._jumps = duration, Columns(), Columns()

    def transport(self, cells: Cells, start: float, end: float) -> Flux:
        """(2.6) and (2.9). The gains are the outputs: their values, and the events of the step per unit time."""
        step, count = end - start, len(cells.numbers)
        flux = (
            carried(self.fluxes.grid, self._trip, cells, start, end) if self._trip else staying(cells, np.ones(count))
        )
        if self._viscosity or not self._trip:
            rates = self.fluxes.across_faces(cells, start, not self._trip, self._viscosity)
            moves = flux.moves.where(flux.moves.rows == cells.numbers[flux.moves.columns])
            kept, leaving = np.bincount(moves.columns, moves.values, count), step * rates.leaving(count)
            if (overdrawn := leaving > kept + 1e-9).any():
                raise Unstable(step / float((1 - kept + leaving)[overdrawn].max()))
            flux = Flux.total([flux, rates.scaled(np.full(count, step)), staying(cells, -np.minimum(leaving, kept))])
        return Flux.total([replace(flux, gains=flux.gains.scaled(1 / step)), self.fluxes.values(cells, start)])

    def jumps(self, cells: Cells, start: float, end: float) -> Flux:
        """(2.5) and (2.10)."""
        rates = self.fluxes.jumps(cells, end)
        kept = 1 / (1 + (end - start) * rates.leaving(len(cells.numbers)))
        rates = rates.scaled(kept)
        return Flux.total([replace(rates, moves=rates.moves.scaled(end - start)), staying(cells, kept)])

    def advance(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Take one step. Returns the outputs during it, and the state before it."""
        if self._varies or abs(end - start - self._duration) > 1e-7 * self._duration:
            self._forget(end - start)
        self._steps += 1
        if not self._steps % _TIDY_EVERY:
            self._tidy()
        before, outputs = self.state, np.zeros(self.fluxes.outputs.count)
        self._apply(self._transport, lambda cells: self.transport(cells, start, end), outputs)
        self._apply(self._jumps, lambda cells: self.jumps(cells, start, end), outputs)
        return outputs, before

    def calendar_event(self, calendar_event: CalendarEvent, time: float) -> Floats:
        """Let conditions on time change. Returns the events that this counts."""
        counts = np.zeros(self.fluxes.outputs.count)
        self._apply(Columns(), lambda cells: self.fluxes.calendar_event(cells, calendar_event, time), counts)
        return counts

    def _apply(self, columns: Columns, work_out: Callable[[Cells], Flux], outputs: Floats) -> None:
        grid = self.fluxes.grid

        def store(numbers: Integers) -> None:
            for cells in grid.cells(numbers):
                flux = work_out(cells)
                columns.add(cells.numbers, flux.moves, flux.gains)

        if (missing := columns.missing(self.state)).size:
            try:
                store(missing if self._varies else grid.tile_mates(missing))
            except (PdmpError, Unstable):  # the fault may lie in a cell that nothing will reach
                store(columns.missing(self.state))
        self.state = columns.apply(self.state, grid.size, outputs)

    def _tidy(self) -> None:
        """Let go of the cells that probability has left behind, once they are the great majority."""
        grid, held = self.fluxes.grid, np.flatnonzero(self.state > NEGLIGIBLE)
        self.most_cells = max(self.most_cells, len(held))
        if grid.size > _WORTH_TIDYING and 4 * len(grid.tile_mates(held)) < grid.size:
            self.fluxes.grid = fresh = grid.emptied()
            moved = [(fresh.numbers(each.location, each.indices), each.numbers) for each in grid.cells(held)]
            new, old = map(np.concatenate, zip(*moved, strict=True))
            self.state = np.bincount(new, self.state[old], fresh.size).astype(float)
            self._forget(self._duration)

    def as_system(self, step: float) -> tuple[System, Integers | None]:
        """On a whole grid: a system whose limits and passing times are those of repeated steps, and its layers."""
        whole = WholeMesh(self.fluxes, None)
        transport, observed = whole.matrices(lambda cells: self.transport(cells, 0.0, step))
        jumps, counted = whole.matrices(lambda cells: self.jumps(cells, 0.0, step))
        return whole.system_of(jumps @ transport / step, observed + counted @ transport), whole.layers()
