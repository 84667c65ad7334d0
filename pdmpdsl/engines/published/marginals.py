"""Marginals from the cells of a scheme, and the distance between two marginals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.cell_edges import Ruler
from pdmpdsl.engines.published.grid import spread
from pdmpdsl.engines.published.problem import Case, Run

_MOST_BINS = {1: 200_000, 2: 1500}


def histogram(case: Case, run: Run, variables: tuple[str, ...], names: Sequence[str]) -> Marginal:
    """The bins are the scheme's own cells. What has no width along any of the variables is an atom."""
    time = None if case.request.times is None else float(case.request.times[-1])
    atoms, boxes = defaultdict[Any, float](float), []
    keys = [str(k) for k in range(len(names))]
    for parcels in _projected(case, run, names, time or 0.0):
        is_atom = np.all([parcels.widths(key) == 0 for key in keys], axis=0)
        for k in np.flatnonzero(is_atom):
            position = tuple(float(f"{parcels.low[key][k]:.12g}") for key in keys)
            atoms[position if len(keys) > 1 else position[0]] += float(parcels.share[k])
        boxes.append(parcels[~is_atom])
    edges = tuple(_bins([side[key] for each in boxes for side in (each.low, each.high)], len(keys)) for key in keys)
    masses = np.zeros([len(each) - 1 for each in edges])
    for parcels in boxes:
        _, indices, shares = spread(parcels, {key: Ruler(each) for key, each in zip(keys, edges, strict=True)})
        np.add.at(masses, tuple(indices), shares)
    errors = np.zeros(len(edges[0]) if len(keys) == 1 else 1)
    return Marginal(variables, time, edges, masses, dict(sorted(atoms.items())), errors)


def _projected(case: Case, run: Run, names: Sequence[str], time: float) -> Iterator[Parcels]:
    """The parcels that meet the condition, with the variables keyed by their position."""
    for number, parcels in run.parcels():
        location = case.layout.locations[number]
        assert location.state is not None
        low, high = {}, {}
        for key, name in enumerate(names):
            if place := location.state.places[case.layout.dynamics.index[name]]:
                resting = np.full(len(parcels), place.low)
                low[str(key)], high[str(key)] = parcels.low.get(name, resting), parcels.high.get(name, resting)
        if len(low) == len(names):
            shares = parcels.share * parcels.mean(location.values["given"], time)
            yield Parcels(parcels.source, shares, low, high)[shares > 0]


def _bins(ends: list[Floats], dimension: int) -> Floats:
    edges = np.unique(np.concatenate([np.empty(0), *ends]))
    if len(edges) < 2:
        return edges.sum() + np.array([-0.5, 0.5])
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13 * np.abs(edges)]
    return np.unique(np.append(edges[:: len(edges) // _MOST_BINS[dimension] + 1], edges[-1]))


def distances(own: Marginal, other: Marginal) -> Floats:
    """How far the distribution function of `own` is from that of `other`, plus the error of the latter.

    For one variable, this is the largest in the two bins beside each edge.
    """
    grids = []
    for axis, both in enumerate(zip(own.edges, other.edges, strict=True)):
        atoms = np.array([np.ravel(position)[axis] for position in (*own.atoms, *other.atoms)])
        grids.append(np.unique(np.concatenate([*both, atoms, np.nextafter(atoms, -np.inf)])))
    gaps = np.abs(_cumulative(own, grids) - _cumulative(other, grids))
    if len(grids) > 1:
        return np.array([gaps.max() + other.error])
    gaps, (edges,) = gaps + other.cdf_error(grids[0]), own.edges
    by_bin = np.zeros(len(edges) + 1)
    for bins in (np.searchsorted(edges, grids[0], side="left"), np.searchsorted(edges, grids[0], side="right")):
        np.maximum.at(by_bin, bins, gaps)
    return np.maximum(by_bin[1:], by_bin[:-1])


def _cumulative(marginal: Marginal, grids: Sequence[Floats]) -> Floats:
    values = marginal.masses
    for edges, grid in zip(marginal.edges, grids, strict=True):  # each pass moves the first axis to the end
        sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)]).T
        position = np.interp(grid, edges, np.arange(len(edges)))
        below = np.minimum(position.astype(int), len(edges) - 2)
        values = sums[..., below] + (position - below) * (sums[..., below + 1] - sums[..., below])
    for position, mass in marginal.atoms.items():
        corner = (np.searchsorted(grid, x) for grid, x in zip(grids, np.ravel(position), strict=True))
        values[tuple(slice(start, None) for start in corner)] += mass
    return values
