"""The short way for the curves of a semi-Markov process, which needs no mesh."""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate, Request
from pdmpdsl.engines.laplace.kernel import is_renewal, renewal
from pdmpdsl.engines.laplace.renewal_equations import at_start, curves
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.readings import Reading, as_estimate, read
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.exploration import Layout


def by_transform(request: Request, layout: Layout) -> dict[str, Estimate] | None:
    """The measures, if the layout is semi-Markov and Laplace inversion meets `rtol` for them all."""
    times = request.times
    if times is None or not times[-1] or not is_renewal(layout):
        return None
    outputs = Outputs(layout, {})
    process, later = renewal(layout, outputs), slice(int(times[0] == 0), None)
    with np.errstate(all="ignore"):  # what overflows fails the test of its error
        if (inverted := curves(process, times[later])) is None:
            return None
    values, integrals, errors = np.zeros((3, outputs.count, len(times)))
    if times[0] == 0:
        values[:, 0], integrals[:, 0] = at_start(process), process.initial_counts
    values[:, later], errors[:, later] = inverted
    integrals[:, later] = inverted.values
    found, doubts = Curves(values, integrals, process.initial), Curves(errors, errors, process.initial)
    estimates = {}
    for name, measure in request.model.measures.items():
        reading, doubt = (read(measure, name, outputs.index, each, times) for each in (found, doubts))
        estimates[name] = _estimate(measure, reading, doubt)
        if not estimates[name].shortfall(measure, request.rtol) <= 1:
            return None
    return estimates


def _estimate(measure: FlatMeasure, reading: Reading, doubt: Reading) -> Estimate:
    error: Floats = doubt.value
    if reading.other is not None and doubt.other is not None:
        error = np.where(reading.value < reading.other, doubt.value, doubt.other)
    if measure.is_first_passage:  # making a curve monotone carries its errors forward
        error = np.maximum.accumulate(error)
    return as_estimate(measure, reading, error)
