"""The operators on every cell of a finite mesh: (79)-(81) of Eymard, Mercier and Prignet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdmpdsl.compiler.axis import Axis
from pdmpdsl.compiler.schemes.fluxes import Flux, Fluxes, Viscosity
from pdmpdsl.compiler.schemes.grid import Cells
from pdmpdsl.compiler.tensor import Space
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.process.locations import Span
from pdmpdsl.solvers.system import Integers, Jump, Structure, System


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
        return _balanced(rates), rows

    def system(self) -> System:
        kinds = {tick: index for index, tick in enumerate(self.layout.tick_kinds)}
        ticks = [self.matrices(lambda cells, tick=tick: self.fluxes.tick(cells, tick, 0.0)) for tick in kinds]  # type: ignore[misc]
        return replace(
            self.system_of(*self.at(0.0)),
            jumps=tuple(Jump(matrix, counts, 0 * counts) for matrix, counts in ticks),
            schedule=tuple((time, kinds[tick]) for time, tick in self.layout.calendar.ticks),
            varying=self.at if self.layout.depends_on_time else None,
        )

    def system_of(self, rates: Any, rows: Floats) -> System:
        """The system with the given rates between different cells."""
        initial, counts = self.fluxes.start()
        return System(
            _balanced(rates),
            initial,
            np.ones(self.size),
            rows,
            self.structure,
            initial_counts=counts,
            has_resting_axes=any(ZERO in each.velocities for each in self.locations),
        )

    def structure(self) -> Structure:
        order = np.concatenate([cells.numbers[0] + self._flow_ranks(cells) for cells in self._cells])
        group = np.concatenate([np.full(len(cells.numbers), cells.location) for cells in self._cells])
        return Structure(order, group, (), self.layout.dimension)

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


def _balanced(rates: Any) -> Any:
    """The generator with these rates off its diagonal, which is summed from them so that no digit is lost."""
    from scipy.sparse import diags_array

    others = rates - diags_array(rates.diagonal())
    return (others - diags_array(others.sum(axis=0))).tocsr()
