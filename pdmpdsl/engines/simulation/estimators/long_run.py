"""Long-run averages, from independent long histories.

Each history's average leaves out its first eighth. Its length is stretched at random, which evens out the phase of a
periodic model. Comparing earlier and later stretches shows whether the histories were long enough.
"""

from __future__ import annotations

from dataclasses import replace

from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.runs import Campaign
from pdmpdsl.engines.simulation.estimators.stages import FOREVER, LONG_ENOUGH, Stage
from pdmpdsl.engines.simulation.estimators.weights import WeightedHistories
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatModel

_FEW_HISTORIES = 10
_WORTH_STARTING_AGAIN = 6
"""Histories that have settled are given up only for ones at least this much longer."""


def simulate_long_run(
    campaign: Campaign, model: FlatModel, weighted: WeightedHistories | None = None
) -> dict[str, Estimate]:
    stage = _long_enough(campaign, model, weighted)
    if stage.growing:
        raise NoSteadyStateError(
            f"{model.name}: {stage.growing!r} has no long-run value: its average still grows without slowing at "
            f"t = {stage.horizon:.3g}. Bound its variables, or ask for it at given times with solve()."
        )
    length = "until they came to rest" if stage.horizon >= FOREVER else f"of length {1.5 * stage.horizon:.2g} or so"
    campaign.notes += [f"Averages over {stage.sample.count:,} histories {length}.", *stage.warnings]
    if stage.endless:
        campaign.notes.append(f"The law of {stage.endless} has no finite mean, so no history is long enough to settle.")
        campaign.advice.append(f"{campaign.notes[-1]} Truncate the law, or ask for given times with solve().")
    elif stage.doubt:
        campaign.notes.append(f"The histories had not settled: {stage.doubt}. The errors allow for that.")
        campaign.advice.append(f"{campaign.notes[-1]} Raise {campaign.limit}.")
    else:
        campaign.advise(stage.shortfall)
    return stage.estimates


def _long_enough(campaign: Campaign, model: FlatModel, weighted: WeightedHistories | None) -> Stage:
    """Lengthens the histories until they settle, the budget ends, or an average has grown three times running."""
    if weighted:
        program, work = weighted.program, weighted.cost
    else:
        totals = {name: replace(each, over="cumulative") for name, each in model.measures.items()}
        program = compile_model(replace(model, measures=totals))
        work = min(max(2e7 / campaign.histories, 300), 1e5) if campaign.histories else 2000
        work = max(work, 30 * program.executable.tables["deadlines"])
    possibilities, growing, shorter = Possibilities(model), 0, None
    while True:
        stage = Stage(campaign, program, possibilities, work, weighted)
        stage.extend(stage.fewest)
        if stage.endless:
            return stage
        if not (factor := _lengthening(campaign, stage)):
            stage.sharpen()  # more histories may bring a drift to light
            factor = _lengthening(campaign, stage) if stage.doubt else 0
        if campaign.is_cut and shorter and (stage.cost < shorter.cost or stage.sample.count < _FEW_HISTORIES):
            return shorter
        growing = growing + 1 if stage.growing else 0
        if growing == 3 or not factor:
            return stage
        shorter, campaign.has_figures, work = stage, True, stage.work * factor


def _lengthening(campaign: Campaign, stage: Stage) -> float:
    """By what factor to lengthen the histories; 0 to keep them."""
    if campaign.is_cut or stage.horizon >= FOREVER or campaign.gives_up(stage.sampling_shortfall):
        return 0
    shortfall, left = campaign.aim(stage.shortfall) if stage.shortfall <= 1 or not stage.doubt else (0, campaign.left)
    left = campaign.left if stage.doubt and campaign.histories else left
    affordable = min(left / (stage.cost + 1) * 0.9, 32)
    if affordable < 2:
        return 0
    if stage.doubt:  # all that is left, unless it pays for two more stages
        return affordable if affordable < 12 else 5
    if campaign.histories or shortfall <= 1 or not stage.gains_from_length:
        return 0
    factor = min(affordable, min(shortfall, 10) ** 2 / 2, LONG_ENOUGH / stage.work + 1)
    return factor if factor >= _WORTH_STARTING_AGAIN else 0
