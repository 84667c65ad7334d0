"""The equations with some lasting clocks meshed, at one step of time, and their solution by iteration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.equations import Equations
from pdmpdsl.engines.finite_volume.expansion.graph import NONE, Integers
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.gmres import gmres

_RESTART, _MOST_RESTARTS = 50, 8
_LEAST_DECAY = 1e-3
"""Over the pace of events, the slowest decay that the preconditioner expects of an age."""


class Balance(NamedTuple):
    """How to iterate. `scales` are, by row, the errors that would matter as much; `pace` is a typical rate of events.

    `damping` is added to both sides, for modes that nothing leaves.
    """

    order: Integers
    scales: Floats
    pace: float
    shift: float = 0.0
    growth: float = 0.0
    damping: float = 0.0


class System:
    """`axes` are by position among the lasting clocks. `rates` are by [step, trigger], as in the mean field."""

    def __init__(self, equations: Equations, rates: Floats, axes: Mapping[int, Axis] | None = None) -> None:
        self.equations, self._meshed, timing = equations, dict(axes or {}), equations.timing
        steps, count = len(rates), len(self._meshed)
        self.size = size = max((each.entries.shape[1] for each in self._meshed.values()), default=1)
        self.shape = (equations.rows, size**count)
        self._axis_of, self._all_ends = np.full(len(timing.owners), NONE), np.zeros((steps, len(timing.owners), size))
        self._entries, self._triangles = np.empty((steps, count, size)), np.empty((steps, count, size, size), complex)
        self._vectors = np.empty((steps, 2, count, size, size), complex)
        for number, (position, axis) in enumerate(self._meshed.items()):
            is_own = timing.membership[position] > 0
            self._axis_of[is_own], self._all_ends[:, is_own] = number, axis.exits
            self._entries[:, number], self._triangles[:, number] = axis.entries, axis.triangles
            self._vectors[:, 0, number], self._vectors[:, 1, number] = axis.vectors.conj().mT, axis.vectors
        self._all_rates = np.where(self._axis_of == NONE, rates, 1.0)
        self._by_clock = (rates * (self._axis_of == NONE)) @ timing.membership.T
        self._positions = np.array(list(self._meshed), dtype=np.int64)
        self._speeds = np.ascontiguousarray(equations.speeds[self._positions])
        counted, self._counted_axes = equations.counted, []
        for number in range(count):
            own = np.flatnonzero(self._axis_of[counted.triggers] == number)
            places = equations.mass_rows[counted.sources[own], None] * self.shape[1] + np.arange(size) * size**number
            self._counted_axes.append((own, places, counted.triggers[own]))
        self._digits = np.arange(size**count)[:, None] // size ** np.arange(count) % size
        self._is_mass = np.bincount(equations.mass_rows, minlength=equations.rows).astype(float)
        self.go_to(0)

    def go_to(self, step: int) -> None:
        from pdmpdsl.engines.finite_volume.expansion.kernel import Axes

        self._rates, self._ends = self._all_rates[step], self._all_ends[step]
        self._leaving = self.equations.plain_rates + self._by_clock[step] @ self.equations.speeds
        vectors = self._vectors[step].reshape(2, -1)
        self._axes = Axes(
            self._positions,
            self._speeds,
            self._entries[step],
            vectors,
            self._triangles[step],
            self._axis_of,
            self._digits,
        )
        self._step = step
        self._drifts = [
            (number, self.equations.by_row(self._speeds[number] / axis.speed - 1)[:, None] * axis.drift[step])
            for number, axis in enumerate(self._meshed.values())
            if axis.drift is not None
        ]

    def sweep(self, order: Integers, shift: float, inflow: Floats, x: Floats) -> None:
        from pdmpdsl.engines.finite_volume.expansion.kernel import sweep

        leaving = self._leaving + shift
        sweep(self.equations.layout, self._axes, order, self._rates, self._ends, leaving, inflow.ravel(), x.ravel())

    def masses(self, x: Floats) -> Floats:
        return x[:, 0].take(self.equations.mass_rows)

    def outputs(self, x: Floats) -> Floats:
        equations, counted = self.equations, self.equations.counted
        outputs = equations.values @ self.masses(x)
        if len(counted.sources):
            flows = equations.counted_flows @ x[:, 0] * self._rates[counted.triggers]
            for own, places, triggers in self._counted_axes:
                flows[own] = (x.take(places) * self._ends[triggers]).sum(axis=1)
            outputs[equations.timing.counted] += counted.gains @ (counted.weights * flows)
        return outputs

    def _add_drift(self, source: Floats, x: Floats) -> None:
        for number, drift in self._drifts:
            shape = (len(x), -1, self.size, self.size**number)
            source.reshape(shape)[...] += x.reshape(shape)[:, :, :1] * drift[:, None, :, None]

    def _slow_response(self, balance: Balance, masses: Floats) -> Floats:
        """From what a sweep changes in all modes together, to what is still to come of that in the slow ages.

        One sweep ages the axes only by the time between two events, which is far less than a life.
        """
        columns, speeds = self.shape[1], self._speeds @ masses
        slow = (balance.shift + _LEAST_DECAY * balance.pace) * np.eye(columns)
        for number, axis in enumerate(self._meshed.values()):
            inner, outer = self.size**number, columns // self.size ** (number + 1)
            along = np.einsum("aibajb->abij", slow.reshape(outer, self.size, inner, outer, self.size, inner))
            along -= speeds[number] * axis.renewal[min(self._step, len(axis.renewal) - 1)]
        response = balance.pace * np.linalg.inv(slow).T
        response[0] = response[:, 0] = 0
        return response

    def balanced(self, balance: Balance, inflow: Any, guess: Floats, refill: Floats, tolerance: float) -> Floats:
        """Solves (`shift` - `growth` - generator) x = inflow + a multiple of `refill`, for an x of mass 1.

        The multiple makes up for what is stopped, cut off or lost to sampling, and keeps the system well conditioned
        however seldom that happens.
        """
        order, scales, pace, shift, growth, damping = balance
        scales, pull = scales[:, None], (pace + shift) * refill

        def swept(x: Floats, source: Floats | None = None) -> Floats:
            """In place."""
            total = -self.masses(x).sum() * pull
            if source is not None:
                total += source
            if growth + damping:
                total += (growth + damping) * x
            self._add_drift(total, x)
            self.sweep(order, shift + damping, total, x)
            return x

        is_slow = bool(self._meshed) and shift < pace
        response, shape = (
            (self._slow_response(balance, self.masses(refill)), refill[:, :1]) if is_slow else (None, None)
        )

        def change(x: Floats, source: Floats | None = None) -> Floats:
            moved = swept(x.copy(), source) - x
            if response is not None:
                moved += shape * (self._is_mass @ moved @ response)
            return (moved / scales).ravel()

        def left(step: Floats) -> Floats:
            return -change(step.reshape(self.shape) * scales)

        x, source = guess, inflow + pull
        for _ in range(_MOST_RESTARTS):
            step, rest = gmres(left, change(x, source), tolerance, _RESTART)
            x = x + step.reshape(self.shape) * scales
            if not np.isfinite(rest) or not (mass := self.masses(x).sum()) > 0:
                break
            if rest <= tolerance:
                return x / mass
        raise UnsupportedModelError("the equations of its likely modes are too stiff to be solved by iteration.")
