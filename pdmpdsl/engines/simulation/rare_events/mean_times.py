"""Mean times to a condition so rare that no history would live to see it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pdmpdsl.core.terms import NOW, TRUE, ZERO, Term, var, walk
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.monotone_variables import _direction, levels_of
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.confidence_intervals import Sample, normal_error
from pdmpdsl.engines.simulation.estimators.runs import Campaign, numerical_error
from pdmpdsl.engines.simulation.estimators.stages import MARKS, SIGNIFICANT
from pdmpdsl.engines.simulation.estimators.weights import FEWEST_FAMILIES, watched
from pdmpdsl.engines.simulation.kernels.batches import Batch
from pdmpdsl.engines.simulation.rare_events.calibration import Calibrated
from pdmpdsl.engines.simulation.rare_events.targets import Scoring
from pdmpdsl.engines.simulation.rare_events.weighting import Unsuited
from pdmpdsl.process.flat import FlatModel

_LONGER = 4
"""The factor by which histories are lengthened while their rate still drifts."""


def check_settles(possibilities: Possibilities, goal: Term, horizon: float) -> None:
    """Raise Unsuited unless the chance of the first passage per unit time levels off, as its mean time takes it to."""
    model, start = possibilities.model, possibilities.from_start
    for each, target in possibilities.moves(start):
        machine, classes = each.machine or "", possibilities.classes
        if classes[each.in_source.value] == classes[machine, target]:
            continue
        ends = ({**start, machine: [name]} for name in (each.in_source.value[1], target))
        if not any(possibilities.interval(goal, modes)[0] for modes in ends):
            raise Unsuited(f"{each.path} is never undone, so the risk changes for good")
    if endless := possibilities.without_mean():
        raise Unsuited(f"the law of {endless[0].path} has no finite mean, so the risk may never settle")
    driving, resets = levels_of(model), [reset for each in model.transitions for reset in each.resets]
    for variable in (each for each in model.variables if var(each.path) in driving):
        if _direction(possibilities, variable, [new for path, new in resets if path == variable.path]):
            raise Unsuited(f"{variable.path} never turns back, so the risk changes for good")
    terms = [goal, *(each.velocity for each in model.variables)]
    terms += [term for each in model.transitions for term in (each.value, each.guard, each.speed)]
    terms += [term for each in model.transitions for _, term in (*each.branches, *each.resets)]
    dates = [each.value for one in model.transitions for each in (*one.dates, one.period or ZERO)]
    dates += [node.args[1].value or math.inf for term in terms for node in walk(term) if _is_cycle(node)]
    if any(map(_trends, terms)) or any(horizon * MARKS[1] < date for date in dates):
        raise Unsuited("the model changes with the date")


def never_worn_out(model: FlatModel, taken: Collection[str]) -> str:
    """A life that can pause, and that no plain history saw end. Its wear adds up over longer than histories last."""
    starts = {
        (each.path, name)
        for each in model.machines
        for name, p in zip(each.modes, each.initial, strict=True)
        if p != ZERO
    }
    for each in model.compact.transitions:
        is_ageing = each.trigger in ("law", "delay") and (each.machine, each.source) in starts
        if is_ageing and (each.guard != TRUE or not each.speed.is_const) and each.path not in taken:
            return each.path
    return ""


def _is_cycle(node: Term) -> bool:
    return node.op == "call" and node.value == "Mod" and node.args[0] == NOW and node.args[1].is_const


def _trends(term: Term) -> bool:
    return term == NOW or (NOW in term.leaves and not _is_cycle(term) and any(map(_trends, term.args)))


class _Passages:
    """Histories of one length. Each gives its time and its risk in the warm-up, and the same in two stretches."""

    def __init__(self) -> None:
        self.rows = np.empty((0, 6))

    def add(self, batch: Batch, horizon: float) -> None:
        risks, lived = batch.kept[:, 0], np.minimum(batch.final[:, -1:], horizon * batch.stretch[:, None] * MARKS)
        stretches = [each[:, end] - each[:, start] for start, end in ((0, 1), (1, 3)) for each in (risks, lived)]
        self.rows = np.r_[self.rows, np.column_stack([lived[:, 1], risks[:, 1], *stretches])]

    def estimate(self) -> tuple[Estimate, str, bool]:
        """The mean time, any doubt about its weights, and whether the rate was still drifting."""
        lead, lost, early_risk, early_time, risk, time = self.rows.T
        if not (risk.any() and early_time.any()):
            raise Unsuited("no history came near the condition")
        count, rate, early_rate = len(lead), risk.sum() / time.sum(), early_risk.sum() / early_time.sum()
        tail = (1 - lost.mean()) / rate
        # Each history's part in the error of a ratio, to first order.
        late, early = (
            (risk - rate * time) / risk.mean(),
            (early_risk - early_rate * early_time) / early_time.mean() / rate,
        )
        sample = Sample()
        sample.add(np.column_stack([lead - lost / rate - tail * late, early - late]))
        drift = abs(early_rate / rate - 1)
        is_drifting = drift > SIGNIFICANT * normal_error(sample.variance[1], count)
        value = np.array([lead.mean() + tail])
        error = sample.error(np.zeros(2))[:1] + tail * drift * (1 if is_drifting else 1 / 8)
        error, doubt = watched(value, error, sample.farthest[:1], count)
        # The rate may be lower by as much as it may be higher, and the time is its inverse.
        return Estimate(value, error / (1 - error / value) if error < value else error + math.inf), doubt, is_drifting


def weighted_mean_time(campaign: Campaign, plan: Calibrated, scoring: Scoring) -> dict[str, Estimate]:
    """After a warm-up, histories reach the condition at a steady rate, whose inverse is the rest of the mean."""
    asked = scoring.target.measures
    name, horizon, program = ", ".join(asked), plan.weighting.horizon, plan.weighting.program
    passages, more, cost = _Passages(), plan.first_round(campaign), 0.0
    while more > 0:
        job = campaign.job(horizon * MARKS, campaign.longest_history, keeps=True, stretches=True)
        before = campaign.spent
        for batch in plan.families(campaign, job, len(passages.rows), more):
            passages.add(batch, horizon)
        (estimate, doubt, is_drifting), count = passages.estimate(), len(passages.rows)
        cost += campaign.spent - before
        shortfall = campaign.shortfall(dict.fromkeys(asked, estimate), asked)
        more = campaign.further(count, cost / count, shortfall)
        least = _LONGER * cost * max(FEWEST_FAMILIES, campaign.histories or 0) / count
        if is_drifting and not campaign.is_cut and campaign.left > max(least, cost):
            horizon, plan = _LONGER * horizon, replace(plan, cost=_LONGER * cost / count)
            passages, more, cost = _Passages(), plan.first_round(campaign), 0.0
    if is_drifting:
        raise Unsuited("the risk had not settled when max_events were spent")
    campaign.notes.append(
        f"{name} comes from the settled rate of {count:,} histories of length {1.5 * horizon:.2g} or so."
    )
    campaign.notes += [f"{name}: {doubt}"] * bool(doubt)
    campaign.advise(shortfall)
    return dict.fromkeys(asked, replace(estimate, error=estimate.error + numerical_error(program, estimate.value)))
