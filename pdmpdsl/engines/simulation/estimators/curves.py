"""Figures at given times."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.program import Program, compile_model
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.confidence_intervals import Windows, mean_error, proportion_error
from pdmpdsl.engines.simulation.estimators.runs import (
    TIME_ROUNDING,
    UNKNOWN_WORK,
    Campaign,
    numerical_error,
    sharing_time,
)
from pdmpdsl.engines.simulation.kernels.batches import Batch
from pdmpdsl.engines.simulation.kernels.record import LOG_COUNTS, LOG_NOTHING
from pdmpdsl.errors import SolverError
from pdmpdsl.process.flat import FlatMeasure, FlatModel

_PILOT = 16


def simulate_curves(campaign: Campaign, model: FlatModel, times: Floats) -> dict[str, Estimate]:
    at_start: dict[str, Estimate] = {}
    averages = {name: replace(each, over="instant") for name, each in model.measures.items() if each.over == "average"}
    if averages and times[0] == 0:  # an average over no time is the figure at that instant
        aside = replace(campaign.share(1 / 20), notes=[], advice=[])
        with sharing_time(1 / 20):
            at_start = _simulate(aside, replace(model, measures=averages), times[:1])
    estimates = _simulate(campaign, model, times)
    for name, first in at_start.items():
        estimates[name].value[0], estimates[name].error[0] = first.value[0], first.error[0]
    return estimates


def _simulate(campaign: Campaign, model: FlatModel, times: Floats) -> dict[str, Estimate]:
    program = compile_model(model)
    sums = _Sums(program, times)
    job = campaign.job(sums.stops, campaign.longest_history, logging=LOG_COUNTS if sums.windows else LOG_NOTHING)
    more, work_each = 1, UNKNOWN_WORK
    while more > 0:
        for batch in campaign.run(program, job, sums.count, more, work_each):
            if batch.cut_short.any():
                raise SolverError(
                    f"{model.name}: one history needs more than {job.work_limit:.2g} events to reach "
                    f"t = {times[-1]:g}. Ask for an earlier time, use steady_state(), or raise MonteCarlo(max_events=)."
                )
            sums.add(batch)
        estimates, work_each = sums.estimates(), campaign.spent / sums.count
        shortfall = campaign.shortfall(estimates, model.measures)
        more = campaign.further(sums.count, work_each, shortfall) if sums.is_random else 0
        more = min(more, _PILOT) if sums.count < _PILOT else more
    campaign.advise(shortfall)
    campaign.notes.append(
        f"{sums.count:,} histories, {sums.events:,} events." if sums.is_random else "Nothing is random: one history."
    )
    return estimates


def possible_change(possibilities: Possibilities, measure: FlatMeasure) -> tuple[float, float]:
    """How far a numeric measure's value can vary, and how much one event can count."""
    low, high = possibilities.interval(measure.value, possibilities.from_start)
    span = high if measure.is_first_passage else high - low
    return span, sum(abs(weight.value) for weight, _ in (*measure.entries, *measure.firings))


def has_fixed_events(program: Program) -> bool:
    """Whether some jumps come after a delay or on a threshold, and so have no hazard."""
    tables = program.executable.tables
    return bool(tables["switches"] or tables["timers"] > tables["random_timers"])


