"""Finds by pilot runs how many copies each rank of importance should have.

The importance function only has to put states in order. The copies are set so that about as much work goes into the
states above any rank as into the main histories, which is the classic rule for splitting.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.estimators.runs import Campaign
from pdmpdsl.engines.simulation.estimators.weights import FEWEST_FAMILIES
from pdmpdsl.engines.simulation.kernels.batches import Batch, Job
from pdmpdsl.engines.simulation.kernels.weighted_record import RANKS_PER_DOUBLING, TOP_RANK
from pdmpdsl.engines.simulation.rare_events.weighting import Unsuited, Weighting

_EFFORT, _DATED_EFFORT = 0.3, 1.0
"""The steps above any rank, for each step of the main histories; more where only the time before a date counts."""
_ROUND_STEPS, _MOST_ROUNDS, _MOST_STALLS = 1500, 40, 4
"""The steps of the main histories in a round. A round that gets no further is followed by one twice as long."""
_LAST_LENGTH = 2
"""The last round settles the plan, so it is this much longer again where the allowance has room."""
_ENOUGH_VISITS = 30
_MOST_GROWTH = 2000
"""A family is given up when it has this many times the steps of its main history, or takes the whole allowance."""
_BLIND_SHARE, _PILOT_BLIND_SHARE = 0.1, 0.3
_STEEPEST = 1.5
"""The copies grow at most this much faster, in logarithms, than they do on average over all the ranks."""
_FIRST_WORK = 2e5
"""The work of the first round after the pilot, unless the fewest histories take more."""
_FIRST_PILOT = 1 << 40
"""Pilot histories have numbers of their own, so the plan owes nothing to those that give the figures."""

_RANKS = np.arange(TOP_RANK + 1)


@dataclass(frozen=True)
class Calibrated:
    """`copies` is the most that a state has, and `cost` is the work of one family."""

    weighting: Weighting
    copies: float
    cost: float

    def first_round(self, campaign: Campaign) -> int:
        return campaign.histories or max(FEWEST_FAMILIES, int(min(_FIRST_WORK, campaign.left / 4) / self.cost))

    def families(self, campaign: Campaign, job: Job, first: int, count: int) -> Iterator[Batch]:
        for batch in campaign.run(self.weighting.program, job, first, count, self.cost):
            if batch.cut_short.any():
                raise Unsuited("one history and its copies took all of max_events")
            yield batch


def calibrate(campaign: Campaign, weighting: Weighting, job: Job, allowance: float) -> Calibrated:
    """Each round reaches some way beyond the ranks that the last one saw, until the top has been seen twice."""
    tables = weighting.program.executable.tables
    effort = _DATED_EFFORT if tables["has_dates"] else _EFFORT
    copies, frontier, stalls, done = np.ones(TOP_RANK + 1), -1, 0, 0
    limit, cost = campaign.spent + allowance, weighting.steps * tables["step_cost"]
    has_scored, visits, exposure = False, np.zeros((TOP_RANK + 1, 3)), np.zeros(TOP_RANK + 1)
    for _ in range(_MOST_ROUNDS):
        is_last = frontier == TOP_RANK
        count = math.ceil(_ROUND_STEPS * 2 ** (stalls + is_last) / weighting.steps)
        if is_last and campaign.spent + _LAST_LENGTH * count * cost <= limit:
            count *= _LAST_LENGTH
        if campaign.spent + count * cost > limit:
            break
        trial, before = _planned(weighting, copies, frontier, _PILOT_BLIND_SHARE), campaign.spent
        most_steps = min(_MOST_GROWTH * weighting.steps, allowance / tables["step_cost"])
        pilot = campaign.job(job.times, most_steps, keeps=True, stretches=job.stretches)
        batches = list(campaign.run(trial.program, pilot, _FIRST_PILOT + done, count, cost))
        if campaign.is_cut:
            raise Unsuited("the time was up")
        done, cost = done + count, (campaign.spent - before) / count
        has_scored |= any(each.kept.any() for each in batches)
        # The rounds are pooled, each for the copies that it had at each rank.
        seen, used = np.sum([each.visits for each in batches], axis=0), np.maximum(copies, 1)  # type: ignore[arg-type]
        visits, exposure = visits + seen * np.c_[used, used, np.ones_like(used)], exposure + count * used
        copies, reached = _copies(visits / np.c_[exposure, exposure, np.ones_like(used)], effort, weighting.is_gradual)
        stalls, frontier = 0 if reached > frontier else stalls + 1, reached
        if has_scored and ((is_last and frontier == TOP_RANK) or stalls >= _MOST_STALLS // 2):
            break
        if stalls > _MOST_STALLS:
            raise Unsuited("a pilot run found no way to the condition")
    if not (has_scored and (frontier == TOP_RANK or stalls)):
        raise Unsuited("its pilot runs would take too much of max_events")
    return Calibrated(_planned(weighting, copies, TOP_RANK, _BLIND_SHARE), float(copies[-1]), cost)


def _copies(visits: Floats, effort: float, is_gradual: bool) -> tuple[Floats, int]:
    """By rank; and the highest rank that was seen often enough to tell."""
    steps, weights, counts = np.cumsum(visits[::-1], axis=0)[::-1].T
    if not weights[0] > 0:
        raise Unsuited("the histories end at once")
    known = np.flatnonzero((counts >= _ENOUGH_VISITS) & (weights > 0))
    frontier = int(known.max(initial=0))
    logs = np.log2(np.maximum(effort * steps[0] / weights[np.minimum(_RANKS, frontier)], 1))
    first = int(np.argmax((logs > 0) & (steps < steps[0])))
    if first < frontier and not is_gradual:
        # The few states that rank a little above their like are not worth what their rarity alone would give them.
        slope = _STEEPEST * max((logs[frontier] - logs[first]) / (frontier - first), 1 / RANKS_PER_DOUBLING)
        logs[:frontier] = (np.minimum.accumulate(logs - slope * _RANKS) + slope * _RANKS)[:frontier]
    return 2**logs, frontier


def _planned(weighting: Weighting, copies: Floats, frontier: int, blind_share: float) -> Weighting:
    """Trials look beyond the frontier as if the importance were a true chance, but make no more copies there."""
    beyond = 2.0 ** (np.maximum(_RANKS - frontier, 0) / RANKS_PER_DOUBLING) if frontier >= 0 else 1.0
    tables = {"aimed_copies": copies, "tried_copies": copies * beyond}
    return weighting.with_tables(tables | {"blind_share": blind_share})
