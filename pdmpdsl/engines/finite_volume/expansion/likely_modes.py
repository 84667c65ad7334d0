"""Explores the modes in the order of their likely contribution to the measures."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.finite_volume.expansion.dynamics import Dynamics
from pdmpdsl.engines.finite_volume.expansion.graph import UNEXPLORED, Edges, Graph, Integers, digests, picked, stacked
from pdmpdsl.engines.finite_volume.expansion.pilot import Pilot, Setting
from pdmpdsl.errors import UnsupportedModelError

_AT_ONCE = 40_000
"""How many jumps are taken together: enough to hide the interpreter, few enough to stay in the cache."""
_FEWEST_ADDED = 48
_MOST_ROUNDS = 40
"""A round goes one jump further, so a long and narrow chain of modes is left to the excursions."""


class Directory:
    """The numbers of the likely modes, by digest."""

    def __init__(self, words: Integers) -> None:
        keys = digests(words)
        self._numbers = np.argsort(keys).astype(np.int32)
        self._keys = keys[self._numbers]

    def find(self, keys: Any) -> Integers:
        at = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._numbers[at], UNEXPLORED).astype(np.int32)

    def linked(self, edges: Edges) -> Edges:
        found = np.where(edges.targets == UNEXPLORED, self.find(digests(edges.words)), edges.targets)
        return edges._replace(targets=found)


class LikelyModes:
    """A growing set of modes, with every jump from them. `pilot` loses what goes to the others."""

    def __init__(self, dynamics: Dynamics, setting: Setting) -> None:
        self.dynamics, self.setting = dynamics, setting
        self._start = start = dynamics.start()
        running = np.flatnonzero(start.targets == UNEXPLORED)
        if not len(running):
            raise UnsupportedModelError("every history ends at time 0.")
        first = running[np.sort(np.unique(digests(start.words[:, running]), return_index=True)[1])]
        self._modes, self._edges = self._explored(start.words.take(first, axis=1), 0)
        self._keys = digests(self._edges.words)
        self._link(np.empty(0))

    @property
    def size(self) -> int:
        return len(self._modes.rates)

    @property
    def is_complete(self) -> bool:
        return not len(self.cut)

    def _explored(self, words: Integers, first: int) -> tuple[Any, Edges]:
        step, modes, edges = max(2 * _AT_ONCE // max(len(self.dynamics.owners), 1), 1), [], []
        for at in range(0, words.shape[1], step):
            check_deadline()
            described, strengths = self.dynamics.described(part := words[:, at : at + step].copy())
            leaving = self.dynamics.edges(part, strengths)
            modes.append(described)
            edges.append(leaving._replace(sources=leaving.sources + first + at))
        return stacked(modes), stacked(edges)

    def _link(self, guess: Floats) -> None:
        self.directory, targets = Directory(self._modes.words), self._edges.targets.copy()
        is_open = targets == UNEXPLORED
        targets[is_open] = self.directory.find(self._keys[is_open])
        self._edges, self.cut = self._edges._replace(targets=targets), np.flatnonzero(targets == UNEXPLORED)
        self.graph = Graph(self._modes, self._edges, self.size, self.directory.linked(self._start))
        self.pilot = Pilot(self.graph, self.setting, guess)

    def grow(self, size: int) -> None:
        """Each round at most doubles the modes."""
        for _ in range(_MOST_ROUNDS):
            if self.is_complete or self.size >= size:
                return
            _, first, kinds = np.unique(self._keys[self.cut], return_index=True, return_inverse=True)
            count = min(max(self.size, _FEWEST_ADDED), size - self.size)
            best = np.argsort(-np.bincount(kinds, self.shares()), kind="stable")[:count]
            modes, edges = self._explored(self._edges.words.take(self.cut[first[best]], axis=1), self.size)
            self._modes, self._edges = stacked([self._modes, modes]), stacked([self._edges, edges])
            self._keys = np.append(self._keys, digests(edges.words))
            self._link(self.pilot.rows)
            report(f"Exploring modes: {self.size:,} found")

    def shares(self) -> Floats:
        """How much each jump that is cut off matters: half by its flow, half by what may be gained after it."""
        pilot, setting = self.pilot, self.setting
        cut = picked(self._edges._replace(kept=self._edges.kept[:0], restarts=self._edges.restarts[:0]), self.cut)
        least = cut.weights * setting.usual[cut.triggers] * pilot.masses[cut.sources]
        flows = np.maximum(np.abs(pilot.flows[self.cut]), 0.05 * least) + 1e-300
        stays = 1 / (pilot.exits + setting.discount + 1e-300)
        worth = np.maximum(pilot.prospects(pilot.relevance - pilot.relevance @ pilot.masses), 0)[cut.sources]
        worth += np.minimum(stays, np.median(stays))[cut.sources] * (1 + self._relevance(cut.words))
        for row, gains in zip(setting.timing.counted.tolist(), cut.gains, strict=True):
            if row in setting.judged:
                worth += np.abs(gains) / pilot.scales[setting.judged.index(row)]
        return flows / flows.sum() / 2 + flows * worth / (flows @ worth) / 2

    def _relevance(self, words: Integers) -> Floats:
        """That of unexplored modes. An output that nothing has added to so far counts for very much."""
        judged, pilot = self.setting.judged, self.pilot
        scales = np.where(np.isfinite(pilot.scales), pilot.scales, 1e-6 * pilot.masses.min())
        parts = (self.dynamics.values(words[:, at : at + _AT_ONCE]) for at in range(0, words.shape[1], _AT_ONCE))
        weights = np.minimum(1 / scales, 1e100)
        return np.concatenate([weights @ np.abs(each[judged] - pilot.outputs[judged, None]) for each in parts])
