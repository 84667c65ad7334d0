"""Carries probability from one space to another, as the stages of a jump say."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.distributions import distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats, bisect, evaluate
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import Term, draws, var
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.compiler.tensor import UNIT, Entries, Space, from_sparse
from pdmpdsl.errors import LimitError
from pdmpdsl.process.locations.location import Landing, Span, Stage
from pdmpdsl.process.structure.dependence import clusters

Spaces = Callable[[tuple[Span, ...]], Space]

# Cumulative hazards between which any law's density is tame.
_KNOTS = np.concatenate(
    [[0, 1e-12, 1e-9, 1e-7], np.geomspace(3e-6, 0.18, 14), np.linspace(0.6, 6, 21) ** 2, [50, 80, 120]]
)
_STEP_KNOTS, _BULK_KNOTS = np.array([0.05, 0.5, 2, 6, 15, 35]), 3
_SHORT_STEP = 2e-3
"""The share of a cell below which the bulk of a step, its first knots, falls short of any Gauss node."""
_MOST_SAMPLES = 4e7
_matrices: WeakKeyDictionary[Space, dict[tuple[Landing, ...], Any]] = WeakKeyDictionary()


def carry(entries: Entries, width: int, stages: Sequence[Stage], spaces: Spaces, time: float = 0.0) -> Entries:
    """The stages applied to the rows of a matrix that has `width` columns."""
    for stage in stages:
        source, target = spaces(stage.source), spaces(stage.target)
        if stage.weight.is_const:
            entries = entries.scaled(stage.weight.value)
        else:
            weight = source.operator(stage.weight, time=time).to_sparse(source.size, source.size)
            entries = from_sparse(weight @ entries.to_sparse(source.size, width))
        if stage.is_plain:
            entries = _reindexed(entries, stage.landings, source, target)
        else:
            entries = from_sparse(_matrix(stage, source, target) @ entries.to_sparse(source.size, width))
    return entries


def _matrix(stage: Stage, source: Space, target: Space) -> Any:
    """Kept while the mesh lives: a weight that depends on time would otherwise have it rebuilt in every step."""
    known = _matrices.setdefault(source, {})
    if stage.landings not in known:
        entries = target.packed(_mapping(stage, source, target), source)
        known[stage.landings] = entries.to_sparse(target.size, source.size)
    return known[stage.landings]


def _reindexed(entries: Entries, landings: Sequence[Landing], source: Space, target: Space) -> Entries:
    """A plain stage, which only moves moments to other rows and adds point masses."""
    kept = {each.term.value: each.span.name for each in landings if each.span and each.term.op == "var"}
    for name, axis in source.axes.items():
        if name not in kept:  # only the probability of a forgotten coordinate goes on
            entries = entries.where(axis.degree_of[source.along(name, entries.rows)] == 0)
    rows = np.zeros_like(entries.rows)
    for old, new in kept.items():
        rows += source.along(old, entries.rows) * target.strides[new]
    entries = entries._replace(rows=rows)
    for each in landings:
        if each.span and each.term.is_const:
            unknowns, moments = target.axes[each.span.name].point_mass(each.term.value)
            entries = entries.outer(Entries(unknowns * target.strides[each.span.name], 0 * unknowns, moments))
    return target.packed(entries)


def _mapping(stage: Stage, source: Space, target: Space) -> Entries:
    """The matrix of a stage, by slot: a Kronecker product, over the sets of landings that share no source."""
    mapping, sources = UNIT, [each.term.variables for each in stage.landings]
    for landings in clusters(stage.landings, sources):
        names = sorted({name for each in landings for name in each.term.variables})
        mapping = mapping.outer(_cluster(names, landings, source, target))
    for name in source.axes.keys() - set().union(*sources):
        masses = source.axes[name].unknowns[:, 0] * source.strides[name]
        mapping = mapping.outer(Entries(0 * masses, masses, np.ones(len(masses))))
    return mapping


def _cluster(names: list[str], landings: list[Landing], source: Space, target: Space) -> Entries:
    """The matrix of landings that draw on the source axes `names`, by quadrature over those axes."""
    if len(landings) == 1 and landings[0].window is None and landings[0].span:  # a coordinate that is kept
        unknowns = np.arange(source.axes[names[0]].size)
        rows, columns = unknowns * target.strides[landings[0].span.name], unknowns * source.strides[names[0]]
        return Entries(rows, columns, np.ones(len(unknowns)))
    masses, points = UNIT, dict[Term, Floats]()
    count = 1
    for name in names:
        axis = source.axes[name]
        cuts = [_preimages(each, axis, target) for each in landings if each.term.variables == {name}]
        cells, nodes, weights = axis.pieces(np.concatenate([np.empty(0), *cuts]), axis.order + 2 + 2 * (len(names) > 1))
        columns = np.broadcast_to(axis.unknowns[cells, None], weights.shape).ravel() * source.strides[name]
        own = Entries(np.repeat(np.arange(nodes.size), axis.order + 1), columns, weights.ravel())
        _check_size(len(masses.values) * weights.size, landings)
        masses = masses._replace(rows=masses.rows * nodes.size).outer(own)
        points = {leaf: np.repeat(values, nodes.size) for leaf, values in points.items()}
        points[var(name)] = np.tile(nodes.ravel(), count)
        count *= nodes.size
    return from_sparse(deposit(landings, points, count, target) @ masses.to_sparse(count, source.slot_count))


def _check_size(samples: float, landings: Sequence[Landing]) -> None:
    if samples > _MOST_SAMPLES:
        raise LimitError(f"the reset to `{landings[0].term}` couples too many cells.")


def _preimages(landing: Landing, axis: Axis, target: Space) -> Floats:
    """The points of a source axis that a landing sends to an edge, or from which the ends of its law land on one."""
    edges = np.array([end for end in landing.window or () if np.isfinite(end)])
    laws = draws(landing.term)
    if landing.span and not laws:
        edges = np.concatenate([edges, target.axes[landing.span.name].edges])
    leaf = var(next(iter(landing.term.variables)))
    grid = np.linspace(axis.edges[:-1], axis.edges[1:], 5, axis=1)
    images = (partial(_image, landing.term, leaf, end) for end in ((0, 1) if laws else (0,)))
    return np.concatenate([*(_crossings(image, grid, edges) for image in images), _within_a_step(landing.term, axis)])


def _within_a_step(term: Term, axis: Axis) -> Floats:
    """The points from which a random step reaches an edge, where steps are so short that no node would."""
    laws, leaf = draws(term), var(next(iter(term.variables)))
    if not laws or any(law.leaves for law in laws):
        return np.empty(0)
    edges = axis.edges[:, None]
    steps = evaluate(term, {leaf: edges} | {law: distribution(law).age_at(_STEP_KNOTS) for law in laws}) - edges
    room = np.maximum(np.append(axis.widths, 0), np.append(0, axis.widths))
    is_short = np.abs(steps[:, :_BULK_KNOTS]).max(axis=1) < _SHORT_STEP * room
    return (edges - steps)[is_short].ravel()


def _image(term: Term, leaf: Term, end: int, x: Floats) -> Floats:
    """The term at `leaf` = x, with its law at the lower (0) or the upper (1) end of its support."""
    return evaluate(term, {leaf: x} | {law: distribution(law, {leaf: x}).support[end] for law in draws(term)})


def _crossings(function: Callable[[Floats], Floats], grid: Floats, levels: Floats) -> Floats:
    """Where a function passes any of the levels, between neighbours in a row of the grid."""
    with np.errstate(invalid="ignore"):
        above = np.broadcast_to(function(grid), grid.shape)[..., None] > levels
    row, step, passed = np.nonzero(above[:, :-1] != above[:, 1:])
    if not row.size:
        return np.empty(0)
    side = above[row, step + 1, passed]
    return bisect(lambda x: (function(x) > levels[passed]) == side, grid[row, step], grid[row, step + 1])


def deposit(landings: Sequence[Landing], points: Mapping[Term, Floats], count: int, target: Space) -> Any:
    """A sparse matrix: the moments, by slot, that a unit mass at each of `count` points has after the landings."""
    check_deadline()
    parts = [_landed(each, points, count, target) for each in landings]
    return reduce(_columnwise, parts, _ones(count, target.slot_count))


def _ones(count: int, height: int) -> Any:
    return Entries(np.zeros(count, dtype=np.int64), np.arange(count), np.ones(count)).to_sparse(height, count).tocsc()


def _columnwise(first: Any, second: Any) -> Any:
    """Column by column, the Kronecker product of two CSC matrices whose rows are already multiplied by strides."""
    left = from_sparse(first)
    repeats = np.diff(second.indptr)[left.columns]
    own = np.repeat(np.arange(len(repeats)), repeats)
    other = np.arange(len(own)) + np.repeat(second.indptr[left.columns] - (np.cumsum(repeats) - repeats), repeats)
    entries = Entries(left.rows[own] + second.indices[other], left.columns[own], left.values[own] * second.data[other])
    return entries.to_sparse(*first.shape).tocsc()


def _landed(landing: Landing, points: Mapping[Term, Floats], count: int, target: Space) -> Any:
    """As `deposit`, for one coordinate."""
    axis = target.axes[landing.span.name] if landing.span else None
    low, high = landing.window or (-np.inf, np.inf)
    if draws(landing.term):
        edges = np.concatenate([[end for end in (low, high) if np.isfinite(end)], axis.edges if axis else []])
        values, shares = _samples(landing, points, count, edges, axis.order + 4 if axis else 1)
    else:
        values = np.broadcast_to(evaluate(landing.term, points), (count,))[:, None, None]
        shares = np.ones_like(values)
    shares = shares * ((values > low) & (values <= high) if landing.window else 1)
    if axis is None or landing.span is None:
        return _ones(count, target.slot_count).multiply(shares.sum(axis=(1, 2))).tocsc()
    cells = axis.locate(values)
    moments = shares[..., None] * axis.polynomials(values, cells)
    if (cells == cells[..., :1]).all():
        moments, cells = moments.sum(axis=2, keepdims=True), cells[..., :1]
    rows = axis.unknowns[cells] * target.strides[landing.span.name]
    entries = Entries(rows.ravel(), np.repeat(np.arange(count), rows[0].size), moments.ravel())
    return entries.where(entries.values != 0).to_sparse(target.slot_count, count).tocsc()


def _samples(
    landing: Landing, points: Mapping[Term, Floats], count: int, edges: Floats, nodes: int
) -> tuple[Floats, Floats]:
    """Values of a random term and their probabilities, by [point, piece, node]. No piece straddles an edge."""
    law = draws(landing.term)[0]
    known = {leaf: values[:, None, None] for leaf, values in points.items()}
    numerical = distribution(law, known)

    def value(draw: Floats) -> Floats:
        return evaluate(landing.term, known | {law: draw})

    knots = np.broadcast_to(numerical.age_at(_KNOTS[:, None]), (count, len(_KNOTS), 1))
    knots = np.where(np.isfinite(knots), knots, knots[:, 1:2])
    _check_size(count * (len(_KNOTS) + len(edges) + len(numerical.kinks)) * nodes**2, [landing])
    first, last = knots[:, :1], knots[:, -1:]
    with np.errstate(all="ignore"):
        if line := affine(landing.term, law):
            crossings = (edges[:, None] - evaluate(line[0], known)) / evaluate(line[1], known)
        else:
            crossings = _draws_on_edges(value, knots, edges)
        kinks = np.broadcast_to(np.array(numerical.kinks)[:, None], (count, len(numerical.kinks), 1))
        cuts = np.sort(np.concatenate([knots, kinks, np.clip(np.nan_to_num(crossings), first, last)], axis=1), axis=1)
        totals = numerical.cumulative_hazard(cuts)
        totals[:, 0], totals[:, -1] = 0, np.inf
        chances = np.nan_to_num(np.exp(-totals[:, :-1]) * -np.expm1(totals[:, :-1] - totals[:, 1:]))
        positions, weights = gauss_rule(nodes)
        drawn = cuts[:, :-1] + np.diff(cuts, axis=1) * positions
        weights = weights * (np.nan_to_num(numerical.density(drawn), posinf=1e300) + 1e-300)
    return np.broadcast_to(value(drawn), drawn.shape), chances * weights / weights.sum(axis=2, keepdims=True)


def _draws_on_edges(value: Callable[[Floats], Floats], knots: Floats, edges: Floats) -> Floats:
    """The draws whose value is on an edge, by [point, crossing, 1]. A square or a sine meets an edge more than once."""
    count = len(knots)
    parts = int(np.clip(_MOST_SAMPLES / 20 / (count * knots.shape[1] * max(len(edges), 1)), 1, 64))
    grid = np.linspace(knots[:, :-1, 0], knots[:, 1:, 0], parts + 1, axis=-1).reshape(count, -1, 1)
    above = np.broadcast_to(value(grid), grid.shape) > edges
    passes = above[:, :-1] != above[:, 1:]
    # Each edge gets as many brackets as any has; those that it does not need give harmless cuts.
    steps = np.argsort(~passes, axis=1, kind="stable")[:, : passes.sum(axis=1).max(initial=0)]
    low, high = (np.take_along_axis(grid, steps + k, axis=1) for k in (0, 1))
    side = np.take_along_axis(above, steps + 1, axis=1)
    return bisect(lambda draw: (value(draw) > edges) == side, low, high).reshape(count, -1, 1)
