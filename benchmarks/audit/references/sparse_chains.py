"""Markov chains of thousands of states, written state by state."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from benchmarks.audit.cases import Answer
from benchmarks.audit.references.chains import Moves

_ACCURACY = 1e-8


class SparseChain:
    """`moves` gives rates. Every state must lead to every other that is not left for good."""

    def __init__(self, start: Hashable, moves: Moves, is_up: Callable[[Hashable], bool]) -> None:
        self._start, self._moves, self._is_up = start, moves, is_up

    @cached_property
    def _explored(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The rates by [source, target], and which states are up."""
        states, numbers, entries = [self._start], {self._start: 0}, []
        for source, state in enumerate(states):
            for target, rate in self._moves(state):
                if rate > 0 and target != state:
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    entries.append((rate, source, numbers[target]))
        rates, sources, targets = zip(*entries, strict=True)
        matrix = sparse.csr_array((rates, (sources, targets)), shape=(len(states),) * 2)
        return matrix, np.array([bool(self._is_up(state)) for state in states])

    def __call__(self, name: str, times: np.ndarray | None) -> Answer:
        rates, up = self._explored
        failing = rates @ ~up * up
        if name == "mttf":
            # A history that begins again at each failure fails once in each mean time.
            anew = sparse.csr_array((failing, (np.arange(len(up)), np.zeros(len(up), int))), shape=rates.shape)
            kept = np.flatnonzero(up)
            value = 1 / (_stationary((rates + anew)[kept][:, kept]) @ failing[kept])
        else:
            if name in ("reliability", "unreliability"):
                rates = sparse.diags_array(up * 1.0) @ rates
            reward = failing if name in ("failure_frequency", "failures") else up if name == "reliability" else ~up
            if times is None:
                value = _stationary(rates) @ reward
            else:
                value = _uniformised(rates, reward * 1.0, times, name in ("pfd", "failures"))
                value = value / times if name == "pfd" else value
        return Answer(value, _ACCURACY * np.minimum(value, np.maximum(np.abs(1 - value), 1e-4)) + 1e-300)


def _stationary(rates: sparse.csr_array) -> np.ndarray:
    """By inverse iteration, with pivots on the diagonal so that small probabilities keep their digits."""
    leaving = rates.sum(axis=1)
    matrix = (sparse.diags_array(leaving * (1 + 1e-11)) - rates.T).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    state = np.eye(1, len(leaving))[0]
    for _ in range(4):
        state = factors.solve(state * leaving)
        state /= state.sum()
    return state


def _uniformised(rates: sparse.csr_array, reward: np.ndarray, times: np.ndarray, is_total: bool) -> np.ndarray:
    leaving = rates.sum(axis=1)
    pace = float(leaving.max())
    step, state = (rates.T / pace + sparse.diags_array(1 - leaving / pace)).tocsr(), np.eye(1, len(leaving))[0]
    counts, earned = np.arange(int(pace * times[-1] + 10 * np.sqrt(pace * times[-1]) + 60)), []
    for _ in counts:
        earned.append(state @ reward)
        state = step @ state
    law = stats.poisson(pace * times[:, None])
    return (law.sf(counts) / pace if is_total else law.pmf(counts)) @ earned
