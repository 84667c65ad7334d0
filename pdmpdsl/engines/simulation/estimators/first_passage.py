"""Mean times to a condition, and the probabilities of ever reaching one."""

from __future__ import annotations

import math
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.program import Program, compile_model
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.censoring import Outlook
from pdmpdsl.engines.simulation.estimators.confidence_intervals import Sample, proportion_error
from pdmpdsl.engines.simulation.estimators.runs import MOST_GROWTH, UNKNOWN_WORK, Campaign, numerical_error
from pdmpdsl.engines.simulation.kernels.batches import Batch
from pdmpdsl.process.flat import FlatMeasure, FlatModel

_FIRST_LIMIT, _GROWTH = 2000.0, 8
"""The events that a history may take at first, and the factor by which that grows."""
_PILOT = 8
_DOMINANT = 0.005
"""If one history holds this share of all the time, the mean may not exist."""


@dataclass
class _Tally:
    """A history is `open` if it was cut short while it might yet have reached the condition."""

    kind: str
    count: int = 0
    reached: int = 0
    open: int = 0
    exposure: float = 0.0
    is_random: bool = False
    times: Sample = field(default_factory=Sample)

    @property
    def is_infinite(self) -> bool:
        return self.kind == "mean_time" and self.reached + self.open < self.count

    def add(self, batch: Batch, values: Floats, slot: int, hopeful: Outlook) -> None:
        """`slot` says whether a history is undecided, and the one before it whether it has reached the condition."""
        is_undecided = batch.final[:, slot] > 0
        reached = batch.final[:, slot - 1] > 0
        self.open += int(hopeful(batch.final[is_undecided & batch.cut_short]).sum())
        self.count, self.reached = self.count + batch.histories, self.reached + int(reached.sum())
        self.is_random |= batch.draws > 0
        if self.kind == "mean_time":
            self.exposure += float(np.where(reached, values, batch.final[:, -1]).sum())
            if reached.any():
                self.times.add(values[reached, None])

    def estimate(self, program: Program) -> Estimate:
        if self.kind != "mean_time":
            error = proportion_error(self.reached, self.count) * self.is_random + self.open / self.count
            shares = np.array([self.reached]) / self.count, np.array([self.count - self.reached]) / self.count
            value, complement = shares if self.kind == "reached" else shares[::-1]
            return Estimate(value, np.array([min(error, 1.0)]), complement)
        if self.is_infinite or self.open:
            value = np.array([self.exposure / self.reached if self.reached and not self.is_infinite else math.inf])
            return Estimate(value, np.array([0.0 if self.is_infinite else math.inf]))
        error = self.times.error(self.times.mean) if self.is_random else np.zeros(1)
        return Estimate(self.times.mean, error + numerical_error(program, self.times.mean))


def simulate_passages(campaign: Campaign, model: FlatModel) -> dict[str, Estimate]:
    possibilities = Possibilities(model)
    goals = {name: each.value for name, each in possibilities.model.measures.items()}
    impossible = {name for name, goal in goals.items() if not possibilities.may_hold(goal, possibilities.from_start)}
    exact = {name: _never(model.measures[name]) for name in impossible}
    measures = {name: replace(each, over="instant") for name, each in model.measures.items() if name not in exact}
    if not measures:
        return exact
    program = compile_model(replace(model, measures=measures))
    outlooks = {
        name: Outlook(program, possibilities, partial(possibilities.may_hold, goals[name])) for name in measures
    }
    tallies = _simulate(campaign, program, outlooks)
    estimates = {name: each.estimate(program) for name, each in tallies.items()}
    for name, each in measures.items():
        is_finite = each.kind == "mean_time" and np.isfinite(estimates[name].value).all()
        if is_finite and (doubt := _why_infinite(possibilities, goals[name], tallies[name])):
            estimates[name].error[:] = math.inf
            campaign.notes.append(f"{name} is infinite if {doubt}.")
            campaign.advice.append(f"{campaign.notes[-1]} Ask for Reached at a time instead.")
    return exact | estimates


