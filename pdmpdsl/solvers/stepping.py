"""Time stepping by discontinuous Galerkin polynomials (Radau IIA): L-stable, of order 2q + 1, with variable steps."""

from __future__ import annotations

import bisect
import math
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.errors import LimitError, UnsupportedModelError
from pdmpdsl.solvers.feeds import panel_moments
from pdmpdsl.solvers.linear import LinearSolver, Solve
from pdmpdsl.solvers.system import Feed, System

_MOST_ATTEMPTS = 60_000


class Accuracy(NamedTuple):
    """Outputs are wanted to `tolerance` times their `scales`; where those are not known yet, their size so far."""

    tolerance: float
    scales: Floats | None = None
    deadline: float = math.inf
    """The thread's CPU time at which to give up."""


class _Scheme(NamedTuple):
    """A step is a Legendre series. Its equations decouple into one complex system for each pair of poles."""

    poles: Any
    into: Any
    back: Any
    signs: Floats
    norms: Floats
    nodes: Floats
    at_nodes: Floats
    projection: Floats


@cache
def _scheme(degree: int) -> _Scheme:
    k = np.arange(degree + 1)
    signs, norms = (-1.0) ** k, 2.0 * k + 1
    derivative = 2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1))
    poles, vectors = np.linalg.eig(norms[:, None] * (derivative + np.outer(signs, signs)))
    upper = poles.imag > 0
    nodes, weights = gauss_rule(degree + 2)
    at_nodes = legendre.legvander(2 * nodes - 1, degree)
    projection = (at_nodes * weights[:, None] * norms).T
    return _Scheme(
        poles[upper], np.linalg.inv(vectors)[upper], 2 * vectors[:, upper], signs, norms, nodes, at_nodes, projection
    )


