"""Block Gauss-Seidel over layers of unknowns, a layer being one cell of a slow clock across all modes.

A sweep from cell to cell follows one pass through the modes. This one also follows the parts that cycle many times
while that clock runs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.linear.direct import factorised
from pdmpdsl.numerics.system import Integers

TOLERANCE = 1e-11


def layer_sweep(generator: Any, layers: Integers, shift: float) -> Callable[[Floats], Floats]:
    """An approximate solver of (shift - generator) x = b, which leaves out what flows back to earlier layers."""
    order = np.argsort(layers, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(layers[order])) + 1)
    rows = [generator[own] for own in members]
    solvers = [factorised(part[:, own], shift) for own, part in zip(members, rows, strict=True)]

    def sweep(b: Floats) -> Floats:
        x = np.zeros(len(b))
        for own, part, solve in zip(members, rows, solvers, strict=True):
            x[own] = solve(b[own] + part @ x)
        return x

    return sweep


def iterated(apply: Callable[[Floats], Floats], b: Floats, start: Floats, most: int) -> Floats | None:
    """The non-negative solution of apply(x) = b by BiCGSTAB; None if it breaks down or needs more iterations."""
    from scipy.sparse.linalg import LinearOperator, bicgstab

    with np.errstate(all="ignore"):
        x, _ = bicgstab(LinearOperator((len(b),) * 2, apply, dtype=float), b, start, rtol=TOLERANCE, maxiter=most)
        is_solved = np.linalg.norm(apply(x) - b) <= 10 * TOLERANCE * np.linalg.norm(b)
    return np.maximum(x, 0) if is_solved else None


def only_stationary_state(generator: Any, layers: Integers, initial: Floats) -> Floats | None:
    """None if there are several, or if it was not found."""
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(generator, connection="strong")
    targets, sources = generator.nonzero()
    if count - len(np.unique(classes[sources[classes[sources] != classes[targets]]])) > 1:
        return None
    sweep = layer_sweep(generator, layers, 1e-13 * float(np.median(np.abs(generator.diagonal()))))
    guess = sweep(initial)
    guess /= guess.sum()
    # The term in the total probability makes the system regular.
    return iterated(lambda x: guess * x.sum() - sweep(generator @ x), guess, guess, 100)


def balanced(rates: Any) -> Any:
    """The generator with these rates off its diagonal, which is summed from them so that no digit is lost."""
    from scipy.sparse import diags_array

    others = rates - diags_array(rates.diagonal())
    return (others - diags_array(others.sum(axis=0))).tocsr()
