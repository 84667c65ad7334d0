"""Long-run averages, from independent long histories.

Each history's average leaves out its first eighth. Its length is stretched at random, which evens out the phase of a
periodic model. Comparing earlier and later stretches shows whether the histories were long enough.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import NOW
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.faults import BlowUpError
from pdmpdsl.engines.simulation.compiler.monotone_variables import levels_of
from pdmpdsl.engines.simulation.compiler.program import Program, compile_model
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.censoring import FinalChanges
from pdmpdsl.engines.simulation.estimators.confidence_intervals import RULE_OF_THREE, Sample, normal_error
from pdmpdsl.engines.simulation.estimators.curves import possible_change
from pdmpdsl.engines.simulation.estimators.runs import TIME_ROUNDING, Campaign, numerical_error
from pdmpdsl.engines.simulation.estimators.weights import WARM_UP, WeightedHistories, watched
from pdmpdsl.engines.simulation.kernels.batches import Batch
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.calendar import waits_of

FOREVER = 1e24
MARKS = np.array([1 / 32, 1 / 8, 1 / 2, 1])
"""The shares of a history that end its warm-up, and its early, middle and late stretches."""
_FEW_HISTORIES, _FEWEST_HISTORIES = 10, 200
_LONG_ENOUGH = 300_000
"""Once histories of this many events have settled, more of them serve as well as longer ones."""
_WORTH_STARTING_AGAIN = 6
"""Histories that have settled are given up only for ones at least this much longer."""
_FEW_JUMPS = 30
SIGNIFICANT = 1.75
"""A difference of this many 95% half-widths is not chance."""


def horizon_for(campaign: Campaign, program: Program, work: float) -> float:
    """A time that histories reach, even stretched, with about this much work; beyond FOREVER if they come to rest."""
    job = campaign.job([FOREVER], work, keeps=True)
    try:
        ends = [batch.final[batch.cut_short, -1] for batch in campaign.run(program, job, 0, 8, work)]
        campaign.is_cut &= campaign.has_figures  # a horizon is no figure yet
    except BlowUpError as error:
        raise NoSteadyStateError(f"there is no long run, because of {error}", error.source) from None
    return max(float(np.concatenate([np.empty(0), *ends]).min(initial=2 * FOREVER)) / 1.5, 1e-300)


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
    if stage.doubt:
        campaign.notes.append(f"The histories had not settled: {stage.doubt}. The errors allow for that.")
        campaign.advice.append(f"{campaign.notes[-1]} Raise {campaign.limit}.")
    else:
        campaign.advise(stage.shortfall)
    return stage.estimates


def _long_enough(campaign: Campaign, model: FlatModel, weighted: WeightedHistories | None) -> _Stage:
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
        stage = _Stage(campaign, program, possibilities, work, weighted)
        stage.extend(stage.fewest)
        if not (factor := _lengthening(campaign, stage)):
            stage.sharpen()  # more histories may bring a drift to light
            factor = _lengthening(campaign, stage) if stage.doubt else 0
        if campaign.is_cut and shorter and (stage.cost < shorter.cost or stage.sample.count < _FEW_HISTORIES):
            return shorter
        growing = growing + 1 if stage.growing else 0
        if growing == 3 or not factor:
            return stage
        shorter, campaign.has_figures, work = stage, True, work * factor


def _lengthening(campaign: Campaign, stage: _Stage) -> float:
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
    factor = min(affordable, min(shortfall, 10) ** 2 / 2, _LONG_ENOUGH / stage.work + 1)
    return factor if factor >= _WORTH_STARTING_AGAIN else 0


class _Stage:
    """Histories of one length. For each measure, the sample holds the average and three differences of averages.

    `extend` sets the `estimates` and their `shortfall`, in all and from sampling alone; `doubt`, which says why the
    histories may be too short, if they may; and `growing`, the name of a measure whose average does not level off, if
    there is one.
    """

    def __init__(
        self,
        campaign: Campaign,
        program: Program,
        possibilities: Possibilities,
        work: float,
        weighted: WeightedHistories | None,
    ) -> None:
        self.campaign, self.program, self.possibilities, self.work = campaign, program, possibilities, work
        self.measures = possibilities.model.measures
        self.weighted, self.fewest = (
            weighted,
            campaign.histories or (campaign.fewest if weighted else _FEWEST_HISTORIES),
        )
        self.horizon = weighted.horizon * work / weighted.cost if weighted else horizon_for(campaign, program, work)
        self.final_changes = FinalChanges(program, possibilities)
        self.spans, self.units = np.array([possible_change(possibilities, each) for each in self.measures.values()]).T
        self.doubt = self.growing = ""
        self._clear()

    def _clear(self) -> None:
        self.sample, self.taken = Sample(), np.zeros(len(self.program.transitions))
        self.cost, self.pending, self.events, self.is_random = 0.0, 0, 0, False

    def extend(self, count: int) -> None:
        """Add histories. If one turns out far busier than the pilot's, start again with shorter ones."""
        campaign, wanted = self.campaign, self.sample.count + count
        while self.sample.count < wanted and not campaign.is_cut:
            slots = self.program.final_slots if self.final_changes.exist else 0
            limit, marks = (campaign.longest_history, WARM_UP + MARKS) if self.weighted else (64 * self.work, MARKS)
            job = campaign.job(self.horizon * marks, limit, keeps=True, stretches=True, final_slots=slots)
            each = self.cost / self.sample.count if self.sample.count else self.work
            before = campaign.spent
            for batch in campaign.run(self.program, job, self.sample.count, wanted - self.sample.count, each):
                if batch.cut_short.any():
                    self.horizon = batch.final[batch.cut_short, -1].min() / 16
                    self._clear()
                    campaign.has_figures = False
                    wanted = self.fewest
                    break
                self._add(batch)
                self.cost, before = self.cost + campaign.spent - before, campaign.spent
        if self.sample.count:
            self._estimator()

    def sharpen(self) -> None:
        """Add histories until the errors are small enough."""
        campaign = self.campaign
        if campaign.is_cut or self.growing:
            return
        can_gain = self.is_random or self.sample.farthest[0].max() > 1e-12 * np.abs(self.sample.mean[0]).max()
        while can_gain and not self.doubt:
            if not (more := campaign.further(self.sample.count, self.cost / self.sample.count, self.shortfall)):
                break
            self.extend(more)

    def _add(self, batch: Batch) -> None:
        totals, spans = batch.kept, self.horizon * batch.stretch[:, None, None] * np.diff(MARKS)
        early, middle, late = np.moveaxis(np.diff(totals) / spans, -1, 0)
        average = (totals[..., 3] - totals[..., 1]) / spans[..., 1:].sum(axis=-1)
        self.sample.add(np.stack([average, early - average, middle - early, late - middle], axis=1))
        self.taken += batch.taken
        self.events, self.is_random = self.events + batch.events, self.is_random or batch.draws > 0
        if self.final_changes.exist and self.horizon < FOREVER:
            self.pending += int(self.final_changes.pending(batch.final).sum())

    @property
    def gains_from_length(self) -> bool:
        """Longer histories do not help where each keeps an average of its own."""
        differ_for_good = np.any(self.sample.variance[3] < self.sample.variance[0]) or self.final_changes.may_split
        return self.work < _LONG_ENOUGH and not self.weighted and not (differ_for_good and self.is_random)

    def _estimator(self) -> None:
        sample, count, names = self.sample, self.sample.count, list(self.measures)
        mean, drift, first_rise, second_rise = sample.mean
        _, drift_noise, _, rise_noise = normal_error(sample.variance, count)
        spans = self._finite_spans()
        reach = spans * (self.weighted.least_weight if self.weighted else 1)  # of one event that was not seen
        floor = self._rounding(reach)
        is_drifting = np.abs(drift) > SIGNIFICANT * drift_noise + 4 * floor
        # Without a clear drift, the start is taken to weigh on the average an eighth as much as on the early stretch.
        # Weighted histories have had a far longer warm-up.
        bias = np.abs(drift) * np.where(is_drifting, 1, 0 if self.weighted else 1 / 8)
        errors = sample.error(reach * self.is_random)[0] + floor
        self.sampling_shortfall = self.campaign.shortfall(self._estimates(mean, errors), self.measures)
        errors += bias
        self.warnings = []
        for at in range(len(names) if self.weighted else 0):
            errors[[at]], doubt = watched(mean[[at]], errors[[at]], sample.farthest[0, [at]], count)
            self.warnings += [f"{names[at]}: {doubt}"] * bool(doubt)
        unknown = self.pending / count + self._slow_share() + self._is_too_early()
        unseen_endings = RULE_OF_THREE / count * (self.final_changes.may_split and self.is_random)
        errors += spans * (min(unknown, 1) + unseen_endings)

        keeps_rising = (second_rise * first_rise > 0) & (np.abs(second_rise) > 0.9 * np.abs(first_rise))
        is_growing = np.isinf(self.spans) & is_drifting & keeps_rising
        is_growing &= np.abs(second_rise) > SIGNIFICANT * rise_noise
        self.growing = names[is_growing.argmax()] if is_growing.any() else ""
        self.doubt = f"{names[is_drifting.argmax()]} was still drifting" if is_drifting.any() else ""
        if np.any(2 * unknown * spans > errors):
            self.doubt = "some parts of the model had yet to make their slow or final changes"

        self.estimates = self._estimates(mean, errors)
        self.shortfall = self.campaign.shortfall(self.estimates, self.measures)

    def _estimates(self, means: Floats, errors: Floats) -> dict[str, Estimate]:
        figures = zip(self.measures.items(), means[:, None], errors[:, None], strict=True)
        return {
            name: Estimate(np.clip(x, 0, 1) if each.is_probability else x, error) for (name, each), x, error in figures
        }

    def _finite_spans(self) -> Floats:
        """How far each average could move. Where nothing bounds that, it is the size that was seen."""
        typical = np.maximum(np.abs(self.sample.mean[0]), self.sample.farthest[0])
        spans = np.where(np.isinf(self.spans), np.where(typical > 0, typical, 1.0), self.spans)
        return spans + np.where(self.units > 0, np.maximum(typical, self.units / self.horizon), 0)

    def _rounding(self, spans: Floats) -> Floats:
        figures = zip(self.sample.mean[0][:, None], self.measures.values(), strict=True)
        is_plain = not self.weighted  # a weighted probability has the errors of the copies' small weights only
        floor = np.array([numerical_error(self.program, x, each.is_probability and is_plain) for x, each in figures])
        return floor + TIME_ROUNDING * spans * (1 + self.events / self.sample.count)

    def _slow_share(self) -> float:
        """A bound on the share of time that components seldom seen to move may spend elsewhere."""
        jumps: dict[str, float] = {}
        for index in self.program.own:
            if (machine := self.program.transitions[index].machine) is not None:
                jumps[machine] = jumps.get(machine, 0) + self.taken[index]
        exposure = self.sample.count * self.horizon
        slow = [(machine, seen) for machine, seen in jumps.items() if seen < _FEW_JUMPS and self.is_random]
        return sum((seen + RULE_OF_THREE) * self.possibilities.longest_absence(path) / exposure for path, seen in slow)

    def _is_too_early(self) -> bool:
        """Whether the averages begin before a date that the model names."""
        model = self.possibilities.model
        dates = [date.value for each in model.transitions for date in each.dates]
        dates += [each.period.value for each in model.transitions if each.period]
        dates += [*levels_of(model).get(NOW, ()), *waits_of(model)]
        return any(self.horizon * MARKS[1] < date < math.inf for date in dates)
