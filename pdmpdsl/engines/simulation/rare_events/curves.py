"""Figures at given times, from weighted histories. A history and all its copies are one observation."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.estimators.confidence_intervals import Sample
from pdmpdsl.engines.simulation.estimators.runs import Campaign, numerical_error
from pdmpdsl.engines.simulation.estimators.weights import watched
from pdmpdsl.engines.simulation.rare_events.calibration import Calibrated
from pdmpdsl.engines.simulation.rare_events.targets import Scoring


def weighted_curves(campaign: Campaign, plan: Calibrated, scoring: Scoring) -> dict[str, Estimate]:
    """Figures at dates, totals up to them, and the chances of having reached a condition by them, or ever."""
    job = campaign.job([math.inf] if scoring.times is None else scoring.times, campaign.longest_history, keeps=True)
    sample, more = Sample(), plan.first_round(campaign)
    while more > 0:
        for batch in plan.families(campaign, job, sample.count, more):
            sample.add(batch.kept)
        # What a family added at most dates, another may add at a date where none has yet.
        errors = sample.error(np.array([[np.median(each[each > 0]) if each.any() else 0] for each in sample.farthest]))
        scored, doubts = {}, {}
        for at, name in enumerate(scoring.measures):
            error, doubts[name] = watched(sample.mean[at], errors[at], sample.farthest[at], sample.count)
            scored[name] = Estimate(sample.mean[at], error + numerical_error(plan.weighting.program, sample.mean[at]))
        estimates = scoring.as_asked(scored)
        shortfall = campaign.shortfall(estimates, scoring.target.measures)
        more = campaign.further(sample.count, campaign.spent / sample.count, shortfall)
    campaign.notes += [f"{sample.count:,} histories.", *(f"{name}: {why}" for name, why in doubts.items() if why)]
    campaign.advise(shortfall)
    return estimates
