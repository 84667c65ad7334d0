"""Solves the independent parts of a model, ever more finely, until their figures together meet `rtol`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime
from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.engines.contract import SIMULATION_RTOL, Estimate, Method, Plan, Request, Solution
from pdmpdsl.engines.settings import Settings
from pdmpdsl.planner.independent_parts.formulas import Answers, Combination, Question
from pdmpdsl.planner.independent_parts.notes import by_path, joint_plan, notes_on_ways, notes_on_work
from pdmpdsl.planner.independent_parts.panels import OutOfReach
from pdmpdsl.planner.independent_parts.part_cache import Catalogue, Demand, Desk, Sheet, SolvePart, tightened
from pdmpdsl.planner.independent_parts.partition import Chooser, Way, is_compact, questions_of
from pdmpdsl.planner.independent_parts.quadrature import Integrator
from pdmpdsl.process.structure.dependence import Dependence, Members, members_of
from pdmpdsl.process.structure.periodicity import time_scales

_MOST_ROUNDS, _MOST_SIMULATION_ROUNDS = 5, 3
_SIMULATION_MARGIN = 0.85
_COMBINING_ADVICE = (
    "The errors of the independent parts add up to more than is allowed, as happens where terms cancel or the value is "
    "zero. Accept the error shown, or loosen rtol."
)
# Shares of rtol: what each part is first asked for, what an integral may take if single parts add to it, and what the
# long-run figures of parts may take in an average over a cycle.
_FOR_PARTS, _FOR_INTEGRAL, _FOR_LIMITS = 1 / 3, 0.6, 1 / 50


class Decomposition:
    """`ways` has, for each measure of a numeric request, a combination of parts or the one part that answers it."""

    def __init__(self, request: Request, settings: Settings, solve: SolvePart) -> None:
        self.request = request
        with collection_paused():
            self.desk = Desk(Catalogue(Dependence(request.model), settings.domain or ()), solve, settings)
            self._chooser = Chooser(request, self.desk.catalogue)
            self.ways = {name: self._chooser.way(each) for name, each in request.model.measures.items()}

    @classmethod
    def of(cls, request: Request, settings: Settings, solve: SolvePart) -> Decomposition | None:
        """The independent parts, unless every measure needs all of the model at once."""
        model = request.model.numeric
        members = [path for _, path in members_of(model)] if settings.domain else []
        # A mesh that the user fixed is meant for the whole, and it is the whole that reports a misspelt name.
        if not settings.decompose or settings.cells is not None or not set(settings.domain or ()) <= set(members):
            return None
        if len(model.machines) + len(model.variables) < 2:
            return None
        parts = cls(replace(request, model=model), settings, solve)
        return None if parts.is_trivial else parts

    @property
    def is_trivial(self) -> bool:
        """Whether every measure needs the whole model at once."""
        count = len(members_of(self.request.model))
        return all(isinstance(way, Question) and len(way.part) == count for way in self.ways.values())

    def _name(self, name: str, questions: Iterable[Question]) -> None:
        with collection_paused():
            for question in questions:
                self.desk.names.setdefault(self.desk.catalogue.shared(question), name)

    def solution(self, method: Method) -> Solution:
        """Simulated parts first get a pilot run, which shows how much their errors matter to the whole."""
        desk, sheet = self.desk, Sheet(self.desk, self.request.times)
        for way in self.ways.values():
            self._demand_all_of(way)
        estimates = self._estimates(sheet)
        for _ in range(_MOST_SIMULATION_ROUNDS):
            if desk.is_late or not (demands := self._further_demands(estimates)):
                break
            desk.demands |= demands
            desk.runs.clear()
            sheet.reopen(demands)
            try:
                estimates = self._estimates(sheet)
            except OutOfTime:
                break
        solutions = desk.solutions.values()
        simulated = next((each for each in solutions if each.statistical), None)
        return Solution(
            estimates,
            simulated.method if simulated else method,
            (*self.notes(), *notes_on_work(desk)),
            " ".join(dict.fromkeys(filter(None, (each.advice for each in solutions)))) or _COMBINING_ADVICE,
            statistical=simulated is not None,
            rtol=self._rtol,
            engines=self._by_path({part: each.engines[""] for part, each in desk.solutions.items()}),
        )

    @property
    def _rtol(self) -> float:
        is_relaxed = bool(self.desk.simulated) and not self.request.is_rtol_given
        return SIMULATION_RTOL if is_relaxed else self.request.rtol

    def _demand_all_of(self, way: Way) -> None:
        """A part that answers a measure alone needs no pilot run."""
        if isinstance(way, Question):
            self.desk.demands[self.desk.catalogue.shared(way)] = Demand(
                self.request.rtol, 0, self.request.is_rtol_given
            )

    def _simulated_in(self, way: Way) -> list[Question]:
        asked = map(self.desk.catalogue.shared, questions_of(way) if self.desk.simulated else ())
        return [each for each in asked if each in self.desk.simulated]

    def _further_demands(self, estimates: Mapping[str, Estimate]) -> dict[Question, Demand]:
        """What the simulated parts must meet for the whole to meet its tolerance, if they can do better."""
        desk, shortfalls = self.desk, dict[Question, float]()
        for name, way in self.ways.items():
            if isinstance(way, Combination) and (over := estimates[name].shortfall(way.measure, self._rtol)) > 1:
                shortfalls |= {each: max(over, shortfalls.get(each, 0)) for each in self._simulated_in(way)}
        demands = {}
        for question, over in shortfalls.items():
            before, error = desk.demands.get(question), desk.simulated[question]
            enough = _SIMULATION_MARGIN * error / over if math.isfinite(error) else 0.0
            if before is None:
                demands[question] = Demand(self.request.rtol, enough, self.request.is_rtol_given)
            elif not desk.solutions[question.part].advice and enough:
                demands[question] = Demand(self.request.rtol / over, enough, True)
        return demands

    def _by_path(self, engines: Mapping[Members, str]) -> dict[str, str]:
        """The engine of every part, given that of the first of each kind."""
        catalogue = self.desk.catalogue
        kinds = {each.part: catalogue.shared(each).part for way in self.ways.values() for each in questions_of(way)}
        return by_path([(catalogue.model(part), engines[kind]) for part, kind in kinds.items() if kind in engines])

    def _estimates(self, sheet: Sheet) -> dict[str, Estimate]:
        request = self.request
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
                may_improve = isinstance(way, Combination) and not self._simulated_in(way) and not self.desk.is_late
                if shortfall > 1 and may_improve:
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
                    self._demand_all_of(self.ways[name])
                else:
                    integrals[name] = found
        return integrals

    def _integral(self, combination: Combination, sheet: Sheet) -> Estimate | None:
        times, rtol = self.request.times, self._rtol if self._simulated_in(combination) else self.request.rtol
        rtol *= _FOR_INTEGRAL if combination.own else 1
        integrator = Integrator(combination, self.desk, rtol)
        try:
            return self._long_run(integrator, sheet) if times is None else integrator.up_to(times)
        except OutOfReach:
            return None

    def _is_better_together(self, combination: Combination, found: Estimate) -> bool:
        measure = combination.measure
        if combination.own or combination in self._chooser.cycles or found.shortfall(measure, self.request.rtol) <= 1:
            return False
        return not self._simulated_in(combination) and is_compact(
            self.desk.catalogue.model(self._chooser.together(measure).part), 3
        )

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

    def plan(self, plan_part: Callable[[Request, Settings], Plan]) -> Plan:
        request, desk = self.request, self.desk
        for name, way in self.ways.items():
            self._name(name, questions_of(way))
        questions = {each: request.rtol for way in self.ways.values() for each in questions_of(way)}
        over_time = {
            desk.catalogue.shared(each).part
            for way in self.ways.values()
            if isinstance(way, Combination) and self._chooser.needs_quadrature(way)
            for each in way.joint
        }
        plans = {}
        for part, measures in desk.catalogue.by_part(questions).items():
            times = request.times
            if times is None and part in over_time:  # the long run of the whole is an integral of the parts' curves
                times = np.array([max(time_scales(desk.catalogue.model(part)), default=1.0)])
            asked = replace(desk.request(part, measures, times, request.rtol), is_rtol_given=request.is_rtol_given)
            plans[part] = plan_part(asked, desk.settings.for_part(asked.model))
        parts = dict.fromkeys(each.part for each in questions)
        joint = joint_plan([*plans.values()], [*map(desk.catalogue.model, parts)], self.notes())
        return replace(joint, engines=self._by_path({part: each.engines[""] for part, each in plans.items()}))
