"""A batch of like solves. It holds all that it needs, so that it can be sent to another process."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.balance import Balance, balanced
from pdmpdsl.engines.finite_volume.expansion.equations import Equations
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis
from pdmpdsl.engines.finite_volume.expansion.system import System
from pdmpdsl.engines.finite_volume.expansion.time_axis import Grid

_ALL_STOPPED, _ALL_ENDED = 30.0, 18.0
"""The cumulative hazard past which no history is left to follow: on a curve, and for a mean time."""
_STEPS_THAT_COUNT, _ROUGHEST = 10, 1e-4
"""A step that spans less than one in so many of the histories' ends has a looser tolerance, up to this."""
_PREDICTOR = 4
"""The most earlier steps from which the next is guessed."""


@dataclass(frozen=True)
class Batch:
    """`rates` are by [step, trigger]. `start` is the state at time 0 if there is a `grid`, and else a guess.

    `start` is by row, `initial` by [lane, axis]. Histories that stop begin again from `refill`, if that is given.
    """

    equations: Equations
    lanes: list[dict[int, Axis]]
    balance: Balance
    rates: Floats
    start: Floats
    initial: list[list[Floats]]
    tolerance: float
    grid: Grid | None = None
    stops: tuple[int, ...] = ()
    """The outputs whose sum is the rate at which histories stop."""
    refill: Floats | None = None
    hazard: float = 0.0
    """If only the end of histories is asked for, about the rate at which they stop. Steps that few span are rough."""

    def run(self) -> tuple[list[Floats], int]:
        """The outputs, and the number of sweeps that they took."""
        system = System(self.equations, self.rates, self.lanes)
        return self._outputs(system), system.sweeps

    def _outputs(self, system: System) -> list[Floats]:
        """By lane, and then by [output, step], given that histories have not stopped, until all have."""
        equations = self.equations
        ages = np.column_stack([_product(each) for each in self.initial])
        state = equations.with_unit_mass(self.start)[:, None, None] * (ages / ages[0])
        if self.grid is not None:
            return self._march(system, state, self.grid)
        refill = state if self.refill is None else equations.with_unit_mass(self.refill)[:, None, None]
        return list(system.outputs(balanced(system, self.balance, None, state, refill, self.tolerance)).T[:, :, None])

    def _march(self, system: System, state: Floats, grid: Grid) -> list[Floats]:
        states, outputs, stops = np.zeros((_PREDICTOR, state.size)), [system.outputs(state)], list(self.stops)
        states[0], stopped, steps = state.ravel(), np.zeros(len(self.lanes)), np.ones(len(self.lanes), dtype=int)
        for k in range(1, len(grid.times)):
            check_deadline()
            system.go_to(k)
            inflow, guess = (_from_earlier(k, grid.weights[k]) @ states).reshape(2, *system.shape)
            growth = np.maximum(system.outputs(guess)[stops].sum(axis=0), 0.0) if stops else 0.0
            balance = self.balance._replace(shift=grid.weights[k][0], growth=growth, damping=0.0)
            span = grid.times[k] - grid.times[k - 1]
            state = balanced(system, balance, inflow, guess, guess, self._tolerance(span, stopped.min()))
            states[k % _PREDICTOR] = state.ravel()
            outputs.append(system.outputs(state))
            steps += stopped <= self._all_gone
            stopped += np.minimum(outputs[-1][stops].sum(axis=0), outputs[-2][stops].sum(axis=0)) * span
            if stopped.min() > self._all_gone:
                break
        return [each[:, :count] for each, count in zip(np.array(outputs).T, steps, strict=True)]

    @property
    def _all_gone(self) -> float:
        return _ALL_ENDED if self.hazard else _ALL_STOPPED

    def _tolerance(self, span: float, stopped: float) -> float:
        share = _STEPS_THAT_COUNT * self.hazard * span * math.exp(-max(stopped, 0.0)) if self.hazard else 1.0
        return max(min(self.tolerance / max(share, 1e-300), _ROUGHEST), self.tolerance)


def _from_earlier(step: int, derivative: Floats) -> Floats:
    """The weights of the earlier states, which are kept in a ring, in the inflow and in the guess."""
    weights, count = np.zeros((2, _PREDICTOR)), min(_PREDICTOR, (step + 1) // 2)
    places = (step - 1 - np.arange(_PREDICTOR)) % _PREDICTOR
    weights[0, places[: len(derivative) - 1]] = -derivative[1:]
    weights[1, places[:count]] = [(-1) ** j * math.comb(count, j + 1) for j in range(count)]
    return weights


def _product(ages: list[Floats]) -> Floats:
    """By column, in which the first axis varies fastest."""
    return np.kron(_product(ages[1:]), ages[0]) if ages else np.ones(1)
