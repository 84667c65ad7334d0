"""Integrates over time a figure that is combined from independent parts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdmpdsl.core.cycles import common_period
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.readings import probability_estimate
from pdmpdsl.planner.independent_parts.bounds import from_sides
from pdmpdsl.planner.independent_parts.formulas import Combination, Question
from pdmpdsl.planner.independent_parts.panels import Limits, OutOfReach, Panels, TimedPanels, at_edges, distinct
from pdmpdsl.planner.independent_parts.part_cache import Desk, tightened
from pdmpdsl.planner.independent_parts.time_dependence import TimedCombination
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.rewrites.calendar_starts import with_calendar_starts
from pdmpdsl.process.structure.calendar import long_run_cycle
from pdmpdsl.process.structure.periodicity import likely_steps, time_scales
from pdmpdsl.process.structure.scheduled_delays import has_period, without

_GROWTH = 2.0
_PANELS_BEFORE_FIRST_WAIT = 6
_CLEAR_OF_STEP = 0.7  # No edge comes nearer to the next step than this share of the way.
_MOST_ROUNDS = 10
_MOST_DATES = 50_000
_TINY = 1e-300
# Shares of the allowed error: for the parts' figures, for the panels, and for the panels that a split leaves whole.
_FOR_PARTS, _FOR_PANELS, _FOR_UNCUT = 0.6, 0.4, 0.25
# For a mean time: the panels that hold less than one share are not refined, and the horizon must leave out less than
# the other. What lies beyond it is taken to be at most `_TAIL_LENGTH` horizons of the last value.
_FOR_TAIL, _FOR_HORIZON = 0.02, 0.002
_TAIL_LENGTH = 20
_LIVES_BY_QUARTER = 0.75  # With a calendar, the first horizon is four times this many of the longest life.
_FOR_DRIFT = 0.4  # The share of the allowed error for the change as that horizon doubles.
_SCOUTING_RTOL = 1e-3
"""For the parts, until the horizon of a mean time is known."""


class Integrator:
    """Refines the panels, and tightens the parts, until an integral of the combination meets `rtol`."""

    def __init__(self, combination: Combination, desk: Desk, rtol: float) -> None:
        self.combination, self.desk, self.rtol = combination, desk, rtol
        self.models = [
            desk.catalogue.model(part) for part in desk.catalogue.by_part(dict.fromkeys(combination.joint, 1))
        ]
        self.scales: Sequence[float] = [scale for model in self.models for scale in time_scales(model)]
        self._part_rtol = rtol / 6
        self._slack: dict[Question, float] = {}

    def _tolerance(self, question: Question) -> float:
        return max(min(self._part_rtol * self._slack.get(question, 1.0), _SCOUTING_RTOL), self._part_rtol)

    def _weigh_parts(self, panels: Panels, time: float) -> None:
        """A part that has less than its even share of the arrivals by this time needs fewer digits."""
        at = min(int(panels.edges.searchsorted(time)), len(panels.edges) - 1)
        arrived = {
            each: at_edges(found.value)[at] for each, found in panels.answers.items() if each.measure.is_first_passage
        }
        usual = sum(arrived.values()) / max(len(arrived), 1)
        self._slack = {each: max(usual / own, 1.0) for each, own in arrived.items() if own > 0}

    def _edges(self, horizon: float) -> Floats:
        """Panels widen from each step of a part, starting at its quickest random wait."""
        own = [(distinct(np.array([0, horizon, *_steps(each, horizon)])), each) for each in self.models]
        steps = distinct(np.concatenate([times for times, _ in own]))
        shortest = max(min(self.scales, default=horizon / 100), 1e-12 * horizon)
        widths = shortest * _GROWTH ** np.arange(
            -_PANELS_BEFORE_FIRST_WAIT, math.log(max(horizon / shortest, 1), _GROWTH)
        )
        later = [widths[widths < _CLEAR_OF_STEP * steps[1]]]
        for times, model in own:
            offsets = widths[widths >= _quickest_wait(model, shortest) * (1 - 1e-9)]
            is_kept = offsets < _CLEAR_OF_STEP * np.diff(times)[:, None]
            later.append((times[:-1, None] + offsets)[is_kept])
        return np.minimum(distinct(np.concatenate([steps, *later])), horizon)

    def _improved(self, panels: Panels, error: float, loads: Floats, allowed: float) -> Floats | None:
        """The next edges, given the error that is due to the parts and that due to each panel; None to stop."""
        allowed = allowed or 0.1 * float(loads.sum())  # the nodes may have missed all of the curve
        if not allowed > 0 or not np.isfinite(error + loads.sum()) or self.desk.is_exhausted:
            return None
        if error + loads.sum() <= allowed:
            return None
        if error > _FOR_PARTS * allowed:
            self._part_rtol = tightened(self._part_rtol, panels.answers, error / (_FOR_PARTS * allowed))
        return panels.split(loads, _FOR_UNCUT * allowed) if loads.sum() > _FOR_PANELS * allowed else panels.edges

    def up_to(self, times: Floats) -> Estimate:
        """The cumulative or the average measure."""
        measure, edges = self.combination.measure, self._edges(float(times[-1]))
        spans = np.maximum(times, _TINY) if measure.over == "average" else np.ones(len(times))
        kind = TimedPanels if isinstance(self.combination, TimedCombination) else Panels
        for _ in range(_MOST_ROUNDS):
            panels = kind(self.combination, self.desk, edges, self._tolerance)
            found, parts_error = self._integrated(panels, times, spans)
            worst = int(np.argmax(found.error))
            reach = np.clip(times[worst] - edges[:-1], 0, panels.widths) / spans[worst]
            if measure.over == "average":  # an early time has less room for the error of each panel
                reach = panels.widths / np.maximum(edges[1:], times[times > 0][0])
            better = self._improved(
                panels, parts_error.max(), panels.roughness * reach, found.allowed_error(measure, self.rtol)
            )
            if better is None or found.shortfall(measure, self.rtol) <= 1:
                break
            edges = better
        return found

    def _integrated(self, panels: Panels, times: Floats, spans: Floats) -> tuple[Estimate, Floats]:
        """The integrals over their spans, and how much of their error is due to the parts."""
        measure = self.combination.measure
        sides, errors, of_parts = (each / spans for each in panels.totals(times))
        if measure.over == "average" and times[0] == 0:
            sides[:, 0], errors[:, 0] = panels.at_start()
        return from_sides(sides[: 1 + measure.is_probability], errors), of_parts

    def cycle_average(self, limits: Limits) -> Estimate:
        """The average over a cycle that is so late that every part has forgotten its start."""
        if isinstance(self.combination, TimedCombination):
            return self.combination.cycle_average(limits.answers, limits.settled)
        measure, start = self.combination.measure, limits.settled + limits.period
        phases = self._edges(start + limits.period) - start
        phases = np.append(0, phases[phases > 1e-9 * limits.period])
        earlier: Floats | None = None
        for _ in range(2 * _MOST_ROUNDS):
            panels = Panels(self.combination, self.desk, start + phases, self._tolerance, limits)
            shares = panels.widths / limits.period
            sides = np.array([[series[:, 0] @ shares] for series in panels.series])
            change = np.inf if earlier is None else float(np.abs(sides - earlier).min())
            loads, error = panels.roughness * shares, float(panels.error @ shares)
            found = Estimate(sides[0], np.array([error + loads.sum() + change]))
            if measure.is_probability:
                found = probability_estimate(sides[0], sides[1], found.error)
            allowed = found.allowed_error(measure, self.rtol)
            is_late = start > _MOST_DATES * limits.period / len(phases) or self.desk.is_exhausted
            if earlier is not None and (found.error[0] <= allowed or is_late):
                break
            if loads.sum() > _FOR_PANELS * allowed:
                phases = panels.split(loads, _FOR_UNCUT * allowed) - start
            # The parts' error holds their distance from the long run, so a large one calls for a longer wait.
            start, earlier = limits.settled + (start - limits.settled) * (3 if error > 0.5 * allowed else 2), sides
        return found

    def mean_time(self) -> Estimate:
        """The area under the probability of not yet having arrived, which must tend to zero."""
        if any(map(has_period, self.models)):
            settled, periods = zip(*(long_run_cycle(each, (), ()) for each in self.models), strict=True)
            return self._mean_time_by_cycles(max(settled), common_period(periods) or math.inf)
        # Looking far beyond the slowest wait shows any small share of the histories that outlasts the rest.
        edges = self._edges(100 * max(self.scales, default=1.0))
        self._part_rtol = max(self._part_rtol, _SCOUTING_RTOL)
        for _ in range(2 * _MOST_ROUNDS):
            panels = Panels(self.combination, self.desk, edges, self._tolerance)
            areas = panels.series[0][:, 0] * panels.widths
            left, doubt = at_edges(panels.curve.value)[1:], at_edges(panels.curve.error)[1:]
            area, allowed = float(areas.sum()), self.rtol * float(areas.sum())
            if edges[-1] * left[-1] > _FOR_HORIZON * allowed and left[-1] > 1e-3 * doubt[-1]:
                found = Estimate(np.array([area]), np.array([np.inf]))
                # The less has arrived so far, the further it is to the end.
                edges = self._edges(edges[-1] * min(30 / max(1 - left[-1], _TINY), 1e8))
                continue
            # Past the point where little is left, the error is at most what is left.
            cut = min(int(np.sum(area - np.cumsum(areas) > _FOR_TAIL * allowed)), len(areas) - 1)
            beyond = np.abs(areas[cut + 1 :]).sum() + _TAIL_LENGTH * edges[-1] * left[-1]
            error = float(panels.error[: cut + 1] @ panels.widths[: cut + 1] + edges[cut + 1] * doubt[cut] + beyond)
            loads = np.minimum(panels.roughness * panels.widths, np.where(np.arange(len(areas)) > cut, 0, np.inf))
            found = Estimate(np.array([area]), np.array([error + loads.sum()]))
            if (better := self._improved(panels, error, loads, allowed)) is None:
                break
            self._weigh_parts(panels, area)
            edges = better
        return found

    def _mean_time_by_cycles(self, settled: float, period: float) -> Estimate:
        """Steps never end, but once the parts have forgotten their start, each cycle loses the same share."""
        ageing = [wait for each in self.models for wait in time_scales(without(each, "rate"))]
        quarter = period * math.ceil(_LIVES_BY_QUARTER * max(ageing, default=period) / period)
        found, cuts = Estimate(np.array([np.inf]), np.array([np.inf])), np.empty(0)
        for _ in range(2 * _MOST_ROUNDS):
            if not 4 * quarter / period < _MOST_DATES:
                raise OutOfReach
            marks = settled + quarter * np.array([1, 2, 4])
            edges = distinct(np.concatenate([self._edges(marks[-1]), marks, cuts]))
            panels = Panels(self.combination, self.desk, edges, self._tolerance)
            at = edges.searchsorted(marks * (1 - 1e-9))
            (earlier, _, _), (value, error, beyond) = (_with_tail(panels, *at[k : k + 2]) for k in (0, 1))
            loads = panels.roughness * panels.widths * (1 + beyond)
            # A hazard that still drifts will go on doing so for all of the time beyond.
            drift = abs(value - earlier) * max(beyond, 1) if math.isfinite(value + earlier) else math.inf
            found, allowed = Estimate(np.array([value]), np.array([error + loads.sum() + drift])), self.rtol * value
            if found.error[0] <= allowed < math.inf or self.desk.is_exhausted or len(edges) > _MOST_DATES / 4:
                break
            if (better := self._improved(panels, error, loads, (1 - _FOR_DRIFT) * allowed)) is not None:
                cuts = better
                self._weigh_parts(panels, value)
            if better is None or drift > max(_FOR_DRIFT * allowed, error):
                quarter *= 2
        return found


def _with_tail(panels: Panels, first: int, last: int) -> tuple[float, float, float]:
    """The area if all goes on as between two edges; its error from the parts; and the tail over the area between."""
    curve, areas = panels.curve, panels.series[0][:last, 0] * panels.widths[:last]
    assert curve.complement is not None
    left, gone, doubt = (at_edges(each)[[first, last]] for each in (curve.value, curve.complement, curve.error))
    lost, errors = (
        gone[1] - gone[0] if gone[1] < left[1] else left[0] - left[1],
        panels.error[:last] * panels.widths[:last],
    )
    if not lost > doubt.sum():  # either nothing is left, or nothing has been seen to leave
        is_over = left[0] <= doubt.sum()
        return (
            (areas.sum(), errors.sum() + _TAIL_LENGTH * abs(areas[first:].sum()), 0.0)
            if is_over
            else (math.inf, math.inf, 0.0)
        )
    beyond = left[1] / lost
    of_tail = beyond * errors[first:].sum() + areas[first:].sum() * (doubt[1] + beyond * doubt.sum()) / (
        lost - doubt.sum()
    )
    return areas.sum() + beyond * areas[first:].sum(), errors.sum() + of_tail, beyond


def _steps(model: FlatModel, horizon: float) -> list[float]:
    """With the ends of the delays that the calendar starts."""
    return likely_steps(with_calendar_starts(model), horizon)


def _quickest_wait(model: FlatModel, default: float) -> float:
    """A fixed delay makes a step, and no decay after it."""
    return min(time_scales(without(model, "delay")), default=default)
