"""Long-run averages, from independent long histories.

Each history's average leaves out its first eighth. Its length is stretched at random, which evens out the phase of a
periodic model. Comparing earlier and later stretches shows whether the histories were long enough.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdmpdsl.analysis.request import Estimate
from pdmpdsl.analysis.simulation.campaign import Campaign, numerical_error
from pdmpdsl.analysis.simulation.curves import possible_change
from pdmpdsl.analysis.simulation.endings import Outlook
from pdmpdsl.compiler.simulation.faults import BlowUpError
from pdmpdsl.compiler.simulation.possibilities import Possibilities
from pdmpdsl.compiler.simulation.program import Program, compile_model
from pdmpdsl.core.terms import COMPARISONS, NOW, walk
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.solvers.simulation.batches import Batch
from pdmpdsl.solvers.simulation.statistics import RULE_OF_THREE, Sample, normal_error

FOREVER = 1e24
_MARKS = np.array([1 / 32, 1 / 8, 1 / 2, 1])
_FEWEST, _LONG_ENOUGH, _FEW_JUMPS = 200, 300_000, 30


def horizon_for(campaign: Campaign, program: Program, work: float) -> float:
    """A time that histories reach, even stretched, with about this much work; FOREVER if they come to rest."""
    job = campaign.job([FOREVER], work, keeps=True)
    try:
        ends = [batch.final[batch.cut_short, -1] for batch in campaign.run(program, job, 0, 8, work)]
    except BlowUpError as error:
        raise NoSteadyStateError(f"there is no long run, because of {error}", error.source) from None
    return max(float(np.concatenate(ends).min(initial=2 * FOREVER)) / 1.5, 1e-300)


def simulate_long_run(campaign: Campaign, model: FlatModel) -> dict[str, Estimate]:
    totals = {name: replace(each, over="cumulative") for name, each in model.measures.items()}
    program, possibilities = compile_model(replace(model, measures=totals)), Possibilities(model)
    work = min(max(2e7 / campaign.histories, 300), 1e5) if campaign.histories else 2000
    work = max(work, 30 * program.executable.tables["deadlines"])
    count, growing = campaign.histories or _FEWEST, 0
    while True:
        stage = _Stage(campaign, program, possibilities, work)
        stage.extend(count)
        estimates = stage.estimates(model)
        shortfall = campaign.shortfall(estimates, model.measures)
        growing = growing + 1 if stage.growing else 0
        factor = min(campaign.left / (stage.cost + 1) * 0.9, 32)
        is_short = not stage.is_settled or (not campaign.histories and shortfall > 1 and stage.gains_from_length)
        if growing == 3 or not is_short or factor < 2 or stage.horizon >= FOREVER:
            break
        if stage.is_settled:
            work *= min(factor, max(shortfall**2 / 2, 2), _LONG_ENOUGH / work + 1)
        else:
            work *= factor if factor < 12 else 5
    if stage.growing:
        raise NoSteadyStateError(
            f"{model.name}: {stage.growing!r} has no long-run value: its average still grows without slowing at "
            f"t = {stage.horizon:.3g}. Bound its variables, or ask for it at given times with solve()."
        )
    can_gain = stage.is_random or stage.sample.farthest[0].max() > 1e-12 * np.abs(stage.sample.mean[0]).max()
    while (
        can_gain
        and stage.is_settled
        and (more := campaign.further(stage.sample.count, stage.cost / stage.sample.count, shortfall))
    ):
        stage.extend(more)
        estimates = stage.estimates(model)
        shortfall = campaign.shortfall(estimates, model.measures)
    length = "until they came to rest" if stage.horizon >= FOREVER else f"of length {1.5 * stage.horizon:.2g} or so"
    campaign.notes.append(f"Averages over {stage.sample.count:,} histories {length}.")
    if stage.is_settled:
        campaign.advise(shortfall)
    else:
        campaign.notes.append(f"The histories had not settled: {stage.doubt}. The errors allow for that.")
        campaign.advice.append(f"{campaign.notes[-1]} Raise MonteCarlo(max_events=).")
    return estimates


class _Stage:
    """Histories of one length. For each measure, the sample holds the average and three differences of averages."""

    def __init__(self, campaign: Campaign, program: Program, possibilities: Possibilities, work: float) -> None:
        self.campaign, self.program, self.possibilities, self.work = campaign, program, possibilities, work
        self.horizon = horizon_for(campaign, program, work)
        self.may_split = bool(possibilities.irreversible(possibilities.from_start))
        self.is_pending = Outlook(program, possibilities, lambda modes: bool(possibilities.irreversible(modes)))
        changes = [possible_change(possibilities, each) for each in possibilities.model.measures.values()]
        self.spans, self.units = np.array(changes).T
        self._clear()

    def _clear(self) -> None:
        self.sample, self.taken = Sample(), np.zeros(len(self.program.transitions))
        self.cost, self.pending, self.events, self.is_random = 0.0, 0, 0, False

    def extend(self, count: int) -> None:
        """Add histories. If one turns out far busier than the pilot's, start again with shorter ones."""
        campaign, wanted = self.campaign, self.sample.count + count
        while self.sample.count < wanted:
            slots = self.program.final_slots if self.may_split else 0
            job = campaign.job(self.horizon * _MARKS, 64 * self.work, keeps=True, stretches=True, final_slots=slots)
            each = self.cost / self.sample.count if self.sample.count else self.work
            before = campaign.spent
            for batch in campaign.run(self.program, job, self.sample.count, wanted - self.sample.count, each):
                if batch.cut_short.any():
                    self.horizon = batch.final[batch.cut_short, -1].min() / 16
                    self._clear()
                    wanted = campaign.histories or _FEWEST
                    break
                self._add(batch)
                self.cost, before = self.cost + campaign.spent - before, campaign.spent

    def _add(self, batch: Batch) -> None:
        totals, spans = batch.kept, self.horizon * batch.stretch[:, None, None] * np.diff(_MARKS)
        early, middle, late = np.moveaxis(np.diff(totals) / spans, -1, 0)
        average = (totals[..., 3] - totals[..., 1]) / spans[..., 1:].sum(axis=-1)
        self.sample.add(np.stack([average, early - average, middle - early, late - middle], axis=1))
        self.taken += batch.taken
        self.events, self.is_random = self.events + batch.events, self.is_random or batch.draws > 0
        if self.may_split and self.horizon < FOREVER:
            self.pending += int(self.is_pending(batch.final).sum())

    def estimates(self, model: FlatModel) -> dict[str, Estimate]:
        sample, count = self.sample, self.sample.count
        mean, drift, first_rise, second_rise = sample.mean
        noise = normal_error(sample.variance, count)
        typical = np.maximum(np.abs(mean), sample.farthest[0])
        spans = np.where(np.isinf(self.spans), np.where(typical > 0, typical, 1.0), self.spans)
        spans = spans + np.where(self.units > 0, np.maximum(typical, self.units / self.horizon), 0)
        kinds = enumerate(each.is_probability for each in model.measures.values())
        floor = np.array([numerical_error(self.program, mean[at : at + 1], kind) for at, kind in kinds])
        floor += 4e-16 * spans * (1 + self.events / count)  # times are rounded at every event
        is_drifting = np.abs(drift) > 1.75 * noise[1] + 4 * floor
        errors = sample.error(spans * self.is_random)[0] + floor + np.abs(drift) * np.where(is_drifting, 1, 0.125)
        unknown = self.pending / count + self._slow_share() + self._is_too_early()
        errors += spans * (min(unknown, 1) + RULE_OF_THREE / count * (self.may_split and self.is_random))
        names = list(model.measures)
        is_growing = np.isinf(self.spans) & is_drifting & (np.abs(second_rise) > 1.75 * noise[3])
        is_growing &= (second_rise * first_rise > 0) & (np.abs(second_rise) > 0.9 * np.abs(first_rise))
        self.growing = names[is_growing.argmax()] if is_growing.any() else ""
        self.doubt = f"{names[is_drifting.argmax()]} was still drifting" if is_drifting.any() else ""
        if np.any(2 * unknown * spans > errors):
            self.doubt = "some parts of the model had yet to make their slow or final changes"
        self.is_settled = not self.doubt
        is_between_histories = np.any(sample.variance[3] < sample.variance[0]) or self.may_split
        self.gains_from_length = self.work < _LONG_ENOUGH and not (is_between_histories and self.is_random)
        return {
            name: Estimate(
                np.clip(mean[at : at + 1], 0, 1) if each.is_probability else mean[at : at + 1], errors[at : at + 1]
            )
            for at, (name, each) in enumerate(model.measures.items())
        }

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
        terms = [each.velocity for each in model.variables] + [each.value for each in model.measures.values()]
        terms += [term for each in model.transitions for term in (each.value, each.guard, each.speed)]
        tests = [node for term in terms if NOW in term.leaves for node in walk(term) if node.op in COMPARISONS]
        dates += [arg.value for node in tests if NOW in node.args for arg in node.args if arg.is_const]
        return any(self.horizon * _MARKS[1] < date < math.inf for date in dates)
