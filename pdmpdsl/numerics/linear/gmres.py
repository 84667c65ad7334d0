"""The generalised minimal residual method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline

_NEARLY_SINGULAR = 1e-12
"""A pivot this far below the largest calls for least squares instead of substitution."""


def _norm(vector: Any) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def gmres(apply: Callable[[Any], Any], residual: Any, tolerance: float, most: int) -> tuple[Any, float]:
    """One cycle: the step that lowers the residual most, and the norm that remains.

    scipy's version spends extra products on its residual, and orthogonalises vector by vector.
    """
    if (norm := _norm(residual)) <= tolerance:
        return residual, norm
    basis = np.empty((most + 1, len(residual)), dtype=residual.dtype)
    basis[0] = residual / norm
    # Rotations keep the small problem triangular. It is held in lists, which are quicker than arrays at this size.
    columns: list[list[Any]] = []
    rotations: list[tuple[Any, float]] = []
    target: list[Any] = [norm]
    for k in range(most):
        check_deadline()
        vector = apply(basis[k])
        column, length = _orthogonalise(vector, basis[: k + 1])
        for row, (cosine, sine) in enumerate(rotations):
            upper, lower = column[row : row + 2]
            column[row : row + 2] = cosine.conjugate() * upper + sine * lower, cosine * lower - sine * upper
        pivot = math.hypot(abs(column[k]), length)
        cosine, sine = (column[k] / pivot, length / pivot) if pivot else (0.0, 1.0)
        rotations.append((cosine, sine))
        columns.append([*column[:k], pivot])
        target[k:] = cosine.conjugate() * target[k], -sine * target[k]
        if not abs(target[-1]) > tolerance or not length:
            break
        np.divide(vector, length, out=basis[k + 1])
    weights, left = _least_squares(columns, target)
    return weights @ basis[: len(columns)], left


def _orthogonalise(vector: Any, basis: Any) -> tuple[list[Any], float]:
    """In place. Returns what was taken of each row of the basis, and the length that is left."""
    before, taken = _norm(vector), 0
    for _ in range(2):
        overlaps = (basis @ vector.conj()).conj()
        vector -= overlaps @ basis
        taken = taken + overlaps
        if (length := _norm(vector)) > 0.01 * before:
            break
    return taken.tolist(), length  # type: ignore[attr-defined]


def _least_squares(columns: list[list[Any]], target: list[Any]) -> tuple[Any, float]:
    pivots, weights = [each[-1] for each in columns], target[:-1]
    if not math.isfinite(sum(pivots)):
        return np.full(len(columns), np.nan), math.nan
    if min(pivots) <= _NEARLY_SINGULAR * max(pivots):
        triangle = np.array([each + [0.0] * (len(target) - len(each)) for each in columns]).T
        solved = np.linalg.lstsq(triangle, np.array(target), rcond=1e-15)[0]
        return solved, _norm(triangle @ solved - target)
    for k in range(len(columns) - 1, -1, -1):
        weights[k] /= pivots[k]
        weights[:k] = [weight - weights[k] * entry for weight, entry in zip(weights[:k], columns[k], strict=False)]
    return np.array(weights), abs(target[-1])
