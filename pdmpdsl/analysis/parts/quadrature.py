"""Integrates over time a figure that is combined from independent parts."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.analysis.parts.answers import Desk, Sheet, tightened
from pdmpdsl.analysis.parts.formulas import Answers, Combination, Question, probability_estimate
from pdmpdsl.analysis.request import Estimate
from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.process.dependence import Members
from pdmpdsl.process.rhythm import likely_steps, time_scales

_NODES = 10
_GROWTH = 2.0
_MOST_ROUNDS = 10
_MOST_DATES = 50_000
_MOST_FIGURES = 40_000_000


class OutOfReach(Exception):
    """The curve has more detail than quadrature can afford."""


class Limits(NamedTuple):
    """The long-run answers of parts, of which those in `cycling` repeat every `period` after `settled`."""

    answers: Answers
    cycling: Collection[Members]
    settled: float
    period: float


class Panels:
    """The joint rest of a combination at Gauss nodes between `edges`, with its errors per unit time in each panel.

    `roughness` is what the panels fail to resolve. Nodes can miss a narrow pulse altogether, so each part also gives
    its exact integral, and whatever its nodes miss of that counts as an error in its figures.
    `limits` are the parts' long-run figures, if the panels span a late cycle.
    """

    def __init__(
        self, combination: Combination, desk: Desk, edges: Floats, rtol: float, limits: Limits | None = None
    ) -> None:
        nodes, weights = gauss_rule(_NODES)
        self.edges, self.widths = edges, np.diff(edges)
        times = np.append((edges[:-1, None] + self.widths[:, None] * np.append(0, nodes)).ravel(), edges[-1])
        totals = {each: Question(each.part, replace(each.measure, over="cumulative")) for each in combination.joint}
        settled = (
            {each: found for each, found in limits.answers.items() if each.part not in limits.cycling} if limits else {}
        )
        totals = {each: total for each, total in totals.items() if each not in settled}
        if len(times) * (len(totals) + 100) > _MOST_FIGURES:
            raise OutOfReach
        answers = Sheet(desk, times).answers(dict.fromkeys([*totals, *totals.values()], rtol))
        self.answers = {each: answers[each] for each in totals}
        for each, limit in limits.answers.items() if limits else ():
            answers[each] = limit if each in settled else self._with_drift(answers[each], limit)
        self.curve = combination.rest(answers, len(times))
        doubted = combination.rest(self._doubted(answers, totals), len(times))
        self.error = self._inside(self.curve.error).max(axis=1)
        projection = legendre.legvander(2 * nodes - 1, _NODES - 1) * weights[:, None] * (2 * np.arange(_NODES) + 1)
        sides = [self.curve.value] + ([] if self.curve.complement is None else [self.curve.complement])
        self.series = [self._inside(each) @ projection for each in sides]
        unresolved = np.min([np.abs(each[:, -2:]).sum(axis=1) for each in self.series], axis=0)
        self.roughness = unresolved + 2 * np.maximum(self._inside(doubted.error - self.curve.error).max(axis=1), 0)

    def _inside(self, figures: Floats) -> Floats:
        return figures[:-1].reshape(-1, _NODES + 1)[:, 1:]

    def _with_drift(self, found: Estimate, limit: Estimate) -> Estimate:
        """A curve over one cycle, with the distance of its average from the long-run one counted in its error."""
        shares = np.outer(self.widths / self.widths.sum(), gauss_rule(_NODES)[1])
        sides = [(found.value, limit.value), (found.complement, limit.complement)]
        drift = min(
            abs(np.sum(shares * self._inside(own)) - end[0])
            for own, end in sides
            if own is not None and end is not None
        )
        return replace(found, error=found.error + 3 * (drift + limit.error))

    def _doubted(self, answers: Answers, totals: dict[Question, Question]) -> Answers:
        doubted = dict(answers)
        for question, total in totals.items():
            found, exact = answers[question], answers[total].value[:: _NODES + 1]
            missed = np.abs(np.diff(exact) - self.widths * (self._inside(found.value) @ gauss_rule(_NODES)[1]))
            missed = np.maximum(missed - 1e-13 * np.abs(exact[1:]), 0) / self.widths
            doubted[question] = replace(found, error=found.error + np.append(np.repeat(missed, _NODES + 1), 0))
        return doubted

    def integral(self, series: Floats, times: Floats) -> Floats:
        """The integral up to each time of a curve that has a Legendre series in each panel."""
        panel = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.widths) - 1)
        before = np.append(0, np.cumsum(series[:, 0] * self.widths))[panel]
        elapsed = times - self.edges[panel]
        nodes, weights = gauss_rule(_NODES)
        basis = legendre.legvander(2 * np.outer(elapsed / self.widths[panel], nodes) - 1, series.shape[1] - 1)
        return before + elapsed * np.einsum("n,tnk,tk->t", weights, basis, series[panel])

    def split(self, loads: Floats, allowed: float) -> Floats:
        """The edges, with the heaviest panels cut until the others together carry less than is allowed."""
        order = np.argsort(loads)
        heavy = order[np.cumsum(loads[order]) > allowed]
        # Each round solves every part again, so a few bad panels are cut finely.
        shares = (
            np.append(1 / 64, np.arange(1, 16) / 16) if len(heavy) <= 8 else np.array([1 / 64, 1 / 8, 3 / 8, 11 / 16])
        )
        cuts = self.edges[heavy, None] + self.widths[heavy, None] * shares
        return _distinct(np.append(self.edges, cuts))


def _distinct(times: Floats) -> Floats:
    times = np.unique(times)
    return times[np.append(np.diff(times) > 1e-8 * times[1:], True)]


class Integrator:
    """Refines the panels, and tightens the parts, until an integral of the combination meets `rtol`."""

    def __init__(self, combination: Combination, desk: Desk, rtol: float, time_limit: float) -> None:
        self.combination, self.desk, self.rtol, self.time_limit = combination, desk, rtol, time_limit
        self.models = [
            desk.catalogue.model(part) for part in desk.catalogue.by_part(dict.fromkeys(combination.joint, 1))
        ]
        self.scales: Sequence[float] = [scale for model in self.models for scale in time_scales(model)]
        self._part_rtol = rtol / 6

    def _edges(self, horizon: float) -> Floats:
        """Panels widen from each step, starting at the quickest wait of any part."""
        steps = _distinct(np.array([0, horizon, *(t for each in self.models for t in likely_steps(each, horizon))]))
        shortest = max(min(self.scales, default=horizon / 100), 1e-12 * horizon)
        offsets = shortest * _GROWTH ** np.arange(-6, math.log(max(horizon / shortest, 1), _GROWTH))
        later = steps[:-1, None] + offsets
        is_kept = (offsets < 0.7 * np.diff(steps)[:, None]) & ((offsets >= shortest) | (steps[:-1, None] == 0))
        return np.minimum(_distinct(np.append(steps, later[is_kept])), horizon)

    def _improved(self, panels: Panels, error: float, loads: Floats, allowed: float) -> Floats | None:
        """The next edges, given the error that is due to the parts and that due to each panel; None to stop."""
        allowed = allowed or 0.1 * float(loads.sum())  # the nodes may have missed all of the curve
        if not allowed > 0 or not np.isfinite(error + loads.sum()) or self.desk.spent > self.time_limit:
            return None
        if error + loads.sum() <= allowed:
            return None
        if error > 0.6 * allowed:
            self._part_rtol = tightened(self._part_rtol, panels.answers, error / (0.6 * allowed))
        return panels.split(loads, 0.25 * allowed) if loads.sum() > 0.4 * allowed else panels.edges

    def up_to(self, times: Floats) -> Estimate:
        """The cumulative or the average measure."""
        measure, edges = self.combination.measure, self._edges(float(times[-1]))
        spans = np.maximum(times, 1e-300) if measure.over == "average" else np.ones(len(times))
        is_instant = (times == 0) & (measure.over == "average")
        for _ in range(_MOST_ROUNDS):
            panels = Panels(self.combination, self.desk, edges, self._part_rtol)
            curve = panels.curve
            starts = [curve.value, curve.error, 0 * curve.error, curve.complement]
            densities = [panels.series[0], panels.error[:, None], panels.roughness[:, None], *panels.series[1:]]
            value, error, roughness, *other = (
                np.where(is_instant, start[0], panels.integral(series, times) / spans)  # type: ignore[index]
                for start, series in zip(starts, densities, strict=False)
            )
            found = Estimate(value, error + roughness)
            if measure.is_probability:
                found = probability_estimate(value, other[0], found.error)
            worst = int(np.argmax(found.error))
            reach = np.clip(times[worst] - edges[:-1], 0, panels.widths) / spans[worst]
            if measure.over == "average":  # an early time has less room for the error of each panel
                reach = panels.widths / np.maximum(edges[1:], times[times > 0][0])
            better = self._improved(
                panels, error.max(), panels.roughness * reach, found.allowed_error(measure, self.rtol)
            )
            if better is None or found.shortfall(measure, self.rtol) <= 1:
                break
            edges = better
        return found

    def cycle_average(self, limits: Limits) -> Estimate:
        """The average over a cycle that is so late that every part has forgotten its start."""
        measure, start = self.combination.measure, limits.settled + limits.period
        phases = self._edges(start + limits.period) - start
        phases = np.append(0, phases[phases > 1e-9 * limits.period])
        earlier: Floats | None = None
        for _ in range(2 * _MOST_ROUNDS):
            panels = Panels(self.combination, self.desk, start + phases, self._part_rtol, limits)
            shares = panels.widths / limits.period
            sides = np.array([[series[:, 0] @ shares] for series in panels.series])
            change = np.inf if earlier is None else float(np.abs(sides - earlier).min())
            loads, error = panels.roughness * shares, float(panels.error @ shares)
            found = Estimate(sides[0], np.array([error + loads.sum() + change]))
            if measure.is_probability:
                found = probability_estimate(sides[0], sides[1], found.error)
            allowed = found.allowed_error(measure, self.rtol)
            is_late = start > _MOST_DATES * limits.period / len(phases) or self.desk.spent > self.time_limit
            if earlier is not None and (found.error[0] <= allowed or is_late):
                break
            if loads.sum() > 0.4 * allowed:
                phases = panels.split(loads, 0.25 * allowed) - start
            start, earlier = limits.settled + (start - limits.settled) * (3 if error > 0.5 * allowed else 2), sides
        return found

    def mean_time(self) -> Estimate:
        """The area under the probability of not yet having arrived, which must tend to zero."""
        # Looking far beyond the slowest wait shows any small share of the histories that outlasts the rest.
        edges = self._edges(100 * max(self.scales, default=1.0))
        for _ in range(2 * _MOST_ROUNDS):
            panels = Panels(self.combination, self.desk, edges, self._part_rtol)
            areas = panels.series[0][:, 0] * panels.widths
            left, doubt = (each[_NODES + 1 :: _NODES + 1] for each in (panels.curve.value, panels.curve.error))
            area, allowed = float(areas.sum()), self.rtol * float(areas.sum())
            if edges[-1] * left[-1] > 0.002 * allowed and left[-1] > 1e-3 * doubt[-1]:
                found = Estimate(np.array([area]), np.array([np.inf]))
                edges = self._edges(edges[-1] * min(30 / max(1 - left[-1], 1e-300), 1e8))
                continue
            # Past the point where little is left, the error is at most what is left.
            cut = min(int(np.sum(area - np.cumsum(areas) > 0.02 * allowed)), len(areas) - 1)
            beyond = np.abs(areas[cut + 1 :]).sum() + 20 * edges[-1] * left[-1]
            error = float(panels.error[: cut + 1] @ panels.widths[: cut + 1] + edges[cut + 1] * doubt[cut] + beyond)
            loads = np.minimum(panels.roughness * panels.widths, np.where(np.arange(len(areas)) > cut, 0, np.inf))
            found = Estimate(np.array([area]), np.array([error + loads.sum()]))
            if (better := self._improved(panels, error, loads, allowed)) is None:
                break
            edges = better
        return found
