"""Carries cells along the flow for one step, and shares each among the cells that its image meets.

The image of a box is taken as a box, as wide as the largest entry in each row of the Jacobian, taken between
the middles of opposite faces, so the shares are exact wherever each coordinate moves affinely and by itself. A box
whose parts end in different locations is cut until they do not.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.compiler.tensor import Entries, joined
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.characteristics.tracing import Ends
from pdmpdsl.engines.published.fluxes import Flux
from pdmpdsl.engines.published.grid import Cells, Grid
from pdmpdsl.numerics.system import Integers

Trip = Callable[[int, Floats, float, float], Ends]

_INSET = 1 - 2.0**-20
"""A face may lie on a threshold, so it is probed from just inside."""
_PARTS = 4
_MOST_CUTS = 9


def carried(grid: Grid, trip: Trip, cells: Cells, start: float, end: float) -> Flux:
    names, parcels, parts = list(grid.axes[cells.location]), cells.boxes, list[Flux]()
    for depth in range(_MOST_CUTS + 1):
        ends = trip(cells.location, _probes(parcels, names), start, end)
        reached = ends.location.reshape(-1, len(parcels))
        strays = reached != reached[0]
        # Along an oblique edge the number of pieces doubles at each cut.
        may_cut = depth < _MOST_CUTS and (not depth or len(parcels) < 4 * len(cells.numbers) + 2000)
        is_mixed = strays.any(axis=0) & may_cut
        parts += _images(grid, parcels, names, ends, np.flatnonzero(~is_mixed))
        if not is_mixed.any():
            break
        split = (strays[1::2] | strays[2::2])[:, is_mixed]
        turns = np.roll(np.arange(len(names)), -depth)
        parcels = _cut(parcels[is_mixed], names, turns[split[turns].argmax(axis=0)])
    return Flux.total(parts)


def _probes(parcels: Parcels, names: list[str]) -> Floats:
    """By axis: the centres, and then the middles of the lower and the upper faces across each axis in turn."""
    probes = np.empty((len(names), 2 * len(names) + 1, len(parcels)))
    for k, name in enumerate(names):
        probes[k] = parcels.centres(name)
        probes[k, 2 * k + 1 : 2 * k + 3] += np.outer([-_INSET / 2, _INSET / 2], parcels.widths(name))
    return probes.reshape(len(names), (2 * len(names) + 1) * len(parcels))


def _images(grid: Grid, parcels: Parcels, names: list[str], ends: Ends, settled: Integers) -> Iterator[Flux]:
    reached = ends.location.reshape(-1, len(parcels))
    for target in np.unique(reached[0, settled]).tolist():
        own = settled[reached[0, settled] == target]
        images = Parcels(parcels.source[own], parcels.share[own], {}, {})
        for name in grid.axes[target]:
            at = ends.position[name].reshape(-1, len(parcels))[:, own]
            at = np.where(reached[:, own] == target, at, at[0])
            radii = np.abs(at[2::2] - at[1::2]).max(axis=0, initial=0.0) / (2 * _INSET)
            centres = at[1 + 2 * names.index(name) :][:2].mean(axis=0) if name in names else at[0]
            images = images.between(name, centres - radii, centres + radii)
        gains = joined(
            Entries(0 * own + output, images.source, images.share * counts[own])
            for output, counts in ends.gains.items()
        )
        yield Flux(grid.deposit(target, images), gains.where(gains.values != 0))


def _cut(parcels: Parcels, names: list[str], axes: Integers) -> Parcels:
    """Each parcel in equal parts along its own axis."""
    pieces = parcels[np.repeat(np.arange(len(parcels)), _PARTS)].scaled(1 / _PARTS)
    rank, axes = np.tile(np.arange(_PARTS), len(parcels)), np.repeat(axes, _PARTS)
    for k, name in enumerate(names):
        low, width = pieces.low[name], pieces.widths(name) / _PARTS
        pieces = pieces.between(
            name,
            np.where(axes == k, low + rank * width, low),
            np.where(axes == k, low + (rank + 1) * width, pieces.high[name]),
        )
    return pieces
