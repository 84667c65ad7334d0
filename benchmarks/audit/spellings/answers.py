"""The figures of a small Markov chain whose rates step on a timetable, by matrix exponentials."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, null_space

CURVES = ("unavailability", "unreliability", "reliability", "total")


class Stage(NamedTuple):
    """`rates[i, j]` from state i to state j, for a while. If it `renews`, it ends by a return to state 0."""

    length: float
    rates: np.ndarray
    renews: bool = False


def two_states(failure: float, repair: float) -> np.ndarray:
    return np.array([[0, failure], [repair, 0]])


@dataclass(frozen=True)
class Chain:
    """It starts in state 0, and is down in the last `down` states. The stages repeat, unless the last has no end."""

    stages: Sequence[Stage]
    down: int = 1

    def __call__(self, name: str, times: np.ndarray | None) -> np.ndarray | float:
        if times is None:
            return self._mttf() if name == "mttf" else self._long_run()
        states = np.array([self._at(time, is_stopped=name.endswith("reliability")) for time in times])
        if name == "total":
            return states[:, -2]
        down = states[:, :-2][:, -self.down :].sum(axis=1)
        return 1 - down if name == "reliability" else down

    @property
    def _size(self) -> int:
        return len(self.stages[0].rates)

    def _step(self, stage: Stage, length: float, is_stopped: bool) -> np.ndarray:
        """The map of the probabilities, followed by the time spent down and the time spent up."""
        size, is_down = self._size, np.arange(self._size) >= self._size - self.down
        rates = stage.rates * ~(is_down[:, None] & is_stopped)
        generator = np.zeros((size + 2, size + 2))
        generator[:size] = np.column_stack([rates - np.diag(rates.sum(axis=1)), is_down, ~is_down])
        step = expm(generator * length)
        if stage.renews and length >= stage.length and not is_stopped:
            step[:size, 0], step[:size, 1:size] = 1, 0
        return step

    def _steps_until(self, time: float, is_stopped: bool) -> Iterator[np.ndarray]:
        for stage in cycle(self.stages):
            if time <= 0:
                return
            yield self._step(stage, min(stage.length, time), is_stopped)
            time -= stage.length

    def _at(self, time: float, is_stopped: bool) -> np.ndarray:
        return self._across(time, is_stopped)[0]

    def _across(self, time: float, is_stopped: bool) -> np.ndarray:
        whole = np.eye(self._size + 2)
        for step in self._steps_until(time, is_stopped):
            whole = whole @ step
        return whole

    def _long_run(self) -> float:
        last, size = self.stages[-1], self._size
        if last.length == math.inf:
            weights = null_space((last.rates - np.diag(last.rates.sum(axis=1))).T)[:, 0]
            return float(weights[-self.down :].sum() / weights.sum())
        period = sum(stage.length for stage in self.stages)
        whole = self._across(period, is_stopped=False)
        weights = np.linalg.svd(whole[:size, :size].T - np.eye(size))[2][-1]
        return float(weights @ whole[:size, -2] / weights.sum() / period)

    def _mttf(self) -> float:
        up, last = self._size - self.down, self.stages[-1]
        whole = self._across(sum(stage.length for stage in self.stages if stage.length < math.inf), is_stopped=True)
        if last.length < math.inf:
            return float(np.linalg.solve(np.eye(up) - whole[:up, :up], whole[:up, -1])[0])
        leaving = (np.diag(last.rates.sum(axis=1)) - last.rates)[:up, :up]
        return float(whole[0, -1] + whole[0, :up] @ np.linalg.solve(leaving, np.ones(up)))
