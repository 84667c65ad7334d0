"""One step for a stiff field: the linearly implicit Euler method, extrapolated (Deuflhard 1985).

Slopes magnify errors in a stiff field, so the step's quartic is laid through the values at five points instead.
"""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.field import place, row, slopes_at
from pdmpdsl.engines.simulation.kernels.numba_extension import copy, inlined, kernel, reals_from
from pdmpdsl.engines.simulation.kernels.record import CURVE, END, ERROR, MISS, POINTS, RATES, START, TRIAL, Sim
from pdmpdsl.engines.simulation.kernels.slots import run

# The weights of the results of 1, 2, 3 and 4 Euler steps: for order 4, and for its difference from order 3.
_EXTRAPOLATED = (-1 / 6, 4.0, -27 / 2, 32 / 3)
_DIFFERENCE = (-1 / 6, 2.0, -9 / 2, 8 / 3)


@kernel
def _factor(sim: Sim, step: float) -> None:
    """The LU factors of I - step J. The Jacobian follows them in `matrix`."""
    size, matrix = sim.integrated, sim.matrix
    for index in range(size * size):
        matrix[index] = (index % (size + 1) == 0) - step * matrix[size * size + index]
    for column in range(size):
        pivot = column
        for line in range(column + 1, size):
            if abs(matrix[line * size + column]) > abs(matrix[pivot * size + column]):
                pivot = line
        sim.pivots[column] = pivot
        top, other = reals_from(matrix, column * size), reals_from(matrix, pivot * size)
        for index in range(column, size):
            top[index], other[index] = other[index], top[index]
        for line in range(column + 1, size):
            other = reals_from(matrix, line * size)
            if other[column]:
                other[column] /= top[column]
                for index in range(column + 1, size):
                    other[index] -= other[column] * top[index]


@kernel
def _euler(sim: Sim, time: float, step: float) -> None:
    """Move TRIAL one step, to `time`."""
    size, matrix, point, rates = sim.integrated, sim.matrix, row(sim, TRIAL), row(sim, RATES)
    slopes_at(sim, time, point, rates)
    for column in range(size):
        pivot = sim.pivots[column]
        rates[column], rates[pivot] = rates[pivot], rates[column]
        for line in range(column + 1, size):
            rates[line] -= matrix[line * size + column] * rates[column]
    for line in range(size - 1, -1, -1):
        for column in range(line + 1, size):
            rates[line] -= matrix[line * size + column] * rates[column]
        rates[line] /= matrix[line * size + line]
        point[line] += step * rates[line]
    if size < sim.first_gap:
        slopes_at(sim, time, point, rates)
        for component in range(size, sim.first_gap):
            point[component] += step * rates[component]


@kernel
def stiff_step(sim: Sim, time: float, step: float) -> float:
    """Step from START, in four quarters. Returns the step times a bound on the fastest rate of the field."""
    count, size, trial, errors, miss = sim.components, sim.integrated, row(sim, TRIAL), row(sim, ERROR), row(sim, MISS)
    place(sim, time, row(sim, START))
    run(sim, sim.jacobian_routine)
    fastest = 0.0
    for entry in range(sim.jacobian_entries):
        value = sim.s[sim.jacobian_slot[entry]]
        value = value if abs(value) < math.inf else 0.0
        sim.matrix[size * size + sim.jacobian_position[entry]] = value
        fastest = max(fastest, abs(value))
    copy(row(sim, POINTS), row(sim, START), count)
    for quarter in range(4):
        before, after = row(sim, POINTS + quarter), row(sim, POINTS + quarter + 1)
        copy(after, before, count)
        for order in range(4):
            small = step / (4 * (order + 1))
            _factor(sim, small)
            copy(trial, before, count)
            for index in range(order + 1):
                _euler(sim, time + quarter * step / 4 + (index + 1) * small, small)
            for component in range(count):
                rise = trial[component] - before[component]
                after[component] += _EXTRAPOLATED[order] * rise
                miss[component] = _DIFFERENCE[order] * rise + (miss[component] if order else 0.0)
        for component in range(count):
            errors[component] = abs(miss[component]) / 8 + (errors[component] if quarter else 0.0)
        place(sim, time + (quarter + 1) * step / 4, after)
        for switch in range(sim.levels, sim.switches):
            run(sim, sim.switch_routine[switch])
            after[sim.first_gap + switch - sim.levels] = sim.s[sim.switch_gap[switch]]
    _fit_quartic(sim)
    copy(row(sim, END), row(sim, POINTS + 4), count)
    return step * fastest


@inlined
def _fit_quartic(sim: Sim) -> None:
    """Interpolate the five POINTS. The highest coefficient gauges the error between them."""
    count, curve, errors = sim.components, row(sim, CURVE), row(sim, ERROR)
    for component in range(count):
        y = reals_from(row(sim, POINTS), component)
        a, b, c, d = y[count] - y[0], y[2 * count] - y[0], y[3 * count] - y[0], y[4 * count] - y[0]
        curve[component] = 16 * a - 12 * b + 16 / 3 * c - d
        curve[count + component] = -208 / 3 * a + 76 * b - 112 / 3 * c + 22 / 3 * d
        curve[2 * count + component] = 96 * a - 128 * b + 224 / 3 * c - 16 * d
        curve[3 * count + component] = -128 / 3 * a + 64 * b - 128 / 3 * c + 32 / 3 * d
        errors[component] += abs(curve[3 * count + component]) / 4000
