"""Numbers the cells of all locations, a tile at a time, as probability reaches them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.compiler.tensor import Entries
from pdmpdsl.engines.published.box_masses import Parcels, land
from pdmpdsl.engines.published.cell_edges import FAR, Ruler, require_few
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.locations.location import Outcome, Span

Rulers = Callable[[int, Span], Ruler]
"""The cells of a span in the location of a given number."""

_TILE_SIDES = {1: 512, 2: 16, 3: 6, 4: 3}


class Cells(NamedTuple):
    """Some cells of one location: their numbers in the grid, their indices by [axis, cell], and their boxes."""

    location: int
    numbers: Integers
    indices: Integers
    boxes: Parcels


class Grid:
    """If `is_whole`, each location is one tile and all are numbered at once. `admit` may refuse a number of cells."""

    def __init__(self, layout: RoamingLayout, rulers: Rulers, is_whole: bool, admit: Callable[[int], object]) -> None:
        self.layout, self.ruler, self.is_whole, self._admit = layout, rulers, is_whole, admit
        self.axes = [{span.name: rulers(k, span) for span in each.spans} for k, each in enumerate(layout.locations)]
        self.shapes = [
            tuple(min(each.last - each.first + 1, FAR if is_whole else _TILE_SIDES.get(len(axes), 2)) for each in axes)
            for axes in (each.values() for each in self.axes)
        ]
        self.size = 0
        self.starts: list[int] = []
        self._tiles: dict[tuple[int, ...], int] = {}
        if is_whole:
            admit(sum(map(math.prod, self.shapes)))
            for location, shape in enumerate(self.shapes):
                self._start((location, *[0] * len(shape)))

    def emptied(self) -> Grid:
        return Grid(self.layout, self.ruler, self.is_whole, self._admit)

    def _start(self, tile: tuple[int, ...]) -> int:
        if tile not in self._tiles:
            self._tiles[tile] = self.size
            self.starts.append(self.size)
            self.size += math.prod(self.shapes[tile[0]])
        return self._tiles[tile]

    def numbers(self, location: int, indices: Integers) -> Integers:
        """The numbers of cells given by [axis, cell]."""
        shape, count = self.shapes[location], indices.shape[1]
        if not shape or not count:
            return np.full(count, self._start((location,)) if count else 0)
        tiles, within = np.divmod(indices, np.array(shape)[:, None])
        if self.is_whole:
            return self.starts[location] + np.ravel_multi_index(tuple(within), shape)
        # Rank the distinct tiles an axis at a time, since one code for all the axes could overflow.
        ranks = np.zeros(count, dtype=np.int64)
        for row in tiles:
            ranks = np.unique(ranks * (np.ptp(row) + 1) + row - row.min(), return_inverse=True)[1]
        examples = np.empty(ranks.max() + 1, dtype=np.int64)
        examples[ranks] = np.arange(count)
        starts = np.array([self._start((location, *tile)) for tile in tiles[:, examples].T.tolist()])
        self._admit(self.size)
        return starts[ranks] + np.ravel_multi_index(tuple(within), shape)

    def tile_mates(self, numbers: Integers) -> Integers:
        """All the cells of the tiles that hold the given ones."""
        bounds = np.append(self.starts, self.size)
        tiles = np.unique(np.searchsorted(bounds, numbers, side="right") - 1)
        return np.concatenate([np.arange(bounds[tile], bounds[tile + 1]) for tile in tiles])

    def cells(self, numbers: Integers) -> Iterator[Cells]:
        """The given cells by location, without those by which a tile juts out of its span."""
        starts, keys = np.array(self.starts), list(self._tiles)
        tiles, which = np.unique(np.searchsorted(starts, numbers, side="right") - 1, return_inverse=True)
        homes = np.array([keys[tile][0] for tile in tiles])
        order = np.argsort(homes[which], kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(homes[which][order])) + 1) if len(numbers) else ():
            location = int(homes[which[chosen[0]]])
            shape, axes, own = self.shapes[location], self.axes[location], numbers[chosen]
            indices = np.empty((0, len(own)), dtype=np.int64)
            if shape:
                used, tile_of = np.unique(tiles[which[chosen]], return_inverse=True)
                corners = np.array([keys[tile][1:] for tile in used]) * shape
                indices = corners[tile_of].T + np.unravel_index(own - starts[used][tile_of], shape)
                exists = (indices <= np.array([[ruler.last] for ruler in axes.values()])).all(axis=0)
                own, indices = own[exists], indices[:, exists]
            low = {name: ruler.edge(row) for (name, ruler), row in zip(axes.items(), indices, strict=True)}
            high = {name: ruler.edge(row + 1) for (name, ruler), row in zip(axes.items(), indices, strict=True)}
            yield Cells(location, own, indices, Parcels.whole(len(own), low, high))

    def filled(self, state: Floats) -> Iterator[tuple[int, Parcels]]:
        """By location, the probabilities of a state as parcels."""
        for cells in self.cells(np.flatnonzero(state)):
            yield cells.location, cells.boxes.scaled(state[cells.numbers])

    def deposit(self, location: int, parcels: Parcels) -> Entries:
        """The share of each source that parcels put in each cell."""
        which, indices, shares = spread(parcels, self.axes[location])
        return Entries(self.numbers(location, indices), parcels.source[which], shares)

    def send(self, parcels: Parcels, outcome: Outcome, time: float) -> Entries:
        """The same, after a jump."""
        return self.deposit(outcome.target, land(parcels, outcome.stages, partial(self.ruler, outcome.target), time))


def spread(parcels: Parcels, axes: dict[str, Ruler]) -> tuple[Integers, Integers, Floats]:
    """Each pair of a parcel and a cell that it meets: the parcel, the cell by [axis, pair], and the probability."""
    which, indices, shares = np.arange(len(parcels)), np.empty((0, len(parcels)), dtype=np.int64), parcels.share
    for name, ruler in axes.items():
        owners, cells, parts = ruler.overlaps(parcels.low[name], parcels.high[name])
        counts = np.bincount(owners, minlength=len(parcels))
        repeats = counts[which]
        require_few(repeats.sum())
        # Each pair so far (old) is repeated for every overlap (new) of its parcel along this axis.
        old = np.repeat(np.arange(len(which)), repeats)
        new = np.arange(len(old)) + ((np.cumsum(counts) - counts)[which] - np.cumsum(repeats) + repeats)[old]
        which, indices, shares = which[old], np.vstack([indices[:, old], cells[new]]), shares[old] * parts[new]
    return which, indices, shares
