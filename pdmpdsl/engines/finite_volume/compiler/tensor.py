"""Operators on the product of several axes, built from the stencils of each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import NOW, Term, var
from pdmpdsl.engines.finite_volume.compiler.basis import Axis, Stencil
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.system import Integers, Matrix
from pdmpdsl.process.locations.location import Span

DENSE_SIZE = 260
"""Up to this many unknowns, dense matrices are quicker."""


class Entries(NamedTuple):
    """The entries of a sparse matrix. Those at the same position add up."""

    rows: Integers
    columns: Integers
    values: Floats

    def scaled(self, factor: float) -> Entries:
        return self if factor == 1 else Entries(self.rows, self.columns, self.values * factor)

    def shifted(self, rows: int, columns: int) -> Entries:
        return Entries(self.rows + rows, self.columns + columns, self.values)

    def where(self, kept: Any) -> Entries:
        return Entries(self.rows[kept], self.columns[kept], self.values[kept])

    def outer(self, other: Entries) -> Entries:
        """The Kronecker product of two matrices whose indices are already multiplied by their strides."""
        return Entries(
            (self.rows[:, None] + other.rows).ravel(),
            (self.columns[:, None] + other.columns).ravel(),
            (self.values[:, None] * other.values).ravel(),
        )

    def to_sparse(self, height: int, width: int) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows.astype(np.int32), self.columns.astype(np.int32))), (height, width))

    def to_matrix(self, size: int) -> Matrix:
        if size > DENSE_SIZE:
            return self.to_sparse(size, size)
        return np.bincount(self.rows * size + self.columns, self.values, size * size).astype(float).reshape(size, size)


NOTHING = Entries(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))
UNIT = Entries(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.ones(1))


def joined(parts: Iterable[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(NOTHING, *parts, strict=True)))


def from_sparse(matrix: Any) -> Entries:
    triples = matrix.tocoo()
    return Entries(triples.row.astype(np.int64), triples.col.astype(np.int64), triples.data)


def truncated_size(axes: Sequence[Axis]) -> int:
    """The number of unknowns in the product of some axes."""
    by_degree = np.ones(1)
    for axis in axes:
        by_degree = np.convolve(by_degree, np.bincount(axis.degree_of))
    return int(by_degree[: max((axis.order for axis in axes), default=0) + 1].sum())


class Space:
    """The unknowns of one location: the products of its axes' moments, up to the order in total degree.

    Higher products would treble the size in three dimensions and add no order of accuracy. A *slot* is an index into
    the whole product, in which the last axis varies fastest and each axis has a stride.
    """

    def __init__(self, spans: Sequence[Span], axes: Sequence[Axis]) -> None:
        self.axes = {span.name: axis for span, axis in zip(spans, axes, strict=True)}
        sizes = [axis.size for axis in axes]
        self.strides = {span.name: math.prod(sizes[k + 1 :]) for k, span in enumerate(spans)}
        self.slot_count = math.prod(sizes)
        self.order = max((axis.order for axis in axes), default=0)
        self._slots, self._degrees = self._product(self.axes)
        self.size = len(self._slots)

    def _product(self, names: Iterable[str]) -> tuple[Integers, Integers]:
        """The slots and the degrees of the products over some of the axes."""
        slots, degrees = UNIT.rows, UNIT.rows
        for name in names:
            axis = self.axes[name]
            slots = (slots[:, None] + np.arange(axis.size) * self.strides[name]).ravel()
            degrees = (degrees[:, None] + axis.degree_of).ravel()
            if len(self.axes) > 1:
                slots, degrees = slots[degrees <= self.order], degrees[degrees <= self.order]
        return slots, degrees

    @cached_property
    def _unknowns(self) -> Integers:
        unknowns = np.full(self.slot_count, -1)
        unknowns[self._slots] = np.arange(self.size)
        return unknowns

    def packed(self, entries: Entries, columns: Space | None = None) -> Entries:
        """Entries whose rows are slots (and whose columns are slots of `columns`), renumbered by unknown."""
        if self.size < self.slot_count:
            entries = entries._replace(rows=self._unknowns[entries.rows])
            entries = entries.where(entries.rows >= 0)
        if columns is not None and columns.size < columns.slot_count:
            entries = entries._replace(columns=columns._unknowns[entries.columns])
            entries = entries.where(entries.columns >= 0)
        return entries

    def along(self, name: str, unknowns: Integers) -> Integers:
        """The index, along one axis, of each of the unknowns."""
        return unknowns if len(self.axes) == 1 else self._indices[name][unknowns]

    @cached_property
    def _indices(self) -> dict[str, Integers]:
        return {name: self._slots // self.strides[name] % axis.size for name, axis in self.axes.items()}

    def combine(self, per_axis: Callable[[str, Axis], Any], how: np.ufunc = np.multiply) -> Any:
        """A vector over the unknowns, as the product or the sum of one vector for each axis."""
        result = np.full(self.size, how.identity)
        for name, axis in self.axes.items():
            result = how(result, per_axis(name, axis)[self._indices[name]])
        return result

    def mass(self) -> Floats:
        return (self._degrees == 0).astype(float)

    def identity(self) -> Entries:
        unknowns = np.arange(self.size)
        return Entries(unknowns, unknowns, np.ones(self.size))

    def operator(
        self, term: Term, special: Mapping[str, Stencil] | None = None, time: float = 0.0, positive: bool = False
    ) -> Entries:
        """Multiplication by a term (by its positive part, if asked), with other stencils on the `special` axes."""
        used = term.variables
        stencils = {name: axis.product for name, axis in self.axes.items() if name in used} | dict(special or {})
        core = self._contract(term, stencils, time, positive)
        if len(stencils) == len(self.axes) or not len(core.values):
            return self.packed(core, self)
        core = self.packed(core, self)
        needed = np.maximum(self._degrees[core.rows], self._degrees[core.columns])
        core = Entries(self._slots[core.rows], self._slots[core.columns], core.values)
        slots, degrees = self._product(name for name in self.axes if name not in stencils)
        parts = []
        for degree in range(int(degrees.max()) + 1):
            rest = slots[degrees == degree]
            parts.append(core.where(needed + degree <= self.order).outer(Entries(rest, rest, np.ones(len(rest)))))
        whole = joined(parts)
        return Entries(self._unknowns[whole.rows], self._unknowns[whole.columns], whole.values)

    def row(self, term: Term, time: float = 0.0) -> Floats:
        """The vector that gives the integral of a term."""
        if term.is_const:
            return term.value * self.mass()
        stencils = {
            name: Stencil(0 * axis.unknowns[:, :1], axis.unknowns, axis.points, axis.product.kernel[:, :, :1])
            for name, axis in self.axes.items()
            if name in term.variables
        }
        slots, degrees = self._product(name for name in self.axes if name not in stencils)
        masses = slots[degrees == 0]
        entries = self._contract(term, stencils, time, False).outer(Entries(masses, masses, np.ones(len(masses))))
        entries = self.packed(entries, self)
        return np.bincount(entries.columns, entries.values, self.size)

    def _contract(self, term: Term, stencils: Mapping[str, Stencil], time: float, positive: bool) -> Entries:
        if term.is_const and len(stencils) == 1:
            ((name, stencil),) = stencils.items()
            values = stencil.kernel.sum(axis=1).ravel() * (max(term.value, 0) if positive else term.value)
            return self._pattern(name, stencil, values).where(values != 0)
        used = [name for name in stencils if name in term.variables]
        grids = np.ix_(*(stencils[name].points.ravel() for name in used))
        values = evaluate(term, {NOW: time, **{var(name): grid for name, grid in zip(used, grids, strict=True)}})
        if not np.isfinite(values).all():
            raise UnsupportedModelError(f"`{term}` is not a finite number in part of the range that the mesh covers.")
        if positive:
            values = np.maximum(values, 0)
        if not values.any():
            return NOTHING
        index = UNIT
        for name in used:  # each pass turns the leading (cell, node) pair into a trailing (cell, row, column)
            cells, nodes, height, width = stencils[name].kernel.shape
            flat = stencils[name].kernel.reshape(cells, nodes, height * width)
            values = (values.reshape(cells, nodes, -1).transpose(0, 2, 1) @ flat).transpose(1, 0, 2)
            index = index.outer(self._pattern(name, stencils[name], np.ones(cells * height * width)))
        core = Entries(index.rows, index.columns, values.ravel())
        for name, stencil in stencils.items():
            if name not in used:
                core = core.outer(self._pattern(name, stencil, stencil.kernel.sum(axis=1).ravel()))
        return core.where(core.values != 0)

    def _pattern(self, name: str, stencil: Stencil, values: Floats) -> Entries:
        rows = (stencil.rows * self.strides[name]).repeat(stencil.columns.shape[1])
        columns = (stencil.columns * self.strides[name]).repeat(stencil.rows.shape[1], axis=0).ravel()
        return Entries(rows, columns, values)
