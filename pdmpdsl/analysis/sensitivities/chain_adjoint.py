"""The adjoint of a large Markov chain, whose states are explored in arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdmpdsl.analysis.sensitivities.differences import infinite, size_of
from pdmpdsl.analysis.sensitivities.directions import Direction, Slope
from pdmpdsl.analysis.sensitivities.responses import WAY, respond
from pdmpdsl.core.progress import report
from pdmpdsl.engines.contract import Request, by_stop
from pdmpdsl.engines.markov_chain.engine import ChainProblem
from pdmpdsl.engines.settings import MAX_CHAIN_STATES, Settings
from pdmpdsl.errors import ModelError, UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.system import System
from pdmpdsl.process.flat import FlatModel

# Identical parts are not lumped here. Past this, differences on the lumped chain are the better way.
_MOST_STATES = 300_000
_BYTES_BY_STATE_IN_TIME = 20_000
_STEP = 1e-6


class ChainAdjoint:
    """Raises UnsupportedModelError for a model that it cannot serve."""

    def __init__(self, request: Request, settings: Settings) -> None:
        most = _MOST_STATES if request.steady else int(settings.max_memory / _BYTES_BY_STATE_IN_TIME)
        most = max(min(settings.max_modes or MAX_CHAIN_STATES, most), 1)
        self.request, self.settings = request, replace(settings, max_modes=most)
        self.problem = self._problem(request.model)
        if self.problem.chain.schedule or (request.times is not None and not request.times[0]):
            raise UnsupportedModelError("its generator does not carry its derivatives.")
        (self.base,) = self.problem.solve().estimates.values()
        if not math.isfinite(self.base.value[0]):
            raise infinite(request)

    def _problem(self, model: FlatModel) -> ChainProblem:
        ((stop, numeric),) = by_stop(replace(self.request, model=model)).items()
        return ChainProblem(numeric, stop, self.settings, ())

    def slopes(self, directions: Sequence[Direction]) -> dict[Direction, Slope]:
        """The slopes that meet `rtol`. The adjoint is solved twice, since the distance between the two is the error."""
        request, system, index = self.request, self.problem.chain.system(), self.problem.exploration.index
        try:
            pairs = [
                respond(request, self.base, system, index, max(share * request.rtol, 1e-12), steps)
                for share, steps in ((0.1, 4), (0.003, 8))
            ]
        except (IterationFailed, UnsupportedModelError, np.linalg.LinAlgError):
            return {}

        def effects(other: System) -> np.ndarray:
            return np.array([factor * response.effect(other) for response, factor in pairs])

        before, rounding, found = effects(system), abs(pairs[1][1]) * pairs[1][0].rounding, {}
        for done, each in enumerate(directions):
            report(f"Varying {each.name}", done / len(directions))
            step = _STEP * (each.scale or 0.0)
            if step and (ahead := self._moved(each, step)) and (behind := self._moved(each, -step)):
                up, down = (effects(ahead) - before) / step, (before - effects(behind)) / step
                rough, fine = (up + down) / 2
                error = 2 * abs(fine - rough) + 0.6 * abs(up[1] - down[1]) + rounding / step
                found[each] = Slope(float(fine), float(error), step / _STEP, WAY)
        return {each: slope for each, slope in found.items() if slope.meets(request.rtol, size_of(request, self.base))}

    def _moved(self, direction: Direction, step: float) -> System | None:
        """The system after a step, if it has the same states and jumps."""
        if (model := direction.moved(self.request.model, step)) is None:
            return None
        try:
            chain = self._problem(model).chain
        except (ModelError, UnsupportedModelError):
            return None
        new, old = chain.flows, self.problem.chain.flows
        is_alike = np.array_equal(new.indptr, old.indptr) and np.array_equal(new.indices, old.indices)
        return chain.system() if is_alike and not chain.schedule else None
