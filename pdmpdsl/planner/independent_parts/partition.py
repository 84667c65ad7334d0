"""Decides, measure by measure, which parts of a model can be solved apart."""

from __future__ import annotations

import math
from functools import cached_property

from pdmpdsl.core.cycles import common_period, cycle_of
from pdmpdsl.core.decision_diagrams import DiagramTooLarge, TreeTooLarge
from pdmpdsl.core.terms import NOW, ZERO, Term
from pdmpdsl.core.timetables import parts_in
from pdmpdsl.engines.contract import Request
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.planner.independent_parts.diagram import Inseparable, Parts
from pdmpdsl.planner.independent_parts.finite_values import Vocabulary
from pdmpdsl.planner.independent_parts.formulas import Combination, Question
from pdmpdsl.planner.independent_parts.panels import Limits
from pdmpdsl.planner.independent_parts.part_cache import Catalogue
from pdmpdsl.planner.independent_parts.time_dependence import TimedCombination
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.structure.calendar import make_calendar
from pdmpdsl.process.structure.dependence import Members, watched_by
from pdmpdsl.process.structure.discrete_variables import chain_bound
from pdmpdsl.process.structure.periodicity import Trends, has_fixed_instants, may_be_entered_on_time, may_cycle
from pdmpdsl.process.structure.scheduled_delays import has_period, left_alone

_SMALL_CHAIN = 256
_FEW_MACHINES = 6

Way = Combination | Question
"""A combination of parts, or the one part that answers a measure."""


def questions_of(way: Way) -> list[Question]:
    return [way] if isinstance(way, Question) else [*way.own, *way.joint]


class Chooser:
    """Finds the way to each measure of a numeric request. `cycles` has those that are averaged over a common cycle."""

    def __init__(self, request: Request, catalogue: Catalogue) -> None:
        self.request, self.catalogue = request, catalogue
        self.cycles: dict[Combination, Limits] = {}
        self._trends = Trends(request.model)
        self._cycling: dict[Members, bool] = {}

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.request.model)

    def together(self, measure: FlatMeasure) -> Question:
        """The measure, put to all that it depends on at once."""
        return Question(self.catalogue.dependence.cone(watched_by(measure)), measure)

    def way(self, measure: FlatMeasure) -> Way:
        """Start from the smallest parts, and join those that turn out to be inseparable."""
        parts = self.catalogue.dependence.parts(watched_by(measure))
        while len(parts) > 1:
            try:
                return self._combined(measure, Parts(parts, self._vocabulary))
            except Inseparable as obstacle:
                joined = obstacle.parts if len(obstacle.parts) > 1 else range(len(parts))
                others = [part for number, part in enumerate(parts) if number not in joined]
                parts = [frozenset().union(*(parts[number] for number in joined)), *others]
            except TreeTooLarge:
                raise
            except DiagramTooLarge:
                break
        return self.together(measure)

    def _combined(self, measure: FlatMeasure, parts: Parts) -> Combination:
        everything = range(len(parts.members))
        if any(NOW in condition.leaves for _, condition in measure.entries):
            raise Inseparable(everything)
        if NOW not in measure.value.leaves or measure.is_first_passage:
            combination = Combination(measure, parts, self._trends)
        elif self.request.times is not None:
            combination = TimedCombination(measure, parts, self._trends, float(self.request.times[-1]), self.request)
        else:
            cycle = _cycle_in_time(measure.value)
            if cycle is None or any(map(self._may_cycle, parts.members)):
                raise Inseparable(everything)
            combination = TimedCombination(measure, parts, self._trends, cycle.settled + cycle.period, self.request)
            self.cycles[combination] = cycle
        self._check_timing(combination)
        return combination

    def _check_timing(self, combination: Combination) -> None:
        """Refuse the cases in which figures at single instants do not give the measure."""
        parts, joint = combination.parts.members, {question.part for question in combination.joint}
        if self.request.steady and not combination.measure.is_first_passage:
            # The average of a product of two cycles is not the product of their averages.
            cycling = [number for number, part in enumerate(parts) if part in joint and self._may_cycle(part)]
            if len(cycling) > 1:
                if (cycle := self._common_cycle(combination, [parts[number] for number in cycling])) is None:
                    raise Inseparable(cycling)
                self.cycles[combination] = cycle
        elif self.needs_quadrature(combination) and not self._suits_quadrature(combination, joint):
            raise Inseparable(range(len(parts)))

    def _may_cycle(self, part: Members) -> bool:
        if part not in self._cycling:
            self._cycling[part] = may_cycle(self.catalogue.model(part))
        return self._cycling[part]

    def _suits_quadrature(self, combination: Combination, joint: set[Members]) -> bool:
        measure, model = combination.measure, self.catalogue.model
        whole = model(self.together(measure).part)
        if 0 < (chain_bound(whole) or 0) <= _SMALL_CHAIN and NOW not in measure.value.leaves:  # it is solved exactly
            return False
        if self._counts_fixed_instants(combination):
            return False
        if measure.kind != "mean_time":
            return True
        if has_period(whole):  # the steps of the curve never end, so it must come to repeat itself
            return NOW not in measure.value.leaves and self._common_cycle(combination, list(joint)) is not None
        # The mean time of a compact whole is one linear solve.
        return not is_compact(whole, 2) or sum(has_fixed_instants(model(part)) for part in joint) > 1

    def _counts_fixed_instants(self, combination: Combination) -> bool:
        """Whether a total may count jumps at fixed times, which the frequencies at each instant leave out."""
        return any(
            may_be_entered_on_time(self.catalogue.model(part), condition)
            for part, measure in dict.fromkeys(map(self.catalogue.shared, combination.joint))
            for _, condition in measure.entries
        )

    def _common_cycle(self, combination: Combination, cycling: list[Members]) -> Limits | None:
        """The cycle of parts that only their calendars keep cycling, unless they are a small chain together."""
        together = self.catalogue.model(frozenset().union(*cycling))
        if 0 < (chain_bound(together) or 0) <= _SMALL_CHAIN or self._counts_fixed_instants(combination):
            return None
        if any(may_cycle(left_alone(self.catalogue.model(part))) for part in cycling):
            return None
        try:
            calendar = make_calendar(together, (), None)
        except UnsupportedModelError:
            return None
        return Limits({}, set(cycling), calendar.settled, calendar.period) if calendar.period else None

    def needs_quadrature(self, combination: Combination) -> bool:
        if combination in self.cycles:
            return True
        measure, times = combination.measure, self.request.times
        return bool(combination.joint) and (
            measure.kind == "mean_time" if times is None else measure.over != "instant" and bool(times[-1])
        )


def _cycle_in_time(term: Term) -> Limits | None:
    """When the term's parts in `now` repeat. If they come to rest, any period will do."""
    cycles = [cycle_of(each) for each in parts_in([term])]
    known = [each for each in cycles if each and not each.drift]
    period, settled = common_period(each.period for each in known), max((c.settled for c in known), default=0.0)
    return Limits({}, (), settled, period or settled + 1) if len(known) == len(cycles) and period != math.inf else None


def is_compact(model: FlatModel, axes: int) -> bool:
    """Whether the model has few modes, and at most so many clocks and flowing variables."""
    timed = {each.machine or each.path for each in model.transitions if each.trigger in ("law", "delay")}
    flowing = [each for each in model.variables if each.velocity != ZERO]
    return len(model.machines) <= _FEW_MACHINES and len(timed) + len(flowing) <= axes
