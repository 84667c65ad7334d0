"""A point mass on its way along the flow, between two forced events."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import NOW, Term, var
from pdmpdsl.errors import SolverError, UnsupportedModelError
from pdmpdsl.process.locations import Span
from pdmpdsl.solvers.feeds import PANEL_NODES

_TOGETHER = 1e-10
_MOST_PANELS = 5000


@dataclass(frozen=True)
class Path:
    """`at` gives the position, by [coordinate, time]. It is smooth between `marks`, and ends on `faces`, if any."""

    at: Callable[[Floats], Floats]
    marks: Floats
    faces: dict[str, int]


def follow(spans: Sequence[Span], velocities: Sequence[Term], position: Floats, start: float, end: float) -> Path:
    """The path from `position` until `end`, or until it reaches an end of a span."""
    latest = end * (1 + _TOGETHER)
    if all(each.is_const for each in velocities):
        speeds = np.array([each.value for each in velocities])
        arrivals = [start + _time_to_end(span, x, v) for span, x, v in zip(spans, position, speeds, strict=True)]
        stop = min(*arrivals, latest)
        faces = {
            s.name: int(np.sign(v))
            for s, v, t in zip(spans, speeds, arrivals, strict=True)
            if t <= stop * (1 + _TOGETHER)
        }
        return Path(
            lambda t: position[:, None] + speeds[:, None] * (t - start), np.array([start, min(stop, end)]), faces
        )
    return _integrate(spans, velocities, position, start, end, latest)


def _time_to_end(span: Span, position: float, speed: float) -> float:
    return ((span.high if speed > 0 else span.low) - position) / speed if speed else math.inf


def _integrate(
    spans: Sequence[Span], velocities: Sequence[Term], position: Floats, start: float, end: float, latest: float
) -> Path:
    from scipy.integrate import solve_ivp

    leaves = [var(span.name) for span in spans]
    low, high = np.array([span[1:] for span in spans]).T
    sizes = np.maximum(np.abs(position), np.where(np.isfinite(high - low), high - low, 1e-6))

    is_timed = any(NOW in each.leaves for each in velocities)

    def blow_up(elapsed: float) -> SolverError:
        names = ", ".join(span.name for span in spans)
        return SolverError(f"{names} blows up near t = {start + elapsed:.4g}. Give it bounds=, or stop sooner.")

    def field(elapsed: float, x: Floats) -> Floats:
        if not np.abs(x).max() < 1e100:
            raise blow_up(elapsed)
        values = dict(zip(leaves, x, strict=True)) | {NOW: start + elapsed}
        speeds = np.array([evaluate(each, values) for each in velocities])
        if np.isfinite(speeds).all():
            return speeds
        values |= dict(zip(leaves, np.clip(x, low, high), strict=True))  # a trial step may overshoot an end
        return np.array([evaluate(each, values) for each in velocities])

    ends = [
        (k, side, at)
        for k, span in enumerate(spans)
        for side, at in ((-1, span.low), (1, span.high))
        if math.isfinite(at)
    ]
    events = [_crossing(k, side, at + side * 1e-14 * sizes[k]) for k, side, at in ends]
    rough = solve_ivp(field, (0, latest - start), position, "LSODA", rtol=1e-4, atol=1e-6 * sizes, events=events)
    sizes = np.where(position == 0, np.abs(rough.y).max(axis=1) + 1e-300, np.abs(position))
    nudges = np.diag(1e-7 * sizes)
    jacobian = np.array([(field(0, position + nudge) - field(0, position)) / nudge.sum() for nudge in nudges])
    is_stiff = rough.njev > 1 or np.abs(np.linalg.eigvals(np.nan_to_num(jacobian))).max() * rough.t[-1] > 200
    method = "LSODA" if is_stiff else "DOP853"
    turns = [lambda elapsed, x, k=k: field(elapsed, x)[k] for k in range(len(spans))] * (len(spans) > 1 or is_timed)

    def run(duration: float) -> Any:
        tolerances = {"rtol": 1e-12, "atol": 1e-13 * sizes, "events": events + turns, "dense_output": True}
        return solve_ivp(field, (0, duration), position, method, **tolerances)

    found = run(latest - start)
    # An end can be crossed and crossed back within one step. The turning point shows it, and bounds a second try.
    turning = zip(chain(*found.t_events[len(ends) :]), chain(*found.y_events[len(ends) :]), strict=True)
    if beyond := [time for time, x in turning if ((x < low - 1e-9 * sizes) | (x > high + 1e-9 * sizes)).any()]:
        found = run(min(beyond))
    if found.status < 0 or not np.isfinite(found.y).all():
        raise blow_up(found.t[-1])
    last, speeds = found.y[:, -1], field(found.t[-1], found.y[:, -1])
    slack = np.abs(speeds) * _TOGETHER * (start + found.t[-1]) + 1e-13 * sizes
    faces = {spans[k].name: side for k, side, at in ends if side * (at - last[k]) <= slack[k] and side * speeds[k] >= 0}
    marks = found.t[:: 1 if method == "DOP853" else 6]
    marks = np.unique(np.minimum(start + np.append(marks, found.t[-1]), end))
    return Path(lambda t: np.clip(found.sol(t - start), low[:, None], high[:, None]), marks, faces)


def _crossing(index: int, side: int, level: float) -> Callable[[float, Floats], float]:
    def distance(_: float, x: Floats) -> float:
        return float(side * (x[index] - level))

    vars(distance).update(terminal=True, direction=1)
    return distance


@cache
def _collocation() -> tuple[Floats, Floats]:
    """From the values at a panel's nodes: the integrals up to each node, and the two last Legendre coefficients."""
    positions = 2 * gauss_rule(PANEL_NODES)[0] - 1
    to_series = np.linalg.inv(legendre.legvander(positions, PANEL_NODES - 1))
    return legendre.legval(positions, legendre.legint(to_series, lbnd=-1, scl=0.5)).T, to_series[-2:]


