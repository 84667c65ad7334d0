"""Solves a system by iteration, for a state of mass 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.graph import Integers
from pdmpdsl.engines.finite_volume.expansion.system import System
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.gmres import gmres

_CYCLE, _MOST_STEPS = 50, 400
_SHORT_CYCLE, _LARGE, _GOOD_CYCLE = 7, 100_000, 0.1
"""Cycles are short for so many unknowns, where memory costs more than sweeps, while each leaves only this share."""
_LEAST_DECAY = 1e-3
"""Over the pace of events, the slowest decay that the preconditioner expects of an age."""


class Balance(NamedTuple):
    """How to iterate. `scales` are, by row, the errors that would matter as much; `pace` is a typical rate of events.

    `damping` is added to both sides, for modes that nothing leaves. `growth` may differ by lane.
    """

    order: Integers
    scales: Floats
    pace: float
    shift: float = 0.0
    growth: Floats | float = 0.0
    damping: float = 0.0


def balanced(
    system: System, balance: Balance, inflow: Floats | None, guess: Floats, refill: Floats, tolerance: float
) -> Floats:
    """Solves (`shift` - `growth` - generator) x = inflow + a multiple of `refill`, for an x of mass 1 in each lane.

    The multiple makes up for what is stopped, cut off or lost to sampling, and keeps the system well conditioned
    however seldom that happens. The lanes are iterated as one system.
    """
    step, scales = _Step(system, balance, refill), balance.scales[:, None, None]
    source = step.pull * refill
    if inflow is not None:
        source += inflow
    tolerance *= math.sqrt(system.shape[2])
    scaled, cycle, steps = (guess / scales).ravel(), _SHORT_CYCLE if guess.size > _LARGE else _CYCLE, 0
    while (steps := steps + cycle) <= _MOST_STEPS:
        residual = step.shortfall(scaled, source)
        correction, rest = gmres(step.shortfall, residual, tolerance, cycle)
        scaled -= correction
        if not np.isfinite(rest):
            break
        if rest <= tolerance:
            x = scaled.reshape(system.shape) * scales
            if not ((mass := system.totals(x)[0]) > 0).all():
                break
            return np.divide(x, mass, out=x)
        gain = rest / float(np.linalg.norm(residual))
        if cycle == _CYCLE and rest * gain ** ((_MOST_STEPS - steps) / cycle) > tolerance:
            break
        if gain > _GOOD_CYCLE:
            cycle = min(2 * cycle, _CYCLE)
    raise UnsupportedModelError("the equations of its likely modes are too stiff to be solved by iteration.")


class _Step:
    """One sweep, with what it leaves undone in the slow ages."""

    def __init__(self, system: System, balance: Balance, refill: Floats) -> None:
        self._system, self._balance, self.pull = system, balance, balance.pace + balance.shift
        (_, columns, lanes), self._flat = system.shape, (system.shape[0], -1)
        self._refill, self._ages = refill.reshape(self._flat), system.totals(refill)
        self._shape = refill[:, 0, 0].copy()
        self._factors = np.empty((3, columns, lanes))
        self._factors[0] = balance.growth + balance.damping
        self._response = self._slow_response(refill) if columns > 1 and balance.shift < balance.pace else None
        system.shift_by(balance.shift + balance.damping)

    def _slow_response(self, refill: Floats) -> Floats:
        """From what a sweep changes in all modes together, to what is still to come of that in the slow ages.

        One sweep ages the axes only by the time between two events, which is far less than a life.
        """
        system, balance = self._system, self._balance
        decay = (balance.shift + _LEAST_DECAY * balance.pace) * np.eye(system.shape[1])
        response = balance.pace * np.linalg.inv(decay - system.slow_generator(system.masses(refill)))
        response[:, 0] = response[:, :, 0] = 0
        return response

    def shortfall(self, scaled: Floats, source: Floats | None = None) -> Floats:
        """A state less what a step makes of it, both over the scales."""
        from pdmpdsl.engines.finite_volume.expansion.passes import combine, scaled_change

        system, scales, flat = self._system, self._balance.scales, self._flat
        scaled, state = scaled.reshape(flat), system.state.reshape(flat)
        np.multiply(scaled, scales[:, None], out=state)
        before, leaked = system.totals(system.state), system.leaked(system.state)
        # The mass that leaks comes back as `refill`, and so with other ages than it had. Those are put right.
        self._factors[1], self._factors[2] = -self.pull * before[0], leaked - leaked[0] * self._ages
        growth, pull, returned = self._factors.reshape(3, -1)
        combine(system.inflow.reshape(flat), state, growth, self._refill, pull, self._shape, returned)
        if source is not None:
            system.inflow += source
        system.add_drift()
        system.sweep(self._balance.order)
        if self._response is None:
            slow = np.zeros(before.size)
        else:
            slow = np.einsum("lij,jl->il", self._response, system.totals(system.state) - before, order="C").ravel()
        return scaled_change(scaled, state, scales, self._shape, slow).ravel()
