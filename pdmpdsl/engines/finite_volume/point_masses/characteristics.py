"""The path of a point along the flow, between two forced events."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.features import landmarks, running_count
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import NOW, ZERO, Term, var
from pdmpdsl.errors import ModelError, SolverError
from pdmpdsl.process.locations.location import Span

SAMPLES_TO_HORIZON = 20_000
"""How finely paths are searched for bumps."""
_TOGETHER = 1e-10
_BLOWN_UP = 1e100
_STIFF_DECAYS = 200
"""A path that lasts this many of its shortest time constants is integrated implicitly."""


@dataclass(frozen=True)
class Path:
    """`at` gives the position, by [coordinate, time]. It is smooth between `marks`, and ends on `faces`, if any."""

    at: Callable[[Floats], Floats]
    marks: Floats
    faces: dict[str, int]


def follow(spans: Sequence[Span], velocities: Sequence[Term], position: Floats, start: float, end: float) -> Path:
    """The path from `position` until `end`, or until it reaches an end of a span."""
    if not all(each.is_const for each in velocities):
        return _curved(_Field(spans, velocities, start), position, end)
    speeds = np.array([each.value for each in velocities])
    arrivals = [start + span.time_to_end(x, speed) for span, x, speed in zip(spans, position, speeds, strict=True)]
    stop = min(*arrivals, end * (1 + _TOGETHER))
    faces = {
        span.name: int(np.sign(speed))
        for span, speed, arrival in zip(spans, speeds, arrivals, strict=True)
        if arrival <= stop * (1 + _TOGETHER)
    }
    return Path(lambda t: position[:, None] + speeds[:, None] * (t - start), np.array([start, min(stop, end)]), faces)


class _Field:
    """The velocities, as a function of the time since `start` and of the position."""

    def __init__(self, spans: Sequence[Span], velocities: Sequence[Term], start: float) -> None:
        self.spans, self.velocities, self.start = spans, velocities, start
        self.low, self.high = np.array([span[1:] for span in spans]).T
        self._leaves = [var(span.name) for span in spans]
        self.ends = [
            (index, side, level)
            for index, span in enumerate(spans)
            for side, level in ((-1, span.low), (1, span.high))
            if math.isfinite(level)
        ]
        self.may_turn = len(spans) > 1 or any(NOW in each.leaves for each in velocities)

    def __call__(self, elapsed: float, x: Floats) -> Floats:
        check_deadline()
        if not np.abs(x).max() < _BLOWN_UP:
            raise self.blow_up(elapsed)
        speeds = self._speeds(elapsed, x)
        if np.isfinite(speeds).all():
            return speeds
        return self._speeds(elapsed, np.clip(x, self.low, self.high))  # a trial step may overshoot an end

    def values(self, elapsed: Any, x: Floats) -> dict[Term, Any]:
        return dict(zip(self._leaves, x, strict=True)) | {NOW: self.start + elapsed}

    def _speeds(self, elapsed: float, x: Floats) -> Floats:
        values = self.values(elapsed, x)
        return np.array([evaluate(each, values) for each in self.velocities])

    def blow_up(self, elapsed: float) -> SolverError:
        names = ", ".join(span.name for span in self.spans)
        return SolverError(f"{names} blows up near t = {self.start + elapsed:.4g}. Give it bounds=, or stop sooner.")

    def require_finite(self, position: Floats) -> None:
        for span, velocity, speed in zip(self.spans, self.velocities, self(0, position), strict=True):
            if not math.isfinite(speed):
                raise SolverError(
                    f"the flow `{velocity}` of {span.name} is {speed} where it sets out, at t = {self.start:g}. "
                    "Start a little away from there, or follow a power of the variable whose flow is finite."
                )

    def fastest_decay(self, position: Floats) -> float:
        """The largest eigenvalue of the Jacobian where the path sets out, without its infinite entries."""
        values = self.values(0.0, position)
        slopes = [[evaluate(_slope(each, leaf), values) for leaf in self._leaves] for each in self.velocities]
        return float(np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0.0, neginf=0.0))).max())


@lru_cache(maxsize=256)
def _slope(velocity: Term, leaf: Term) -> Term:
    """A partial derivative. sympy is loaded only for a velocity that is not affine in the leaf."""
    if line := affine(velocity, leaf):
        return line[1]
    from pdmpdsl.core.sympy_bridge import from_sympy, opaque, to_sympy

    symbols = {each: opaque(each) for each in velocity.leaves}
    try:
        return from_sympy(to_sympy(velocity, symbols.__getitem__).diff(symbols[leaf]))
    except ModelError:  # the language lacks this derivative, so the rough integration alone tells stiffness
        return ZERO


def _curved(field: _Field, position: Floats, end: float) -> Path:
    """A rough integration finds the sizes of the coordinates and whether they are stiff; a fine one follows."""
    from scipy.integrate import solve_ivp

    field.require_finite(position)
    start, low, high = field.start, field.low, field.high
    longest = end * (1 + _TOGETHER) - start
    sizes = np.maximum(np.abs(position), np.where(np.isfinite(high - low), high - low, 1e-6))
    events = [_crossing(k, side, level + side * 1e-14 * sizes[k]) for k, side, level in field.ends]
    rough = solve_ivp(field, (0, longest), position, "LSODA", rtol=1e-4, atol=1e-6 * sizes, events=events)
    sizes = np.where(position == 0, np.abs(rough.y).max(axis=1) + 1e-300, np.abs(position))
    early = np.abs([np.interp(rough.t[-1] / 50, rough.t, each) for each in rough.y])  # growth must not hide the start
    atol = 1e-13 * np.where((position == 0) & (early > 0), np.minimum(sizes, 50 * early), sizes)
    is_stiff = rough.njev > 1 or field.fastest_decay(position) * rough.t[-1] > _STIFF_DECAYS
    turns = [lambda elapsed, x, k=k: field(elapsed, x)[k] for k in range(len(position)) if field.may_turn]
    options = {"rtol": 1e-12, "atol": atol, "events": events + turns, "dense_output": True}

    def run(duration: float) -> Any:
        return solve_ivp(field, (0, duration), position, "LSODA" if is_stiff else "DOP853", **options)

    found = run(longest)
    if found.status >= 0 and (step := _step_for_missed_bumps(field, found, end)):
        options["max_step"] = step
        found = run(longest)
    # An end can be crossed and crossed back within one step. The turning point shows it, and bounds a second try.
    turning = zip(chain(*found.t_events[len(events) :]), chain(*found.y_events[len(events) :]), strict=True)
    if beyond := [time for time, x in turning if ((x < low - 1e-9 * sizes) | (x > high + 1e-9 * sizes)).any()]:
        found = run(min(beyond))
    if found.status < 0 or not np.isfinite(found.y).all():
        raise field.blow_up(found.t[-1])
    steps = found.t[::6] if is_stiff else found.t  # the implicit method has a low order, and takes short steps
    marks = np.unique(np.minimum(start + np.append(steps, found.t[-1]), end))
    faces = _faces_reached(field, found.t[-1], found.y[:, -1], sizes)
    return Path(lambda t: np.clip(found.sol(t - start), low[:, None], high[:, None]), marks, faces)


def _step_for_missed_bumps(field: _Field, found: Any, end: float) -> float | None:
    """If a step passed over a bump in a velocity, a step that is short enough to meet it."""
    curved = [term for term in field.velocities if not all(affine(term, leaf) for leaf in term.leaves)]
    if not curved or not found.t[-1]:
        return None
    grid = np.linspace(0, found.t[-1], int(SAMPLES_TO_HORIZON * found.t[-1] / end) + 30)
    middles = (grid[1:] + grid[:-1]) / 2
    values = field.values(middles, found.sol(middles))
    marks = landmarks(grid, running_count(grid, (evaluate(term, values) for term in curved)))
    steps = np.searchsorted(found.t, marks)
    missed = (marks[3:] - marks[:-3])[steps[3:] == steps[:-3]]
    return max(2 * float(missed.min()), 8 * grid[1]) if missed.size else None


def _faces_reached(field: _Field, elapsed: float, position: Floats, sizes: Floats) -> dict[str, int]:
    speeds = field(elapsed, position)
    slack = np.abs(speeds) * _TOGETHER * (field.start + elapsed) + 1e-13 * sizes
    return {
        field.spans[k].name: side
        for k, side, level in field.ends
        if side * (level - position[k]) <= slack[k] and side * speeds[k] >= 0
    }


def _crossing(index: int, side: int, level: float) -> Callable[[float, Floats], float]:
    def distance(_: float, x: Floats) -> float:
        return float(side * (x[index] - level))

    vars(distance).update(terminal=True, direction=1)
    return distance
