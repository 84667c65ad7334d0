"""The stages of a run with weights: survey, importance function, calibration, and then the figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.estimators.long_run import simulate_long_run
from pdmpdsl.engines.simulation.estimators.runs import CUT_BY_TIME, Campaign
from pdmpdsl.engines.simulation.estimators.stages import MARKS
from pdmpdsl.engines.simulation.estimators.weights import FEWEST_FAMILIES, WARM_UP, WeightedHistories
from pdmpdsl.engines.simulation.rare_events.calibration import Calibrated, calibrate
from pdmpdsl.engines.simulation.rare_events.curves import weighted_curves
from pdmpdsl.engines.simulation.rare_events.mean_times import check_settles, weighted_mean_time
from pdmpdsl.engines.simulation.rare_events.targets import Scoring, Target
from pdmpdsl.engines.simulation.rare_events.weighting import Unsuited, survey_for, weighting_for
from pdmpdsl.process.flat import FlatModel

_FEWEST_COPIES = 20
"""If no state deserves this many copies, the condition is not rare."""
_PILOT_SHARE = 0.4
"""Of the work for a target, the most that may go into its calibration."""


def attempt_with_weights(
    campaign: Campaign, model: FlatModel, target: Target, times: Floats | None, is_forced: bool
) -> Mapping[str, Estimate]:
    """The target's figures; or none, and a note that says why."""
    served, histories, campaign.histories = ", ".join(target.measures), campaign.histories, None
    try:
        scoring, plan = _prepare(campaign, model, target, times)
        if not is_forced and plan.copies < _FEWEST_COPIES:
            raise Unsuited("the condition is not rare")
        if not histories and FEWEST_FAMILIES * plan.cost > 2 * campaign.left:
            raise Unsuited("its histories would take more than max_events")
        campaign.notes.append(
            f"Importance sampling and splitting for {served}, with weights down to {1 / plan.copies:.0e}."
        )
        final = replace(campaign.remainder(), histories=histories, fewest=FEWEST_FAMILIES)
        try:
            found = _estimate(final, model, scoring, plan)
        finally:
            campaign.spent += final.spent
        if final.has_given_up:
            raise Unsuited("it was slower than plain simulation")
        return found
    except (Unsuited, OutOfTime) as obstacle:
        is_late = isinstance(obstacle, OutOfTime) or CUT_BY_TIME in campaign.notes
        why = "the time was up" if is_late else obstacle
        campaign.notes[:] = [f"No variance reduction for {served}: {why}.", *[CUT_BY_TIME] * is_late]
        campaign.advice.clear()
        return {}


def _prepare(campaign: Campaign, model: FlatModel, target: Target, times: Floats | None) -> tuple[Scoring, Calibrated]:
    (survey, steps), inline = survey_for(campaign, model, target, times), model.inliner()
    scoring = Scoring(target, times, lambda condition: survey.usual(inline(condition)) > 0)
    if target.kind == "mean_time":
        check_settles(survey.possibilities, inline(scoring.goal), survey.horizon)
    weighting = weighting_for(model, scoring, survey, steps)
    if target.kind in ("mean_time", "long_run"):
        job = campaign.job(weighting.horizon * (MARKS + WARM_UP * (target.kind == "long_run")), 0, stretches=True)
    else:
        job = campaign.job(np.array([math.inf]) if times is None else times, 0)
    return scoring, calibrate(campaign, weighting, job, _PILOT_SHARE * campaign.budget)


def _estimate(campaign: Campaign, model: FlatModel, scoring: Scoring, plan: Calibrated) -> dict[str, Estimate]:
    if scoring.target.kind == "mean_time":
        return weighted_mean_time(campaign, plan, scoring)
    if scoring.target.kind != "long_run":
        return weighted_curves(campaign, plan, scoring)
    families = WeightedHistories(plan.weighting.program, 1 / plan.copies, plan.weighting.horizon, plan.cost)
    return scoring.as_asked(simulate_long_run(campaign, replace(model, measures=scoring.measures), families))
