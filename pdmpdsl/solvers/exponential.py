"""Exact time evolution of a small system, by the binary powers of its matrix exponential."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.solvers.system import System, dense

_TAYLOR_TERMS = 16
_SMALL_NORM = 0.7
_COEFFICIENTS = np.array([1 / math.factorial(k + 1) for k in range(_TAYLOR_TERMS)]).reshape(4, 4)


def _exp_minus_identity(matrix: Floats) -> Floats:
    """The Taylor series in six products (Paterson and Stockmeyer, 1973)."""
    square = matrix @ matrix
    powers = np.array([matrix, square, square @ matrix, square @ square])
    blocks = (_COEFFICIENTS @ powers.reshape(4, -1)).reshape(powers.shape)
    total = blocks[3]
    for block in blocks[2::-1]:
        total = powers[3] @ total + block
    return total


class Exponential:
    """Holds exp(2^k step A) - I for a tiny step. Leaving out I keeps the digits of slow rates beside fast ones.

    The integrals of the outputs ride along as extra unknowns. `unit` is a duration that is expected often.
    """

    def __init__(self, system: System, unit: float) -> None:
        self.system, size = system, system.size
        self._matrix = np.zeros((size + len(system.outputs),) * 2)
        self._matrix[:size, :size], self._matrix[size:, :size] = dense(system.generator), system.outputs
        norm = float(np.abs(self._matrix[:size]).sum(axis=0).max()) * unit
        self._halvings = math.ceil(math.log2(max(norm / _SMALL_NORM, 1)))
        self._unit, self._step = unit, unit / 2**self._halvings
        self._mass = np.concatenate([system.mass, np.zeros(len(system.outputs))])
        self._powers = [_exp_minus_identity(self._matrix * self._step)]

    def _taylor(self, states: Floats, durations: Floats | float) -> Floats:
        """The change of the states over durations no longer than the step."""
        change = np.zeros_like(states)
        for term in range(_TAYLOR_TERMS, 0, -1):
            change = (self._matrix @ (states + change)) * (durations / term)
        return change

    def _power(self, k: int) -> Floats:
        while len(self._powers) <= k:
            last = self._powers[-1]
            square = last @ last
            square += 2 * last
            if not len(self._powers) % 8:  # a rounding error in the total probability doubles with each squaring
                weights = np.abs(square) * self._mass[:, None]
                square -= weights * ((self._mass @ square) / (weights.sum(axis=0) + 1e-300))
            self._powers.append(square)
        return self._powers[k]

    def advance(self, state: Floats, start: float, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs and their integrals from `start`, by [output, time, column], and the states at the last time."""
        size = self.system.size
        first = np.concatenate([state, np.zeros((len(self._matrix) - size, state.shape[1]))])
        counts = (times - start) / self._unit
        whole = np.rint(counts).astype(np.int64)
        on_grid = np.abs(counts - whole) <= 1e-13 * times / self._unit
        if on_grid.all() and whole[-1] < 4 * len(times) and state.shape[1] == 1:
            states = self._on_grid(first, int(whole[-1]))[:, whole]
        else:
            states = self._anywhere(
                np.tile(first, len(times)), np.repeat(np.where(on_grid, whole, counts), state.shape[1])
            )
        shape = (-1, len(times), state.shape[1])
        return (
            (self.system.outputs @ states[:size]).reshape(shape),
            states[size:].reshape(shape),
            states[:size, -state.shape[1] :],
        )

    def _on_grid(self, states: Floats, last: int) -> Floats:
        for k in range(last.bit_length()):
            head = states[:, : last + 1 - states.shape[1]]
            states = np.concatenate([states, head + self._power(self._halvings + k) @ head], axis=1)
        return states

    def _anywhere(self, states: Floats, units: Floats) -> Floats:
        steps = units * 2.0**self._halvings
        whole = np.floor(steps)
        if (whole != steps).any():
            states += self._taylor(states, (steps - whole) * self._step)
        k = 0
        while whole.any():
            if (odd := whole % 2 == 1).any():
                states[:, odd] += self._power(k) @ states[:, odd]
            whole, k = np.floor(whole / 2), k + 1
        return states
