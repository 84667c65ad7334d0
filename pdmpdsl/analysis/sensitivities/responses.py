"""The adjoint solution that suits each kind of measure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pdmpdsl.analysis.sensitivities.differences import size_of
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.adjoint import Response, passage_response, stationary_response, transient_response
from pdmpdsl.numerics.stationary import settle
from pdmpdsl.numerics.system import System
from pdmpdsl.numerics.time.adaptive_steps import Accuracy

WAY = "adjoint"


def respond(
    request: Request,
    base: Estimate,
    system: System,
    index: Mapping[tuple[str, str], int],
    tolerance: float,
    fewest_steps: int,
    limit: Floats | None = None,
) -> tuple[Response, float]:
    """The response of an output, and the factor that makes it the measure's. `limit` is the long-run state."""
    report(f"Solving the adjoint on {system.size:,} unknowns")
    ((name, measure),) = request.model.measures.items()
    is_near_one = measure.is_probability and base.value[0] > 0.5
    row, factor = (index[name, "complement"], -1.0) if is_near_one else (index[name, "value"], 1.0)
    if request.times is not None:
        end = float(request.times[0])
        size = size_of(request, base) / (end if measure.over == "cumulative" else 1.0)
        accuracy = Accuracy(tolerance, np.array([size]) if size else None)
        factor /= end if measure.over == "average" else 1.0
        return transient_response(system, row, end, measure.over != "instant", accuracy, fewest_steps), factor
    if measure.is_first_passage:
        response = passage_response(system, row, measure.kind == "mean_time", 1e-3 * tolerance)
    else:
        state = settle(system, 1e-3 * tolerance)[0] if limit is None else limit
        response = stationary_response(system, row, state, 1e-3 * tolerance)
    if response is None:
        raise UnsupportedModelError("its long run depends on its start.")
    return response, factor
