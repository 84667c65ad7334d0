"""Simulates plainly, and turns to weighted histories for the measures where that would take too long."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pdmpdsl.core.deadline import OutOfTime
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.estimators.runs import CUT_BY_TIME, Campaign, sharing_time
from pdmpdsl.engines.simulation.rare_events.attempts import attempt_with_weights
from pdmpdsl.engines.simulation.rare_events.mean_times import never_worn_out
from pdmpdsl.engines.simulation.rare_events.targets import Target, targets_of
from pdmpdsl.process.flat import FlatModel

Plain = Callable[[Campaign, FlatModel], dict[str, Estimate]]

_QUICK = 1e7
"""Plain simulation that needs fewer events than this is left alone."""
_RARE = 4000
"""So is one that needs fewer than this for an error as large as the figure: weights would gain less than they cost."""
_MANY_TARGETS, _ROUGH = 12, 0.15
"""More targets than this share one plain run, if that can bring most of them to this relative error."""
_UNSEEN = 0.3
"""With a relative error above this, a plain run has seen too little to say what it needs."""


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
    pilot.taken = taken = set[str]()
    estimates = plain(pilot, model)
    if pilot.is_cut or not (is_forced or pilot.has_given_up):
        campaign.take_notes(pilot)
        return estimates
    campaign.spent, missed = pilot.spent, _shortfalls(campaign, model, estimates)
    needs = {name: pilot.spent * each * each for name, each in missed.items()}
    targets = [each for each in targets if is_forced or max(needs[name] for name in each.measures) > bar]
    if any(each.kind == "mean_time" for each in targets) and (spare := never_worn_out(model, taken)):
        campaign.notes.append(f"No variance reduction for mean times: {spare} ages too seldom for the risk to settle.")
        targets = [each for each in targets if each.kind != "mean_time"]
    if not is_forced and _one_run_serves_all(targets, needs, campaign):
        targets = []
    served = {name for each in targets for name in each.measures}
    left = {name for name in model.measures if name not in served and (missed[name] > 1 or campaign.histories)}
    _note_unserved(campaign, [name for name in model.measures if is_forced and name not in served])
    for at, target in enumerate(targets):
        worst = None if is_forced else max(missed[name] for name in target.measures)
        found = _weighted(campaign, 1 / (len(targets) - at + bool(left)), model, target, times, pilot.spent, worst)
        estimates |= {name: _from_start(each, estimates[name], model, name, times) for name, each in found.items()}
        left |= target.measures.keys() - found.keys()
    plain_measures = {name: each for name, each in model.measures.items() if name in left}
    return estimates | _rest(plain, campaign, pilot, replace(model, measures=plain_measures))


def _one_run_serves_all(targets: Sequence[Target], needs: Mapping[str, float], campaign: Campaign) -> bool:
    """Each target would get a small share of the work, while a plain run gives all of it to all of them."""
    if len(targets) <= _MANY_TARGETS:
        return False
    usual = statistics.median(max(needs[name] for name in each.measures) for each in targets)
    return usual * campaign.rtol**2 < campaign.left * _ROUGH**2


def _weighted(
    campaign: Campaign,
    part: float,
    model: FlatModel,
    target: Target,
    times: Floats | None,
    work: float,
    to_beat: float | None,
) -> Mapping[str, Estimate]:
    """The target's figures from this part of what is left, unless a plain run's shortfall after `work` is better."""
    attempt = replace(campaign.remainder(part), notes=[], advice=[])
    if to_beat is not None and to_beat * campaign.rtol <= _UNSEEN:
        attempt.bar = work * to_beat**2
    with sharing_time(part):
        found = attempt_with_weights(attempt, model, target, times, is_forced=to_beat is None)
    campaign.spent += min(attempt.spent, attempt.budget)  # the rest came from its reserve
    if found and to_beat is not None and not max(_shortfalls(campaign, model, found).values()) < to_beat:
        campaign.notes.append(f"No variance reduction for {', '.join(found)}: a few histories carried its result.")
        return {}
    campaign.take_notes(attempt)
    return found


def _rest(plain: Plain, campaign: Campaign, pilot: Campaign, model: FlatModel) -> dict[str, Estimate]:
    """Plain figures for what weights did not serve, if they would be better than the pilot's."""
    if not model.measures:
        return {}
    if campaign.histories or campaign.left > pilot.spent:
        rest = campaign.share(1) if campaign.histories else campaign.remainder()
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
