"""What the locations of a model do to a unit mass that stands at a given point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import NOW, Term, is_random, var
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.compiler.resets import carry, deposit
from pdmpdsl.engines.finite_volume.compiler.tensor import Entries, from_sparse, joined
from pdmpdsl.process.locations.location import Exit, Outcome, Span, Stage

HIGHEST_HAZARD = 1e100
"""Stands for an infinite hazard, so that it can be multiplied by zero."""

Points = Mapping[Term, Floats]
"""The time and the value of each coordinate, as arrays of one length."""


class Atom(NamedTuple):
    location: int
    position: tuple[float, ...]
    mass: float


class Passage(NamedTuple):
    """Of a unit mass at each point: the share that takes an outcome, and where it lands, unless a law spreads it."""

    shares: Floats
    points: Points | None
    moments: Entries


def points_at(spans: Sequence[Span], positions: Any, times: Any) -> Points:
    coordinates = {var(span.name): np.atleast_1d(x) for span, x in zip(spans, positions, strict=True)}
    return coordinates | {NOW: np.atleast_1d(times)}


def values_at(term: Term, points: Points) -> Floats:
    return np.broadcast_to(evaluate(term, points), points[NOW].shape)


def rate_at(way: Exit, points: Points) -> Floats:
    rate = np.maximum(values_at(way.rate, points), 0)
    if way.law and way.clock:
        return rate * np.minimum(distribution(way.law).hazard(points[var(way.clock)]), HIGHEST_HAZARD)
    return rate


def passage(assembly: Assembly, outcome: Outcome, points: Points) -> Passage:
    count = len(points[NOW])
    shares = np.ones(count)
    for done, stage in enumerate(outcome.stages, 1):
        shares = shares * values_at(stage.weight, points)
        if any(is_random(each.term) for each in stage.landings):
            target = assembly.space(stage.target)
            moments = target.packed(from_sparse(deposit(stage.landings, points, count, target).multiply(shares)))
            moments = _carried(assembly, moments, outcome.stages[done:], points[NOW])
            moments = moments.shifted(assembly.offsets[outcome.target], 0)
            masses = np.bincount(moments.columns, moments.values * assembly.mass[moments.rows], count)
            return Passage(masses, None, moments)
        landed = {NOW: points[NOW]}
        for span, term, window in stage.landings:
            values = values_at(term, points)
            if window:
                shares = shares * ((values > window[0]) & (values <= window[1]))
            if span:
                landed[var(span.name)] = np.clip(values, span.low, span.high)
        points = landed
    return Passage(shares, points, moments_of(assembly, outcome.target, points, shares))


def _carried(assembly: Assembly, moments: Entries, stages: Sequence[Stage], times: Floats) -> Entries:
    """The stages applied to each column of moments, at its own time."""
    if not any(NOW in stage.weight.leaves for stage in stages):
        return carry(moments, len(times), stages, assembly.space)
    columns = (moments.where(moments.columns == column) for column in range(len(times)))
    return joined([carry(each, len(times), stages, assembly.space, t) for each, t in zip(columns, times, strict=True)])


def moments_of(assembly: Assembly, number: int, points: Points, masses: Floats) -> Entries:
    """Masses at points of a location, as moments on the mesh, with a column for each point."""
    space, count = assembly.space(assembly.locations[number].spans), len(masses)
    rows, values = np.zeros((count, 1), dtype=np.int64), masses[:, None]
    for name, axis in space.axes.items():
        cells = axis.locate(points[var(name)])
        rows = (rows[:, :, None] + axis.unknowns[cells][:, None] * space.strides[name]).reshape(count, -1)
        values = (values[:, :, None] * axis.polynomials(points[var(name)], cells)[:, None]).reshape(count, -1)
    entries = Entries(rows.ravel(), np.repeat(np.arange(count), rows.shape[1]), values.ravel())
    return space.packed(entries).shifted(assembly.offsets[number], 0)


def outputs_of(assembly: Assembly, number: int, points: Points) -> Floats:
    """The outputs of a unit mass at each point of a location, by [output, point]."""
    location, outputs = assembly.locations[number], assembly.outputs
    rows = np.zeros((outputs.count, len(points[NOW])))
    for index, term in outputs.terms(location, on_mesh=False):
        rows[index] += values_at(term, points)
    for way, outcome in location.jumps():
        for index, weight in outputs.counted(outcome):
            rows[index] += weight * rate_at(way, points) * passage(assembly, outcome, points).shares
    return rows
