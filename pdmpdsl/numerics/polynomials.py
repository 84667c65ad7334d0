"""Legendre series on [0, 1]. numpy's own functions take longer to call than a small time step takes."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.evaluation import Floats


@cache
def _in_powers(degree: int) -> Floats:
    """The coefficients, by [power of 2x - 1, polynomial]."""
    columns = [legendre.leg2poly(series) for series in np.eye(degree + 1)]
    return np.array([np.pad(each, (0, degree + 1 - len(each))) for each in columns]).T


def legendre_at(x: Floats, degree: int) -> Floats:
    """The polynomials up to a degree, in a new last dimension."""
    powers = np.vander((2 * x - 1).ravel(), degree + 1, increasing=True)
    return (powers @ _in_powers(degree)).reshape(*x.shape, degree + 1)


def combined(weights: Any, arrays: Any) -> Any:
    """Sums of the arrays along their first dimension, one for each row of weights."""
    arrays = np.asarray(arrays)
    return (weights @ arrays.reshape(len(arrays), -1)).reshape(*weights.shape[:-1], *arrays.shape[1:])
