"""Figures with their bounds, as three rows over the times: the value, and the least and the most that it can be.

Probabilities and frequencies are sums of products with no subtraction, so the rows stay true bounds and rare events
keep their digits.
"""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.readings import ROUNDING, probability_estimate
from pdmpdsl.process.flat import FlatMeasure

_COMPLEMENT_ROUNDING = 1e-13
VALUE, LEAST, MOST = range(3)


def exactly(value: float) -> Floats:
    return np.full((3, 1), value)


def bounded(found: Estimate, measure: FlatMeasure, is_complement: bool) -> Floats:
    value, error = found.value, found.error
    if measure.is_probability:
        other = 1 - value if found.complement is None else found.complement
        # The rounding of a value near 1 is counted in its error, and says nothing of its complement.
        error = np.where(value > other, np.maximum(error - ROUNDING * value, _COMPLEMENT_ROUNDING * other), error)
        value = other if is_complement else value
    rows = np.array([value, value - error, value + error])
    if measure.is_probability:
        return np.minimum(np.maximum(rows, 0.0), 1.0)
    is_frequency = measure.value == ZERO
    return np.maximum(rows, 0.0) if is_frequency else rows


def from_sides(sides: Floats, errors: Floats) -> Estimate:
    """From the figures and errors of a measure, and for a probability those of its complement below them."""
    if len(sides) == 1:
        return Estimate(sides[0], errors[0])
    return probability_estimate(sides[0], sides[1], np.where(sides[0] < sides[1], errors[0], errors[1]))


def spread(rows: Floats) -> Floats:
    """The error of the value; infinite where it is not a number."""
    return np.fmin(np.maximum(rows[MOST] - rows[VALUE], rows[VALUE] - rows[LEAST]), np.inf)


def multiplied(first: Floats, second: Floats) -> Floats:
    """The product of figures of either sign."""
    corners = [one * other for one in first[LEAST:] for other in second[LEAST:]]
    return np.array([first[VALUE] * second[VALUE], np.min(corners, axis=0), np.max(corners, axis=0)])
