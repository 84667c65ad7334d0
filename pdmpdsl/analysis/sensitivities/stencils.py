"""The slope at zero of a function that is known at a few steps, with a bound on its error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats


class Fit(NamedTuple):
    """`truncation` shrinks with the steps, unless there is a corner; `noise` grows as they shrink."""

    slope: float
    truncation: float
    noise: float


def _weights(steps: Floats, powers: Floats) -> Floats:
    """Applied to values at the steps, these give the coefficient of the first power in the fitted sum of powers."""
    unit = np.abs(steps).max()
    return np.linalg.inv((steps[:, None] / unit) ** powers)[0] / unit ** powers[0]


def _fitted(steps: Floats, values: Floats, errors: Floats, powers: Floats) -> Fit:
    """Steps come largest first. The fit without the largest tells how far the full one can be trusted."""
    full, short = _weights(steps, powers), _weights(steps[1:], powers[:-1])
    slope = float(full @ values)
    return Fit(slope, 2 * abs(slope - float(short @ values[1:])), float(np.abs(full) @ errors))


def one_sided(steps: Floats, changes: Floats, errors: Floats, base_error: float) -> Fit:
    """From the changes at steps of one sign."""
    powers = np.arange(1.0, len(steps) + 1)
    fit = _fitted(steps, changes, errors, powers)
    return fit._replace(noise=fit.noise + abs(_weights(steps, powers).sum()) * base_error)


def central(steps: Floats, changes: Floats, errors: Floats, base_error: float) -> Fit:
    """From the changes at positive steps (row 0) and at their negatives (row 1).

    Central differences would pass over a corner in silence, so the even part is searched for a term in |step|.
    """
    count, mean_errors = len(steps), errors.mean(axis=0)
    fit = _fitted(steps, (changes[0] - changes[1]) / 2, mean_errors, 2.0 * np.arange(count) + 1)
    weights = _weights(steps, np.append(1.0, 2.0 * np.arange(1, count)))
    corner, doubt = abs(weights @ changes.mean(axis=0)), np.abs(weights) @ mean_errors + abs(weights.sum()) * base_error
    return fit._replace(truncation=fit.truncation + 1.5 * max(float(corner - doubt), 0.0))
