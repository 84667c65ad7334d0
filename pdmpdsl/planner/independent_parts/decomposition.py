"""Solves the independent parts of a model, ever more finely, until their figures together meet `rtol`."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.engines.contract import Estimate, Plan, Request
from pdmpdsl.planner.independent_parts.formulas import Answers, Combination, Question
from pdmpdsl.planner.independent_parts.notes import joint_plan, notes_on_ways, notes_on_work
from pdmpdsl.planner.independent_parts.panels import OutOfReach
from pdmpdsl.planner.independent_parts.part_cache import Catalogue, Desk, Sheet, SolveWhole, tightened
from pdmpdsl.planner.independent_parts.partition import Chooser, is_compact, questions_of
from pdmpdsl.planner.independent_parts.quadrature import Integrator
from pdmpdsl.process.structure.dependence import Dependence, members_of

_MOST_ROUNDS = 5
# Shares of rtol: what each part is first asked for, what an integral may take if single parts add to it, and what the
# long-run figures of parts may take in an average over a cycle.
_FOR_PARTS, _FOR_INTEGRAL, _FOR_LIMITS = 1 / 3, 0.6, 1 / 50


class Decomposition:
    """`ways` has, for each measure of a numeric request, a combination of parts or the one part that answers it."""

    def __init__(self, request: Request, solve: SolveWhole, time_limit: float, named: Iterable[str] = ()) -> None:
        """`named` are the variables that the user has settings for."""
        self.request, self.time_limit = request, time_limit
        with collection_paused():
            self.desk = Desk(Catalogue(Dependence(request.model), named), solve)
            self._chooser = Chooser(request, self.desk.catalogue)
            self.ways = {name: self._chooser.way(each) for name, each in request.model.measures.items()}

    @property
    def is_trivial(self) -> bool:
        """Whether every measure needs the whole model at once."""
        count = len(members_of(self.request.model))
        return all(isinstance(way, Question) and len(way.part) == count for way in self.ways.values())

    def _name(self, name: str, questions: Iterable[Question]) -> None:
        with collection_paused():
            for question in questions:
                self.desk.names.setdefault(self.desk.catalogue.shared(question), name)

    def estimates(self) -> dict[str, Estimate]:
        request, sheet = self.request, Sheet(self.desk, self.request.times)
        integrals = self._integrals(sheet)
        asked = {
            name: way.own if name in integrals and isinstance(way, Combination) else questions_of(way)
            for name, way in self.ways.items()
        }
        for name, questions in asked.items():
            self._name(name, questions)
        tolerances = {
            name: request.rtol * (1 if isinstance(way, Question) else _FOR_PARTS) for name, way in self.ways.items()
        }
        estimates: dict[str, Estimate] = {}
        for _ in range(_MOST_ROUNDS):
            wanted: dict[Question, float] = {}
            for name, rtol in tolerances.items():
                wanted |= {each: min(rtol, wanted.get(each, 1.0)) for each in asked[name]}
            answers = sheet.answers(wanted)
            for name in list(tolerances):
                way, rtol = self.ways[name], tolerances.pop(name)
                estimates[name] = (
                    answers[way] if isinstance(way, Question) else self._sum(way, answers, integrals.get(name))
                )
                shortfall = estimates[name].shortfall(way.measure, request.rtol)
                if shortfall > 1 and isinstance(way, Combination) and self.desk.spent < self.time_limit:
                    tolerances[name] = tightened(rtol, {each: answers[each] for each in asked[name]}, shortfall)
            if not tolerances:
                break
        return estimates

    def _sum(self, combination: Combination, answers: Answers, rest: Estimate | None) -> Estimate:
        times = self.request.times
        if rest is None:
            rest = combination.rest(answers, 1 if times is None else len(times))
            if combination.measure.over == "cumulative":  # it has no joint rest, or no time has passed
                rest = Estimate(np.zeros_like(rest.value), np.zeros_like(rest.error))
        if not combination.own:
            return rest
        shares = [rest, *(answers[each] for each in combination.own)]
        return Estimate(np.sum([each.value for each in shares], 0), np.sum([each.error for each in shares], 0))

    def _integrals(self, sheet: Sheet) -> dict[str, Estimate]:
        """The joint rests that need quadrature. Where that fails, the measure is given to the parts together."""
        integrals = {}
        for name, way in self.ways.items():
            if isinstance(way, Combination) and self._chooser.needs_quadrature(way):
                self._name(name, way.joint)
                found = self._integral(way, sheet)
                if found is None or self._is_better_together(way, found):
                    self.ways[name] = self._chooser.together(way.measure)
                else:
                    integrals[name] = found
        return integrals

    def _integral(self, combination: Combination, sheet: Sheet) -> Estimate | None:
        times, rtol = self.request.times, self.request.rtol * (_FOR_INTEGRAL if combination.own else 1)
        integrator = Integrator(combination, self.desk, rtol, self.time_limit)
        try:
            return self._long_run(integrator, sheet) if times is None else integrator.up_to(times)
        except OutOfReach:
            return None

    def _is_better_together(self, combination: Combination, found: Estimate) -> bool:
        measure = combination.measure
        if combination.own or combination in self._chooser.cycles or found.shortfall(measure, self.request.rtol) <= 1:
            return False
        return is_compact(self.desk.catalogue.model(self._chooser.together(measure).part), 3)

    def _long_run(self, integrator: Integrator, sheet: Sheet) -> Estimate:
        combination = integrator.combination
        if combination in self._chooser.cycles:
            answers = sheet.answers(dict.fromkeys(combination.joint, self.request.rtol * _FOR_LIMITS))
            return integrator.cycle_average(self._chooser.cycles[combination]._replace(answers=answers))
        never = combination.rest(sheet.answers(dict.fromkeys(combination.joint, self.request.rtol)), 1)
        if never.value[0] > 0:
            return Estimate(np.array([np.inf]), np.where(never.error < never.value, 0.0, np.inf))
        return integrator.mean_time()

    def notes(self) -> list[str]:
        return notes_on_ways(self._chooser, self.ways)

    def work_notes(self) -> list[str]:
        return notes_on_work(self.desk)

    def plan(self, plan_whole: Callable[[Request], Plan]) -> Plan:
        request, desk = self.request, self.desk
        for name, way in self.ways.items():
            self._name(name, questions_of(way))
        questions = {each: request.rtol for way in self.ways.values() for each in questions_of(way)}
        plans = [
            plan_whole(desk.request(part, measures, request.times, request.rtol))
            for part, measures in desk.catalogue.by_part(questions).items()
        ]
        parts = dict.fromkeys(each.part for each in questions)
        return joint_plan(plans, [*map(desk.catalogue.model, parts)], self.notes())
