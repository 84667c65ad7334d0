"""Long histories of one length: their averages, and the signs that they were too short."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import NOW
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.simulation.compiler.faults import BlowUpError
from pdmpdsl.engines.simulation.compiler.monotone_variables import levels_of
from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.censoring import FinalChanges
from pdmpdsl.engines.simulation.estimators.confidence_intervals import RULE_OF_THREE, Sample, normal_error
from pdmpdsl.engines.simulation.estimators.curves import possible_change
from pdmpdsl.engines.simulation.estimators.long_tails import LongTails
from pdmpdsl.engines.simulation.estimators.runs import TIME_ROUNDING, Campaign, numerical_error
from pdmpdsl.engines.simulation.estimators.weights import WARM_UP, WeightedHistories, watched
from pdmpdsl.engines.simulation.kernels.batches import Batch
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.calendar import waits_of

FOREVER = 1e24
MARKS = np.array([1 / 32, 1 / 8, 1 / 2, 1])
"""The shares of a history that end its warm-up, and its early, middle and late stretches."""
LONG_ENOUGH = 300_000
"""Once histories of this many events have settled, more of them serve as well as longer ones."""
_FEWEST_HISTORIES, _FEWEST_LONG_HISTORIES = 200, 30
"""The second number will do if they have to be long to get past the dates that the model names."""
_FEW_JUMPS = 30
_BRIEF = MARKS[0] / 8
"""An absence of less than this share of a history is forgotten within its warm-up."""
SIGNIFICANT = 1.75
"""A difference of this many 95% half-widths is not chance."""
_BY_MEASURES = 0.15
"""How many more it takes for each factor of e in the number of measures."""


def horizon_for(campaign: Campaign, program: Program, work: float) -> float:
    """A time that histories reach, even stretched, with about this much work; beyond FOREVER if they come to rest."""
    job = campaign.job([FOREVER], work, keeps=True)
    try:
        ends = [batch.final[batch.cut_short, -1] for batch in campaign.run(program, job, 0, 8, work)]
        campaign.is_cut &= campaign.has_figures  # a horizon is no figure yet
    except BlowUpError as error:
        raise NoSteadyStateError(f"there is no long run, because of {error}", error.source) from None
    return max(float(np.concatenate([np.empty(0), *ends]).min(initial=2 * FOREVER)) / 1.5, 1e-300)


class Stage:
    """Histories of one length. For each measure, the sample holds the average and three differences of averages.

    `extend` sets the `estimates` and their `shortfall`, in all and from sampling alone; `doubt`, which says why the
    histories may be too short, if they may; `growing`, the name of a measure whose average does not level off, if
    there is one; and `endless`, that of a transition that is waited for without a finite mean.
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
        self.final_changes, self.long_tails = FinalChanges(program, possibilities), LongTails(program, possibilities)
        self.spans, self.units = np.array([possible_change(possibilities, each) for each in self.measures.values()]).T
        self.doubt = self.growing = self.endless = ""
        self._last_date = _last_date(possibilities.model)
        self._reach_last_date()
        self._clear()

    def _reach_last_date(self) -> None:
        """Start with histories that are long enough, if half of the budget pays for some."""
        factor = 1.01 * self._last_date / (self.horizon * MARKS[1])
        if factor <= 1 or self.campaign.histories:
            return
        affordable = int(self.campaign.left / 2 / (self.work * factor))
        if affordable >= _FEWEST_LONG_HISTORIES:
            self.horizon, self.work, self.fewest = (
                factor * self.horizon,
                factor * self.work,
                min(self.fewest, affordable),
            )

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
        return self.work < LONG_ENOUGH and not self.weighted and not (differ_for_good and self.is_random)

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
        brief_share, slow_share = self._unseen_shares()
        errors = sample.error(reach * self.is_random)[0] + floor + reach * brief_share
        self.sampling_shortfall = self.campaign.shortfall(self._estimates(mean, errors), self.measures)
        errors += bias
        self.warnings = []
        for at in range(len(names) if self.weighted else 0):
            errors[[at]], doubt = watched(mean[[at]], errors[[at]], sample.farthest[0, [at]], count)
            self.warnings += [f"{names[at]}: {doubt}"] * bool(doubt)
        is_too_early, (unseen, longest) = self.horizon * MARKS[1] < self._last_date, self._beyond_the_tails(mean)
        unknown = self.pending / count + slow_share + is_too_early + bool(self.endless)
        unseen_endings = RULE_OF_THREE / count * (self.final_changes.may_split and self.is_random)
        errors += spans * (min(unknown, 1) + unseen_endings) + unseen

        keeps_rising = (second_rise * first_rise > 0) & (np.abs(second_rise) > 0.9 * np.abs(first_rise))
        is_growing = np.isinf(self.spans) & is_drifting & keeps_rising
        is_growing &= np.abs(second_rise) > SIGNIFICANT * rise_noise
        self.growing = names[is_growing.argmax()] if is_growing.any() else ""
        # Among many measures one drifts by chance. It keeps its wider error, but need not hold up the others.
        is_unsettled = np.abs(drift) > (SIGNIFICANT + _BY_MEASURES * math.log(len(names))) * drift_noise + 4 * floor
        self.doubt = f"{names[is_unsettled.argmax()]} was still drifting" if is_unsettled.any() else ""
        if np.any(2 * unseen > errors):
            self.doubt = f"the law of {longest} has a tail that is longer than they are"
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

    def _unseen_shares(self) -> tuple[float, float]:
        """Bounds on the share of time that components seldom seen to move may spend elsewhere.

        The first is for brief absences, of which the sample lacks only the few that it missed by chance. The second
        is for absences so long that the histories may not have settled.
        """
        jumps: dict[str, float] = {}
        for index in self.program.own:
            if (machine := self.program.transitions[index].machine) is not None:
                jumps[machine] = jumps.get(machine, 0) + self.taken[index]
        exposure = self.sample.count * self.horizon
        brief = slow = 0.0
        for machine, seen in jumps.items():
            absence = self.possibilities.longest_absence(machine) if seen < _FEW_JUMPS and self.is_random else 0.0
            if absence < _BRIEF * self.horizon:
                brief = max(brief, RULE_OF_THREE * absence / exposure)
            else:
                slow += (seen + RULE_OF_THREE) * absence / exposure
        return brief, slow

    def _beyond_the_tails(self, mean: Floats) -> tuple[Floats, str]:
        """What waits that outlast the warm-up could add to the errors, and the transition that adds most."""
        shares = self.long_tails.shares_beyond(self.horizon * MARKS[1], self.taken) if self.horizon < FOREVER else {}
        worst = max(shares, key=shares.__getitem__, default="")
        self.endless = worst if shares.get(worst) == 1 else ""
        is_probability = [each.is_probability for each in self.measures.values()]
        sizes = np.abs(np.where(is_probability, np.minimum(mean, 1 - mean), mean))
        return sizes * sum(each / (1 - each) for each in shares.values() if each < 1), worst


def _last_date(model: FlatModel) -> float:
    """The latest date that the model names. The averages must begin after it."""
    dates = [date.value for each in model.transitions for date in each.dates]
    dates += [each.period.value for each in model.transitions if each.period]
    dates += [*levels_of(model).get(NOW, ()), *waits_of(model)]
    return max((date for date in dates if date < math.inf), default=0.0)
