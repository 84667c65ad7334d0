"""What solves cost, in seconds of a typical core. The figures come from sizes alone, so that choices are repeatable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pdmpdsl.engines.finite_volume.expansion.blocks import degrees
from pdmpdsl.engines.finite_volume.expansion.problem import GRAPH_GROWTH, Key, Problem, Surveys
from pdmpdsl.engines.finite_volume.expansion.solves import ALL_ENDED

BY_JUMP = 2e-6
"""To explore one mode, for each trigger of the model."""
_BY_SWEEP, _BY_UNKNOWN, _BY_WIDTH, _BY_LANE = 2e-4, 4e-8, 5e-9, 1.2e-8
"""A sweep: the interpreter's part; and for one unknown, with more for each row or function beside it, and each lane."""
_SWEEPS, _SWEEPS_BY_STEP, _SWEEPS_TO_SET_UP = (8, 18), (2.5, 6.0), 5
"""Without axes and with them, those of a solve from scratch and of a step in time."""
_BYTES_BY_UNKNOWN, _BYTES_BY_JUMP = 200, 250


class Costs:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._counts = problem, dict[tuple[int, int], np.ndarray]()

    def _modes_by_slots(self, key: Key) -> np.ndarray:
        surveys = self._problem.surveys(key.tier)
        known = min(key.fidelity.graph, max(surveys.known - 1, 0))
        if (key.tier, known) not in self._counts:
            self._counts[key.tier, known] = np.bincount((surveys[known].graph.modes.slots >= 0).sum(axis=0))
        return self._counts[key.tier, known] * GRAPH_GROWTH ** (key.fidelity.graph - known)

    def _sweeps(self, key: Key) -> float:
        problem = self._problem
        if not problem.is_timed:
            return _SWEEPS[bool(key.meshed)]
        share = 1.0
        if problem.request.times is None:
            last = ALL_ENDED / problem.surveys(0)[0].pilot.outputs[:2].sum()
            share = float(problem.axis.progress_at(last)) / problem.axis.length
        return _SWEEPS_BY_STEP[bool(key.meshed)] * problem.axis.steps(key.fidelity.grid) * share

    def _unknowns(self, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """By the number of slots: how many there are, and the rows of one mode."""
        counts = self._modes_by_slots(key)
        rows = np.array([len(degrees(slots, key.fidelity.order)) for slots in range(len(counts))])
        return counts * rows * key.fidelity.size ** len(key.meshed), rows

    def of_batch(self, keys: Sequence[Key]) -> float:
        key = keys[0]
        unknowns, rows = self._unknowns(key)
        widths = rows + key.fidelity.size * len(key.meshed)
        sweep = float(unknowns @ (_BY_UNKNOWN + _BY_WIDTH * widths + _BY_LANE * len(keys)))
        return (self._sweeps(key) + _SWEEPS_TO_SET_UP) * (_BY_SWEEP + sweep)

    def _new_jumps(self, batches: Iterable[Sequence[Key]]) -> float:
        """How many jumps the graphs that these solves need would add."""
        deepest: dict[Surveys, int] = {}
        for key, *_ in batches:
            surveys = self._problem.surveys(key.tier)
            deepest[surveys] = max(deepest.get(surveys, 0), key.fidelity.graph)
        modes = 0.0
        for surveys, level in deepest.items():
            core = surveys[max(surveys.known - 1, 0)].graph.core
            modes += sum(core * GRAPH_GROWTH**more for more in range(1, level - surveys.known + 2))
        return modes * len(self._problem.dynamics.owners)

    def of(self, keys: Iterable[Key]) -> float:
        """What it takes to make these solves known."""
        missing = self._problem.missing(keys)
        return sum(map(self.of_batch, missing)) + BY_JUMP * self._new_jumps(missing)

    def memory(self, keys: Iterable[Key]) -> float:
        """In bytes."""
        missing = self._problem.missing(keys)
        largest = max((len(each) * float(self._unknowns(each[0])[0].sum()) for each in missing), default=0.0)
        return _BYTES_BY_UNKNOWN * largest + _BYTES_BY_JUMP * self._new_jumps(missing)
