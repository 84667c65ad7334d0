"""From the outputs of a run to the measures, and from a sequence of runs to their errors."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.readings import Reading, as_estimate
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.flat import FlatMeasure

_NEAR = 1 - 0.5 ** np.arange(2, 12)
_AROUND = np.array([0.7, 0.8, 0.9])


class Probes:
    """The times asked for, and others near them.

    Two meshes can agree by chance at one time, so the error there is taken from its neighbourhood: the whole curve if
    it is smooth, and else the stretch over which a mesh smears a kink.
    """

    def __init__(self, asked: Floats | None, has_kinks: bool) -> None:
        self.is_local = has_kinks and asked is not None
        self.times: Floats | None = asked
        self._left_out: list[int] = []
        self.asked: Integers = np.arange(1 if asked is None else len(asked))
        if asked is not None and (has_kinks or len(asked) < tuning.FEW_TIMES):
            nearby = np.outer(asked, _NEAR if has_kinks else _AROUND)
            self.times = np.unique(np.append(asked, nearby))
            self.asked, self._nearby = np.searchsorted(self.times, asked), np.searchsorted(self.times, nearby)

    def without(self, indices: list[int]) -> Probes:
        """The same probes, with some of the times asked for left to get their error in another way."""
        probes = copy(self)
        probes._left_out = indices
        return probes

    def envelope(self, differences: Floats, smear: float) -> Floats:
        """For each time asked, the largest difference near it. `smear` is the relative width of a smeared kink."""
        if not self.is_local:
            return np.full(len(self.asked), differences.max())
        within = 1 - max(smear, 1 - _NEAR[-3]) <= _NEAR
        near = np.maximum(differences[self.asked], differences[self._nearby[:, within]].max(axis=1))
        near[self._left_out] = 0
        return np.maximum(near, tuning.ERROR_SPREAD * near.max())


def distance(measure: FlatMeasure, first: Reading, second: Reading) -> Floats:
    if not measure.is_probability or first.other is None or second.other is None:
        differ = first.value != second.value  # a frequency may be infinite at time 0
        return np.abs(np.subtract(first.value, second.value, out=np.zeros(len(differ)), where=differ))
    return np.where(first.value < first.other, np.abs(first.value - second.value), np.abs(first.other - second.other))


def discretisation_error(differences: Sequence[Floats], is_irregular: bool) -> Floats:
    """The error of the last of several refinements, from the changes between them, latest last.

    If the changes shrink fast, the last one bounds the error with room to spare. If slowly, all that are still to come
    are summed as a geometric series. One change may be small by luck, so it is never trusted far below the trend.
    """
    last, before = differences[-1], differences[-2]
    sizes = [float(each.max()) + 1e-300 for each in differences]
    ratio = min(sizes[-1] / sizes[-2], tuning.SLOWEST_RATIO)
    trend = min(sizes[-2] / sizes[-3], 1.0) if len(sizes) > 2 else tuning.ASSUMED_TREND
    least = tuning.LEAST_TREND_OF_VALUE if len(last) == 1 else tuning.LEAST_TREND_OF_CURVE
    safety, least = (tuning.SAFETY_IRREGULAR, tuning.LEAST_TREND_IRREGULAR) if is_irregular else (tuning.SAFETY, least)
    return np.maximum(max(safety, tuning.SAFETY_IRREGULAR * ratio / (1 - ratio)) * last, max(trend, least) * before)


def estimate(
    measure: FlatMeasure, readings: Sequence[Reading], probes: Probes, smear: float, is_irregular: bool, floor: float
) -> Estimate:
    """The last reading with its error. A single reading is exact but for `floor`, a share of its scale."""
    value, other = readings[-1]
    latest = Reading(value[probes.asked], None if other is None else other[probes.asked])
    error = np.zeros(len(latest.value))
    if len(readings) > 1:
        changes = [distance(measure, *pair) for pair in zip(readings[1:], readings, strict=False)]
        error = discretisation_error([probes.envelope(each, smear) for each in changes], is_irregular)
    if probes.times is None and not measure.is_probability and _keeps_rising(readings):
        error = np.array([np.inf])
    if measure.kind == "mean_time" and (endless := _endless_time(readings, float(error[0]))):
        return endless
    return as_estimate(measure, latest, error, floor)


def _keeps_rising(readings: Sequence[Reading]) -> bool:
    """Whether a long-run value grows with the mesh and does not slow down, so that it may well be infinite."""
    if len(readings) < 4:
        return False
    rises = np.diff([each.value[0] for each in readings[-4:]])
    is_notable = rises[0] > tuning.NOTABLE_RISE * abs(readings[-1].value[0])
    return bool(is_notable and (rises[1:] > tuning.STEADY_RISE * rises[:-1]).all())


def _endless_time(readings: Sequence[Reading], error: float) -> Estimate | None:
    """A mean time that is infinite, or whose way there is lost in the error of the mesh."""
    value, never = readings[-1]
    if never is not None and never[0] != 0:
        earlier = readings[max(len(readings) - 2, 0)].other
        is_sure = earlier is not None and abs(never[0] - earlier[0]) < tuning.SURE_OF_NEVER * never[0]
        return Estimate(np.array([np.inf]), np.array([0.0 if is_sure else np.inf]))
    return None if error <= value[0] else Estimate(np.where(value > 0, value, np.inf), np.array([np.inf]))
