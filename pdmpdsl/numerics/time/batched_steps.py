"""Time steps for a small system with very many stops, as under an hourly profile, computed all at once."""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Factored, Feed, System
from pdmpdsl.numerics.time.adaptive_steps import Accuracy, Stepper
from pdmpdsl.numerics.time.radau import galerkin

_MOST_UNKNOWNS, _FEWEST_STOPS = 24, 100
"""Beyond these, one step at a time costs less."""
_ENTRIES_AT_ONCE = 500_000
_MOST_HALVINGS = 10
"""Of a step whose rates vary. One whose rates are level is found by squaring, at no such cost."""
_SCHEME = galerkin(2)
_NODES = _SCHEME.nodes
_DERIVATIVE = 2.0 * np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
_STIFFNESS = _SCHEME.norms[:, None] * (_DERIVATIVE + np.outer(_SCHEME.signs, _SCHEME.signs))
_PRODUCTS = np.einsum("in,nj->nij", _SCHEME.projection, _SCHEME.at_nodes)


class _TooAbrupt(Exception):
    """A rate is singular, or nearly so, within a step."""


def suits_batches(system: System) -> bool:
    fewest = _FEWEST_STOPS + 3 * len(system.schedule)
    return system.factored is not None and system.size <= _MOST_UNKNOWNS and len(system.stops) >= fewest


class BatchStepper(Stepper):
    """Finds the *map* of every step first: the change of the state over it, and below that the outputs' integrals."""

    def __init__(self, system: System, accuracy: Accuracy, horizon: float) -> None:
        super().__init__(system, accuracy, horizon)
        assert system.factored is not None
        self._factored: Factored = system.factored()
        self._stops = np.array(system.stops)
        self._batch = _ENTRIES_AT_ONCE // (3 * system.size + len(system.outputs)) ** 2 + 1
        self._is_direct = np.abs(self._factored.generators).any(axis=0)

    def advance(
        self, state: Floats, start: float, times: Floats, feed: Feed | None = None
    ) -> tuple[Floats, Floats, Floats]:
        try:
            return self._advance_at_once(state, start, times)
        except _TooAbrupt:
            return super().advance(state, start, times, feed)

    def _advance_at_once(self, state: Floats, start: float, times: Floats) -> tuple[Floats, Floats, Floats]:
        inside = self._stops[slice(*np.searchsorted(self._stops, [start, times[-1]]))]
        edges = np.unique(np.concatenate([[start], inside, times]))
        wanted, size = np.searchsorted(edges, times), len(state)
        states, totals = np.zeros((len(times), *state.shape)), np.zeros((len(times), len(self._sizes), state.shape[1]))
        states[wanted == 0], total = state, totals[0].copy()
        for first in range(0, len(edges) - 1, self._batch):
            own = edges[first : first + self._batch + 1]
            starts, widths = own[:-1], np.diff(own)
            maps = _running(self._accurate(starts, widths), size)
            here = (wanted > first) & (wanted < first + len(own))
            moved = maps[np.append(wanted[here] - first - 1, -1)] @ state
            states[here], totals[here] = state + moved[:-1, :size], total + moved[:-1, size:]
            state, total = state + moved[-1, :size], total + moved[-1, size:]
        rows = np.tensordot(self._factored.factors(times), self._factored.outputs, 1)
        return np.moveaxis(rows @ states, 0, 1), np.moveaxis(totals, 0, 1), state

    def _maps(self, starts: Floats, widths: Floats) -> Floats:
        """The maps of single steps."""
        check_deadline()
        count, size, factored = len(starts), self.system.size, self._factored
        factors = factored.factors(starts[:, None] + widths[:, None] * _NODES)
        moments = np.einsum("tnf,nij->tijf", factors * widths[:, None, None], _PRODUCTS, optimize=True)
        blocks = np.tensordot(moments, factored.generators, 1).transpose(0, 1, 3, 2, 4)
        matrices = np.kron(_STIFFNESS, np.eye(size)) - blocks.reshape(count, 3 * size, 3 * size)
        # Solving for the change, not for the state, keeps the digits of a rare jump.
        loads = blocks[:, :, :, 0].reshape(count, 3 * size, size)
        series = np.linalg.solve(matrices, loads).reshape(count, 3, size, size)
        rows = np.tensordot(moments[:, 0], factored.outputs, 1)
        return np.concatenate([series.sum(axis=1), rows[:, 0] + (rows @ series).sum(axis=1)], axis=1)

    def _accurate(self, starts: Floats, widths: Floats) -> Floats:
        """The maps, with each step cut into twice as many parts until that changes nothing."""
        factors = self._factored.factors(starts[:, None] + widths[:, None] * _NODES)
        is_level = (factors == factors[:, :1]).all(axis=(1, 2))
        maps = self._maps(starts, widths)
        for level in (True, False):
            rough, halvings = np.flatnonzero(is_level == level), 0
            while rough.size:
                halvings += 1
                if halvings > _MOST_HALVINGS * (5 if level else 1):
                    raise _TooAbrupt
                better = self._in_parts(starts[rough], widths[rough], halvings, level)
                is_rough = self._is_rough(maps[rough], better)
                maps[rough], rough = better, rough[is_rough]
        return maps

    def _in_parts(self, starts: Floats, widths: Floats, halvings: int, is_level: bool) -> Floats:
        if not halvings:
            return self._maps(starts, widths)
        size, halves = self.system.size, widths / 2
        if is_level or 2 * len(starts) > self._batch:
            early = self._in_parts(starts, halves, halvings - 1, is_level)
            late = early if is_level else self._in_parts(starts + halves, halves, halvings - 1, False)
        else:
            both = self._in_parts(np.append(starts, starts + halves), np.tile(halves, 2), halvings - 1, False)
            early, late = np.split(both, 2)
        return _composed(early, late, size)

    def _is_rough(self, whole: Floats, better: Floats) -> Floats:
        """What one jump does is judged by its own size, the rest by its column, and an output by its row."""
        size, sizes = self.system.size, np.abs(better)
        columns = sizes[:, :size].max(axis=1, keepdims=True)
        scales = np.where(self._is_direct, sizes[:, :size] + 1e-9 * columns, columns)
        rows = np.broadcast_to(sizes[:, size:].max(axis=2, keepdims=True), sizes[:, size:].shape)
        allowed = max(self.accuracy.tolerance, 1e-13) * np.concatenate([scales, rows], axis=1)
        return ~(np.abs(better - whole) <= allowed).all(axis=(1, 2))


def _composed(early: Floats, late: Floats, size: int) -> Floats:
    return early + late + late @ early[:, :size]


def _running(maps: Floats, size: int) -> Floats:
    """The maps from the first step through each, by composing pairs."""
    if len(maps) > 1:
        maps[1::2] = _running(_composed(maps[:-1:2], maps[1::2], size), size)
        maps[2::2] = _composed(maps[1:-1:2], maps[2::2], size)
    return maps
