"""One step of the 5(4) pair of Dormand and Prince (1980), with Shampine's quartic interpolant."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.field import row, slopes_at
from pdmpdsl.engines.simulation.kernels.numba_extension import kernel
from pdmpdsl.engines.simulation.kernels.record import CURVE, END, ERROR, SLOPES, START, TRIAL, Sim

_NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_WEIGHTS = (
    1 / 5,
    3 / 40, 9 / 40,
    44 / 45, -56 / 15, 32 / 9,
    19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729,
    9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656,
    35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84,
)  # fmt: skip
_ERRORS = (71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_QUARTIC = (
    -12715105075 / 11282082432, 0.0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
)  # fmt: skip
LAST_SLOPES = SLOPES + 6


@kernel
def explicit_step(sim: Sim, time: float, step: float) -> float:
    """Step from START, whose slopes are in SLOPES. Returns the step times the fastest rate of the field."""
    count, start, end, trial = sim.components, row(sim, START), row(sim, END), row(sim, TRIAL)
    slopes, first = row(sim, SLOPES), 0
    for stage in range(1, 7):
        point = end if stage == 6 else trial
        for component in range(count if stage == 6 else sim.integrated):
            total = 0.0
            for earlier in range(stage):
                total += _WEIGHTS[first + earlier] * slopes[earlier * count + component]
            point[component] = start[component] + step * total
        slopes_at(sim, time + _NODES[stage] * step, point, row(sim, SLOPES + stage))
        first += stage
    curve, pull, spread = row(sim, CURVE), 0.0, 0.0
    for component in range(count):
        error = quartic = 0.0
        for stage in range(7):
            error += _ERRORS[stage] * step * slopes[stage * count + component]
            quartic += _QUARTIC[stage] * step * slopes[stage * count + component]
        row(sim, ERROR)[component] = error
        rise, leaving = end[component] - start[component], step * slopes[component]
        arriving = step * slopes[6 * count + component]
        curve[component] = leaving
        curve[count + component] = 3 * rise - 2 * leaving - arriving + quartic
        curve[2 * count + component] = leaving + arriving - 2 * rise - 2 * quartic
        curve[3 * count + component] = quartic
        if component < sim.integrated:
            change, distance = arriving - step * slopes[5 * count + component], end[component] - trial[component]
            pull += change * change
            spread += distance * distance
    return math.sqrt(pull / spread) if spread > 0 else 0.0