class _Sums:
    """The sums over the histories so far. Frequencies of events that have no hazard are counted in `windows`."""

    def __init__(self, program: Program, times: Floats) -> None:
        self.program, self.times = program, times
        self.windows = {name: Windows(times) for name in program.frequencies if has_fixed_events(program)}
        self.stops = np.r_[times, [each.end for each in self.windows.values()][:1]]
        self.possibilities = Possibilities(program.model)
        self.measures = self.possibilities.model.measures
        self.changes = [possible_change(self.possibilities, each) for each in self.measures.values()]
        self.count = self.events = 0
        self.is_random, self.fastest = False, 0.0

    def add(self, batch: Batch) -> None:
        if not self.count:
            self.sums, self.least, self.most = np.zeros_like(batch.sums), batch.least, batch.most
        self.sums += batch.sums
        self.least, self.most = np.minimum(self.least, batch.least), np.maximum(self.most, batch.most)
        self.count, self.events = self.count + batch.histories, self.events + batch.events
        self.is_random, self.fastest = self.is_random or batch.draws > 0, max(self.fastest, batch.fastest)
        for index, window in enumerate(self.windows.values()):
            rows = batch.log[batch.log[:, 1] == index]
            window.add(rows[:, 0], rows[:, 2])

    def estimates(self) -> dict[str, Estimate]:
        with np.errstate(all="ignore"):
            return {name: self._estimate(at, name) for at, name in enumerate(self.measures)}

    def _estimate(self, index: int, name: str) -> Estimate:
        measure, times, count = self.measures[name], self.times, self.count
        sums = self.sums[index, : len(times)]
        # Each history's figure is c + r t; see `layout.MOMENTS`.
        c, r, cc, cr, rr = (sums if self.program.executable.tables["sampled"] else sums.cumsum(axis=0)).T
        total, (span, unit) = c + r * times, self.changes[index]
        if measure.is_probability and measure.over == "instant":
            error = proportion_error(total, count) if self.is_random and span else np.zeros(len(times))
            return Estimate(total / count, error, (count - total) / count)
        mean = total / count
        variance = (cc + 2 * cr * times + rr * times**2) / count - mean**2
        error = np.zeros(len(times)) if not self.is_random else self._error(index, measure, mean, variance)
        if name in self.windows and self.is_random:
            density, density_error = self.windows[name].estimate(count, unit)
            mean, error = mean + density, error + density_error
            weights = [weight.value for weight, _ in (*measure.entries, *measure.firings)]
            if measure.value == ZERO and len(weights) == 1:  # extrapolation must not turn the sign of a plain frequency
                mean = np.where(mean * weights[0] < 0, 0.0, mean)
        if measure.over != "instant" and span < math.inf:
            error = error + TIME_ROUNDING * span * times * self.events / count
        if measure.over == "average":
            mean, error = (np.where(times > 0, each / times, 0.0) for each in (mean, error))
        error = np.where(np.isfinite(mean), error + numerical_error(self.program, mean, measure.is_probability), 0.0)
        return Estimate(np.clip(mean, 0, 1) if measure.is_probability else mean, error)

    def _error(self, index: int, measure: FlatMeasure, mean: Floats, variance: Floats) -> Floats:
        times, (span, unit) = self.times, self.changes[index]
        least, most = self.least[index, : len(times)], self.most[index, : len(times)]
        if self.program.executable.tables["sampled"]:
            farthest = lump = np.maximum(most - mean, mean - least)
            # A rare jump in a value that was seen at one time may have been missed at another.
            if measure.over == "instant" and not unit:
                lump = np.maximum(lump, farthest[np.isfinite(farthest)].max(initial=0.0))
        elif measure.over == "instant":
            farthest = lump = np.maximum(most.max() - mean, mean - least.min())
        else:  # only the last time has true extremes
            farthest = np.full(len(times), max(most[-1] - mean[-1], mean[-1] - least[-1]))
            lump = np.maximum(farthest * times / (times[-1] or 1), np.minimum(farthest, unit))
        exposure = np.ones(len(times)) if measure.over == "instant" else times
        if math.isinf(span):  # take the size that was seen, or what one reset would do if that is more
            low, high = self.possibilities.interval_after_one_reset(measure.value)
            sizes = np.abs(np.r_[mean, farthest, (high - low) * exposure[-1]])
            span = (sizes[np.isfinite(sizes)].max(initial=0.0) or 1.0) / (exposure[-1] or 1)
        possible = span * exposure
        possible += unit * (self.fastest if measure.over == "instant" else 1)
        varies = farthest > 1e-6 * np.abs(mean)  # a smaller spread is lost in the rounding of the squares
        informative = np.where(varies, self.count * np.maximum(variance, 0) / farthest**2, 0.0)
        return mean_error(variance, self.count, lump, informative, possible)
