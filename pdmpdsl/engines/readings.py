"""From the outputs of a solver to the figures of a measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.flat import FlatMeasure, FlatModel

ROUNDING = 2.3e-16
"""The relative error of one operation, rounded up."""

_LAST_DIGIT = 2.3e-16


class Reading(NamedTuple):
    """A measure on one mesh, at the probes. For a mean time, `other` is the probability of never arriving."""

    value: Floats
    other: Floats | None = None


def read(
    measure: FlatMeasure, name: str, index: Mapping[tuple[str, str], int], curves: Curves, times: Floats | None
) -> Reading:
    def output(role: str) -> Floats:
        values, integrals = curves.values[index[name, role]], curves.integrals[index[name, role]]
        if times is None or measure.over == "instant":
            return values
        return (
            integrals
            if measure.over == "cumulative"
            else np.where(times > 0, integrals / np.maximum(times, 1e-300), values)
        )

    if measure.kind == "mean_time":
        return Reading(curves.integrals[index[name, "value"]], output("value"))
    return Reading(output("value"), output("complement") if measure.is_probability else None)


def as_estimate(measure: FlatMeasure, reading: Reading, error: Floats | float = 0.0, floor: float = 0.0) -> Estimate:
    """A reading, brought within what the measure can be. `floor` adds that share of its scale to the error."""
    value, other = reading
    error = error + np.zeros(len(value))
    if measure.value == ZERO and all(weight.value >= 0 for weight, _ in (*measure.entries, *measure.firings)):
        value = np.maximum(value, 0.0)
    if not measure.is_probability or other is None:
        return Estimate(value, error + floor * np.abs(value[np.isfinite(value)]).max(initial=0.0))
    is_small, smaller = value < other, np.minimum(value, other).clip(0, 1)
    value, other = np.where(is_small, smaller, 1 - smaller), np.where(is_small, 1 - smaller, smaller)
    if measure.is_first_passage and measure.over == "instant":
        rising, falling = (value, other) if measure.kind == "reached" else (other, value)
        rising[:], falling[:] = np.maximum.accumulate(rising), np.minimum.accumulate(falling)
    return Estimate(value, error + floor * smaller.max() + _LAST_DIGIT * value * (other > 0), other)


def inexactness_of_laws(model: FlatModel) -> float:
    """The share of a figure that the tables of a numeric model's laws leave in doubt."""
    return sum(distribution(law).inexactness for law in {t.value for t in model.transitions if t.trigger == "law"})


def probability_estimate(value: Floats, complement: Floats, error: Floats) -> Estimate:
    """A probability in which the smaller side, which is known better, fixes the other."""
    smaller = np.minimum(np.maximum(np.minimum(value, complement), 0.0), 1.0)
    larger, is_rare = 1 - smaller, value < complement
    rounding = ROUNDING * (~is_rare & (smaller > 0))
    return Estimate(np.where(is_rare, smaller, larger), error + rounding, np.where(is_rare, larger, smaller))
