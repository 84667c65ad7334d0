"""Plants whose units share their crews, by the expansion over clocks."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, duration, timed
from benchmarks.study_models import disk_array, groups, plant
from pdmpdsl import Component, ConvergenceWarning, solve, steady_state

TITLE = "Units that share their crews"
_YEAR = 8760


class Study(NamedTuple):
    """`reference` is for the last time, and `doubt` is its own relative error."""

    name: str
    model: Component
    measure: str
    rtol: float
    times: np.ndarray | None = None
    reference: float | None = None
    doubt: float = 0.0


def _studies() -> list[Study]:
    """The references come from long simulations, but for the disks', which is of first order in the rebuild time."""
    studies = []
    for life, reference, doubt in ((8000, 2.860e-5, 2.3e-3), (400, 1.2122e-2, 1e-3)):
        name, model = f"Two pairs, one crew, lives from {life:,} h", groups(2, 2, life=life)
        studies += [
            Study(name, model, "unavailability", 1e-4, None, reference, doubt),
            Study(name, model, "mttf", 1e-4),
            Study(name, model, "unavailability", 1e-4, np.linspace(0, 3 * life, 61)),
        ]
    ten, one, two = "Ten pairs, one crew", "A plant of 30 units, one crew", "A plant of 30 units, two crews"
    return [
        *studies,
        Study("Five pairs, one crew", groups(5, 2), "unavailability", 1e-4, None, 5.4011e-5, 8e-4),
        Study(ten, groups(10, 2), "unavailability", 1e-3, None, 7.4058e-5, 1.3e-3),
        Study(ten, groups(10, 2), "mttf", 1e-3),
        Study(one, plant(crews=1), "unavailability", 1e-3, None, 1.5025e-3, 3e-3),
        Study(one, plant(crews=1), "mttf", 1e-3, None, 37_903, 3.5e-3),
        Study(two, plant(crews=2), "unavailability", 1e-3, None, 5.698e-4, 2.5e-3),
        Study(two, plant(crews=2), "mttf", 1e-3, None, 40_893, 3.5e-3),
        Study(two, plant(crews=2), "unavailability", 1e-2, np.linspace(0, 5 * _YEAR, 61)),
        Study("Ten disks, eight needed", disk_array(), "unreliability", 1e-3, np.array([10 * _YEAR]), 1.021e-7, 2e-3),
    ]


def _row(study: Study) -> Row:
    options = {"rtol": study.rtol}
    if study.times is None:
        seconds, result = timed(lambda: steady_state(study.model, [study.measure], **options), 1, warm_up=False)
    else:
        seconds, result = timed(lambda: solve(study.model, study.times, [study.measure], **options), 1, warm_up=False)
    values, errors = (np.atleast_1d(each[study.measure]) for each in (result, result.error))
    accuracy = f"{values[-1]:.6g}, relative error {errors.max() / values.max():.1e} for rtol={study.rtol:g}"
    if study.reference is not None:
        accuracy += f"; {abs(values[-1] / study.reference - 1):.1e} from a reference good to {study.doubt:.1e}"
    when = "" if study.times is None else " at one time" if len(study.times) == 1 else f" at {len(study.times)} times"
    return Row(f"{study.name}: {study.measure}{when}", duration(seconds), accuracy=accuracy)


def run() -> list[Row]:
    steady_state(groups(2, 2), rtol=1e-2)  # loads the compiled sweeps
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return [_row(each) for each in _studies()]
