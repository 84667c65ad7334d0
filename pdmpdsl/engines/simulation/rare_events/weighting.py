"""Prepares weighted histories for a target: looks at ordinary ones, reads the circuit, and compiles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.compiler.cache import compiled
from pdmpdsl.engines.simulation.compiler.program import Executable, Program, compile_model, kernel_address
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.estimators.curves import has_fixed_events
from pdmpdsl.engines.simulation.estimators.runs import Campaign
from pdmpdsl.engines.simulation.estimators.stages import FOREVER, horizon_for
from pdmpdsl.engines.simulation.kernels.batches import Addresses, Batch, Job, run_job
from pdmpdsl.engines.simulation.kernels.weighted_record import DEEPEST, HEADER, TOP_RANK, WORDS_A_TIMER
from pdmpdsl.engines.simulation.rare_events.causes import Causes
from pdmpdsl.engines.simulation.rare_events.layout import Layout
from pdmpdsl.engines.simulation.rare_events.survey import Survey
from pdmpdsl.engines.simulation.rare_events.targets import Scoring, Target
from pdmpdsl.process.flat import FlatMeasure, FlatModel

_SURVEYED = 9
_LEAST_EVENTS, _EVENTS_PER_TIMER = 300, 16
"""The length of a history in the long run, at first: time for each part to be renewed some twenty times."""
_STAYS = 16
"""Such a history is also this many times as long as the longest repair, which it may never see itself."""
_GRADUAL_LENGTH = 4
"""It is this much longer again where the condition comes by small steps, since the copies take a while to get there."""
_CALM_EVENTS, _FEWEST_REVIEWS = 4, 8
"""A state is looked at again after the time that so many events take, and so many times in a history at least."""
_LONGEST_PASSAGE = 20_000
"""The events within which a history must be decided, for the chance of ever reaching a condition."""
_PADDING = 16


class Unsuited(Exception):
    """Weighted histories cannot serve. The argument says why, as the end of a sentence."""


class WeightedExecutable(Executable):
    def load(self) -> Addresses:
        integrate = kernel_address("integration", "integrate") if self.tables["components"] else 0
        return Addresses(
            kernel_address("weighted_histories", "run_weighted_batch"), compiled("model", self.source), integrate
        )

    def __call__(self, job: Job) -> Batch:
        tables, memory = self.tables, sum(map(len, self.state.values()))
        sizes = {
            "chance_slope": len(tables["chance"]),
            "window": tables["groups"],
            "backlog": tables["groups"],
            "rough_rate": tables["timers"],
        }
        sizes |= {"lineage": DEEPEST * (HEADER + WORDS_A_TIMER * tables["random_timers"]), "visits": 3 * (TOP_RANK + 1)}
        room = {name: np.zeros(size + _PADDING) for name, size in sizes.items()}
        room |= {"chance": np.r_[tables["chance"], np.zeros(_PADDING)], "ancestors": np.empty(DEEPEST * memory)}
        lists = dict.fromkeys(("awake_threat", "running_recovery"), tables["timers"])
        lists |= {"awake_bits": tables["awake_words"], "awake_gate": len(tables["chance"])}
        lists |= {"awake_cut": len(tables["cut_input"])}
        room |= {name: np.zeros(size + _PADDING, np.int64) for name, size in lists.items()}
        batch = run_job(self.load(), {**tables, **room}, self.state, job)
        return replace(batch, visits=room["visits"][:-_PADDING].reshape(-1, 3))


@dataclass(frozen=True)
class Weighting:
    """`steps` is about what a main history takes, up to `horizon`."""

    program: Program
    horizon: float
    steps: float
    is_gradual: bool
    """Whether the rare condition comes by many small steps."""

    def with_tables(self, tables: Mapping[str, Any]) -> Weighting:
        old = self.program.executable
        executable = WeightedExecutable(old.source, {**old.tables, **tables}, old.state)
        return replace(self, program=replace(self.program, executable=executable))


def survey_for(campaign: Campaign, model: FlatModel, target: Target, times: Floats | None) -> tuple[Survey, float]:
    """The survey, and about how many steps a history takes. `model` has the measures that were just simulated."""
    if target.kind == "long_run":  # as the plain run had them, so that nothing is compiled
        model = replace(
            model, measures={name: replace(each, over="cumulative") for name, each in model.measures.items()}
        )
    program, possibilities = compile_model(model), Possibilities(model)
    if times is not None:
        horizon = float(times[-1])
    elif target.kind != "passage":
        horizon = _long_run_horizon(campaign, program, possibilities)
    else:
        return _survey_to_the_end(campaign, replace(model, measures=target.measures), possibilities)
    if not horizon > 0:
        raise Unsuited("no time passes")
    final, events = _ends(campaign, program, horizon / 2, campaign.longest_history)
    calm = horizon / max(2 * events / _CALM_EVENTS, _FEWEST_REVIEWS)
    survey = Survey(program, possibilities, final, horizon, calm, is_steady=times is None)
    return survey, 2 * events + horizon / calm + (0 if times is None else len(times))


def _long_run_horizon(campaign: Campaign, program: Program, possibilities: Possibilities) -> float:
    horizon = horizon_for(
        campaign, program, max(_LEAST_EVENTS, _EVENTS_PER_TIMER * program.executable.tables["timers"])
    )
    if horizon >= FOREVER:
        raise Unsuited("the histories come to rest")
    return max([horizon, *(_STAYS * possibilities.longest_absence(each.path) for each in program.machines)])


def _survey_to_the_end(campaign: Campaign, model: FlatModel, possibilities: Possibilities) -> tuple[Survey, float]:
    program = compile_model(model)
    (ends, events), (start, _) = (_ends(campaign, program, time, _LONGEST_PASSAGE) for time in (math.inf, 0.0))
    length = float(np.median(ends[:, -1]))
    calm = length / max(events, 1) if 0 < length < math.inf else 1.0
    return Survey(program, possibilities, start, math.inf, calm, is_steady=True), 2 * events + 1


def _ends(campaign: Campaign, program: Program, time: float, limit: float) -> tuple[Floats, float]:
    """The last slots of a few histories, and the events in each."""
    job = campaign.job([time], min(limit, campaign.budget / _SURVEYED), keeps=True, final_slots=program.final_slots)
    batches = list(campaign.run(program, job, 0, _SURVEYED, 1e4))
    if not batches or any(each.cut_short.any() for each in batches):
        raise Unsuited("the histories are too long")
    return np.concatenate([each.final for each in batches]), sum(each.events for each in batches) / _SURVEYED


def weighting_for(model: FlatModel, scoring: Scoring, survey: Survey, steps: float) -> Weighting:
    """The program and its importance function. How many copies each state gets is yet to be found."""
    measures, goal = scoring.measures, scoring.goal
    layout = Layout(Causes(survey), model.inliner()(goal))
    readings = {f"#{at}": FlatMeasure("mean", term) for at, term in enumerate([goal, *layout.gap_terms])}
    program = compile_model(replace(model, measures={**measures, **readings}), with_hazards=True)
    tables, first = program.executable.tables, next(iter(measures))
    if program.frequencies and has_fixed_events(program):
        raise Unsuited("entries after a delay or by a flow have no hazard to read at a date")
    goal_slot, *gap_slots = tables["measure_value"][len(measures) :]
    is_passage, has_dates = measures[first].is_first_passage, measures[first].over == "instant"
    totals = [program.undecided[first] - 1] if is_passage else tables["measure_value"][: len(measures)]
    added = layout.tables(dict(zip(layout.gap_terms, gap_slots, strict=True))) | {
        "goal_slot": goal_slot,
        "worth_by_output": scoring.worth_by_output,
        "counts_duration": scoring.counts_duration,
        "scored": len(measures),
        "has_dates": has_dates and not is_passage,
        "total_slot": np.array([-1] * len(measures) if has_dates and not is_passage else totals, np.int64),
        "end_slot": program.undecided[first] if is_passage else tables["open_slot"],
    }
    added["first_watched"] = survey.is_steady and not is_passage
    added["recovery_source"] = tables["source"][tables["timer_transition"][added["recovery"]]]
    memory = sum(map(len, program.executable.state.values()))
    added["step_cost"] = 2 + added["usually_awake"] / 15 + added["threats"] / 40 + memory / 400 + len(layout.gaps) / 2
    is_gradual = layout.creeps or any(each.step < math.inf for each in layout.gaps)
    longer = _GRADUAL_LENGTH if is_gradual and survey.is_steady else 1
    return Weighting(program, longer * survey.horizon, longer * steps, is_gradual).with_tables(added)
