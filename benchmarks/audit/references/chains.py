"""Markov chains, written state by state, with jumps at calendar times."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from benchmarks.audit.cases import Answer
from benchmarks.audit.references.elimination import TRICKLE, finite_or_not, visits

Moves = Callable[[Hashable], Iterable[tuple[Hashable, float]]]


class Chain:
    """`moves` gives rates. Each of `ticks` is a time in (0, period], which repeats, with its probabilities."""

    def __init__(
        self,
        start: Hashable,
        moves: Moves,
        is_up: Callable[[Hashable], bool],
        ticks: Sequence[tuple[float, Moves]] = (),
        period: float = math.inf,
    ) -> None:
        self.period, self.ticks = period, sorted(ticks, key=lambda tick: tick[0])
        kinds = [moves, *(each for _, each in self.ticks)]
        states, numbers, entries = [start], {start: 0}, []
        for state in states:
            for kind, each in enumerate(kinds):
                for target, weight in each(state):
                    if weight > 0:
                        if target not in numbers:
                            numbers[target] = len(states)
                            states.append(target)
                        entries.append((kind, numbers[state], numbers[target], weight))
        self.matrices = np.zeros((len(kinds), len(states), len(states)))
        for kind, source, target, weight in entries:
            self.matrices[kind, source, target] += weight
        self.states, self.up = states, np.array([bool(is_up(state)) for state in states])

    def __call__(self, name: str, times: np.ndarray | None) -> Answer:
        matrices, up = self.matrices.copy(), self.up
        if name in ("reliability", "unreliability", "mttf"):
            matrices[0, ~up], matrices[1:, ~up] = 0, np.eye(len(up))[~up]
        rewards = np.zeros(matrices.shape[:2])
        rewards[0] = up if name in ("reliability", "mttf") else ~up
        if name in ("failure_frequency", "failures"):
            rewards = matrices[:, :, ~up].sum(axis=2) * up
        if times is None:
            value = self._discounted(matrices, rewards)
            value = finite_or_not(value) if name == "mttf" else value * TRICKLE
            return Answer(value, (1e-12 * value + 1e-60) if value < math.inf else 0.0)
        values = []
        for time in times:
            passage, earned = self._until(matrices, rewards, time)
            values.append({"pfd": earned[0] / time, "failures": earned[0]}.get(name, passage[0] @ rewards[0]))
        return Answer(np.array(values), 1e-11 * np.array(values))

    def _discounted(self, matrices: np.ndarray, rewards: np.ndarray) -> float:
        start = np.eye(len(self.up))[0]
        if not self.ticks:
            return visits(matrices[0], np.full(len(start), TRICKLE), start) @ rewards[0]
        passage, earned = self._until(matrices, rewards, self.period)
        return visits(passage, np.full(len(start), TRICKLE * self.period), start) @ earned

    def _until(self, matrices: np.ndarray, rewards: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
        """From each state: where the chain is at `end`, and what it has earned."""
        passage, earned, now = np.eye(len(self.up)), np.zeros(len(self.up)), 0.0
        starts = self.period * np.arange(int(end / self.period) + 1) if self.ticks else []
        due = [(start + time, kind + 1) for start in starts for kind, (time, _) in enumerate(self.ticks)]
        for time, kind in [*(each for each in due if each[0] <= end * (1 + 1e-12)), (end, 0)]:
            step, gained = _drift(matrices[0], rewards[0], max(time - now, 0))
            passage, earned, now = passage @ step, earned + passage @ gained, time
            if kind:
                passage, earned = passage @ matrices[kind], earned + passage @ rewards[kind]
        return passage, earned


def _drift(rates: np.ndarray, reward: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The exponential and its integral, by a series of positive terms and squaring, so that tiny entries are right."""
    size, leaving = len(rates), rates.sum(axis=1)
    squarings = max(math.ceil(math.log2(leaving.max() * length + 1e-300)), 0) + 3
    step = length / 2**squarings
    shifted = np.zeros((size + 1, size + 1))
    shifted[:size] = np.column_stack([rates + np.diag(leaving.max() - leaving), reward]) * step
    shifted[size, size] = leaving.max() * step
    total = term = np.eye(size + 1)
    for power in range(1, 24):
        term = term @ shifted / power
        total = total + term
    total *= math.exp(-leaving.max() * step)
    passage, earned = total[:size, :size], total[:size, size]
    for _ in range(squarings):
        passage, earned = passage @ passage, earned + passage @ earned
        passage /= passage.sum(axis=1, keepdims=True)
    return passage, earned
