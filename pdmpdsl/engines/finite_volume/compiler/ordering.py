"""How the unknowns lie along the flow, and the coarse problems among them, for the iterative solvers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import NOW, Term, var
from pdmpdsl.engines.finite_volume.compiler.tensor import Space
from pdmpdsl.numerics.system import Integers, Structure
from pdmpdsl.process.locations.location import Location

_MOST_COARSE_CELLS = 10
"""On a variable that a coarse problem does not resolve. The fill of its factors grows as the square of this."""


def structure(locations: Sequence[Location], spaces: Sequence[Space], family: Mapping[str, str]) -> Structure:
    ranks = [
        {span.name: _flow_ranks(space, span.name, v) for span, v in zip(each.spans, each.velocities, strict=True)}
        for each, space in zip(locations, spaces, strict=True)
    ]
    cell = _joined([_numbered(own, space.size) for own, space in zip(ranks, spaces, strict=True)])
    group = np.repeat(np.arange(len(spaces)), [space.size for space in spaces])
    widths = np.array([len(space.axes) for space in spaces])
    # Eliminating the widest locations first, along the flow, fills least.
    order = np.lexsort((cell, -widths[group]))

    def coarse_problem(resolved: str) -> Integers:
        check_deadline()
        names = {name for name, head in family.items() if head == resolved}
        labels = _joined([_merged(space, names) for space in spaces])
        degrees = np.concatenate([_other_degrees(space, names) for space in spaces])
        kept = order[degrees[order] == 0]
        _, firsts, inverse = np.unique(labels[kept], return_index=True, return_inverse=True)
        coarse = np.full(len(cell), -1)
        coarse[kept] = np.argsort(np.argsort(firsts))[inverse]
        return coarse

    return Structure(cell, group, lambda: list(map(coarse_problem, _resolved(spaces, family))), int(widths.max()))


def _resolved(spaces: Sequence[Space], family: Mapping[str, str]) -> list[str]:
    """The coordinates that get a coarse problem. It is an ageing clock that outlasts the cycles of the others."""
    axes = {family[name]: axis for space in spaces for name, axis in space.axes.items()}
    clocks = [name for name, axis in axes.items() if axis.weighted]
    return clocks if len(clocks) > 1 else list(axes)


def _flow_ranks(space: Space, name: str, velocity: Term) -> Integers:
    """For each unknown, when the flow visits its cell of an axis, at the middle of the other axes."""
    check_deadline()
    axis = space.axes[name]
    middles = {var(other): each.edges[each.count // 2] for other, each in space.axes.items()}
    speeds = evaluate(velocity, middles | {NOW: 0.0, var(name): axis.edges[1:-1]}) * np.ones(axis.count - 1)
    heights = np.concatenate([[0], np.cumsum(np.where(speeds < 0, -1, 1))])
    return np.argsort(np.argsort(heights, kind="stable"))[axis.cell_of][space.along(name, np.arange(space.size))]


def _merged(space: Space, resolved: set[str]) -> Integers:
    """Numbers that are equal for unknowns in neighbouring cells of the variables that are not resolved."""
    digits = {name: space.along(name, np.arange(space.size)) for name in space.axes}
    for name, axis in space.axes.items():
        if name not in resolved and not axis.weighted:
            digits[name] = axis.cell_of[digits[name]] // math.ceil(axis.count / _MOST_COARSE_CELLS)
    return _numbered(digits, space.size)


def _other_degrees(space: Space, resolved: set[str]) -> Integers:
    return space.combine(lambda name, axis: axis.degree_of * (name not in resolved), np.add)


def _numbered(digits: Mapping[str, Integers], size: int) -> Integers:
    """One number for each unknown, from a digit for each axis."""
    numbers = np.zeros(size, dtype=np.int64)
    for each in digits.values():
        numbers = numbers * (int(each.max()) + 1) + each
    return numbers


def _joined(numbers: Sequence[Integers]) -> Integers:
    """The numbers of each location, going on from those of the one before."""
    firsts = np.cumsum([0] + [int(each.max()) + 1 for each in numbers[:-1]])
    return np.concatenate([first + each for first, each in zip(firsts, numbers, strict=True)])
