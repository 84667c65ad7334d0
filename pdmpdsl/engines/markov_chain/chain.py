"""A Markov chain in arrays, and the figures that solvers return for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.system import Integers, Jump, Structure, System

DENSE_STATES = 200
_CHEAP_ELIMINATION = 1e9


@dataclass(frozen=True)
class Chain:
    """`flows[j, i]` is the rate from state i to another state j, and `exits[i]` their sum.

    States are numbered outwards from the start; those of one `wave` were found together.
    """

    flows: Any
    exits: Floats
    initial: Floats
    outputs: Floats
    wave: Integers
    initial_counts: Floats
    jumps: tuple[Jump, ...] = ()
    schedule: tuple[tuple[float, int], ...] = ()

    @property
    def size(self) -> int:
        return len(self.exits)

    def system(self) -> System:
        from scipy.sparse import diags_array

        generator = (self.flows - diags_array(self.exits)).tocsr()
        structure = Structure(np.arange(self.size), self.wave, dimension=int(is_narrow(self.flows)))
        return System(
            generator.toarray() if self.size <= DENSE_STATES else generator,
            self.initial,
            np.ones(self.size),
            self.outputs,
            lambda: structure,
            initial_counts=self.initial_counts,
            jumps=self.jumps,
            schedule=self.schedule,
        )


class Figures(NamedTuple):
    """Outputs and their integrals, indexed by [0 or 1, output, time], with their errors."""

    values: Floats
    errors: Floats
    how: str


def is_narrow(flows: Any) -> bool:
    """Whether states lead only to states with nearby numbers, so that a factorisation stays sparse."""
    filled = np.flatnonzero(np.diff(flows.indptr))
    widths = np.maximum(filled - flows.indices[flows.indptr[filled]], 0).astype(float)
    return bool(widths @ widths <= _CHEAP_ELIMINATION)
