"""The operators on every cell of a finite mesh: (79)-(81) of Eymard, Mercier and Prignet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.compiler.tensor import Space
from pdmpdsl.engines.published.block_gauss_seidel import balanced
from pdmpdsl.engines.published.fluxes import Flux, Fluxes, Viscosity
from pdmpdsl.engines.published.grid import Cells
from pdmpdsl.numerics.system import Integers, Jump, Structure, System
from pdmpdsl.process.locations.location import Span


class WholeMesh:
    """Plays the part of an `Assembly`, with cells that may differ from one location to another."""

    def __init__(self, fluxes: Fluxes, viscosity: Viscosity | None) -> None:
        self.fluxes, self._viscosity = fluxes, viscosity
        self.grid, self.layout, self.outputs = fluxes.grid, fluxes.layout, fluxes.outputs
        self.locations, self.size = self.layout.locations, self.grid.size
        self._cells = list(self.grid.cells(np.arange(self.size)))

    def block(self, number: int) -> slice:
        return slice(self.grid.starts[number], self.grid.starts[number] + len(self._cells[number].numbers))

    def space(self, spans: tuple[Span, ...]) -> Space:
        """The space of the location that these very spans belong to."""
        rulers = next(axes for axes, each in zip(self.grid.axes, self.locations, strict=True) if each.spans is spans)
        return Space(spans, [Axis(ruler.edges, 0) for ruler in rulers.values()])

    def matrices(self, work_out: Callable[[Cells], Flux]) -> tuple[Any, Floats]:
        """The moves of a flux as a sparse matrix, and its gains as rows."""
        flux = Flux.total(work_out(cells).renumbered(cells.numbers) for cells in self._cells)
        return flux.moves.to_sparse(self.size, self.size), flux.gains.to_sparse(self.outputs.count, self.size).toarray()

    def at(self, time: float) -> tuple[Any, Floats]:
        """The generator and the output rows at a time."""
        rates, rows = self.matrices(
            lambda cells: Flux.total(
                [
                    self.fluxes.across_faces(cells, time, True, self._viscosity),
                    self.fluxes.jumps(cells, time),
                    self.fluxes.values(cells, time),
                ]
            )
        )
        return balanced(rates), rows

    def system(self) -> System:
        kinds = {calendar_event: index for index, calendar_event in enumerate(self.layout.calendar_event_kinds)}
        calendar_events = [
            self.matrices(partial(self.fluxes.calendar_event, calendar_event=calendar_event, time=0.0))
            for calendar_event in kinds
        ]
        return replace(
            self.system_of(*self.at(0.0)),
            jumps=tuple(Jump(matrix, counts, 0 * counts) for matrix, counts in calendar_events),
            schedule=tuple(
                (time, kinds[calendar_event]) for time, calendar_event in self.layout.calendar.calendar_events
            ),
            varying=self.at if self.layout.depends_on_time else None,
        )

    def system_of(self, rates: Any, rows: Floats) -> System:
        """The system with the given rates between different cells."""
        initial, counts = self.fluxes.start()
        return System(
            balanced(rates),
            initial,
            np.ones(self.size),
            rows,
            self.structure,
            initial_counts=counts,
        )

    def structure(self) -> Structure:
        order = np.concatenate([cells.numbers[0] + self._flow_ranks(cells) for cells in self._cells])
        group = np.concatenate([np.full(len(cells.numbers), cells.location) for cells in self._cells])
        return Structure(order, group, None, self.layout.dimension)

    def layers(self) -> Integers | None:
        """The rank of each cell along the slowest of the clocks that run in several modes, if there is one."""
        modes, reach = defaultdict[str, set[object]](set), dict[str, float]()
        for location, rulers in zip(self.locations, self.grid.axes, strict=True):
            for name, ruler in rulers.items():
                if location.state and self.layout.dynamics[name].home is not None:
                    modes[name].add(location.state.modes)
                    reach[name] = max(reach.get(name, 0.0), ruler.edges[-1])
        if not (shared := [name for name in reach if len(modes[name]) > 1]):
            return None
        slowest = max(shared, key=reach.__getitem__)
        ages = [cells.boxes.high.get(slowest, 0.0 * cells.numbers) for cells in self._cells]
        return np.unique(np.concatenate(ages), return_inverse=True)[1]

    def _flow_ranks(self, cells: Cells) -> Integers:
        """The rank of each cell in an order that follows the flow, as far as one order can."""
        location, ranks = self.locations[cells.location], np.zeros(len(cells.numbers), dtype=np.int64)
        for index, velocity, count in zip(
            cells.indices, location.velocities, self.grid.shapes[cells.location], strict=True
        ):
            drifts = np.bincount(index, np.sign(cells.boxes.mean(velocity, 0.0)))
            heights = np.concatenate([[0], np.cumsum(np.where(drifts[1:] + drifts[:-1] < 0, -1, 1))])
            ranks = ranks * count + np.argsort(np.argsort(heights, kind="stable"))[index]
        return ranks
