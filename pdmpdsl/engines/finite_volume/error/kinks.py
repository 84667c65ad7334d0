"""Recovers the value of a curve at a kink, which a mesh rounds off to first order only.

Round numbers put many kinks on the very times asked for: a buffer of 3 hours, read every half hour. But the mesh gets
averages of the curve against smooth weights to its full order. So a polynomial is fitted to each side of the time, to
match such averages over a window. The two sides must meet, and windows of two widths must agree.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.error.discretisation import Probes, discretisation_error, distance
from pdmpdsl.engines.finite_volume.problem import Run
from pdmpdsl.engines.readings import Reading, read
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.flat import FlatMeasure

_DEGREE, _NODES = 4, 20
_WIDTHS = 0.5 ** np.arange(1, 11)
"""Half of each window, as a share of the time."""
_BESIDE = np.array([-1e-8, 0, 1e-8])

Estimator = Callable[[Sequence[Reading], Probes], Estimate]


class _Fit(NamedTuple):
    """The value, and for a probability its complement."""

    values: Floats
    error: float


@cache
def _window() -> tuple[Floats, Floats]:
    """Points in (-1, 1), and the weights that give the limits at 0 from the left and from the right."""
    nodes, weights = gauss_rule(_NODES)
    points, weights = np.concatenate([-nodes[::-1], nodes]), np.tile(weights, 2)
    powers = np.vander(points, _DEGREE + 1, increasing=True).T
    pieces = np.concatenate([powers * (points < 0), powers * (points > 0)])
    averages = legendre.legvander(points, len(pieces) - 1).T * (1 - points**2) * weights
    return points, np.linalg.solve(averages @ pieces.T, averages)[[0, _DEGREE + 1]]


class Kinks:
    """Watches for kinks at the times whose errors are too large, and improves the estimates there."""

    def __init__(self, probes: Probes) -> None:
        self.probes, self.times = probes, probes.times
        """The times at which the next run must be read."""
        self._watched: dict[int, _Kink] = {}

    def watch(self, measure: FlatMeasure, readings: Sequence[Reading], allowed: float, may_overrun: bool) -> None:
        """Take on the times at which a measure changes most. If `may_overrun`, runs may go a little past the last."""
        if self.probes.times is None or not self.probes.is_local:
            return
        asked = self.probes.times[self.probes.asked]
        first, second, third = readings[-3:]
        changes = np.maximum(distance(measure, second, first), distance(measure, third, second))[self.probes.asked]
        latest = asked[-1] * (1 + tuning.OVERRUN * may_overrun)
        least = max(tuning.SUSPECT_OF_ALLOWED * allowed, tuning.SUSPECT_OF_LARGEST * changes.max())
        for index in np.argsort(-changes)[: tuning.KINKS_BY_MESH].tolist():
            is_suspect = changes[index] > least and asked[index] > 0
            if is_suspect and len(self._watched) < 2 * tuning.KINKS_BY_MESH and index not in self._watched:
                self._watched[index] = _Kink(float(asked[index]), latest)
        self.times = np.unique(np.concatenate([self.probes.times, *(each.times for each in self._watched.values())]))

    def see(self, run: Run) -> Run:
        """Read the windows from a run at `times`. Returns the run at the probes alone."""
        if self.times is None or self.probes.times is None or not self._watched:
            return run
        outputs, times = run.assembly.outputs, self.times

        def curves_at(own: Floats) -> Curves:
            at = np.searchsorted(times, own)
            return replace(run.curves, values=run.curves.values[:, at], integrals=run.curves.integrals[:, at])

        for kink in self._watched.values():
            for name, measure in outputs.measures.items():
                kink.see(name, read(measure, name, outputs.index, curves_at(kink.times), kink.times))
        return replace(run, curves=curves_at(self.probes.times))

    def estimate(self, name: str, readings: Sequence[Reading], smear: float, estimator: Estimator) -> Estimate:
        """What `estimator` makes of the readings, with fits in place of those that they improve on."""
        plain = estimator(readings, self.probes)
        fits = {index: kink.mended(name, smear) for index, kink in self._watched.items()}
        better = {index: fit for index, fit in fits.items() if fit and fit.error < tuning.FIT_GAIN * plain.error[index]}
        if not better:
            return plain
        curves = [each.copy() for each in readings[-1] if each is not None]
        errors = np.zeros(len(plain.error))
        for index, fit in better.items():
            errors[index] = fit.error
            for curve, value in zip(curves, fit.values, strict=True):
                curve[self.probes.asked[index]] = value
        found = estimator([*readings[:-1], Reading(*curves)], self.probes.without(list(better)))
        return replace(found, error=found.error + errors)


class _Kink:
    """A time at which curves may have a kink. They are to be read at `times`, which go no further than `latest`."""

    def __init__(self, time: float, latest: float) -> None:
        self.widths = _WIDTHS[time * (1 + _WIDTHS) <= latest]
        self.times = np.minimum(time * (1 + np.append(_BESIDE, np.outer(self.widths, _window()[0]))), latest)
        self._limits: dict[str, list[Floats]] = {}

    def see(self, name: str, reading: Reading) -> None:
        """Note a measure on the next mesh."""
        curves = np.array([each for each in reading if each is not None])
        before, at, after = curves[:, : len(_BESIDE)].T
        with np.errstate(invalid="ignore"):
            limits = curves[:, len(_BESIDE) :].reshape(len(curves), len(self.widths), 2 * _NODES) @ _window()[1].T
            # A step that an atom or the calendar makes is exact already.
            steps = np.stack([at - before, at - after], axis=-1)
            self._limits.setdefault(name, []).append(limits + steps[:, None])

    def mended(self, name: str, smear: float) -> _Fit | None:
        """The fit with the least error, once three meshes are in. `smear` is the relative width of a smeared kink."""
        history, windows = self._limits.get(name, []), np.flatnonzero(self.widths >= tuning.LEAST_SMEARS * smear)[1:]
        fits = [_fit(history, at) for at in windows if history[2:]]
        return min((each for each in fits if np.isfinite(each.error)), key=lambda each: each.error, default=None)


def _fit(history: Sequence[Floats], window: int) -> _Fit:
    """The fit in one window. `history` holds each mesh's limits, by [value or complement, window, side]."""
    values = history[-1][:, window].mean(axis=1)
    with_wider = np.array(history)[:, np.abs(values).argmin(), window - 1 : window + 1]
    changes = np.abs(np.diff(with_wider, axis=0)).max(axis=(1, 2))
    of_mesh = discretisation_error(list(changes[:, None]), is_irregular=True)[0]
    wider, own = with_wider[-1]
    error = of_mesh + np.abs(own - wider).max() + np.ptp(own)
    return _Fit(values, float(error))
