"""Distributions of variables, from their values in many histories."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term, var
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.simulation.compiler.ages import with_age
from pdmpdsl.engines.simulation.compiler.program import Program, compile_model
from pdmpdsl.engines.simulation.estimators.histograms import Histogram
from pdmpdsl.engines.simulation.estimators.runs import UNKNOWN_WORK, Campaign
from pdmpdsl.engines.simulation.estimators.stages import horizon_for
from pdmpdsl.errors import SolverError
from pdmpdsl.process.flat import FlatMeasure, FlatModel

_MOST_HISTORIES, _PILOT_VALUES = 1_000_000, 100_000
_LONG_RUN_WORK, _LONG_RUN_MARKS = 10_000, np.linspace(1 / 8, 1, 256)


def simulate_marginal(
    campaign: Campaign, model: FlatModel, time: float | None, variables: tuple[str, ...], condition: Term
) -> Marginal:
    for timed in model.transitions:
        if timed.path in variables:
            model = with_age(model, timed)
    measures = {f"{at}": FlatMeasure("mean", term) for at, term in enumerate([condition, *map(var, variables)])}
    program = compile_model(replace(model, measures=measures), sampled=True)
    if time is None:
        horizon = horizon_for(campaign, program, _LONG_RUN_WORK)
        job = campaign.job(horizon * _LONG_RUN_MARKS, campaign.budget / 16, keeps=True, stretches=True)
    else:
        job = campaign.job([time], campaign.longest_history, keeps=True)

    def values(first: int, count: int, work_each: float) -> list[Floats]:
        return [_checked(program, batch.kept) for batch in campaign.run(program, job, first, count, work_each)]

    before, pilot = campaign.spent, values(0, 1, UNKNOWN_WORK)
    work_each = campaign.spent - before
    rtol, budget = min(campaign.rtol, campaign.finest_rtol), campaign.budget / 4
    count = campaign.histories or int(min(budget / work_each, _MOST_HISTORIES, rtol**-2)) + 100
    first = max(min(count, _PILOT_VALUES // min(len(job.times), 64)), 1)
    pilot += values(1, first - 1, work_each)
    first = sum(map(len, pilot))
    count = first if campaign.is_cut else count
    tolerance = 1e-7 if program.executable.tables["components"] else 1e-11
    histogram = Histogram(np.concatenate(pilot), count, tolerance)
    for batch in campaign.run(program, job, first, count - first, work_each):
        histogram.add(_checked(program, batch.kept))
    return Marginal(variables, time, *histogram.result())


def _checked(program: Program, kept: Floats) -> Floats:
    if np.isnan(kept).any():
        raise SolverError(f"{program.model.name}: a history needs too many events. Raise MonteCarlo(max_events=).")
    return kept
