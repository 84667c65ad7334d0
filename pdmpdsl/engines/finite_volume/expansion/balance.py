"""Solves a system by iteration, for a state of mass 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.graph import Integers
from pdmpdsl.engines.finite_volume.expansion.system import System
from pdmpdsl.errors import UnsupportedModelError

_CYCLE, _MOST_STEPS, _MOST_NUMBERS = 50, 400, 40_000_000
"""The most sweeps in a cycle and in all. A cycle cannot be interrupted, so it holds only so many numbers."""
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
    order, scales, pace, shift, growth, damping = balance
    response = _slow_response(system, balance, refill) if system.shape[1] > 1 and shift < pace else None
    step = system.step(order, scales, shift + damping, growth + damping, pace + shift, refill, response)
    scaled, source = (guess / scales[:, None, None]).ravel(), np.zeros(guess.size) if inflow is None else inflow.ravel()
    tolerance *= math.sqrt(system.shape[2])
    longest = max(min(_CYCLE, _MOST_NUMBERS // guess.size), _SHORT_CYCLE)
    cycle, steps = _SHORT_CYCLE if guess.size > _LARGE else longest, 0
    while (steps := steps + cycle) <= _MOST_STEPS:
        check_deadline()
        first, rest = system.cycle(step, scaled, source, cycle + 1, tolerance)
        if rest <= tolerance:
            x = scaled.reshape(system.shape) * scales[:, None, None]
            if not ((mass := system.masses(x).sum(axis=0)) > 0).all():
                break
            return np.divide(x, mass, out=x)
        if not rest <= first or (cycle == longest and rest * (rest / first) ** (_MOST_STEPS / cycle) > tolerance):
            break
        if rest > _GOOD_CYCLE * first:
            cycle = min(2 * cycle, longest)
    raise UnsupportedModelError("the equations of its likely modes are too stiff to be solved by iteration.")


def _slow_response(system: System, balance: Balance, refill: Floats) -> Floats:
    """From what a sweep changes in all modes together, to what is still to come of that in the slow ages.

    One sweep ages the axes only by the time between two events, which is far less than a life.
    """
    decay = (balance.shift + _LEAST_DECAY * balance.pace) * np.eye(system.shape[1])
    response = balance.pace * np.linalg.inv(decay - system.slow_generator(system.masses(refill)))
    response[:, 0] = response[:, :, 0] = 0
    return response
