"""The semi-Markov scheme of Cocozza-Thivent and Eymard (2004): (26)-(28), which is (23)-(25) if all multiples are 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.published.block_gauss_seidel import balanced
from pdmpdsl.engines.published.time_grid import steps_before
from pdmpdsl.numerics.jit import compiled
from pdmpdsl.numerics.stationary import settle
from pdmpdsl.numerics.system import Curves, Structure, System

_EMPTY = 1e-100
_MOST_DENSE = 100
_WORK_BETWEEN_REPORTS = 1e8

# The columns of `states`. Cells never move in memory: the youngest is at the head, which steps back as they age.
# The last column is where the state's survival factors start in `tables`.
_MULTIPLE, _HEAD, _LENGTH, _ROOM, _SURVIVAL = range(5)
# The columns of `rows`. A row of `tables` gives the rate of a jump to its target, or a value if that is -1.
_STATE, _START, _TARGET = range(3)


class Table(NamedTuple):
    """One state by cell of age: `rates` by [jump, cell], and the outputs' `values` by [output, cell].

    Each jump leads to one of `targets`, and adds its row of `gains` to the outputs.
    """

    rates: Floats
    targets: Sequence[int]
    gains: Floats
    values: Floats


@compiled
def _dot(first: Any, second: Any) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@compiled
def _decay(masses: Any, kept: Any) -> float:
    total = 0.0
    for k in range(len(masses)):
        masses[k] *= kept[k]
        total += masses[k]
    return total


@compiled
def _cells(states: Any, masses: Any, state: int) -> Any:
    return masses[states[state, _HEAD] : states[state, _HEAD] + states[state, _LENGTH]]


@compiled
def _march(states: Any, rows: Any, masses: Any, tables: Any, totals: Any, step: float, first: int, found: Any) -> None:
    """Fill each line of `found` with the totals and the value rows before a step, and the jump rows during it."""
    count = len(states)
    for n in range(len(found)):
        for s in range(count):
            found[n, s] = totals[s]
        for r in range(len(rows)):
            if rows[r, _TARGET] < 0:
                found[n, count + r] = _dot(_cells(states, masses, rows[r, _STATE]), tables[rows[r, _START] :])
        for s in range(count):
            if states[s, _ROOM] > 1 and (first + n + 1) % states[s, _MULTIPLE] == 0:
                states[s, _HEAD] -= 1
                states[s, _LENGTH] = min(states[s, _LENGTH] + 1, states[s, _ROOM])
            while states[s, _LENGTH] > 1 and masses[states[s, _HEAD] + states[s, _LENGTH] - 1] < _EMPTY:
                states[s, _LENGTH] -= 1
            totals[s] = _decay(_cells(states, masses, s), tables[states[s, _SURVIVAL] :])
        for r in range(len(rows)):
            if rows[r, _TARGET] >= 0:
                found[n, count + r] = _dot(_cells(states, masses, rows[r, _STATE]), tables[rows[r, _START] :])
        for r in range(len(rows)):
            target = rows[r, _TARGET]
            if target >= 0:
                masses[states[target, _HEAD]] += step * found[n, count + r]
                totals[target] += step * found[n, count + r]


class Ageing:
    """A state whose table has one cell has no age. Any other needs a cell for every age that it can reach."""

    def __init__(
        self, tables: Sequence[Table], initial: Sequence[Floats], multiples: Sequence[int], step: float
    ) -> None:
        self.step, self.done = step, 0
        states, rows, arrays, used, stored = [], [], [], 0, 0
        readers = [table.values[:, 0] * ~_varies(table) for table in tables]
        for number, (table, start, multiple) in enumerate(zip(tables, initial, multiples, strict=True)):
            size = table.values.shape[1]
            states.append((multiple, used + size - len(start), len(start), size, stored))
            varying = np.flatnonzero(_varies(table))
            targets = [*table.targets, *[-1] * len(varying)]
            rows += [(number, stored + (1 + k) * size, target) for k, target in enumerate(targets)]
            readers += [*table.gains, *np.eye(len(table.values))[varying]]
            arrays += [1 / (1 + step * table.rates.sum(axis=0)), *table.rates, *table.values[varying]]
            used, stored = used + size, stored + (1 + len(targets)) * size
        self._states, self._rows = np.array(states, dtype=np.int64), np.array(rows, dtype=np.int64).reshape(-1, 3)
        self._tables, self._readers = np.concatenate(arrays), np.array(readers)
        self._masses, self._totals = np.zeros(used), np.array([start.sum() for start in initial], dtype=float)
        for cells, start in zip(self.cells(), initial, strict=True):
            cells[:] = start

    def cells(self) -> list[Floats]:
        """For each state, the probabilities of its cells from the youngest on."""
        return [self._masses[head : head + length] for _, head, length, _, _ in self._states]

    def _take(self, count: int) -> Floats:
        """The outputs during the next steps, by [output, step]."""
        found = np.zeros((count, len(self._readers)))
        _march(self._states, self._rows, self._masses, self._tables, self._totals, self.step, self.done, found)
        self.done += count
        return (found @ self._readers).T

    def run(self, times: Floats, total: Floats) -> tuple[Curves, list[Floats]]:
        """The outputs at the times, and the cells at the last of them. `total` starts the integrals."""
        numbers = steps_before(times, self.step)
        values, integrals = np.zeros((2, len(total), len(times)))
        last = int(numbers[-1])
        batch = int(np.clip(_WORK_BETWEEN_REPORTS // (len(self._tables) + 1000), 1, 1e6 // len(self._readers) + 1))
        while self.done <= last:
            report("Stepping", self.done / max(last, 1))
            if (first := self.done) == last:
                final = [each.copy() for each in self.cells()]
            outputs = self._take(max(min(batch, last - first), 1))
            sums = total[:, None] + self.step * np.cumsum(np.pad(outputs, ((0, 0), (1, 0))), axis=1)
            inside = slice(*np.searchsorted(numbers, [first, self.done]))
            own = numbers[inside] - first
            values[:, inside], total = outputs[:, own], sums[:, -1]
            beyond = np.maximum(times[inside] - numbers[inside] * self.step, 0)
            integrals[:, inside] = sums[:, own] + beyond * outputs[:, own]
        return Curves(values, integrals, np.concatenate(final)), final


def _varies(table: Table) -> Any:
    return (table.values != table.values[:, :1]).any(axis=1)


def limit(
    tables: Sequence[Table], lengths: Sequence[Floats], initial: Sequence[Floats], step: float
) -> tuple[Floats, Floats, list[Floats]]:
    """The single-rate scheme after endless steps: its outputs, their integrals on the way, and its cells.

    A cell of a table stands for `lengths` cells of the scheme. Only the time spent in each cell during a stay matters,
    so each stay, and each first stay, becomes one state of a Markov chain; where it may never end, one more follows.
    """
    from scipy.sparse import dok_array

    count = len(tables)
    rates, rows = dok_array((3 * count, 3 * count)), np.zeros((len(tables[0].values), 3 * count))
    shapes = [np.eye(1, len(each), len(each) - 1)[0] for each in lengths] * 3
    start = np.concatenate([np.zeros(count), [each.sum() for each in initial], np.zeros(count)])
    for number, table in enumerate(tables):
        rows[:, 2 * count + number] = table.values[:, -1]
        for state, entering in ((number, np.ones(1)), (count + number, initial[number])):
            if entering.any():
                times, fluxes, lasting = _stay(table, lengths[number], step, entering / entering.sum())
                shapes[state] = times / times.sum()
                for target, flux in zip([*table.targets, 2 * count + number], [*fluxes, lasting], strict=True):
                    rates[target, state] += flux / times.sum()
                rows[:, state] = table.values @ shapes[state] + fluxes @ table.gains / times.sum()
    generator = balanced(rates.tocsr())
    generator = generator.toarray() if count < _MOST_DENSE else generator
    states = np.arange(3 * count)
    found, passing = settle(
        System(generator, start, np.ones(3 * count), rows, lambda: Structure(states, states)), 1e-12
    )
    cells = [found[number::count] @ np.array(shapes[number::count]) for number in range(count)]
    return rows @ found, rows @ passing, cells


def _stay(table: Table, lengths: Floats, step: float, entering: Floats) -> tuple[Floats, Floats, float]:
    """The mean time in each cell, the probability of each jump, and that of none."""
    rates = table.rates.sum(axis=0)
    if len(rates) == 1:
        if rates[0]:
            return step + 1 / rates, table.rates[:, 0] / rates, 0.0
        return np.array([step]), np.zeros(len(table.rates)), 1.0
    entering = np.pad(entering, (0, len(rates) - len(entering)))
    losses = lengths * np.log1p(step * rates)
    arriving = _carried_on(entering, np.exp(-losses))
    aged = arriving * np.where(rates > 0, -np.expm1(-losses) / np.where(rates > 0, rates, 1), step * lengths)
    lasting = float(arriving[-1] * np.exp(-losses[-1]))
    if lasting < 1e-15:
        return step * entering + aged, table.rates @ aged, 0.0
    last = int(np.flatnonzero(rates).max(initial=0))
    return step * entering + aged * (np.arange(len(rates)) <= last), table.rates @ aged, lasting


@compiled
def _carried_on(entering: Any, passed: Any) -> Any:
    arriving = np.zeros(len(entering))
    for k in range(1, len(entering)):
        arriving[k] = arriving[k - 1] * passed[k - 1] + entering[k - 1]
        if arriving[k] < _EMPTY:
            arriving[k] = 0
    return arriving