def _why_infinite(possibilities: Possibilities, goal: Term, tally: _Tally) -> str:
    """What would make a mean time infinite although the histories gave a finite one."""
    if escapes := possibilities.escapes(goal):
        return f"{escapes[0].path} can come first, which no history showed"
    is_heavy = tally.times.farthest[0] > _DOMINANT * tally.exposure
    if is_heavy and (endless := possibilities.without_mean()):
        return f"it can wait for {endless[0].path} alone, whose law has no finite mean"
    return ""


def _never(measure: FlatMeasure) -> Estimate:
    value = {"mean_time": math.inf, "reached": 0.0, "unreached": 1.0}[measure.kind]
    return Estimate(np.array([value]), np.zeros(1))


def _allowance(campaign: Campaign, histories: int, still_open: int, work_each: float) -> float:
    """The work that may go into following the open histories further."""
    # With the number of histories fixed, the user pays for them, but not for a few that may never end.
    allowance = max(campaign.left / 2, _GROWTH * work_each * (histories - still_open) if campaign.histories else 0)
    is_few = 10 * still_open < histories  # a few stragglers are worth going over the budget for
    return max(allowance, campaign.budget / 2) if is_few else allowance


def _simulate(campaign: Campaign, program: Program, outlooks: dict[str, Outlook]) -> dict[str, _Tally]:
    """Run rounds of histories, each up to a limit of work. A round that leaves some open is run again for longer."""
    measures = program.model.measures
    tallies = {name: _Tally(each.kind) for name, each in measures.items()}
    done, more = 0, min(campaign.histories or _PILOT, _PILOT)
    limit, work_each, may_lengthen = _FIRST_LIMIT, UNKNOWN_WORK, True
    shorter: tuple[dict[str, _Tally], float] | None = None  # the round that is being run again, and its limit
    while more > 0:
        trial, before, any_cut = deepcopy(tallies), campaign.spent, False
        job = campaign.job([math.inf], limit, keeps=True, final_slots=program.final_slots)
        for batch in campaign.run(program, job, done, more, work_each):
            any_cut |= bool(batch.cut_short.any())
            for index, name in enumerate(measures):
                trial[name].add(batch, batch.kept[:, index, 0], program.undecided[name], outlooks[name])
        ran = next(iter(trial.values())).count - done
        if campaign.is_cut and (not ran or (shorter and 2 * ran < more)):
            trial, limit = shorter or (tallies, limit)
        work_each = (campaign.spent - before) / max(ran, 1)
        still_open = max(0 if each.is_infinite else each.open for each in trial.values())
        extra_work = _GROWTH * max(limit, work_each) * still_open
        may_lengthen &= not (campaign.is_cut or (still_open and campaign.gives_up(math.inf)))
        if still_open and may_lengthen and extra_work <= _allowance(campaign, done + more, still_open, work_each):
            shorter, campaign.has_figures = (trial, limit), True
            limit *= _GROWTH
            continue
        if not any_cut:  # leave room for the tail, so that a large round need not be run twice
            limit = max(limit, min(30 * work_each, campaign.budget))
        tallies, done, may_lengthen, shorter = trial, next(iter(trial.values())).count, not still_open, None
        estimates = {name: each.estimate(program) for name, each in tallies.items()}
        shortfall = campaign.shortfall(estimates, measures)
        is_known = all(each.is_infinite or not each.is_random for each in tallies.values())
        more = 0 if is_known else min(campaign.further(done, work_each, shortfall), MOST_GROWTH * done)
        if still_open and more:
            may_go_on = still_open < done and not campaign.has_given_up
            more = min(more, int(max(campaign.left, 0) / work_each)) if may_go_on else 0
    campaign.notes.append(f"{done:,} histories, each followed until its outcome was certain.")
    if still_open:
        campaign.notes[-1] = (
            f"{still_open:,} of {done:,} histories were undecided after {limit:.2g} events each, so the condition "
            "is either very rare or not certain to be reached; the errors allow for both."
        )
        campaign.advice.append(f"{campaign.notes[-1]} Raise {campaign.limit}, or ask for Reached at a time.")
    else:
        campaign.advise(shortfall)
    return tallies
