"""Refuses a model that is too large before the memory is taken."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.terms import draws
from pdmpdsl.engines.finite_volume.compiler.assembly import Mesh
from pdmpdsl.engines.finite_volume.compiler.tensor import truncated_size
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import LimitError
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location

_LEAST_CELLS, _LEAST_ORDER = 2.5, 3


def _bytes_each(axes: int, order: int, couplings: float) -> float:
    """Per unknown: the matrix as it is assembled, the inverses of the cell blocks, and the Krylov vectors."""
    return 50 * couplings + 80 * math.comb(order + axes, order) + 1200


def _refusal(name: str, need: str, memory: float, locations: Sequence[Location], settings: Settings) -> LimitError:
    widest = ", ".join(span.name for span in max((each.spans for each in locations), key=len)) or "none"
    return LimitError(
        f"{name} needs {need} {memory / 1e9:.3g} GB, above the limit of {settings.max_memory / 1e9:.3g} GB; "
        f"one mode has the axes {widest}. "
        "Raise FiniteVolume(max_memory=), make some laws exponential, or use method=MonteCarlo()."
    )


class MemoryWatch:
    """Watches an exploration, and ends it as soon as even the coarsest meshes would be too much."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.settings = name, settings
        self._memory, self._started = 0.0, time.thread_time()

    def watch(self, locations: Sequence[Location]) -> None:
        check_deadline()
        axes = len(locations[-1].spans)
        unknowns = _LEAST_CELLS**axes * math.comb(_LEAST_ORDER + axes, axes)
        self._memory = self._memory * (len(locations) > 1) + unknowns * _bytes_each(axes, _LEAST_ORDER, 12 * axes)
        if self._memory > self.settings.max_memory:
            raise _refusal(self.name, "more than", self._memory, locations, self.settings)
        if time.thread_time() - self._started > max(self.settings.time_limit / 2, 10):
            raise LimitError(
                f"{self.name} has too many modes to list in time: {len(locations):,} so far. "
                "Raise the time limit, simplify the model, or use method=MonteCarlo()."
            )


def require_memory(layout: Layout, mesh: Mesh, settings: Settings) -> tuple[int, int]:
    """The number of unknowns on a mesh and about how many bytes they take, if that is within the limit."""
    unknowns, memory = 0, 0.0
    for location in layout.locations:
        axes = [mesh[span] for span in location.spans]
        size, order = truncated_size(axes), max((axis.order for axis in axes), default=0)
        coupled = max((len(term.variables) for term in location.terms()), default=0)
        couplings = (2 * len(axes) + len(location.exits)) * (order + 1) ** max(coupled, 1)
        stages = [stage for way in location.exits for outcome in way.outcomes for stage in outcome.stages]
        couplings += sum(mesh[e.span].size for stage in stages for e in stage.landings if e.span and draws(e.term))
        unknowns += size
        memory += size * _bytes_each(len(axes), order, couplings) + 8 * math.prod(axis.size for axis in axes)
    if memory > settings.max_memory:
        raise _refusal(layout.model.name, f"{unknowns:,} unknowns and about", memory, layout.locations, settings)
    return unknowns, int(memory)
