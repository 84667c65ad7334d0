"""Time stepping for a system in which some flows come back after a fixed delay."""

from __future__ import annotations

import bisect
import heapq

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.polynomials import legendre_at
from pdmpdsl.numerics.system import Delay, Feed, System
from pdmpdsl.numerics.time.adaptive_steps import Accuracy, Attempt, Stepper
from pdmpdsl.numerics.time.source_terms import panel_moments

# A step in a flow returns as a kink, and then ever more smoothly; after this many returns step control copes alone.
_RETURNS = 6
_MOST_BREAKS = 3000


class DelayStepper(Stepper):
    """Remembers the outputs of past steps. No step is longer than a delay, or straddles a sudden change's return."""

    def __init__(self, system: System, accuracy: Accuracy, horizon: float) -> None:
        super().__init__(system, accuracy, horizon)
        self._longest = min(self._longest, *(each.duration for each in system.delays))
        self._step = min(self._step, self._longest)
        self._inputs = np.concatenate([each.inputs for each in system.delays])
        self._edges: list[float] = [0.0]
        self._history: list[Floats] = []
        self._breaks: list[tuple[float, int]] = []
        self._feed: Feed | None = None

    def advance(
        self, state: Floats, start: float, times: Floats, feed: Feed | None = None
    ) -> tuple[Floats, Floats, Floats]:
        changes = [start]
        if feed is not None and feed is not self._feed:
            self._feed, changes = feed, [start, *feed.breaks]
        for time in changes:
            heapq.heappush(self._breaks, (time, 0))
        return super().advance(state, start, times, feed)

    def _stop(self, now: float, end: float) -> float:
        while self._breaks and self._breaks[0][0] <= now * (1 + 1e-10):
            time, returns = heapq.heappop(self._breaks)
            while self._breaks and self._breaks[0][0] <= time * (1 + 1e-10):
                returns = min(returns, heapq.heappop(self._breaks)[1])
            for each in self.system.delays if returns < _RETURNS and len(self._breaks) < _MOST_BREAKS else ():
                heapq.heappush(self._breaks, (time + each.duration, returns + 1))
        return self._breaks[0][0] if self._breaks and self._breaks[0][0] < end * (1 - 1e-10) else end

    def _returning(self, delay: Delay, now: float, step: float) -> Floats:
        """The Legendre series, over a step, of what entered a delay one duration earlier."""
        scheme, start = self.scheme, now - delay.duration
        series = np.zeros((len(scheme.signs), len(delay.inputs)))
        first = max(bisect.bisect_right(self._edges, start) - 1, 0)
        for piece in range(first, min(bisect.bisect_left(self._edges, start + step), len(self._history))):
            begins, ends = (edge - start for edge in self._edges[piece : piece + 2])
            low, high = max(begins, 0.0), min(ends, step)
            times = low + (high - low) * scheme.nodes
            values = (
                legendre_at((times - begins) / (ends - begins), scheme.degree) @ self._history[piece][:, delay.inputs]
            )
            tests = legendre_at(times / step, scheme.degree)
            series += (tests * (scheme.weights * (high - low) / step)[:, None]).T @ values
        return scheme.norms[:, None] * series

    def _load(self, state: Floats, now: float, step: float, feed: Feed | None) -> Floats:
        self._returns = [self._returning(each, now, step) for each in self.system.delays]
        fed = sum(series @ each.effects.T for series, each in zip(self._returns, self.system.delays, strict=True))
        return super()._load(state, now, step, feed) + step * np.asarray(fed)[..., None]

    def _attempt(self, state: Floats, now: float, step: float, feed: Feed | None) -> Attempt | None:
        attempt = super()._attempt(state, now, step, feed)
        assert attempt is not None
        series, observed, errors = attempt
        counted = np.sum([s @ each.counts.T for s, each in zip(self._returns, self.system.delays, strict=True)], axis=0)
        of_atoms = np.zeros_like(counted)
        if feed is not None:
            moments = panel_moments(feed, feed.outputs[self._inputs], now, step, len(counted) - 1)
            of_atoms[:, self._inputs] = self.scheme.norms[:, None] * moments / step
        observed = observed + counted[..., None]
        self._latest = observed[..., 0] + of_atoms
        return Attempt(series, observed, np.abs(errors) + 0.2 * np.abs(counted + of_atoms)[-1, :, None])

    def _excess(self, state: Floats, attempt: Attempt, inside_counts: bool) -> float:
        # Whatever is wrong inside this step comes back later, so its inside always counts.
        return super()._excess(state, attempt._replace(observed=self._latest[..., None]), True)

    def _accept(self, now: float, step: float, attempt: Attempt) -> None:
        self._edges.append(now + step)
        self._history.append(self._latest)

    def returning_now(self, now: float) -> Floats:
        """What the delays add to the outputs just after `now`."""
        total = np.zeros(len(self.system.outputs))
        for delay in self.system.delays:
            piece = bisect.bisect_right(self._edges, now * (1 + 1e-10) - delay.duration) - 1
            if piece >= 0:
                begins, ends = self._edges[piece : piece + 2]
                position = 2 * (now - delay.duration - begins) / (ends - begins) - 1
                total += delay.counts @ legendre.legval(position, self._history[piece][:, delay.inputs])
        return total
