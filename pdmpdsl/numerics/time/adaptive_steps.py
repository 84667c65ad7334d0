"""Time stepping with variable steps."""

from __future__ import annotations

import bisect
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.solver import LinearSolver
from pdmpdsl.numerics.polynomials import combined
from pdmpdsl.numerics.system import Feed, Matrix, System
from pdmpdsl.numerics.time.radau import StepSolver, galerkin
from pdmpdsl.numerics.time.source_terms import panel_moments

_MOST_ATTEMPTS = 60_000
_LEAST_SHARE = 0.05
"""Of its size over a step, what an output that starts from nothing is judged against."""


class Accuracy(NamedTuple):
    """Outputs are wanted to `tolerance` times their `scales`; where those are not known yet, their size so far."""

    tolerance: float
    scales: Floats | None = None


class Attempt(NamedTuple):
    """The series of the states and of the outputs over one step, and the error of the latter inside it."""

    series: Floats
    observed: Floats
    errors: Floats


def _before_next(stops: tuple[float, ...], now: float, end: float) -> float:
    following = bisect.bisect_right(stops, now * (1 + 1e-9))
    return stops[following] if following < len(stops) and stops[following] < end * (1 - 1e-9) else end


class Stepper:
    """Advances states, given as columns, over a stretch with no calendar instant in it."""

    def __init__(self, system: System, accuracy: Accuracy, horizon: float) -> None:
        self.system, self.accuracy, self.horizon = system, accuracy, horizon
        self._structure = cache(system.structure)
        linear = self._linear(system.generator)
        self.scheme = galerkin(5 if accuracy.tolerance < (1e-4 if linear.is_direct else 1e-7) else 3)
        self._solver = StepSolver(linear, self.scheme)
        self._sizes = 1e-5 * np.abs(system.outputs).max(axis=1, initial=0.0) + 1e-300
        self._longest = min(system.longest_step, horizon / 16 if system.varying else np.inf)
        self._step = min(horizon / 2**12, self._longest)
        self._is_fresh, self._attempts, self._last_step = True, 0, math.inf

    def _linear(self, generator: Matrix) -> LinearSolver:
        return LinearSolver(generator, self._structure, 0.01 * self.accuracy.tolerance, many_shifts=True)

    def advance(
        self, state: Floats, start: float, times: Floats, feed: Feed | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The outputs and their integrals from `start`, by [output, time, column], and the states at the last time."""
        values, integrals = np.zeros((2, len(self.system.outputs), len(times), state.shape[1]))
        total, now, end, done = integrals[:, 0].copy(), start, float(times[-1]), 0
        self._is_fresh = True
        while done < len(times):
            step, (series, observed, _) = self._good_step(state, now, end, float(times[done]), feed)
            reached = len(times) if step == end - now else int(np.searchsorted(times[:-1], (now + step) * (1 - 1e-12)))
            if reached > done:
                positions = 2 * (times[done:reached] - now) / step - 1
                values[:, done:reached] = np.moveaxis(legendre.legval(positions, observed), -1, 1)
                partial = legendre.legval(positions, legendre.legint(observed, lbnd=-1, scl=step / 2))
                integrals[:, done:reached] = total[:, None] + np.moveaxis(partial, -1, 1)
            state, total, now, done = series.sum(axis=0), total + step * observed[0], now + step, reached
            self._is_fresh = False
            report(f"Stepping {self.system.size:,} unknowns", now / self.horizon)
        return values, integrals, state

    def _good_step(
        self, state: Floats, now: float, end: float, wanted: float, feed: Feed | None
    ) -> tuple[float, Attempt]:
        """Try shorter steps until one is accurate enough. `wanted` is the next time at which outputs are read."""
        # A step ends with twice the digits that it has inside, unless a quick state follows a drive from outside.
        reach = 3 if feed is not None or self.system.varying else 1 - 1e-9
        while True:
            check_deadline()
            room = _before_next(feed.stops if feed else (), now, self._stop(now, end)) - now
            step = room if room < min(1.3 * self._step, self._longest * (1 + 1e-9)) else self._step
            attempt = self._attempt(state, now, step, feed)
            if attempt is not None and feed is not None and step > self._last_step:
                attempt = attempt._replace(errors=np.abs(attempt.errors) + self._unresolved(feed, now, step))
            excess = np.inf if attempt is None else self._excess(state, attempt, wanted < now + reach * step)
            self._attempts += 1
            is_tiny = step < max(1e-11 * now, 1e-18 * self.horizon)  # a singular instant looks alike at every scale
            most = _MOST_ATTEMPTS + 40 * len(self.system.schedule) + len(self.system.stops)
            if (attempt is None and is_tiny) or self._attempts > most:
                raise UnsupportedModelError(f"it changes too abruptly near t = {now:g} for time steps to follow.")
            growth = (excess + 1e-12) ** (-1 / (self.scheme.degree + 1))
            if attempt is None or (excess > 1 and not is_tiny):
                self._resize(step * min(max(0.8 * growth, 1 / 16), 0.7))
                continue
            self._accept(now, step, attempt)
            self._last_step = step
            if step >= self._step:
                self._resize(max(step, step * min(0.9 * growth, 8)))
            return step, attempt

    def _unresolved(self, feed: Feed, now: float, step: float) -> Floats:
        """The error that the sources' first term beyond the scheme's degree would show, if it were the last within.

        That last term is all that the jump at the start measures, and on a longer step it may vanish by chance.
        """
        scheme = self.scheme
        load = np.zeros((scheme.degree + 1, self.system.size, 1))
        load[-1, :, 0] = scheme.norms[-1] * panel_moments(feed, feed.sources, now, step, scheme.degree + 1)[-1] / step
        return np.abs(scheme.at_start(self.system.outputs @ self._solver.series(step, load)))

    def _stop(self, now: float, end: float) -> float:
        """The next time that no step may pass."""
        return _before_next(self.system.stops, now, end)

    def _accept(self, now: float, step: float, attempt: Attempt) -> None:
        """Called when the last attempt is kept."""

    def _load(self, state: Floats, now: float, step: float, feed: Feed | None) -> Floats:
        scheme = self.scheme
        load = (scheme.norms * scheme.signs)[:, None, None] * state
        if feed is not None:
            moments = panel_moments(feed, feed.sources, now, step, scheme.degree)
            load += (scheme.norms[:, None] * moments)[..., None]
        return load

    def _resize(self, step: float) -> None:
        # Few distinct steps mean few factorisations.
        self._step = min(self.horizon * 2.0 ** math.floor(math.log2(step / self.horizon) + 1e-9), self._longest)

    def _attempt(self, state: Floats, now: float, step: float, feed: Feed | None) -> Attempt | None:
        load = self._load(state, now, step, feed) / step
        if self.system.varying:
            return self._attempt_varying(state, load, now, step)
        series = self._solver.series(step, load)
        observed = self.system.outputs @ series
        return Attempt(series, observed, self.scheme.at_start(observed) - self.system.outputs @ state)

    def _attempt_varying(self, state: Floats, load: Floats, now: float, step: float) -> Attempt | None:
        """Iterate on the difference from the generator at mid-step; None if that does not converge quickly."""
        scheme, varying = self.scheme, self.system.varying
        assert varying is not None
        generators, rows = zip(*(varying(now + node * step) for node in scheme.nodes), strict=True)
        middle = generators[len(generators) // 2]
        solver, differences = StepSolver(self._linear(middle), scheme), [each - middle for each in generators]
        series, change = solver.series(step, load), np.inf
        while change > 1e-3 * self.accuracy.tolerance * np.abs(series).sum():
            check_deadline()
            states = combined(scheme.at_nodes, series)
            extra = combined(scheme.projection, [d @ x for d, x in zip(differences, states, strict=True)])
            series, before = solver.series(step, load + extra), series
            if not (latest := np.abs(series - before).sum()) < 0.5 * change:
                return None
            change = latest
        at_nodes = np.array(rows) @ combined(scheme.at_nodes, series)
        observed = combined(scheme.projection, at_nodes)
        unresolved = np.abs(at_nodes - combined(scheme.at_nodes, observed)).max(axis=0)
        jump = np.abs(rows[0] @ (scheme.at_start(series) - state))
        return Attempt(series, observed, jump + 4 * unresolved)

    def _excess(self, state: Floats, attempt: Attempt, inside_counts: bool) -> float:
        """The error of a step over what is allowed. The jump at its start measures the error inside it."""
        tolerance, scales = self.accuracy
        present = np.abs(attempt.observed[0]).max(axis=1)
        self._sizes = np.maximum(self._sizes, present)
        if inside_counts:  # an output may be far larger later in the step than where it is read
            present = np.minimum(
                present, np.maximum(np.abs(self.system.outputs @ state).max(axis=1), _LEAST_SHARE * present)
            )
        scales = np.maximum(self._sizes if scales is None else np.maximum(scales, present), 1e-250)
        loose = 0.3 * math.sqrt(tolerance)
        error = float((np.abs(attempt.errors).max(axis=1) / scales).max(initial=0.0))
        excess = error / (tolerance if inside_counts else loose)
        if self._is_fresh:  # a point mass looks the same at every scale, so no step would be small enough for it
            return excess
        jump = self.scheme.at_start(attempt.series) - state
        return max(excess, float((self.system.mass @ np.abs(jump)).max()) / loose)
