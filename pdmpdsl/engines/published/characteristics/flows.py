"""Moves many points at once along one smooth field: by its closed form if there is one, else by Runge-Kutta steps."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.shapes import singular_arguments
from pdmpdsl.core.terms import NOW, Term, var
from pdmpdsl.errors import SolverError
from pdmpdsl.process.locations.location import Location

_MOST_SUBSTEPS = 4096
_TOLERANCE = 1e-6


class Field:
    """The flow in one location. Positions are by [axis, point]; past a face they go on as if it were not there."""

    def __init__(self, location: Location) -> None:
        self._terms = {span.name: term for span, term in zip(location.spans, location.velocities, strict=True)}
        self._leaves = [var(name) for name in self._terms]
        self.low, self.high = np.array([span[1:] for span in location.spans]).T[..., None]
        self.is_constant = all(term.is_const for term in location.velocities)

    @cached_property
    def _closed_form(self) -> tuple[Mapping[str, Term], Term] | None:
        # Past the zero of a root, a formula may turn back instead of stopping.
        if any(singular_arguments(term) for term in self._terms.values()):
            return None
        from pdmpdsl.process.inspection.equations import ELAPSED, flow_terms

        flow = flow_terms(self._terms)
        return None if flow is None else (flow, ELAPSED)

    def _evaluated(self, terms: Mapping[str, Term], x: Floats, others: dict[Term, Any]) -> Floats:
        values = dict(zip(self._leaves, x, strict=True)) | others
        return np.array([np.broadcast_to(evaluate(term, values), x.shape[1]) for term in terms.values()])

    def velocity(self, x: Floats, time: Any) -> Floats:
        return self._evaluated(self._terms, np.clip(x, self.low, self.high), {NOW: time})

    def moved(self, x: Floats, start: Floats, duration: Floats) -> Floats:
        if self.is_constant:
            return x + np.array([[term.value] for term in self._terms.values()]) * duration
        if self._closed_form is None:
            return self._integrated(x, start, duration)
        flow, elapsed = self._closed_form
        ends = self._evaluated(flow, x, {NOW: start, elapsed: duration})
        # A formula that has passed a pole moves the point against the flow.
        is_doubtful = ~np.isfinite(ends) | ((ends - x) * self.velocity(x, start) < 0)
        if (doubtful := np.flatnonzero(is_doubtful.any(axis=0))).size:
            ends[:, doubtful] = self._integrated(x[:, doubtful], start[doubtful], duration[doubtful])
        return ends

    @np.errstate(all="ignore")
    def _integrated(self, x: Floats, start: Floats, duration: Floats) -> Floats:
        """Doubles the number of steps for each point until its end no longer changes."""
        ends, pending, count = self._runge_kutta(x, start, duration, 1), np.arange(x.shape[1]), 1
        while pending.size and count < _MOST_SUBSTEPS:
            count *= 2
            finer = self._runge_kutta(x[:, pending], start[pending], duration[pending], count)
            change = np.abs(np.clip(finer, self.low, self.high) - np.clip(ends[:, pending], self.low, self.high))
            # Beside the zero of a root, more steps gain little.
            tolerance = max(_TOLERANCE, min((count / 128) ** 4, 1e-2))
            allowed = tolerance * np.abs(finer - x[:, pending]) + 1e-14 * np.abs(finer)
            ends[:, pending] = finer
            pending = pending[~(change <= allowed).all(axis=0)]
        if not np.isfinite(ends).all():
            raise SolverError(
                f"the flow of {', '.join(self._terms)} blows up, or is too stiff for the step, near "
                f"t = {start.min():.6g}. Give it bounds=, or take a smaller step=."
            )
        return ends

    def _runge_kutta(self, x: Floats, start: Floats, duration: Floats, count: int) -> Floats:
        step = duration / count
        for k in range(count):
            time = start + k * step
            first = self.velocity(x, time)
            second = self.velocity(x + step / 2 * first, time + step / 2)
            third = self.velocity(x + step / 2 * second, time + step / 2)
            x = x + step / 6 * (first + 2 * second + 2 * third + self.velocity(x + step * third, time + step))
        return x
