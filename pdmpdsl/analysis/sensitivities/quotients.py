"""The derivatives of a mean stay, from those of its share of the time and of the frequency of failures."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pdmpdsl.analysis.decisions.bounded_numbers import Figure
from pdmpdsl.analysis.sensitivities.differences import infinite
from pdmpdsl.analysis.sensitivities.directions import Slope
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.engines.simulation.engine import MonteCarlo
from pdmpdsl.planner.derived.mean_stays import CERTAIN, quotient, share_and_frequency

if TYPE_CHECKING:
    from pdmpdsl.analysis.sensitivities.strategy import Gradient

_SHARE_OF_RTOL = 0.25
"""The quotient rule adds four errors."""
_LEVEL = Slope(0.0, 0.0, 1.0, "no effect")


def of_mean_stay(request: Request, gradient: Callable[[Request], Gradient]) -> Gradient:
    ((name, measure),) = request.model.measures.items()
    share, frequency = share_and_frequency(measure)
    request = replace(request, rtol=_SHARE_OF_RTOL * request.rtol)
    below = gradient(request.asking({name: frequency}))
    certain = below._replace(base=Estimate(np.ones(1), np.zeros(1)), slopes={})
    above = certain if share == CERTAIN else gradient(request.asking({name: share}))
    base = quotient(above.base, below.base)
    if not np.isfinite(base.value[0]):
        raise infinite(request)
    stay, rate = (Figure(float(each.value[0]), float(each.error[0])) for each in (base, below.base))
    slopes = {}
    for direction, slope in (above.slopes | below.slopes).items():
        of_share, of_rate = (each.slopes.get(direction, _LEVEL) for each in (above, below))
        found = (Figure(of_share.value, of_share.error) + stay * Figure(-of_rate.value, of_rate.error)) / rate
        slopes[direction] = slope._replace(value=found.value, error=found.error)
    method = above.method if isinstance(above.method, MonteCarlo) else below.method
    return below._replace(base=base, slopes=slopes, method=method, notes=(*above.notes, *below.notes))
