"""A discretised process, as the solvers see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats

Integers = NDArray[np.int64]
Matrix = Any
"""A scipy sparse matrix in CSR form, or a dense array for a small system."""


@dataclass(frozen=True)
class Structure:
    """How the unknowns lie, for iterative solvers.

    `cell` numbers the cell of each unknown, in an order that follows the flow. `group` numbers sets of unknowns of
    similar size. `coarse` gives cheaper problems, each of which resolves one axis only: for every unknown, the coarse
    one that it adds to, or -1. They are numbered in a good order for elimination.
    """

    cell: Integers
    group: Integers
    coarse: Callable[[], Sequence[Integers]] | None = None
    dimension: int = 0

    def restricted(self, kept: Integers) -> Structure:
        whole = self.coarse
        coarse = (lambda: [each[kept] for each in whole()]) if whole else None
        return Structure(self.cell[kept], self.group[kept], coarse, self.dimension)

    def reversed(self) -> Structure:
        """The structure for the transposed operator."""
        return Structure(self.cell.max() - self.cell, self.group, self.coarse, self.dimension)


@dataclass(frozen=True)
class Jump:
    """What a calendar instant does. All three act on the state before it.

    `counts` is added to the integrals of the outputs, and `offsets` to the outputs at that very instant.
    """

    matrix: Matrix
    counts: Floats
    offsets: Floats


@dataclass(frozen=True)
class Delay:
    """The outputs `inputs`, as they were `duration` ago, feed the state by `effects` and the outputs by `counts`."""

    duration: float
    inputs: Integers
    effects: Floats
    counts: Floats


@dataclass(frozen=True)
class Factored:
    """Dense generators and outputs, to be summed with the `factors` of the times, which lie along a last axis."""

    generators: Floats
    outputs: Floats
    factors: Callable[[Floats], Floats]


@dataclass(frozen=True)
class System:
    """d(state)/dt = generator @ state, observed as outputs @ state. `mass @ state` is the total probability."""

    generator: Matrix
    initial: Floats
    mass: Floats
    outputs: Floats
    structure: Callable[[], Structure]
    initial_offsets: Floats | float = 0.0
    """Added to the outputs at time 0."""
    initial_counts: Floats | float = 0.0
    """The integrals of the outputs at time 0."""
    jumps: tuple[Jump, ...] = ()
    schedule: tuple[tuple[float, int], ...] = ()
    """The sorted calendar instants, each with its index into `jumps`."""
    varying: Callable[[float], tuple[Matrix, Floats]] | None = None
    """The generator and the outputs at a time, if they depend on it."""
    factored: Callable[[], Factored] | None = None
    """The same as `varying`, for many times at once, where time enters only as a factor."""
    delays: tuple[Delay, ...] = ()
    longest_step: float = np.inf
    stops: tuple[float, ...] = ()
    """Sorted times that no step may pass, lest it miss a feature of `varying`."""
    frozen: Callable[[], Sequence[frozenset[int]]] = tuple
    """For each coordinate, the groups that never change it. Within them there is a stationary state for each value."""

    @property
    def size(self) -> int:
        return len(self.initial)

    def observing(self, rows: Floats) -> System:
        """The same system with other outputs."""
        varying, silent = self.varying, np.zeros_like(rows)
        return replace(
            self,
            outputs=rows,
            initial_offsets=0.0,
            initial_counts=0.0,
            jumps=tuple(Jump(each.matrix, silent, silent) for each in self.jumps),
            varying=(lambda time: (varying(time)[0], rows)) if varying else None,
            factored=None,
        )


@dataclass(frozen=True)
class Feed:
    """What moving point masses add between two calendar instants.

    Panel k spans `starts[k]` to `ends[k]`, and owns as many columns of `sources` (the rate at which the state is fed)
    and of `outputs` as it has Gauss nodes. An impulse is a time, a vector added to the state, and counts.
    """

    starts: Floats
    ends: Floats
    sources: Matrix
    outputs: Floats
    impulses: tuple[tuple[float, Floats, Floats], ...]
    breaks: tuple[float, ...]
    """The times at which an atom sets out or arrives."""
    instants: tuple[tuple[float, Floats], ...]
    """What to add to the outputs at the very instants at which atoms stand on a threshold."""
    stops: tuple[float, ...] = ()
    """Sorted times at which the sources step. Inside a time step, that could escape its error."""


class PointMasses(Protocol):
    """Point masses that are followed outside the state vector."""

    def jump(self, kind: int | None, before: Floats) -> tuple[Floats, Floats, Floats]:
        """Take a calendar jump (None: the start). Returns what to add to the state after it, the counts and offsets."""

    def travel(self, start: float, end: float) -> Feed: ...

    def outputs(self, time: float) -> Floats:
        """What the atoms add to the outputs where they now stand."""


@dataclass(frozen=True)
class Curves:
    """The outputs and their integrals, by output and time, and the state at the last time."""

    values: Floats
    integrals: Floats
    state: Floats
    is_stepped: bool = False
    """Time steps were taken, so that their tolerance is part of the error."""
    passing_time: float = 0.0
    """In the long run, the mean time spent in states that are left for good."""


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def sparse(matrix: Matrix) -> Any:
    from scipy.sparse import csr_array

    return csr_array(matrix)


def restricted(matrix: Matrix, kept: Integers) -> Matrix:
    return matrix if len(kept) == matrix.shape[0] else matrix[kept][:, kept]


def with_leak(generator: Matrix, unknown: int, rate: float) -> Matrix:
    """The generator, with one unknown losing probability at a further rate."""
    from scipy.sparse import csr_array

    leak = csr_array(([rate], ([unknown], [unknown])), shape=generator.shape)
    return generator - (leak.toarray() if isinstance(generator, np.ndarray) else leak)