class Stepper:
    """Advances states, given as columns, over a stretch with no calendar instant in it."""

    def __init__(self, system: System, accuracy: Accuracy, horizon: float) -> None:
        self.system, self.accuracy, self.horizon = system, accuracy, horizon
        self._linear = LinearSolver(
            system.generator, cache(system.structure), 0.01 * accuracy.tolerance, many_shifts=True
        )
        is_strict = accuracy.tolerance < (1e-4 if self._linear.is_direct else 1e-7)
        self._scheme = _scheme(5 if is_strict else 3)
        self._solvers: dict[float, list[Solve]] = {}
        self._sizes = 1e-5 * np.abs(system.outputs).max(axis=1, initial=0.0) + 1e-300
        self._longest = min(system.longest_step, horizon / 16 if system.varying else np.inf)
        self._step = min(horizon / 2**12, self._longest)
        self._is_fresh, self._attempts = True, 0

    def advance(
        self, state: Floats, start: float, times: Floats, feed: Feed | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The outputs and their integrals from `start`, by [output, time, column], and the states at the last time."""
        values, integrals = np.zeros((2, len(self.system.outputs), len(times), state.shape[1]))
        total, now, end, done = integrals[:, 0].copy(), start, float(times[-1]), 0
        self._is_fresh = True
        while done < len(times):
            stop = self._stop(now, end)
            step = stop - now if stop - now < min(1.3 * self._step, self._longest * (1 + 1e-9)) else self._step
            reached = len(times) if step == end - now else int(np.searchsorted(times[:-1], (now + step) * (1 - 1e-12)))
            has_inner_times = reached > done and times[done] < now + step * (1 - 1e-9)
            attempt = self._attempt(state, now, step, feed)
            excess = np.inf if attempt is None else self._excess(state, *attempt, has_inner_times)
            self._attempts += 1
            if time.thread_time() > self.accuracy.deadline:
                raise LimitError("time stepping takes longer than FiniteVolume(time_limit=) allows.")
            is_tiny = step < max(1e-11 * now, 1e-18 * self.horizon)  # a singular instant looks alike at every scale
            if (attempt is None and is_tiny) or self._attempts > _MOST_ATTEMPTS + 40 * len(self.system.schedule):
                raise UnsupportedModelError(f"it changes too abruptly near t = {now:g} for time steps to follow.")
            if attempt is None or (excess > 1 and not is_tiny):
                self._resize(step * min(max(0.8 * excess ** (-1 / len(self._scheme.signs)), 1 / 16), 0.7))
                continue
            series, observed, _ = attempt
            self._accept(now, step)
            positions = 2 * (times[done:reached] - now) / step - 1
            values[:, done:reached] = np.moveaxis(legendre.legval(positions, observed), -1, 1)
            partial = legendre.legval(positions, legendre.legint(observed, lbnd=-1, scl=step / 2))
            integrals[:, done:reached] = total[:, None] + np.moveaxis(partial, -1, 1)
            state, total, now, done = series.sum(axis=0), total + step * observed[0], now + step, reached
            if step >= self._step:
                self._resize(max(step, step * min(0.9 * (excess + 1e-12) ** (-1 / len(self._scheme.signs)), 8)))
            self._is_fresh = False
            report(f"Stepping {self.system.size:,} unknowns", now / self.horizon)
        return values, integrals, state

    def _stop(self, now: float, end: float) -> float:
        """The next time that no step may pass."""
        stops = self.system.stops
        following = bisect.bisect_right(stops, now * (1 + 1e-9))
        return stops[following] if following < len(stops) and stops[following] < end * (1 - 1e-9) else end

    def _accept(self, now: float, step: float) -> None:
        """Called when the last attempt is kept."""

    def _load(self, state: Floats, now: float, step: float, feed: Feed | None) -> Floats:
        scheme = self._scheme
        load = (scheme.norms * scheme.signs)[:, None, None] * state
        if feed is not None:
            load += (scheme.norms[:, None] * panel_moments(feed, feed.sources, now, step, len(scheme.signs) - 1))[
                ..., None
            ]
        return load

    def _resize(self, step: float) -> None:
        # Few distinct steps mean few factorisations.
        self._step = min(self.horizon * 2.0 ** math.floor(math.log2(step / self.horizon) + 1e-9), self._longest)

    def _attempt(
        self, state: Floats, now: float, step: float, feed: Feed | None
    ) -> tuple[Floats, Floats, Floats] | None:
        """The series of the state and of the outputs over one step, and the error of the latter."""
        scheme, load = self._scheme, self._load(state, now, step, feed)
        if self.system.varying:
            return self._attempt_varying(state, load, now, step)
        key = float(f"{step:.12g}")
        if key not in self._solvers:
            if len(self._solvers) >= (40 if self._linear.is_direct else 2):
                del self._solvers[next(iter(self._solvers))]
            self._solvers[key] = [self._linear.shifted(pole / step) for pole in scheme.poles]
        series = self._solve(self._solvers[key], load / step)
        observed = self.system.outputs @ series
        return series, observed, np.tensordot(scheme.signs, observed, 1) - self.system.outputs @ state

    def _solve(self, solvers: list[Solve], load: Floats) -> Floats:
        loads = np.tensordot(self._scheme.into, load, 1)
        if self._linear.is_direct:
            parts = [solve(each) for solve, each in zip(solvers, loads, strict=True)]
        else:
            parts = [np.stack([solve(b) for b in each.T], axis=1) for solve, each in zip(solvers, loads, strict=True)]
        return np.tensordot(self._scheme.back, parts, 1).real

    def _attempt_varying(
        self, state: Floats, load: Floats, now: float, step: float
    ) -> tuple[Floats, Floats, Floats] | None:
        """Iterate on the difference from the generator at mid-step."""
        scheme, varying = self._scheme, self.system.varying
        assert varying is not None
        generators, rows = zip(*(varying(now + node * step) for node in scheme.nodes), strict=True)
        middle = generators[len(generators) // 2]
        linear = LinearSolver(middle, self._linear._structure, self._linear.tolerance, many_shifts=True)
        solvers = [linear.shifted(pole / step) for pole in scheme.poles]
        differences = [each - middle for each in generators]
        series, change = self._solve(solvers, load / step), np.inf
        while change > 1e-3 * self.accuracy.tolerance * np.abs(series).sum():
            states = np.tensordot(scheme.at_nodes, series, 1)
            extra = np.tensordot(scheme.projection, [d @ x for d, x in zip(differences, states, strict=True)], 1)
            series, before = self._solve(solvers, load / step + extra), series
            if not (latest := np.abs(series - before).sum()) < 0.5 * change:
                return None
            change = latest
        at_nodes = np.array(rows) @ np.tensordot(scheme.at_nodes, series, 1)
        observed = np.tensordot(scheme.projection, at_nodes, 1)
        unresolved = np.abs(at_nodes - np.tensordot(scheme.at_nodes, observed, 1)).max(axis=0)
        jump = np.abs(rows[0] @ (np.tensordot(scheme.signs, series, 1) - state))
        return series, observed, jump + 4 * unresolved

    def _excess(self, state: Floats, series: Floats, observed: Floats, errors: Floats, has_inner_times: bool) -> float:
        """The error of a step over what is allowed. The jump at its start measures the error inside it."""
        tolerance, scales, _ = self.accuracy
        present = np.abs(observed[0]).max(axis=1)
        self._sizes = np.maximum(self._sizes, present)
        scales = self._sizes if scales is None else np.maximum(scales, present)
        scales = np.maximum(scales, 1e-250)
        # The end of a step is about twice as accurate, in digits, as its inside.
        loose = 0.3 * math.sqrt(tolerance)
        excess = float((np.abs(errors).max(axis=1) / scales).max(initial=0.0)) / (
            tolerance if has_inner_times else loose
        )
        if self._is_fresh:  # a point mass looks the same at every scale, so no step would be small enough for it
            return excess
        jump = np.tensordot(self._scheme.signs, series, 1) - state
        return max(excess, float((self.system.mass @ np.abs(jump)).max()) / loose)
