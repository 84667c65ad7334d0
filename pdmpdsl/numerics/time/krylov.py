"""A small system with nearly the same outputs as a large one, by Arnoldi's method on (shift - generator)^-1."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eig, lu_factor, lu_solve

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Structure, System

_EXHAUSTED = 1e-13  # A new direction that is this small a share of its vector holds only rounding.


def projected(system: System, count: int, shift: float, horizon: float) -> System:
    """A dense system with no calendar, in at most `count` directions. It is most accurate at times near 1 / `shift`.

    Unknowns that are never left stay as they are, and get just what the others lose, so rare events keep their digits.
    """
    generator = system.generator
    is_moving = generator.any(axis=0)
    moving, resting = np.flatnonzero(is_moving), np.flatnonzero(~is_moving)
    basis, hessenberg = _arnoldi(generator[np.ix_(moving, moving)], system.initial[moving], count, shift)
    size = len(basis)
    inner = _stable(shift * np.eye(size) - np.linalg.inv(hessenberg), horizon)
    # In the new coordinates, the first unknown is the probability of all the moving ones.
    mass = basis @ system.mass[moving]
    change = np.linalg.qr(mass[:, None], mode="complete")[0].T * np.linalg.norm(mass)
    change[0] = mass
    back = basis.T @ (inverse := np.linalg.inv(change))
    small = np.zeros((size + len(resting),) * 2)
    small[:size, :size], small[size:, :size] = change @ inner @ inverse, generator[np.ix_(resting, moving)] @ back
    small[0] = -system.mass[resting] @ small[size:]
    return System(
        small,
        np.concatenate([change @ basis @ system.initial[moving], system.initial[resting]]),
        np.concatenate([np.eye(size)[0], system.mass[resting]]),
        np.hstack([system.outputs[:, moving] @ back, system.outputs[:, resting]]),
        lambda: Structure(*np.zeros((2, len(small)), dtype=np.int64)),
        system.initial_offsets,
        system.initial_counts,
    )


def _arnoldi(generator: Floats, start: Floats, count: int, shift: float) -> tuple[Floats, Floats]:
    """Orthonormal rows, and the action of the inverse among them. The generator is overwritten."""
    check_deadline()
    generator[np.diag_indices_from(generator)] -= shift
    factors = lu_factor(generator.T, overwrite_a=True, check_finite=False)
    basis, hessenberg = np.zeros((count + 1, len(start))), np.zeros((count + 1, count))
    basis[0] = start / np.linalg.norm(start)
    for k in range(count):
        check_deadline()
        vector = -lu_solve(factors, basis[k], trans=1, check_finite=False)
        for _ in range(2):
            vector -= (overlaps := basis[: k + 1] @ vector) @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        if hessenberg[k + 1, k] < _EXHAUSTED * np.linalg.norm(hessenberg[:, k]):
            break
        basis[k + 1] = vector / hessenberg[k + 1, k]
    return basis[: k + 1], hessenberg[: k + 1, : k + 1]


def _stable(generator: Floats, horizon: float) -> Floats:
    """Projection can leave a few quick modes of next to no weight that grow. They are made to decay instead."""
    rates, left, right = eig(generator, left=True)
    for k in np.flatnonzero(rates.real * horizon > 1):
        generator = generator - 2 * rates[k].real * np.outer(right[:, k], left[:, k].conj()) / np.vdot(
            left[:, k], right[:, k]
        )
    return generator.real