def decay(
    marks: Floats,
    masses: Floats,
    generator: Callable[[Floats], Floats],
    watched: Callable[[Floats], Floats],
    tolerance: float,
) -> tuple[Floats, Floats, Floats]:
    """Solve d(masses)/dt = generator(t) @ masses by Gauss collocation, on panels that are halved until it is resolved.

    `generator` maps times to [time, row, column], and `watched` to [curve, time], for curves that must be resolved
    too. Returns the edges of the panels, the masses at their nodes by [node, location], and the masses at the end.
    It stops early once nothing is left.
    """
    nodes, weights = gauss_rule(PANEL_NODES)
    integrate, highest = _collocation()
    count, whole, span = len(masses), masses.sum(), marks[-1] - marks[0]
    edges, at_nodes, pending = [float(marks[0])], [np.empty((0, count))], marks[:0:-1].tolist()
    usual = np.abs(watched(np.append(marks[0] + span * nodes, (marks[1:] + marks[:-1]) / 2))).max(axis=1)
    while pending and masses.sum() > 1e-30 * whole:
        if len(edges) > len(marks) + _MOST_PANELS:
            raise UnsupportedModelError(
                f"a rate or a measure changes too abruptly near t = {edges[-1]:g} to be followed."
            )
        width = pending[-1] - edges[-1]
        matrices = generator(edges[-1] + width * nodes)
        equations = np.eye(PANEL_NODES * count) - width * np.einsum("ab,bij->aibj", integrate, matrices).reshape(
            -1, PANEL_NODES * count
        )
        inside = np.linalg.solve(equations, np.tile(masses, PANEL_NODES)).reshape(-1, count)
        slopes = np.einsum("aij,aj->ai", matrices, inside)
        error = width * np.abs(highest @ slopes).sum()
        allowed = tolerance * (width * np.abs(slopes).sum(axis=1).max() + 1e-6 * min(masses.sum(), 1e-3 * whole))
        curves = watched(edges[-1] + width * nodes)
        sizes = np.maximum(np.abs(curves).max(axis=1), 1e-4 * usual)
        is_coarse = (np.abs(curves @ highest.T).sum(axis=1) > 0.03 * tolerance * sizes).any()
        if (error > allowed or is_coarse) and width > max(1e-22 * span, 1e-12 * edges[-1]):
            pending.append(edges[-1] + width / 2)
            continue
        masses = np.maximum(masses + width * weights @ slopes, 0)
        edges.append(pending.pop())
        at_nodes.append(inside)
    return np.array(edges), np.concatenate(at_nodes), masses
