"""The terms of the expansion, and the steps in fidelity that tell their errors.

With F(S) the outputs when the clocks of S are meshed, the term of S is F(S) less the terms of its proper subsets. The
term of the empty set is the mean field.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

from pdmpdsl.engines.finite_volume.expansion.blocks import ORDERS
from pdmpdsl.engines.finite_volume.expansion.keys import Fidelity, Key
from pdmpdsl.engines.finite_volume.expansion.time_axis import GRIDS, REFINEMENT, TIME_ORDER

GRAPH, ORDER, GRID, SIZE = range(4)
"""The directions of refinement, as the fields of a Fidelity."""
SIZES = (3, 4, 6, 9, 13, 18, 24)
MOST_MESHED = 4
_MOST_COLUMNS = 750
_FIRST_SIZES = (0, 6, 4, 3, 3)
"""By the number of clocks."""
_NOISE_SIZE = 4
_PROBE_LEVELS = 2
"""The order of the mean field is probed on a graph so many levels below its own."""

_BEYOND = {GRID: 1 / (REFINEMENT**TIME_ORDER - 1)}
"""Where the order of convergence is known, what is still to come after a step, over that step."""

Sum = tuple[tuple[float, Key], ...]
"""Solves, each with its multiplier."""


def _minus(first: Sum, second: Sum) -> Sum:
    return (*first, *((-sign, key) for sign, key in second))


@dataclass(frozen=True)
class Term:
    """It is solved at `corner`, and one step further in each of `directions`. `count` equal terms are added.

    `earlier` has, by direction, the step before the present one; `first` is where the term began.
    """

    meshed: tuple[int, ...]
    count: int
    first: Fidelity
    corner: Fidelity
    directions: tuple[int, ...] = ()
    earlier: tuple[Sum, ...] = ((),) * 4

    @staticmethod
    def new(meshed: tuple[int, ...], count: int, graph: int, order: int = 1) -> Term:
        """At order 0, the coarsest, its clocks have the smallest size too."""
        first = Fidelity(graph, order, int(len(meshed) < 2), _FIRST_SIZES[len(meshed)] if order else SIZES[0])
        return Term(meshed, count, first, first)

    def _at(self, fidelity: Fidelity) -> Sum:
        subsets = [each for size in range(len(self.meshed) + 1) for each in combinations(self.meshed, size)]
        signs = [self.count * (-1) ** (len(self.meshed) - len(each)) for each in subsets]
        return tuple((sign, Key(each, fidelity, len(self.meshed))) for sign, each in zip(signs, subsets, strict=True))

    def single(self, clock: int) -> Sum:
        """The term of one of its clocks, from the solves that it has anyway."""
        tier = len(self.meshed)
        return (1, Key((clock,), self.corner, tier)), (-1, Key((), self.corner, tier))

    def _moved(self, fidelity: Fidelity, direction: int) -> Fidelity | None:
        levels, sizes = list(fidelity), [each for each in SIZES if each ** len(self.meshed) <= _MOST_COLUMNS]
        larger = [each for each in sizes if each > fidelity.size]
        levels[direction] = levels[direction] + 1 if direction != SIZE else larger[0] if larger else -1
        is_known = levels[SIZE] >= 0 and levels[ORDER] < ORDERS and levels[GRID] < GRIDS
        return Fidelity(*levels) if is_known else None

    def _probe(self, direction: int) -> Fidelity:
        """Where a direction is probed: at its own level, where the other directions are cheaper."""
        if not self.meshed:
            graph = max(self.corner.graph - _PROBE_LEVELS, self.first.graph) if direction == ORDER else self.first.graph
            return self.first._replace(graph=graph, **{Fidelity._fields[direction]: self.corner[direction]})
        if direction == GRAPH:  # the noise of the excursions shows in the first few functions
            return self.first._replace(graph=self.corner.graph, size=min(self.first.size, _NOISE_SIZE))
        levels = [max(now - 1, first) for now, first in zip(self.corner[:SIZE], self.first, strict=False)]
        levels.append(max([self.first.size, *(each for each in SIZES if each < self.corner.size)]))
        levels[direction] = self.corner[direction]
        return Fidelity(*levels)

    def step(self, direction: int) -> Sum:
        """What one more level in that direction adds."""
        finer = self._moved(probe := self._probe(direction), direction)
        assert finer is not None
        return _minus(self._at(finer), self._at(probe))

    def stepped(self, directions: tuple[int, ...]) -> Term:
        """With its first steps. The cheap steps that lead up to them show how fast they shrink."""
        earlier = list(self.earlier)
        for direction in directions:
            probe = self._probe(direction)
            if levels := [each for each in (SIZES if direction == SIZE else range(GRIDS)) if each < probe[direction]]:
                coarser = probe._replace(**{Fidelity._fields[direction]: levels[-1]})
                earlier[direction] = _minus(self._at(probe), self._at(coarser))
        return replace(self, directions=directions, earlier=tuple(earlier))

    @cached_property
    def value(self) -> Sum:
        steps = [(sign * (1 + _BEYOND.get(each, 0)), key) for each in self.directions for sign, key in self.step(each)]
        return (*self._at(self.corner), *steps)

    @property
    def keys(self) -> list[Key]:
        return [key for each in (self.value, *self.earlier) for _, key in each]

    def refined(self, direction: int) -> Term | None:
        """None if there is no further step."""
        corner, is_stepped = self._moved(self.corner, direction), direction in self.directions
        if corner is None or (is_stepped and self._moved(corner, direction) is None):
            return None
        earlier = list(self.earlier)
        earlier[direction] = self.step(direction) if is_stepped else ()
        return replace(self, corner=corner, earlier=tuple(earlier))
