"""Simulates plainly, and turns to weighted histories for the measures where that would take too long."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.estimators.runs import CUT_BY_TIME, Campaign, sharing_time
from pdmpdsl.engines.simulation.rare_events.targets import Target, as_asked, targets_of
from pdmpdsl.process.flat import FlatModel

Plain = Callable[[Campaign, FlatModel], dict[str, Estimate]]

_QUICK = 1e7
"""Plain simulation that needs fewer events than this is left alone."""
_RARE = 4000
"""So is one that needs fewer than this for an error as large as the figure: weights would gain less than they cost."""
_UNSEEN = 0.3
"""With a relative error above this, a plain run has seen too little to say what it needs."""
_FEWEST_COPIES = 20
"""If no state deserves this many copies, the condition is not rare."""
_PILOT_SHARE = 0.4
"""Of the work for a target, the most that may go into its calibration."""


def simulate(
    plain: Plain, campaign: Campaign, model: FlatModel, times: Floats | None, is_forced: bool
) -> dict[str, Estimate]:
    """Unless `is_forced`, weights are used only where they pay. A plain run that needs none is not run twice."""
    targets = targets_of(model, times is None)
    if not targets:
        _note_unserved(campaign, list(model.measures) * is_forced)
        return plain(campaign, model)
    bar = max(min(_QUICK, campaign.budget), _RARE / campaign.rtol**2)
    pilot = replace(campaign.share(1), histories=None, notes=[], advice=[], bar=0.0 if is_forced else bar)
    estimates = plain(pilot, model)
    if pilot.is_cut or not (is_forced or pilot.has_given_up):
        campaign.take_notes(pilot)
        return estimates
    campaign.spent, missed = pilot.spent, _shortfalls(campaign, model, estimates)
    targets = [each for each in targets if is_forced or max(missed[name] for name in each.measures) > 1]
    served = {name for each in targets for name in each.measures}
    left = {name for name in model.measures if name not in served and (missed[name] > 1 or campaign.histories)}
    _note_unserved(campaign, [name for name in model.measures if is_forced and name not in served])
    for at, target in enumerate(targets):
        part, worst = 1 / (len(targets) - at + bool(left)), max(missed[name] for name in target.measures)
        attempt = replace(campaign.share(part * campaign.left / campaign.budget), notes=[], advice=[])
        attempt.bar = math.inf if is_forced or worst * campaign.rtol > _UNSEEN else pilot.spent * worst**2
        with sharing_time(part):
            found = _attempt(attempt, model, target, times, is_forced)
        campaign.spent += attempt.spent
        if found and (is_forced or max(_shortfalls(campaign, model, found).values()) <= worst):
            estimates |= {name: _from_start(each, estimates[name], model, name, times) for name, each in found.items()}
            campaign.take_notes(attempt)
        else:
            left |= target.measures.keys()
            campaign.notes += [] if found else attempt.notes
    return estimates | _rest(plain, campaign, pilot, replace(model, measures=_among(model, left)))


def _among(model: FlatModel, names: set[str]) -> Mapping:
    return {name: each for name, each in model.measures.items() if name in names}


def _rest(plain: Plain, campaign: Campaign, pilot: Campaign, model: FlatModel) -> dict[str, Estimate]:
    """Plain figures for what weights did not serve, if they would be better than the pilot's."""
    if not model.measures:
        return {}
    if campaign.histories or campaign.left > pilot.spent:
        rest = campaign.share(1 if campaign.histories else campaign.left / campaign.budget)
        try:
            return plain(rest, model)
        except OutOfTime:
            campaign.notes.append(CUT_BY_TIME)
    campaign.take_notes(pilot)
    return {}


def _shortfalls(campaign: Campaign, model: FlatModel, estimates: Mapping[str, Estimate]) -> dict[str, float]:
    return {name: each.shortfall(model.measures[name], campaign.rtol) for name, each in estimates.items()}


def _note_unserved(campaign: Campaign, names: list[str]) -> None:
    if names:
        campaign.notes.append(f"No variance reduction for {', '.join(names)}: it hangs on no condition.")


