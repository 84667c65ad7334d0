"""One solve of the expansion. It holds all that it needs, so that it can be sent to another process."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.equations import Equations
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis
from pdmpdsl.engines.finite_volume.expansion.system import Balance, System
from pdmpdsl.engines.finite_volume.expansion.time_axis import Grid

ALL_STOPPED, ALL_ENDED = 30.0, 18.0
"""The cumulative hazard past which no history is left to follow: on a curve, and for a mean time."""
_STEPS_THAT_COUNT, _ROUGHEST = 10, 1e-4
"""A step that spans less than one in so many of the histories' ends has a looser tolerance, up to this."""
_PREDICTOR = 4
"""The most earlier steps from which the next is guessed."""


@dataclass(frozen=True)
class Solve:
    """`rates` are by [step, trigger]. `start` is the state at time 0 if there is a `grid`, and else a guess.

    `start` is by row and `initial` by axis. Histories that stop begin again from `refill`, if that is given.
    """

    equations: Equations
    axes: dict[int, Axis]
    balance: Balance
    rates: Floats
    start: Floats
    initial: list[Floats]
    tolerance: float
    grid: Grid | None = None
    stops: tuple[int, ...] = ()
    """The outputs whose sum is the rate at which histories stop."""
    refill: Floats | None = None
    hazard: float = 0.0
    """If only the end of histories is asked for, about the rate at which they stop. Steps that few span are rough."""

    def run(self) -> Floats:
        """The outputs by [output, step], given that histories have not stopped. The steps end when all have."""
        system = System(self.equations, self.rates, self.axes)
        state = self.start[:, None].copy()
        for axis in reversed(self.initial):
            state = np.kron(state, axis[None])
        state /= system.masses(state).sum()
        if self.grid is not None:
            return self._march(system, state, self.grid)
        refill = state if self.refill is None else self.refill[:, None] / system.masses(self.refill[:, None]).sum()
        return system.outputs(system.balanced(self.balance, 0.0, state, refill, self.tolerance))[:, None]

    def _march(self, system: System, state: Floats, grid: Grid) -> Floats:
        states, outputs, stopped = [state], [system.outputs(state)], 0.0
        stops = list(self.stops)
        for k in range(1, len(grid.times)):
            check_deadline()
            system.go_to(k)
            weights, count = grid.weights[k], min(_PREDICTOR, (k + 1) // 2)
            inflow = _combined(-weights[1:], states)
            guess = _combined(np.array([(-1) ** j * math.comb(count, j + 1) for j in range(count)]), states)
            growth = max(float(system.outputs(guess)[stops].sum()), 0.0) if stops else 0.0
            balance = self.balance._replace(shift=weights[0], growth=growth, damping=0.0)
            span = grid.times[k] - grid.times[k - 1]
            share = (
                min(_STEPS_THAT_COUNT * self.hazard * span * math.exp(-max(stopped, 0.0)), 1.0) if self.hazard else 1.0
            )
            tolerance = max(min(self.tolerance / max(share, 1e-300), _ROUGHEST), self.tolerance)
            states = [system.balanced(balance, inflow, guess, guess, tolerance), *states[: _PREDICTOR - 1]]
            outputs.append(system.outputs(states[0]))
            stopped += min(outputs[-1][stops].sum(), outputs[-2][stops].sum()) * span
            if stopped > (ALL_ENDED if self.hazard else ALL_STOPPED):
                break
        return np.array(outputs).T


def _combined(weights: Floats, states: list[Floats]) -> Floats:
    total = weights[0] * states[0]
    for weight, state in zip(weights[1:], states[1:], strict=False):
        total += weight * state
    return total
