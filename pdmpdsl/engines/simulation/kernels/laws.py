"""Draws from laws, and their hazards."""

from __future__ import annotations

import math

from pdmpdsl.engines.simulation.kernels.numba_extension import inlined, kernel
from pdmpdsl.engines.simulation.kernels.random_numbers import exponential, normal, uniform
from pdmpdsl.engines.simulation.kernels.record import EXPONENTIAL, FIXED, GAMMA, LOGNORMAL, UNIFORM, WEIBULL, Reals, Sim


@kernel
def look_up(sim: Sim, law: int, keys: Reals, values: Reals, key: float) -> float:
    low, high = sim.law_from[law], sim.law_from[law + 1] - 1
    if key <= keys[low]:
        return values[low]
    if key >= keys[high]:
        return values[high]
    while high - low > 1:
        middle = (low + high) >> 1
        if keys[middle] <= key:
            low = middle
        else:
            high = middle
    return values[low] + (values[high] - values[low]) * (key - keys[low]) / (keys[high] - keys[low])


@inlined
def _gamma(sim: Sim, shape: float, scale: float) -> float:
    """Marsaglia and Tsang (2000), "A simple method for generating gamma variables"."""
    shifted = shape + 2 / 3 if shape < 1 else shape - 1 / 3
    scale = scale * uniform(sim) ** (1 / shape) if shape < 1 else scale
    while True:
        z = normal(sim)
        root = 1 + z / math.sqrt(9 * shifted)
        cube = root * root * root
        if root > 0 and math.log(uniform(sim)) < z * z / 2 + shifted * (1 - cube + math.log(cube)):
            return scale * shifted * cube


@inlined
def _from_table(sim: Sim, law: int, age: float) -> float:
    """The age at which the cumulative hazard has grown by a standard exponential number."""
    total = exponential(sim)
    if age > 0:
        total += look_up(sim, law, sim.table_age, sim.table_total, age)
    last = sim.law_from[law + 1] - 1
    if total > sim.table_total[last]:
        start = max(age, sim.table_age[last]) if age > 0 else sim.table_age[last]
        return start + (total - sim.table_total[last]) / sim.table_hazard[last]
    return look_up(sim, law, sim.table_total, sim.table_age, total)


@kernel
def draw(sim: Sim, law: int, age: float) -> float:
    """A value of the law, given that it exceeds `age` if that is positive. NaN for arguments that the law forbids."""
    family = sim.law_family[law]
    first, second = sim.s[sim.law_first[law]], sim.s[sim.law_second[law]]
    if family == FIXED:
        return first
    if family == EXPONENTIAL:
        return exponential(sim) / first if first > 0 else math.nan
    if family == WEIBULL:
        total = exponential(sim)
        if age > 0:
            total += (age / second) ** first
        if not (first > 0 and second > 0):
            return math.nan
        return second * (math.sqrt(total) if first == 2 else total ** (1 / first))
    if age <= 0:
        if family == LOGNORMAL:
            return math.exp(first + second * normal(sim)) if second > 0 else math.nan
        if family == UNIFORM:
            return first + (second - first) * uniform(sim) if second >= first else math.nan
        if family == GAMMA:
            return _gamma(sim, first, second) if 0 < first < math.inf and second > 0 else math.nan
    return _from_table(sim, law, age)


@kernel
def hazard(sim: Sim, law: int, age: float) -> float:
    family = sim.law_family[law]
    first, second = sim.s[sim.law_first[law]], sim.s[sim.law_second[law]]
    if family == EXPONENTIAL:
        return first
    if family == WEIBULL:
        return first / second * (age / second) ** (first - 1) if age >= 0 else 0.0
    if age < sim.table_age[sim.law_from[law]]:
        return 0.0
    return look_up(sim, law, sim.table_age, sim.table_hazard, age)
