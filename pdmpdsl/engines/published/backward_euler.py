"""Backward Euler steps, (82)-(83) of Eymard, Mercier and Prignet, solved by preconditioned BiCGSTAB."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.published.block_gauss_seidel import TOLERANCE, iterated, layer_sweep, only_stationary_state
from pdmpdsl.engines.published.time_grid import ON_TIME, Recorder, steps
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.linear.solver import LinearSolver
from pdmpdsl.numerics.stationary import settle
from pdmpdsl.numerics.system import Curves, Integers, System

_TINY = 260
_MOST_FACTORISED = 3000
_EMPTY = 1e-100
_FEW_ITERATIONS = 25
_MOST_ITERATIONS = 300


class Backward:
    """Steps a system from its initial state, and records its outputs at `times`."""

    def __init__(self, system: System, times: Floats, layers: Integers | None) -> None:
        self._layers = layers
        self.system, self.state, self.count = system, system.initial, 0
        self.recorder = Recorder(times, np.zeros(len(system.outputs)) + system.initial_counts)
        self._rows = system.outputs
        solver = LinearSolver(system.generator, system.structure, TOLERANCE)
        self._structure = solver.structure
        self._stepper = lru_cache(2)(lambda step: _Step(solver, layers, step))

    def _trial(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The state and the output rows after a step."""
        if self.system.varying is None:
            return self._stepper(float(f"{end - start:.10g}"))(self.state), self._rows
        generator, rows = self.system.varying(end)
        solver = LinearSolver(generator, lambda: self._structure, TOLERANCE)
        return _Step(solver, self._layers, end - start)(self.state), rows

    def _accept(self, start: float, end: float, state: Floats, rows: Floats, due: list[int]) -> None:
        self.recorder.hold(start, end, self._rows @ self.state, rows @ state)
        self.state, self._rows, self.count = state, rows, self.count + 1
        for kind in due:
            self.recorder.total += self.system.jumps[kind].counts @ self.state
            self.state = self.system.jumps[kind].matrix @ self.state

    def _finish(self, start: float, end: float) -> Curves:
        values = self._rows @ self.state
        self.recorder.hold(start, end, values, values)
        return Curves(self.recorder.values, self.recorder.integrals, self.state)

    def run(self, length: float | Callable[[float], float]) -> Curves:
        """With steps of a given length."""
        for start, end, due in steps(length, self.system.schedule):
            if self.recorder.ends_before(start, end):
                break
            self._accept(start, end, *self._trial(start, end), due)
        return self._finish(start, end)

    def run_adaptively(self, longest: Callable[[float], float], watched: int, variation: float) -> Curves:
        """With steps that stop at the times asked for, and in which none of the first `watched` outputs changes by more
        than `variation`. Lengths are powers of two times the first, so that their preconditioners serve again."""
        unit, times = longest(0.0), self.recorder.times
        stops = np.union1d(times, [time for time, _ in self.system.schedule if time < times[-1]])
        now, allowed, events = 0.0, math.inf, list(self.system.schedule)[::-1]
        for stop in stops[stops > 0].tolist():
            while now < stop:
                step = unit * 2.0 ** math.floor(math.log2(min(allowed, longest(now)) / unit) + 1e-9)
                end = now + step if now + step * (1 + ON_TIME) < stop else stop
                state, rows = self._trial(now, end)
                change = float(np.abs(rows @ state - self._rows @ self.state)[:watched].max())
                allowed = min((end - now) * variation / (change + 1e-300), 2 * step)
                if change > 2 * variation and end - now > 1e-12 * stop:
                    continue
                due = []
                while events and events[-1][0] <= end * (1 + 1e-11):
                    due.append(events.pop()[1])
                self._accept(now, end, state, rows, due)
                now = end
        return self._finish(now, now + unit)


def stationary(system: System, layers: Integers | None = None) -> Curves:
    """The limit of the outputs. Given `layers`, their integrals on the way are not wanted."""
    limit, passing = None, np.zeros(system.size)
    if layers is not None and not LinearSolver(system.generator, system.structure, TOLERANCE).is_direct:
        limit = only_stationary_state(system.generator, layers, system.initial)
    if limit is None and system.size > _MOST_FACTORISED and (structure := system.structure()).dimension == 1:
        # Every cell of an age feeds one cell, which fills a factorisation in; with more axes, the solver iterates.
        with suppress(IterationFailed):
            limit, passing = settle(replace(system, structure=lambda: replace(structure, dimension=3)), 1e-10)
    if limit is None:
        limit, passing = settle(system, 1e-10)
    limit = np.maximum(limit, 0)
    return Curves((system.outputs @ limit)[:, None], (system.outputs @ passing)[:, None], limit)


class _Step:
    """Tiny systems are factorised. Others are preconditioned by a Gauss-Seidel sweep along the flow, or if that is
    too weak, by one over layers. Where BiCGSTAB is slow or breaks down, the general solver takes over."""

    def __init__(self, solver: LinearSolver, layers: Integers | None, length: float) -> None:
        self._solver, self._layers, self._shift = solver, layers, 1 / length
        self._sweep: Any = solver.preconditioner(self._shift) if solver.generator.shape[0] > _TINY else None

    @cached_property
    def _solve(self) -> Callable[[Floats], Floats]:
        return self._solver.shifted(self._shift)

    def __call__(self, state: Floats) -> Floats:
        # Subnormal numbers are a hundred times slower to work with.
        b = self._shift * np.where(state > _EMPTY, state, 0.0)
        while self._sweep is not None:
            is_last_resort = self._layers is None and not self._solver.is_direct
            most = _MOST_ITERATIONS if is_last_resort else _FEW_ITERATIONS
            if (found := iterated(self._preconditioned, self._sweep(b), state, most)) is not None:
                return found
            if is_last_resort:
                break
            layers, self._layers = self._layers, None
            self._sweep = None if layers is None else layer_sweep(self._solver.generator, layers, self._shift)
        return np.maximum(self._solve(b), 0)

    def _preconditioned(self, x: Floats) -> Floats:
        return self._sweep(self._shift * x - self._solver.product(x))