def _from_start(found: Estimate, plain: Estimate, model: FlatModel, name: str, times: Floats | None) -> Estimate:
    """An average over no time is the figure at that instant, which the plain run has."""
    if times is not None and times[0] == 0 and model.measures[name].over == "average":
        found.value[0], found.error[0] = plain.value[0], plain.error[0] if plain.value[0] % 1 else found.error.max()
        if found.complement is not None:
            found.complement[0] = 1 - plain.value[0]
    return found


def _attempt(
    campaign: Campaign, model: FlatModel, target: Target, times: Floats | None, is_forced: bool
) -> dict[str, Estimate]:
    """The target's figures by weighted histories; or none, and a note that says why."""
    from pdmpdsl.engines.simulation.rare_events.weighting import Unsuited

    try:
        found = _weighted(campaign, model, target, times, is_forced)
        if campaign.has_given_up:
            raise Unsuited("it was slower than plain simulation")
        return found
    except (Unsuited, OutOfTime) as obstacle:
        why = obstacle if isinstance(obstacle, Unsuited) else "the time was up"
        campaign.notes[:] = [f"No variance reduction for {', '.join(target.measures)}: {why}."]
        return {}


def _weighted(
    campaign: Campaign, model: FlatModel, target: Target, times: Floats | None, is_forced: bool
) -> dict[str, Estimate]:
    from pdmpdsl.engines.simulation.estimators.long_run import MARKS, simulate_long_run
    from pdmpdsl.engines.simulation.estimators.weights import FEWEST_FAMILIES, WARM_UP, WeightedHistories
    from pdmpdsl.engines.simulation.rare_events import estimators
    from pdmpdsl.engines.simulation.rare_events.calibration import calibrate
    from pdmpdsl.engines.simulation.rare_events.weighting import Unsuited, survey_for, weighting_for

    histories, campaign.histories = campaign.histories, None
    survey, steps = survey_for(campaign, model, target, times)
    inline = model.inliner()

    def holds(condition: Term) -> bool:
        return survey.usual(inline(condition)) > 0

    scored = target.scored(holds)
    names = {measure: name for name, measure in reversed(scored.items())}
    distinct = {name: each for name, each in scored.items() if names[each] == name}
    first = next(iter(target.measures))
    if target.kind == "mean_time":
        estimators.check_settles(survey.possibilities, survey.model.measures[first], survey.horizon)
    weighting = weighting_for(model, distinct, target.goal(holds), survey, steps)
    is_steady = target.kind in ("mean_time", "long_run")
    marks = MARKS + WARM_UP * (target.kind == "long_run")
    stops = weighting.horizon * marks if is_steady else np.array([math.inf]) if times is None else times
    plan = calibrate(campaign, weighting, campaign.job(stops, 0, stretches=is_steady), _PILOT_SHARE * campaign.budget)
    if not is_forced and plan.copies < _FEWEST_COPIES:
        raise Unsuited("the condition is not rare")
    if not histories and FEWEST_FAMILIES * plan.cost > 2 * campaign.left:
        raise Unsuited("its histories would take more than max_events")
    served, least_weight = ", ".join(target.measures), 1 / plan.copies
    campaign.notes.append(f"Importance sampling and splitting for {served}, with weights down to {least_weight:.0e}.")
    final = replace(campaign.share(campaign.left / campaign.budget), histories=histories, fewest=FEWEST_FAMILIES)
    try:
        if target.kind == "long_run":
            families = WeightedHistories(plan.weighting.program, least_weight, weighting.horizon, plan.cost)
            found = simulate_long_run(final, replace(model, measures=distinct), families)
        elif target.kind == "mean_time":
            found = estimators.weighted_mean_time(final, plan, target.measures[first])
        else:
            found = estimators.weighted_curves(final, plan, stops)
    finally:
        campaign.spent, campaign.has_given_up = campaign.spent + final.spent, final.has_given_up
    return {
        name: as_asked(each, found[names[scored[name]]], target.is_turned(each, holds), times)
        for name, each in target.measures.items()
    }
