"""Evolves a system through time, across its calendar instants."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Curves, Feed, PointMasses, System, dense
from pdmpdsl.numerics.time import source_terms
from pdmpdsl.numerics.time.adaptive_steps import Accuracy, Stepper
from pdmpdsl.numerics.time.batched_steps import BatchStepper, suits_batches
from pdmpdsl.numerics.time.calendar_steps import SAME_TIME, through_calendar
from pdmpdsl.numerics.time.delay_equations import DelayStepper
from pdmpdsl.numerics.time.matrix_exponential import Exponential

_DENSE_FEED = 500_000
"""Below this many entries, slicing a sparse matrix at every step costs more than holding it whole."""


def evolve(system: System, times: Floats, accuracy: Accuracy, atoms: PointMasses | None = None) -> Curves:
    """The outputs at the sorted times, from the initial state."""
    march = March(system, system.initial[:, None], 0.0, times, accuracy, atoms)
    if system.schedule and isinstance(march.integrator, Exponential):
        return through_calendar(system, times, march.integrator)
    march.total += np.reshape(system.initial_counts, (-1, 1))
    march.offsets += np.reshape(system.initial_offsets, (-1, 1))
    if atoms:
        march.add(*atoms.jump(None, np.ones(1)))
    march.run(system.schedule)
    return Curves(march.values[..., 0], march.integrals[..., 0], march.state[:, 0], march.is_stepped)


def decay_rounding(system: System, values: Floats, integrals: Floats, horizon: float) -> Floats:
    """For each output, the rounding that is left over from before it decayed: it was subtracted away, not scaled."""
    sizes = np.abs(values).max(axis=1)  # an exact zero is what a jump leaves, as a perfect test does
    has_decayed = (sizes > 0) & (np.abs(integrals[:, -1]) / 3 / (horizon or 1) > sizes)
    return 4e-15 * has_decayed * np.abs(system.outputs * system.mass).max(axis=1)


def _integrator(system: System, times: Floats, start: float, accuracy: Accuracy, columns: int, is_fed: bool) -> Any:
    span = float(times[-1]) - start
    if system.delays:
        return DelayStepper(system, accuracy, span)
    if suits_batches(system) and not is_fed:
        return BatchStepper(system, accuracy, span)
    # A dense exponential costs size^3 once; stepping pays again for each column and calendar instant.
    affordable = 560 * max(columns, len(system.schedule) / 4, 1) ** (1 / 3)
    if system.varying or is_fed or system.size > min(affordable, 2500):
        return Stepper(system, accuracy, span)
    marks = np.array([time for time, _ in system.schedule]) if len(system.schedule) > 2 else times
    unit = float(marks[-1] - marks[0]) / (len(marks) - 1) if len(marks) > 1 else span
    return Exponential(system, unit)


class March:
    """States, as columns, on their way from `start` to the last of `times`."""

    def __init__(
        self,
        system: System,
        state: Floats,
        start: float,
        times: Floats,
        accuracy: Accuracy,
        atoms: PointMasses | None = None,
    ) -> None:
        self.system, self.state, self.now, self.times, self.atoms = system, state, start, times, atoms
        self.values, self.integrals = np.zeros((2, len(system.outputs), len(times), state.shape[1]))
        self.total, self.offsets = np.zeros((2, len(system.outputs), state.shape[1]))
        self._done = 0
        is_fed = atoms is not None
        self.integrator: Any = (
            _integrator(system, times, start, accuracy, state.shape[1], is_fed) if times[-1] > start else None
        )
        self.is_stepped = isinstance(self.integrator, Stepper)

    def add(self, state: Floats, counts: Floats, offsets: Floats | None = None) -> None:
        self.state = self.state + state[:, None]
        self.total += counts[:, None]
        if offsets is not None:
            self.offsets += offsets[:, None]

    def run(self, schedule: tuple[tuple[float, int], ...]) -> None:
        end = float(self.times[-1])
        for time, kind in schedule:
            if time > end * (1 + SAME_TIME):
                break
            check_deadline()
            self._flow(min(time, end))
            jump, before = self.system.jumps[kind], self.state
            self.state = jump.matrix @ before
            self.total += jump.counts @ before
            self.offsets = jump.offsets @ before + self.offsets
            if self.atoms:
                self.add(*self.atoms.jump(kind, before[:, 0]))
        self._flow(end)
        self._record()

    def _record(self) -> None:
        """Fill in the times that stand at the present instant."""
        reached = int(np.searchsorted(self.times, self.now * (1 + SAME_TIME), side="right"))
        if reached > self._done:
            # A rate may be infinite at time 0 itself.
            rows = self.system.varying(self.now or 1e-300)[1] if self.system.varying else self.system.outputs
            present = rows @ self.state + self.offsets
            if self.system.delays and self.now:
                present += self.integrator.returning_now(self.now)[:, None]
            if self.atoms:
                present += self.atoms.outputs(self.now)[:, None]
            self.values[:, self._done : reached] += present[:, None]
            self.integrals[:, self._done : reached] += self.total[:, None]
            self._done = reached

    def _flow(self, end: float) -> None:
        """Go on to `end`, filling in the times before it."""
        if end <= self.now * (1 + SAME_TIME):
            return
        self._record()
        self.offsets = 0 * self.offsets
        if not self.atoms:
            self._advance(end, None)
            return
        feed = self.atoms.travel(self.now, end)
        if math.prod(feed.sources.shape) < _DENSE_FEED:
            feed = replace(feed, sources=dense(feed.sources))
        later = slice(self._done, None)
        values, integrals = source_terms.observe(feed, self.times[later])
        self.values[:, later] += values[..., None]
        self.integrals[:, later] += integrals[..., None]
        for time, offsets in feed.instants:
            self.values[:, np.abs(self.times - time) <= 10 * SAME_TIME * time] += offsets[:, None, None]
        for time, state, counts in feed.impulses:
            self._advance(min(time, end), feed)
            self.add(state, counts)
        self._advance(end, feed)

    def _advance(self, end: float, feed: Feed | None) -> None:
        if end <= self.now * (1 + SAME_TIME):
            return
        inside = slice(self._done, int(np.searchsorted(self.times, end * (1 - 10 * SAME_TIME))))
        stops = np.append(np.maximum(self.times[inside], self.now), end)
        extra = () if feed is None else (feed,)
        values, integrals, self.state = self.integrator.advance(self.state, self.now, stops, *extra)
        self.values[:, inside] += values[:, :-1]
        self.integrals[:, inside] += self.total[:, None] + integrals[:, :-1]
        self.total += integrals[:, -1]
        self.now, self._done = end, max(inside.stop, self._done)
