"""Backward Euler steps, (82)-(83) of Eymard, Mercier and Prignet, solved by preconditioned BiCGSTAB."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.solvers.linear import LinearSolver
from pdmpdsl.solvers.schemes.timeline import ON_TIME, Recorder, steps
from pdmpdsl.solvers.system import Curves, System

_TOLERANCE = 1e-11
_MOST_ITERATIONS = 300


class Backward:
    """Steps a system from its initial state, and records its outputs at `times`."""

    def __init__(self, system: System, times: Floats) -> None:
        self.system, self.state, self.count = system, system.initial, 0
        self.recorder = Recorder(times, np.zeros(len(system.outputs)) + system.initial_counts)
        self._rows = system.outputs
        solver = LinearSolver(system.generator, system.structure, _TOLERANCE)
        self._structure = solver.structure
        self._stepper = lru_cache(2)(lambda step: _stepper(solver, step))

    def _trial(self, start: float, end: float) -> tuple[Floats, Floats]:
        """The state and the output rows after a step."""
        if self.system.varying is None:
            return self._stepper(float(f"{end - start:.10g}"))(self.state), self._rows
        generator, rows = self.system.varying(end)
        return _stepper(LinearSolver(generator, lambda: self._structure, _TOLERANCE), end - start)(self.state), rows

    def _accept(self, start: float, end: float, state: Floats, rows: Floats, due: list[int]) -> None:
        self.recorder.hold(start, end, self._rows @ self.state, rows @ state)
        self.state, self._rows, self.count = state, rows, self.count + 1
        for kind in due:
            self.recorder.total += self.system.jumps[kind].counts @ self.state
            self.state = self.system.jumps[kind].matrix @ self.state

    def _finish(self) -> Curves:
        values = self._rows @ self.state
        self.recorder.hold(*self._last_step, values, values)
        return Curves(self.recorder.values, self.recorder.integrals, self.state)

    def run(self, length: float | Callable[[float], float]) -> Curves:
        """With steps of a given length."""
        for start, end, due in steps(length, self.system.schedule):
            if self.recorder.ends_before(start, end):
                self._last_step = start, end
                break
            self._accept(start, end, *self._trial(start, end), due)
        return self._finish()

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
        self._last_step = now, now + unit
        return self._finish()


def _stepper(solver: LinearSolver, step: float) -> Callable[[Floats], Floats]:
    """Small systems are factorised. Others are preconditioned by a Gauss-Seidel sweep along the flow."""
    solve = solver.shifted(1 / step)
    if solver.is_direct:
        return lambda state: solve(state / step)
    from scipy.sparse.linalg import LinearOperator, bicgstab

    sweep = solver.preconditioner(1 / step)

    def apply(x: Any) -> Any:
        return sweep(x / step - solver.product(x))

    def advance(state: Floats) -> Floats:
        operator = LinearOperator((len(state),) * 2, apply, dtype=float)
        swept = sweep(state / step)
        with np.errstate(all="ignore"):
            found, failed = bicgstab(operator, swept, state, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
        # BiCGSTAB can break down, and its own residual can drift from the true one.
        if failed or not np.linalg.norm(apply(found) - swept) <= 100 * _TOLERANCE * np.linalg.norm(swept):
            found = solve(state / step)
        return np.maximum(found, 0)

    return advance
