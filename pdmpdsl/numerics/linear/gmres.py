"""The generalised minimal residual method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats


def gmres(apply: Callable[[Any], Any], residual: Any, tolerance: float, most: int) -> tuple[Any, float]:
    """One cycle: the step that lowers the residual most, and the norm that remains.

    scipy's version spends extra products on its residual, and orthogonalises vector by vector.
    """
    norm = float(np.linalg.norm(residual))
    if norm <= tolerance:
        return residual, norm
    basis = np.empty((most + 1, len(residual)), dtype=residual.dtype)
    hessenberg = np.zeros((most + 1, most), dtype=residual.dtype)
    basis[0] = residual / norm
    null: Floats = np.ones(1, dtype=residual.dtype)  # the left null vector, whose length gives the residual
    for k in range(most):
        check_deadline()
        vector = apply(basis[k])
        for _ in range(2):
            before = np.linalg.norm(vector)
            overlaps = (basis[: k + 1] @ vector.conj()).conj()
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
            if (length := np.linalg.norm(vector)) > 0.01 * before:
                break
        hessenberg[k + 1, k] = length
        null = np.append(null, -(null @ hessenberg[: k + 1, k]) / (length + 1e-100))
        if norm / np.linalg.norm(null) <= tolerance:
            break
        basis[k + 1] = vector / length
    target = np.zeros(k + 2, dtype=residual.dtype)
    target[0] = norm
    weights = np.linalg.lstsq(hessenberg[: k + 2, : k + 1], target, rcond=1e-15)[0]
    return weights @ basis[: k + 1], float(np.linalg.norm(hessenberg[: k + 2, : k + 1] @ weights - target))
