"""What solves cost, in seconds of a typical core. It is counted and never timed, so that choices are repeatable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pdmpdsl.engines.finite_volume.expansion.blocks import degrees
from pdmpdsl.engines.finite_volume.expansion.keys import Key
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.finite_volume.expansion.surveys import GRAPH_GROWTH, Surveys

_BY_JUMP, _BY_SURVEY = 1.5e-6, 0.12
"""To explore one mode, for each trigger of the model; and to follow the excursions of a graph however small."""
_BY_SWEEP, _BY_UNKNOWN, _BY_WIDTH, _BY_LANE = 1.5e-4, 2.5e-8, 3e-9, 8e-9
"""A sweep: the interpreter's part; and for one unknown, with more for each row or function beside it, and each lane."""
_SWEEPS, _SWEEPS_BY_STEP, _SWEEPS_TO_SET_UP = (8, 22), (2.5, 5.0), 5
"""Without axes and with them, those of a solve from scratch and of a step in time, until some have been counted."""
_BYTES_BY_UNKNOWN, _BYTES_BY_JUMP = 200, 250


class Costs:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._counts = problem, dict[tuple[Surveys, int], np.ndarray]()

    def _modes_by_slots(self, key: Key) -> np.ndarray:
        surveys = self._problem.surveys(key.tier)
        known = min(key.fidelity.graph, max(surveys.known - 1, 0))
        if (surveys, known) not in self._counts:
            self._counts[surveys, known] = np.bincount((surveys[known].graph.modes.slots >= 0).sum(axis=0))
        more = 0 if surveys.is_complete(known) else key.fidelity.graph - known
        return self._counts[surveys, known] * GRAPH_GROWTH**more

    def _steps(self, key: Key) -> int:
        return self._problem.axis.steps(key.fidelity.grid) if self._problem.is_timed else 1

    def _sweeps(self, key: Key) -> float:
        like = [(keys[0], sweeps) for keys, sweeps in self._problem.work if bool(keys[0].meshed) == bool(key.meshed)]
        usual = (_SWEEPS_BY_STEP if self._problem.is_timed else _SWEEPS)[bool(key.meshed)]
        if like:
            usual = sum(sweeps for _, sweeps in like) / sum(self._steps(each) for each, _ in like)
        return usual * self._steps(key)

    def _unknowns(self, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """By the number of slots: how many there are, and the rows of one mode."""
        counts = self._modes_by_slots(key)
        rows = np.array([len(degrees(slots, key.fidelity.order)) for slots in range(len(counts))])
        return counts * rows * key.fidelity.size ** len(key.meshed), rows

    def of_batch(self, keys: Sequence[Key], sweeps: float | None = None) -> float:
        unknowns, rows = self._unknowns(key := keys[0])
        widths = rows + key.fidelity.size * len(key.meshed)
        sweep = float(unknowns @ (_BY_UNKNOWN + _BY_WIDTH * widths + _BY_LANE * len(keys)))
        return ((sweeps or self._sweeps(key)) + _SWEEPS_TO_SET_UP) * (_BY_SWEEP + sweep)

    def _new_graphs(self, batches: Iterable[Sequence[Key]]) -> list[float]:
        """The likely modes of each graph that these solves need and that is not known yet."""
        deepest: dict[Surveys, int] = {}
        for key, *_ in batches:
            surveys = self._problem.surveys(key.tier)
            deepest[surveys] = max(deepest.get(surveys, 0), key.fidelity.graph)
        return [
            surveys[surveys.known - 1].graph.core * GRAPH_GROWTH**more
            for surveys, level in deepest.items()
            for more in range(1, level - surveys.known + 2)
        ]

    def _of_graphs(self, sizes: Iterable[float]) -> float:
        return sum(_BY_SURVEY + _BY_JUMP * each * len(self._problem.dynamics.owners) for each in sizes)

    def of(self, keys: Iterable[Key]) -> float:
        """What it takes to make these solves known."""
        missing = self._problem.missing(keys)
        return sum(map(self.of_batch, missing)) + self._of_graphs(self._new_graphs(missing))

    @property
    def spent(self) -> float:
        work = self._problem.work
        used = dict.fromkeys(self._problem.surveys(keys[0].tier) for keys, _ in work)
        sampled = [each[level].graph.core for each in used for level in range(each.known) if each[level].paths]
        return sum(self.of_batch(*each) for each in work) + self._of_graphs(sampled)

    def memory(self, keys: Iterable[Key]) -> float:
        """In bytes."""
        missing = self._problem.missing(keys)
        largest = max((len(each) * float(self._unknowns(each[0])[0].sum()) for each in missing), default=0.0)
        jumps = sum(self._new_graphs(missing)) * len(self._problem.dynamics.owners)
        return _BYTES_BY_UNKNOWN * largest + _BYTES_BY_JUMP * jumps
