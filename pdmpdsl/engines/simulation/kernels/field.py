"""The integrator's view of the model: a vector of components, and their slopes.

Time here is counted from the start of the stretch, which keeps small steps exact late in a long history.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.flows import carried
from pdmpdsl.engines.simulation.kernels.numba_extension import inlined, kernel, reals_from
from pdmpdsl.engines.simulation.kernels.record import END, ERROR, GAP_SIZE, START, Reals, Sim
from pdmpdsl.engines.simulation.kernels.slots import run

_TOLERANCE = 1e-8


@inlined
def row(sim: Sim, index: int) -> Reals:
    return reals_from(sim.stages, index * sim.components)


@kernel
def place(sim: Sim, time: float, point: Reals) -> None:
    """Put the variables where they are at this time."""
    for variable in range(sim.closed):
        sim.s[variable] = carried(sim, variable, sim.anchor[variable], time)
    for component in range(sim.integrated):
        variable = sim.closed + component
        sim.s[variable] = min(max(point[component], sim.low[variable]), sim.high[variable])


@kernel
def slopes_at(sim: Sim, time: float, point: Reals, slopes: Reals) -> None:
    place(sim, time, point)
    run(sim, sim.field_routine)
    for component in range(sim.components):
        slope = sim.s[sim.component_slope[component]]
        # A hazard may be infinite at age 0, and a gap may have no value where the model does not use it.
        is_idle = component >= sim.first_gap and not abs(row(sim, START)[component]) < math.inf
        is_singular = time == 0 and component >= sim.first_age and math.isinf(slope)
        slopes[component] = 0.0 if is_idle or is_singular else slope


@kernel
def step_error(sim: Sim) -> float:
    """The largest error of the step over what is allowed. Its component becomes the suspect."""
    start, end, errors = row(sim, START), row(sim, END), row(sim, ERROR)
    worst = 0.0
    for component in range(sim.components):
        if errors[component] == 0 or (component >= sim.first_gap and not abs(start[component]) < math.inf):
            continue
        size = max(abs(start[component]), abs(end[component]), sim.peak[component], 1e-30)
        if component >= sim.first_gap:
            size = max(size, sim.s[sim.switch_gap[component - sim.first_gap + sim.levels] + GAP_SIZE])
        ratio = abs(errors[component]) / (_TOLERANCE * size)
        if not (ratio < math.inf and abs(end[component]) < math.inf):
            sim.culprit = component
            return math.inf
        if ratio > worst:
            worst, sim.culprit = ratio, component
    return worst
