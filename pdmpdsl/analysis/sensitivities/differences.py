"""Derivatives by solving again at nearby values. This serves any method and any parameter."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdmpdsl.analysis.sensitivities.directions import Direction, Slope
from pdmpdsl.analysis.sensitivities.stencils import central, one_sided
from pdmpdsl.engines.contract import Estimate, Method, Request
from pdmpdsl.errors import ModelError, NoSteadyStateError, SolverError

_MOST_HALVINGS = 14
_SHARP, _SHARPER = 100, 3000


class Change(NamedTuple):
    """A measure after a step, less the measure before it; `error` is that of the former alone."""

    value: float
    error: float


def change(before: Estimate, after: Estimate) -> Change:
    """A probability near one is differenced through its complement, which keeps more digits."""
    error = float(after.error[0])
    if before.complement is not None and after.complement is not None and before.value[0] > 0.5:
        return Change(float(before.complement[0] - after.complement[0]), error)
    return Change(float(after.value[0] - before.value[0]), error)


def size_of(request: Request, estimate: Estimate) -> float:
    """What `rtol` is relative to."""
    return estimate.allowed_error(next(iter(request.model.measures.values())), 1.0)


def solved(request: Request, method: Method) -> Estimate:
    return method._solve(request).estimates[next(iter(request.model.measures))]


class Line:
    """The measure along one direction."""

    def __init__(self, request: Request, method: Method, base: Estimate, direction: Direction) -> None:
        self.request, self.method, self.base, self.direction = request, method, base, direction
        self.size = size_of(request, base)
        self._changes: dict[float, Change | None] = {}

    def at(self, step: float) -> Change | None:
        """None where the model is wrong, or has no finite value."""
        if step not in self._changes:
            self._changes[step] = None
            if (model := self.direction.moved(self.request.model, step)) is None:
                return None
            if model.numeric == self.request.model.numeric:
                self._changes[step] = Change(0.0, 0.0)
                return self._changes[step]
            try:
                found = change(self.base, solved(replace(self.request, model=model), self.method))
            except (ModelError, NoSteadyStateError):
                return None
            self._changes[step] = found if math.isfinite(found.value) else None
        return self._changes[step]

    def first_step(self, share: float) -> tuple[float, tuple[int, ...]]:
        """A step of about `share` times the scale, and the sides on which the model allows it."""
        step = share * self.direction.scale if self.direction.scale else self._probe(share)
        for _ in range(_MOST_HALVINGS):
            if sides := tuple(side for side in (1, -1) if self.at(side * step) is not None):
                return step, sides
            step /= 4
        return step, ()

    def _probe(self, share: float) -> float:
        """With no scale to go by, a step that moves the measure by about `share` of itself."""
        step, longest = 1e-2 * share, math.inf
        if limits := self.direction.limits:
            longest = share * (limits.high - limits.low)
        for _ in range(8):
            found = self.at(step) or self.at(-step)
            ratio = 1e3 if found is None else abs(found.value) / (share * self.size) if self.size else 1.0
            if ratio > 3:
                longest = step / 2
            elif ratio > 0.1 or step >= longest or step > 1e5:
                break
            step = min(step / min(max(ratio, 1e-3), 1e3), longest)
        return step


class Differences:
    """Solves more sharply than `rtol`, since a difference magnifies the errors of its terms."""

    def __init__(self, request: Request, method: Method, sharpness: float = _SHARP) -> None:
        self.rtol, self.method, self._asked = request.rtol, method, request
        self.request = replace(request, rtol=max(request.rtol / sharpness, 1e-11), is_rtol_given=True)
        self.base = solved(self.request, method)
        if not math.isfinite(self.base.value[0]):
            raise infinite(request)
        self._noise = float(self.base.error[0]) / (size_of(request, self.base) or math.inf)
        self._may_sharpen = sharpness == _SHARP and self._noise <= self.request.rtol
        # What could not be reached once is not sought at every step.
        self.request = replace(self.request, rtol=min(max(self.request.rtol, 1.5 * self._noise), 0.1))

    @cached_property
    def _sharper(self) -> Differences:
        return Differences(self._asked, self.method, _SHARPER)

    def slope(self, direction: Direction) -> Slope:
        line = Line(self.request, self.method, self.base, direction)
        share = min(max(100 * self._noise / self.rtol, 0.3 * math.sqrt(self.rtol)), 0.1)
        step, sides = line.first_step(share)
        scale = direction.scale or step / share
        best = Slope(math.nan, math.inf, scale, "differences" if len(sides) == 2 else "one-sided differences")
        steps: list[float] = []
        for _ in range(_MOST_HALVINGS if sides else 0):
            steps = [*steps, step][-4:] if all(line.at(side * step) for side in sides) else []
            step /= 2
            if len(steps) < 2:
                continue
            found = np.array([[line.at(side * each) for each in steps] for side in sides], dtype=float)
            if not found.any():
                return best._replace(value=0.0, error=0.0)
            values, errors, base_error = found[..., 0], found[..., 1], float(self.base.error[0])
            if len(sides) == 2:
                fit = central(np.array(steps), values, errors, base_error)
            else:
                fit = one_sided(sides[0] * np.array(steps), values[0], errors[0], base_error)
            latest = best._replace(value=fit.slope, error=fit.truncation + fit.noise)
            is_settled = fit.truncation <= fit.noise
            if latest.meets(self.rtol, line.size):
                return latest
            # An earlier fit that this one contradicts was only lucky.
            if not best.error < latest.error or abs(best.value - latest.value) > best.error + latest.error:
                best = latest
            if is_settled:
                sharper = self._sharper.slope(direction) if self._may_sharpen else best
                return sharper if sharper.error < best.error else best
        # Steps that never settle mean a corner or a jump, which only the smallest of them see.
        return latest if len(steps) >= 2 else best


def infinite(request: Request) -> SolverError:
    name = next(iter(request.model.measures))
    return SolverError(
        f"{request.model.name}: {name} is infinite, so it has no derivative. Take a probability at a given time."
    )
