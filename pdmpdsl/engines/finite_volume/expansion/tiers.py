"""The sets of clocks whose terms may matter, weighed by how much their clocks are disturbed together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.problem import Problem

_SITUATIONS = 600
"""How many of the modes and jumps that add most to the outputs are looked at."""
_OTHER_SPEED, _BYSTANDER = 0.3, 2e-3
"""How much a clock counts as disturbed at an unusual speed, and at the least. It counts 1 where it has ended."""
_LEAST_AGEING = 0.1
"""What a clock counts for however like the exponential its variation is."""
_MOST_SETS, _MOST_EXTENDED = 30_000, 100


class Candidate(NamedTuple):
    """One set of clocks that stands for `count` like it, and the weight of them all."""

    meshed: tuple[int, ...]
    count: int  # type: ignore[assignment]
    weight: float


class Tiers:
    """A tier is all the sets of one size. Weights only say in which order to try them, and how the rest compare."""

    def __init__(self, problem: Problem, level: int) -> None:
        self._problem, self._level, self._known = problem, level, dict[int, list[Candidate]]()

    @cached_property
    def _situations(self) -> tuple[Floats, Floats]:
        """The share of each in the outputs, and by [lasting clock, situation] how far that clock is disturbed."""
        problem, survey = self._problem, self._problem.surveys(1)[self._level]
        graph, pilot, lasting = survey.graph, survey.pilot, problem.lasting
        scales = np.full(len(pilot.outputs), np.inf)
        scales[problem.setting.judged] = pilot.scales
        dwelling = 1 / scales @ np.abs(graph.modes.values - pilot.outputs[:, None]) * pilot.masses
        dwelling *= graph.modes.values.any()
        jumping = 1 / scales[problem.dynamics.counted] @ np.abs(graph.edges.gains * pilot.flows)
        shares = np.concatenate([dwelling, jumping]) + 1e-300
        # An even sample keeps the many slight situations, of which the largest alone would say nothing.
        points = (np.arange(_SITUATIONS) + 0.5) / _SITUATIONS * shares.sum()
        chosen, counts = np.unique(np.searchsorted(np.cumsum(shares), points), return_counts=True)
        modes = np.append(np.arange(graph.size), graph.edges.sources)[chosen]
        firing = np.append(np.full(graph.size, -1), problem.dynamics.owners[graph.edges.triggers])[chosen]
        speeds, usual = graph.modes.speeds[:, modes], (graph.modes.speeds @ pilot.masses)[:, None]
        unusual = _OTHER_SPEED * np.abs(speeds - usual) / (np.maximum(speeds, usual) + 1e-300)
        has_ended = ~problem.dynamics.existing(graph.modes.words.take(modes, axis=1))[lasting]
        disturbed = np.where(has_ended | (np.array(lasting)[:, None] == firing), 1.0, unusual + _BYSTANDER)
        ageing = [min(abs(math.log(problem.lives[each].variation + 0.1) - 0.1), 1) + _LEAST_AGEING for each in lasting]
        return counts / _SITUATIONS, disturbed * np.array(ageing)[:, None]

    def weight(self, size: int) -> float:
        """That of the whole tier."""
        shares, disturbed = self._situations
        sums = np.eye(size + 1, 1).repeat(len(shares), axis=1)
        for row in disturbed[self._problem.expanded]:
            sums[1:] += row * sums[:-1]
        return float(sums[-1] @ shares)

    def candidates(self, size: int) -> list[Candidate]:
        """Heaviest first. Of a large tier, only the sets that extend the heaviest of the tier before."""
        if size not in self._known:
            clocks = self._problem.expanded
            sets: Sequence[tuple[int, ...]]
            if size < 3 or math.comb(len(clocks), size) <= _MOST_SETS:
                sets = list(combinations(clocks, size))
            else:
                smaller = [each.meshed for each in self.candidates(size - 1)[:_MOST_EXTENDED]]
                sets = sorted({tuple(sorted((*each, more))) for each in smaller for more in clocks if more not in each})
            self._known[size] = self._gathered(sets)
        return self._known[size]

    def _gathered(self, sets: Sequence[tuple[int, ...]]) -> list[Candidate]:
        shares, disturbed = self._situations
        chunks = (np.array(sets[at : at + 1000]) for at in range(0, len(sets), 1000))
        weights = [weight for chunk in chunks for weight in (disturbed[chunk].prod(axis=1) @ shares).tolist()]
        kinds: dict[Hashable, Candidate] = {}
        for meshed, weight in zip(sets, weights, strict=True):
            known = kinds.get(kind := self._problem.likeness.kind(meshed), Candidate(meshed, 0, 0.0))
            kinds[kind] = Candidate(known.meshed, known.count + 1, known.weight + weight)
        firsts = [each._replace(meshed=self._problem.likeness.first(each.meshed)) for each in kinds.values()]
        return sorted(firsts, key=lambda each: -each.weight)
