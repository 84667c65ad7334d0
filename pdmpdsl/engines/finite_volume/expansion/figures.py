"""From the outputs of the solves to the figures of the measures, and from changes in them to errors."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.finite_volume.expansion.excursions import Survey
from pdmpdsl.engines.finite_volume.expansion.problem import Problem
from pdmpdsl.engines.readings import probability_estimate
from pdmpdsl.process.flat import FlatMeasure

_NUDGE = 1e-3
"""The share of a change by which its effect is found."""
_WINDOW, _LEAST_SHARE = 0.8, 0.1
"""A change may pass through zero, so its effect is the largest within so much progress, or this share of any."""
_OVER_TIME, _MOST_ABOVE_PILOT = 1.5, 10.0
"""Sampling errors are the pilot's, in proportion to the output at each time: with this margin, up to this ratio."""


class Figures:
    """The measures for some outputs. Effects and errors are indexed by [measure, point].

    The points are those of the time axis's table for a curve, and there is one for the long run.
    """

    def __init__(self, problem: Problem, outputs: Floats) -> None:
        self._problem, self.outputs, self._times = problem, outputs, problem.request.times
        self._measures = problem.model.measures
        self._sides = self._figures(outputs)
        self.count = self._sides.shape[2]
        is_probability = np.array([each.is_probability for each in self._measures.values()])
        self._is_turned = (self._sides[:, 1] < self._sides[:, 0]) & is_probability[:, None]

    def _figures(self, outputs: Floats) -> Floats:
        """By [measure, side, point]: the value, and for a probability its complement."""
        rows = self._problem.dynamics.rows
        return np.array([self._figure(each, outputs, rows[name]) for name, each in self._measures.items()])

    def _figure(self, measure: FlatMeasure, outputs: Floats, row: int) -> Floats:
        sides = outputs[[row, row + (measure.kind != "mean")]]
        if self._problem.stop != FALSE:
            sides = self._passage(measure, sides, self._problem.stopped_at_start[row : row + 2])
        if self._times is None or measure.over == "instant":
            return sides
        totals, times = self._integrals(sides), self._problem.axis.table_times
        return totals if measure.over == "cumulative" else np.where(times > 0, totals / (times + 1e-300), sides)

    def _integrals(self, curves: Floats) -> Floats:
        """By the trapezoid rule with a correction of the fourth order, which keeps small starts accurate."""
        axis = self._problem.axis
        values, step = curves * axis.table_paces, axis.table[1]
        slopes = np.gradient(values, axis=-1, edge_order=2)
        return step * (np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2 - (slopes - slopes[..., :1]) / 12)

    def _passage(self, measure: FlatMeasure, hazards: Floats, at_start: Floats) -> Floats:
        """From the rates of stopping with and without the measure's condition."""
        running, total = 1 - at_start.sum(), hazards.sum(axis=0)
        if self._problem.is_timed:
            left = running * np.exp(-np.maximum(self._integrals(total), -1))
            ended, lasted = self._integrals(hazards * left) + at_start[:, None], self._integrals(left)
        else:
            left, ended, lasted = np.full(1, running), at_start[:, None], np.zeros(1)
        if self._times is None:
            rest = left[-1] / max(total[-1], 1e-300)
            left, ended, lasted = np.zeros(1), ended[:, -1:] + rest * hazards[:, -1:], lasted[-1:] + rest
        if measure.kind == "mean_time":
            return np.array([lasted, lasted])
        return np.array([ended[0], ended[1] + left])[:: 1 if measure.kind == "reached" else -1]

    @property
    def has_no_end(self) -> bool:
        """Whether the end of histories is asked for, but their last rate of stopping is zero or lost in its error."""
        return self._times is None and self._problem.stop != FALSE and not self.outputs[:2, -1].sum() > 0

    def survival_at(self, time: float) -> float:
        """The chance that a history has not stopped."""
        stopped = self._integrals(self.outputs[:2].sum(axis=0))
        return float(np.exp(-max(np.interp(time, self._problem.axis.table_times, stopped), 0)))

    def effect(self, change: Floats) -> Floats:
        """How far a change of the outputs may move the figures."""
        moved = np.abs(self._figures(self.outputs + _NUDGE * change) - self._sides) / _NUDGE
        moved = np.where(self._is_turned, moved[:, 1], moved[:, 0])
        if self._times is None:
            return moved
        from scipy.ndimage import maximum_filter1d

        moved = maximum_filter1d(moved, 2 * int(_WINDOW / self._problem.axis.table[1]) + 1, axis=1, mode="nearest")
        return np.maximum(moved, _LEAST_SHARE * np.maximum.accumulate(moved * self._is_asked, axis=1))

    def sampling_error(self, survey: Survey) -> Floats:
        pilot, errors = survey.pilot, np.zeros((len(self._measures), self.count))
        if not np.isfinite(survey.errors).all():
            return errors + np.inf
        changes = np.zeros((2, *self.outputs.shape))
        for name, measure in self._measures.items() if survey.paths else ():
            first = self._problem.dynamics.rows[name]
            for side, row in enumerate(range(first, first + 1 + (self._problem.stop != FALSE))):
                seen = row + (measure.kind == "probability" and pilot.outputs[row] > 0.5)
                ratios = np.abs(self.outputs[seen]) / (abs(pilot.outputs[seen]) + 1e-300)
                ratios = np.minimum(ratios, _MOST_ABOVE_PILOT) if pilot.outputs[seen] else 1.0
                changes[side, row] = survey.errors[row] * (_OVER_TIME * ratios if self._problem.is_timed else 1.0)
            if measure.kind == "probability":
                changes[0, first + 1] = -changes[0, first]
        return sum((self.effect(each) for each in changes if each.any()), errors)

    @cached_property
    def _places(self) -> Floats:
        """Where the times that were asked for lie on the table."""
        assert self._times is not None
        return self._problem.axis.progress_at(self._times)

    @cached_property
    def _is_asked(self) -> Floats:
        is_asked = np.zeros(self.count, dtype=bool)
        if self._times is None:
            return ~is_asked
        is_asked[np.rint(self._places[self._times > 0] / self._problem.axis.table[1]).astype(int)] = True
        return is_asked

    @cached_property
    def _allowed(self) -> Floats:
        estimates, rtol = self.estimates(np.zeros((len(self._measures), self.count))), self._problem.request.rtol
        return np.array([estimates[name].allowed_error(each, rtol) for name, each in self._measures.items()])

    def shortfall(self, errors: Floats) -> float:
        """The largest error over what is allowed."""
        with np.errstate(over="ignore"):
            return float(
                np.nan_to_num(errors[:, self._is_asked].max(axis=1) / (self._allowed + 1e-300), nan=np.inf).max()
            )

    @cached_property
    def _at_times(self) -> Floats:
        if self._times is None:
            return self._sides
        from scipy.interpolate import CubicSpline

        return CubicSpline(self._problem.axis.table, np.nan_to_num(self._sides), axis=2)(self._places)

    @property
    def sizes(self) -> Floats:
        """What the errors are relative to."""
        sizes = np.abs(np.where(self._is_turned, self._sides[:, 1], self._sides[:, 0]))
        return np.broadcast_to(sizes[:, self._is_asked].max(axis=1, keepdims=True), sizes.shape)

    def estimates(self, errors: Floats) -> dict[str, Estimate]:
        estimates = {}
        for (name, measure), sides, error in zip(self._measures.items(), self._at_times, errors, strict=True):
            value, other = sides.copy()
            if self._times is not None:
                error = error[np.rint(self._places / self._problem.axis.table[1]).astype(int)]
                error = error * ((self._times > 0) | bool(measure.entries or measure.firings))
            if measure.is_first_passage and measure.is_probability and measure.over == "instant":
                rising, falling = (value, other) if measure.kind == "reached" else (other, value)
                rising[:], falling[:] = np.maximum.accumulate(rising), np.minimum.accumulate(falling)
            is_probability = measure.is_probability
            estimates[name] = probability_estimate(value, other, error) if is_probability else Estimate(value, error)
        return estimates
