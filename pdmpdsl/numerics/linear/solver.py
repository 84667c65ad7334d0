"""Solves (shift - generator) x = b: directly where that is cheap, else by GMRES with sweeps along the flow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.numerics.linear.direct import IterationFailed, Solve, factorised
from pdmpdsl.numerics.linear.gmres import gmres
from pdmpdsl.numerics.system import Integers, Matrix, Structure, sparse

Sweep = Callable[[Any, Any], Any]

# Past these sizes, by the number of axes, the fill of a sparse LU costs more than iterating.
_DIRECT_SIZE = {0: 1500, 1: 30_000, 2: 2500, 3: 1200}
_DIRECT_SIZE_FOR_MANY_SHIFTS = 700
_SWEEPS_BEFORE_COARSE = 16
_RESTART = 60


class LinearSolver:
    """Shifted systems of one generator. `tolerance` is the relative accuracy wanted of each group of unknowns."""

    def __init__(
        self, generator: Matrix, structure: Callable[[], Structure], tolerance: float, many_shifts: bool = False
    ) -> None:
        self.generator, self._structure, self.tolerance = generator, structure, tolerance
        size = generator.shape[0]
        small = _DIRECT_SIZE_FOR_MANY_SHIFTS if many_shifts else _DIRECT_SIZE[3]
        self.is_direct = size <= small or (
            size <= _DIRECT_SIZE.get(axes := self.structure.dimension, 0) and not (many_shifts and axes > 1)
        )
        self._needs_coarse = False

    @cached_property
    def structure(self) -> Structure:
        return self._structure()

    @cached_property
    def _sweeper(self) -> Any:
        from pdmpdsl.numerics.linear.gauss_seidel import Sweeper

        return Sweeper(sparse(self.generator), self.structure.cell)

    @cached_property
    def _coarse(self) -> list[_Coarse]:
        problems = self.structure.coarse() if self.structure.coarse else ()
        return [_coarsened(sparse(self.generator), labels) for labels in problems if labels.max() >= 0]

    def shifted(self, shift: complex) -> Solve:
        """A function from b to x. With an iterative solver, b must be one vector."""
        if self.is_direct:
            return factorised(self.generator, shift)
        precondition = self.preconditioner(shift)
        return lambda b: self.iterate(lambda x: shift * x - self.product(x), precondition, b)

    def product(self, x: Any) -> Any:
        return self._sweeper.product(x)

    def preconditioner(self, shift: complex) -> Solve:
        check_deadline()
        return _Preconditioner(self._sweeper.prepared(shift), shift, lambda: self._coarse if self._needs_coarse else ())

    def unshifted_preconditioner(self) -> Solve:
        # A trace of a shift keeps the block of a cell that is never left from being singular.
        return self.preconditioner(1e-13 * float(np.median(np.abs(self.generator.diagonal()))))

    def iterate(self, apply: Solve, precondition: Solve, b: Any, x: Any = None) -> Any:
        """Restarted GMRES on the preconditioned residual, scaled so that rare groups count as much as likely ones."""
        if x is None:
            x = precondition(b)
        group, stalls, best = self.structure.group, 0, np.inf
        for _ in range(200):
            correction = precondition(b - apply(x))
            x = x + correction
            sizes = np.sqrt(np.bincount(group, np.abs(x) ** 2))
            if not sizes.any():
                return x
            scale = (sizes + 1e-14 * sizes.max())[group]
            residual = precondition(b - apply(x)) / scale
            can_escalate = self.structure.coarse is not None and not self._needs_coarse
            step, remaining = gmres(
                lambda y, scale=scale: precondition(apply(y * scale)) / scale,  # type: ignore[misc]
                residual,
                self.tolerance,
                _SWEEPS_BEFORE_COARSE if can_escalate else _RESTART,
            )
            x = x + step * scale
            if remaining <= self.tolerance:
                if (np.sqrt(np.bincount(group, np.abs(x) ** 2)) + 1e-14 * sizes.max() > 0.02 * sizes).all():
                    return x
                continue  # the scales were far too large, so the tolerance was too loose
            self._needs_coarse = True
            stalls, best = (stalls + 1, best) if remaining > 0.7 * best else (0, remaining)
            if stalls > 3:
                break
        if best < 100 * self.tolerance:
            return x
        raise IterationFailed(f"the linear solver stalled on {len(x):,} unknowns, with a residual of {best:.1e}.")


class _Coarse(NamedTuple):
    """`gather` sums unknowns into coarse ones, and `spread` shares those out evenly. `rows` is gather @ generator."""

    gather: Matrix
    spread: Matrix
    rows: Matrix
    generator: Matrix


def _coarsened(generator: Matrix, labels: Integers) -> _Coarse:
    from scipy.sparse import csr_array

    check_deadline()
    fine = np.flatnonzero(labels >= 0)
    _, coarse, counts = np.unique(labels[fine], return_inverse=True, return_counts=True)
    gather = csr_array((np.ones(len(fine)), (coarse, fine)), (len(counts), len(labels)))
    spread = csr_array((1 / counts[coarse], (fine, coarse)), (len(labels), len(counts)))
    rows = gather @ generator
    return _Coarse(gather, spread, rows, rows @ spread)


class _Preconditioner:
    """One block Gauss-Seidel sweep. If that proves too weak, each coarse problem is solved exactly after it.

    A sweep follows one pass through the modes. The coarse problems supply what it misses when one part cycles many
    times while another slowly ages.
    """

    def __init__(self, sweep: Sweep, shift: complex, coarse: Callable[[], Sequence[_Coarse]]) -> None:
        self._sweep, self._shift, self._coarse = sweep, shift, coarse
        self._solves: list[Solve] = []

    def __call__(self, b: Any) -> Any:
        x, problems = self._sweep(b, None), self._coarse()
        self._solves = self._solves or [factorised(each.generator, self._shift, is_ordered=True) for each in problems]
        for each, solve in zip(problems, self._solves, strict=True):
            x += each.spread @ solve(each.gather @ (b - self._shift * x) + each.rows @ x)
            x = self._sweep(b, x)
        return x
