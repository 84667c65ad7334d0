"""Exact time evolution of a small system, by the binary powers of its matrix exponential."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Integers, System, dense, sparse

_TAYLOR_TERMS = 16
_SMALL_NORM = 1.0
_COLUMNS_BY_VECTOR = 30  # A lone vector costs as much as so many columns of a matrix.
_SPARSE_SHARE = 0.06  # A matrix that is less full than this multiplies many columns faster as a sparse one.
_MOST_STORED = 3e7  # Entries of the matrices that are kept for durations that repeat.
_COEFFICIENTS = np.array([1 / math.factorial(k + 1) for k in range(_TAYLOR_TERMS)]).reshape(4, 4)


def _exp_minus_identity(matrix: Floats) -> Floats:
    """The Taylor series in six products (Paterson and Stockmeyer, 1973)."""
    square = matrix @ matrix
    check_deadline()
    powers = np.array([matrix, square, square @ matrix, square @ square])
    blocks = (_COEFFICIENTS @ powers.reshape(4, -1)).reshape(powers.shape)
    total = blocks[3]
    for block in blocks[2::-1]:
        check_deadline()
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
        self._changes: dict[str, Floats] = {}
        self._uses = Counter[str]()

    def _taylor(self, states: Floats, durations: Floats | float, is_adjoint: bool) -> Floats:
        """The change of the states over durations no longer than the step."""
        change, matrix = np.zeros_like(states), self._matrix.T if is_adjoint else self._matrix
        if states.shape[1] > _COLUMNS_BY_VECTOR and np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size:
            matrix = sparse(matrix)
        for term in range(_TAYLOR_TERMS, 0, -1):
            check_deadline()
            change += states
            change = matrix @ change
            change *= durations / term
        return change

    def _power(self, k: int) -> Floats:
        while len(self._powers) <= k:
            check_deadline()
            last = self._powers[-1]
            square = last @ last
            square += last
            square += last
            if not len(self._powers) % 10:  # a rounding error in the total probability doubles with each squaring
                weights = np.abs(square) * self._mass[:, None]
                square -= weights * ((self._mass @ square) / (weights.sum(axis=0) + 1e-300))
            self._powers.append(square)
        return self._powers[k]

    def carried(self, states: Floats, durations: Floats) -> Floats:
        """Each column, with its integrals appended, after its own duration. The states are overwritten."""
        return self._anywhere(states, durations / self._unit)

    def rows_after(self, durations: Floats) -> Floats:
        """By [duration, row, unknown]: what gives the outputs and their integrals from a state so long before."""
        size, count = self.system.size, len(self.system.outputs)
        rows = np.zeros((len(self._matrix), 2 * count))
        rows[:size, :count], rows[size:, count:] = self.system.outputs.T, np.eye(count)
        carried = self._anywhere(np.tile(rows, len(durations)), np.repeat(durations / self._unit, 2 * count), True)
        return carried.T.reshape(len(durations), 2 * count, -1)

    def after(self, states: Floats, duration: float) -> Floats:
        """The same for one duration. Once it has come up often enough to pay for a matrix, that is kept."""
        key, size = f"{duration:.10g}", len(self._matrix)
        columns = states.reshape(size, -1)
        self._uses[key] += columns.shape[1]
        is_due = self._uses[key] > size / _COLUMNS_BY_VECTOR and len(self._changes) * size**2 < _MOST_STORED
        if key not in self._changes and is_due:
            self._changes[key] = self._change(duration)
        if key in self._changes:
            return states + self._changes[key] @ states
        return self.carried(columns.copy(), np.full(columns.shape[1], duration)).reshape(states.shape)

    def _change(self, duration: float) -> Floats:
        whole, rest = divmod(duration / self._step, 1)
        change = _exp_minus_identity(self._matrix * (rest * self._step))
        for power in (self._power(k) for k in range(int(whole).bit_length()) if int(whole) >> k & 1):
            check_deadline()
            change += power + power @ change
        return change

    def advance(self, state: Floats, start: float, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The outputs and their integrals from `start`, by [output, time, column], and the states at the last time."""
        size = self.system.size
        first = np.concatenate([state, np.zeros((len(self._matrix) - size, state.shape[1]))])
        if len(times) == 1 and self.system.schedule:
            last = self.after(first, float(times[0]) - start)
            return (self.system.outputs @ last[:size])[:, None], last[size:, None], last[:size]
        counts = (times - start) / self._unit
        whole = np.rint(counts).astype(np.int64)
        on_grid = np.abs(counts - whole) <= 1e-13 * times / self._unit
        if on_grid.all() and whole[-1] < 4 * len(times) and state.shape[1] == 1:
            return self._on_grid(first, whole)
        states = self._anywhere(np.tile(first, len(times)), np.repeat(np.where(on_grid, whole, counts), state.shape[1]))
        shape = (-1, len(times), state.shape[1])
        return (
            (self.system.outputs @ states[:size]).reshape(shape),
            states[size:].reshape(shape),
            states[:size, -state.shape[1] :],
        )

    def _on_grid(self, first: Floats, counts: Integers) -> tuple[Floats, Floats, Floats]:
        """The state takes a few short steps and the output rows take long ones; their products fill the grid."""
        size, count = self.system.size, len(self.system.outputs)
        bits = int(counts[-1]).bit_length() // 2
        states = first
        for k in range(bits):
            states = np.concatenate([states, states + self._power(self._halvings + k) @ states], axis=1)
        long_steps, short_steps = np.divmod(counts, 2**bits)
        rows = np.zeros((long_steps[-1] + 1, 2 * count, len(first)))
        rows[0, :count, :size], rows[0, count:, size:] = self.system.outputs, np.eye(count)
        stride, last = self._power(self._halvings + bits), states[:, short_steps[-1], None]
        for k in range(long_steps[-1]):
            check_deadline()
            rows[k + 1], last = rows[k] + rows[k] @ stride, last + stride @ last
        observed = (rows @ states)[long_steps, :, short_steps].T[..., None]
        return observed[:count], observed[count:], last[:size]

    def _anywhere(self, states: Floats, units: Floats, is_adjoint: bool = False) -> Floats:
        steps = units * 2.0**self._halvings
        whole = np.floor(steps)
        if (whole != steps).any():
            states += self._taylor(states, (steps - whole) * self._step, is_adjoint)
        k, rows = 0, np.ascontiguousarray(states.T)  # rows are picked out far faster than columns
        while whole.any():
            check_deadline()
            if (odd := whole % 2 == 1).any():
                rows[odd] += rows[odd] @ (self._power(k) if is_adjoint else self._power(k).T)
            whole, k = np.floor(whole / 2), k + 1
        return rows.T
