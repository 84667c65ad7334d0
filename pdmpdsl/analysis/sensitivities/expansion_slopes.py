"""Derivatives through the expansion over clocks: central differences on fixed modes, terms and time steps."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdmpdsl.analysis.sensitivities.differences import change
from pdmpdsl.analysis.sensitivities.directions import Direction, Slope
from pdmpdsl.core.progress import report
from pdmpdsl.engines.contract import Estimate, Request, by_stop
from pdmpdsl.engines.finite_volume.expansion.costs import Costs
from pdmpdsl.engines.finite_volume.expansion.engine import expanded
from pdmpdsl.engines.finite_volume.expansion.figures import Figures
from pdmpdsl.engines.finite_volume.expansion.keys import batches
from pdmpdsl.engines.finite_volume.expansion.neighbours import Neighbour
from pdmpdsl.engines.finite_volume.expansion.terms import Term
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel

WAY = "differences"
_STEP, _SHARPNESS = 3e-3, 30
"""The step, over a large one; and how much tighter the linear solves are for it."""
_ELASTICITY = 5.0
"""The most that an error, or a term that is not solved again, is taken to change for a large step, over its size."""
_BENDING = 4.0
"""The truncation error over the step and the change of slope across it."""
_SECONDS = 30.0
"""What all the differences may cost, by the expansion's own estimates."""


class ExpansionSlopes:
    """Raises UnsupportedModelError for a model that it cannot serve."""

    def __init__(self, request: Request, settings: Settings) -> None:
        self.request, self._share = request, _SECONDS / (2 * len(request.model.parameters) + 1)
        ((stop, numeric),) = by_stop(replace(request, rtol=request.rtol / (2 * _ELASTICITY))).items()
        expansion = expanded(numeric, stop, replace(settings, lump=False), most_seconds=_ELASTICITY * self._share)
        self._problem, self._ledger = expansion.problem, expansion.ledger
        (self.base,) = self._ledger.figures.estimates(self._ledger.errors).values()
        keys = [self._problem.plain(key) for term in self._ledger.terms.values() for _, key in term.value]
        self._is_cheap = sum(map(Costs(self._problem).of_batch, batches(keys))) < self._share

    def slopes(self, directions: Sequence[Direction]) -> dict[Direction, Slope]:
        """Those of the directions that leave the jumps as they are."""
        found = {}
        for done, each in enumerate(directions):
            report(f"Varying {each.name}", done / len(directions))
            step = _STEP * (each.scale or 0.0)
            models = [each.moved(self.request.model, sign * step) for sign in (1, -1)] if step else [None]
            if all(models):
                with suppress(UnsupportedModelError):
                    found[each] = self._slope([model for model in models if model], step)
        return found

    def _slope(self, models: Sequence[FlatModel], step: float) -> Slope:
        neighbours = [Neighbour(self._problem, each, _SHARPNESS) for each in models]
        # In a large plant, only the mean field and the single term of a changed clock are solved again.
        own = {(), *((each,) for each in neighbours[0].changed)}
        terms = [term for meshed, term in self._ledger.terms.items() if self._is_cheap or meshed in own]
        up, down = (change(self.base, self._estimate(each, terms)).value / step for each in neighbours)
        kept = [size for meshed, size in self._ledger.sizes.items() if not self._is_cheap and meshed not in own]
        (doubt,) = self._ledger.figures.estimates(sum(kept, self._ledger.errors)).values()
        error = _ELASTICITY * float(doubt.error[0]) * _STEP / step + _BENDING * _STEP * abs(up + down)
        return Slope((up - down) / 2, error, step / _STEP, WAY)

    def _estimate(self, neighbour: Neighbour, terms: Sequence[Term]) -> Estimate:
        solves = [each for term in terms for each in term.value]
        neighbour.solve([key for _, key in solves])
        moved = sum(sign * (neighbour[key] - self._problem[key]) for sign, key in solves)
        figures = Figures(neighbour, self._ledger.figures.outputs + moved)
        (estimate,) = figures.estimates(np.zeros((1, figures.count))).values()
        return estimate
