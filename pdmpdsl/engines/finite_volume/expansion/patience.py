"""How long the expansion goes on. Seconds are those that `costs` counts."""

from __future__ import annotations

from typing import NamedTuple

from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.task import SIMULATED_RTOL, is_slow_to_simulate
from pdmpdsl.process.structure.size import clocks_at_start

_ROUGH = 0.05
"""A relative error above this is of no use."""
_WITH_RIVAL, _WITH_FALLBACK, _ALONE = 5.0, 20.0, 80.0
"""The seconds to become useful: where simulation would meet rtol, where it would not, and where it is not allowed."""
_USUAL_UNITS = 30
"""Simulation slows down too with more units than this."""
_PATIENCE, _LONG_PATIENCE, _COST_POWER = 7.0, 15.0, 1.0
"""With rtol left out: the seconds spent on an aim that is out of reach, and on one within it; cost over error."""
_OPENING_SHARE = 0.25
"""The share of those first seconds that the single clocks may take."""
_NEAR, _FAR, _COSTS_TO_COME = 2.5, 30.0, (2.0, 5.5, 12.0)
"""First errors are near a useful one, or far as with cold spares, at these ratios. The whole cost over the first."""


class Patience(NamedTuple):
    """The error must be down to `useful` within `seconds`."""

    useful: float
    seconds: float
    insists: bool
    """Whether it then goes on until rtol is met."""

    @staticmethod
    def of(request: Request, may_simulate: bool) -> Patience:
        insists = request.is_rtol_given
        if may_simulate and not (insists and request.rtol < SIMULATED_RTOL) and not is_slow_to_simulate(request):
            seconds = _WITH_RIVAL * max(clocks_at_start(request.model) / _USUAL_UNITS, 1) ** 2
            return Patience(max(2 * SIMULATED_RTOL, request.rtol), min(seconds, _WITH_FALLBACK), insists)
        return Patience(max(_ROUGH, request.rtol), _WITH_FALLBACK if may_simulate else _ALONE, insists)

    @property
    def opening(self) -> float:
        return _OPENING_SHARE * self.seconds

    def is_hopeless(self, first_error: float, spent: float) -> bool:
        ratio = first_error / self.useful
        return spent * _COSTS_TO_COME[int(ratio > _NEAR) + int(ratio > _FAR)] > self.seconds

    def allows(self, spent: float, cost: float, error: float, shortfall: float) -> bool:
        """Whether a round is worth its `cost`, when the relative `error` is `shortfall` times rtol."""
        if error > self.useful:
            return spent + cost < self.seconds
        to_finish = max(cost, spent) * max(shortfall / 2, 1) ** _COST_POWER
        return self.insists or spent + cost < (_LONG_PATIENCE if to_finish < _LONG_PATIENCE else _PATIENCE)
