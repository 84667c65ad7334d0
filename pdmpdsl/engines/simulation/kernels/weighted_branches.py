"""Makes the unlikely branches of a jump, and the extreme draws in it, likely."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.laws import look_up
from pdmpdsl.engines.simulation.kernels.numba_extension import apart
from pdmpdsl.engines.simulation.kernels.random_numbers import uniform
from pdmpdsl.engines.simulation.kernels.record import EXPONENTIAL, GAMMA, LOGNORMAL, TABULATED, WEIBULL, Sim
from pdmpdsl.engines.simulation.kernels.weighted_record import TILTED

_STRETCH, _WIDENING = 6.0, 3.0
"""The tilted law multiplies a draw's cumulative hazard, or its normal deviate, by this."""


@apart
def tilted_draw(sim: Sim, law: int, value: float) -> float:
    """The value to take instead of one that was drawn. The tilted law is half the true one, and half a wider one."""
    family, first, second = sim.law_family[law], sim.s[sim.law_first[law]], sim.s[sim.law_second[law]]
    is_moved = sim.tilts == TILTED and uniform(sim) < 0.5
    if family == LOGNORMAL:
        deviate = (math.log(value) - first) / second * (_WIDENING if is_moved else 1.0)
        value, logarithm = (
            math.exp(first + second * deviate),
            deviate**2 / 2 * (1 - _WIDENING**-2) - math.log(_WIDENING),
        )
    elif family == GAMMA:
        factor = 1 + (_STRETCH - 1) / math.sqrt(max(first, 1.0))
        value *= factor if is_moved else 1.0
        logarithm = value / second * (1 - 1 / factor) - first * math.log(factor)
    elif family == EXPONENTIAL or family == WEIBULL:  # noqa: SIM109, as numba compiles `in` slowly
        shape, scale = (1.0, 1 / first) if family == EXPONENTIAL else (first, second)
        value *= _STRETCH ** (1 / shape) if is_moved else 1.0
        logarithm = (value / scale) ** shape * (1 - 1 / _STRETCH) - math.log(_STRETCH)
    elif family == TABULATED:
        total = look_up(sim, law, sim.table_age, sim.table_total, value) * (_STRETCH if is_moved else 1.0)
        value = look_up(sim, law, sim.table_total, sim.table_age, total) if is_moved else value
        logarithm = total * (1 - 1 / _STRETCH) - math.log(_STRETCH)
    else:
        return value
    sim.odds = min(sim.odds * (0.5 + 0.5 * math.exp(logarithm)), 1e150)
    return value


@apart
def tilted_branch(sim: Sim, first: int, end: int, chosen: int) -> int:
    """The branch to take instead of `chosen`. The tilted law is half the true one, and half an even one."""
    possible = 0
    for branch in range(first, end):
        possible += sim.s[sim.branch_weight[branch]] > 0
    if possible < 2:
        return chosen
    place = int(2 * possible * uniform(sim)) if sim.tilts == TILTED else possible
    for branch in range(first, end):
        if sim.s[sim.branch_weight[branch]] > 0:
            chosen = branch if place == 0 else chosen
            place -= 1
    sim.odds *= 0.5 + 0.5 / (possible * sim.s[sim.branch_weight[chosen]])
    return chosen
