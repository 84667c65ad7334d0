"""Solves (shift - generator) x = b by factorising."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.errors import SolverError
from pdmpdsl.numerics.sparse_lu import sparse_lu
from pdmpdsl.numerics.system import Matrix

Solve = Callable[[Any], Any]

_MOST_FULL_ROWS = 100


class IterationFailed(SolverError):
    """A linear system could not be solved to its tolerance."""


def factorised(generator: Matrix, shift: complex, is_ordered: bool = False) -> Solve:
    """A function from b to x. If `is_ordered`, the unknowns are eliminated as they stand."""
    check_deadline()
    # The last digit keeps a matrix that is singular to rounding from being exactly so.
    diagonal = shift + 2e-16 * np.abs(generator.diagonal()) * (shift == 0)
    try:
        if isinstance(generator, np.ndarray):
            inverse = np.linalg.inv(np.diag(diagonal) - generator)
            return lambda b: inverse @ b
        from scipy.sparse import csr_array, diags_array

        matrix = csr_array(diags_array(diagonal) - generator)
        is_full = np.diff(matrix.indptr) > 10 * math.sqrt(len(diagonal))
        if not is_ordered and 0 < is_full.sum() <= _MOST_FULL_ROWS:
            return _bordered(matrix, is_full)
        return sparse_lu(matrix, is_ordered)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise IterationFailed(f"a linear system of {len(diagonal):,} unknowns is singular.") from error


def _bordered(matrix: Matrix, is_full: Any) -> Solve:
    """Eliminates the full rows last. Every age feeds age 0, and COLAMD ignores such rows, to great fill."""
    from scipy.linalg import lu_factor, lu_solve

    inner, border = np.flatnonzero(~is_full), np.flatnonzero(is_full)
    sparse_rows, full_rows = matrix[inner], matrix[border]
    solve_inner, feeding = sparse_lu(sparse_rows[:, inner]), full_rows[:, inner]
    responses = solve_inner(sparse_rows[:, border].toarray())
    corner = full_rows[:, border].toarray()
    schur = corner - feeding @ responses
    if not np.linalg.slogdet(schur)[0]:
        schur += np.diag(2e-16 * corner.diagonal())
    factors = lu_factor(schur, check_finite=False)

    def solve(b: Any) -> Any:
        x, partial = np.empty(b.shape, responses.dtype), solve_inner(b[inner])
        x[border] = lu_solve(factors, b[border] - feeding @ partial, check_finite=False)
        x[inner] = partial - responses @ x[border]
        return x

    return solve
