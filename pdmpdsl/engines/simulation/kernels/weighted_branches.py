"""Makes the unlikely branches of a jump likely."""

from __future__ import annotations

from pdmpdsl.engines.simulation.kernels.numba_extension import kernel
from pdmpdsl.engines.simulation.kernels.random_numbers import uniform
from pdmpdsl.engines.simulation.kernels.record import Sim
from pdmpdsl.engines.simulation.kernels.weighted_record import TILTED


@kernel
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
