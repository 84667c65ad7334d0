"""Decides, measure by measure, which parts of a model can be solved apart, and puts their figures together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from pdmpdsl.analysis.parts.answers import Catalogue, Desk, Sheet, SolveWhole, tightened
from pdmpdsl.analysis.parts.formulas import Answers, Combination, Question
from pdmpdsl.analysis.parts.quadrature import Integrator, Limits, OutOfReach
from pdmpdsl.analysis.parts.structure import Inseparable, Parts, Vocabulary
from pdmpdsl.analysis.request import Estimate, Plan, Request
from pdmpdsl.core.decision_diagrams import DiagramTooLarge
from pdmpdsl.core.terms import NOW, ZERO
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.calendar import make_calendar
from pdmpdsl.process.counting import chain_bound
from pdmpdsl.process.dependence import Dependence, Members, members_of, watched_by
from pdmpdsl.process.flat import FlatMeasure, FlatModel
from pdmpdsl.process.rhythm import Trends, has_fixed_instants, may_cycle

_MOST_ROUNDS = 5
_SMALL_CHAIN = 256


class Decomposition:
    """For each measure of a numeric request, a combination of parts, or the one part that answers it."""

    def __init__(self, request: Request, solve: SolveWhole, time_limit: float, named: Iterable[str] = ()) -> None:
        """`named` are the variables that the user has settings for."""
        self.request, self.time_limit = request, time_limit
        self.dependence = Dependence(request.model)
        self.desk = Desk(Catalogue(self.dependence, named), solve)
        self._trends = Trends(request.model)
        self._may_cycle = cache(lambda part: may_cycle(self.desk.catalogue.model(part)))
        self._cycles: dict[Combination, Limits] = {}
        self.ways = {name: self._way(each) for name, each in request.model.measures.items()}

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.request.model)

    @property
    def is_trivial(self) -> bool:
        """Whether every measure needs the whole model at once."""
        count = len(members_of(self.request.model))
        return all(isinstance(way, Question) and len(way.part) == count for way in self.ways.values())

    def _together(self, measure: FlatMeasure) -> Question:
        return Question(self.dependence.cone(watched_by(measure)), measure)

    def _way(self, measure: FlatMeasure) -> Combination | Question:
        parts = self.dependence.parts(watched_by(measure))
        conditions = [measure.value, measure.before, *(each for _, each in measure.entries)]
        while len(parts) > 1 and not any(NOW in each.leaves for each in conditions):
            try:
                combination = Combination(measure, Parts(parts, self._vocabulary), self._trends)
                self._check_timing(combination)
                return combination
            except Inseparable as obstacle:
                joined = obstacle.parts if len(obstacle.parts) > 1 else range(len(parts))
                others = [part for number, part in enumerate(parts) if number not in joined]
                parts = [frozenset().union(*(parts[number] for number in joined)), *others]
            except DiagramTooLarge:
                break
        return self._together(measure)

    def _check_timing(self, combination: Combination) -> None:
        """Refuse the cases in which figures at single instants do not give the measure."""
        measure, parts, model = combination.measure, combination.parts.members, self.desk.catalogue.model
        joint = {question.part for question in combination.joint}
        if self.request.steady and not measure.is_first_passage:
            # The average of a product of two cycles is not the product of their averages.
            cycling = [number for number, part in enumerate(parts) if part in joint and self._may_cycle(part)]
            if len(cycling) > 1:
                if (cycle := self._common_cycle(combination, [parts[number] for number in cycling])) is None:
                    raise Inseparable(cycling)
                self._cycles[combination] = cycle
        elif self._needs_quadrature(combination):
            whole = model(self._together(measure).part)
            # A small chain is solved exactly; and a frequency leaves out the jumps at fixed times, which totals count.
            is_small = (chain_bound(whole) or np.inf) <= _SMALL_CHAIN
            is_counted = any(q.measure.entries for q in combination.joint) and any(
                map(has_fixed_instants, map(model, joint))
            )
            is_endless = measure.kind == "mean_time" and any(each.period is not None for each in whole.transitions)
            # A mean time of the whole is one linear solve.
            is_quick = (
                measure.kind == "mean_time"
                and _is_compact(whole, 2)
                and sum(map(has_fixed_instants, map(model, joint))) < 2
            )
            if is_small or is_counted or is_endless or is_quick:
                raise Inseparable(range(len(parts)))

    def _common_cycle(self, combination: Combination, cycling: list[Members]) -> Limits | None:
        """The cycle of chains that follow calendars, if they are too many to solve together."""
        together = self.desk.catalogue.model(frozenset().union(*cycling))
        if (chain_bound(together) or 0) <= _SMALL_CHAIN or any(each.measure.entries for each in combination.joint):
            return None
        try:
            calendar = make_calendar(together, (), None)
        except UnsupportedModelError:
            return None
        return Limits({}, set(cycling), calendar.settled, calendar.period) if calendar.period else None

    def _needs_quadrature(self, combination: Combination) -> bool:
        if combination in self._cycles:
            return True
        measure, times = combination.measure, self.request.times
        return bool(combination.joint) and (
            measure.kind == "mean_time" if times is None else measure.over != "instant" and bool(times[-1])
        )

    def _questions(self, way: Combination | Question) -> list[Question]:
        return [way] if isinstance(way, Question) else [*way.own, *way.joint]

    def _name(self, name: str, questions: Iterable[Question]) -> None:
        for question in questions:
            self.desk.names.setdefault(self.desk.catalogue.shared(question), name)

    def estimates(self) -> dict[str, Estimate]:
        request, sheet = self.request, Sheet(self.desk, self.request.times)
        integrals = self._integrals(sheet)
        asked = {
            name: way.own if name in integrals and isinstance(way, Combination) else self._questions(way)
            for name, way in self.ways.items()
        }
        tolerances = {name: request.rtol / (1 if isinstance(way, Question) else 3) for name, way in self.ways.items()}
        estimates: dict[str, Estimate] = {}
        for _ in range(_MOST_ROUNDS):
            wanted: dict[Question, float] = {}
            for name, rtol in tolerances.items():
                self._name(name, asked[name])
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
                rest = Estimate(0 * rest.value, 0 * rest.error)
        if not combination.own:
            return rest
        shares = [rest, *(answers[each] for each in combination.own)]
        return Estimate(np.sum([each.value for each in shares], 0), np.sum([each.error for each in shares], 0))

    def _integrals(self, sheet: Sheet) -> dict[str, Estimate]:
        """The joint rests that need quadrature. Where that fails, the measure is given to the parts together."""
        request, integrals = self.request, {}
        for name, way in self.ways.items():
            if isinstance(way, Question) or not self._needs_quadrature(way):
                continue
            self._name(name, way.joint)
            integrator = Integrator(way, self.desk, request.rtol * (0.6 if way.own else 1), self.time_limit)
            try:
                found = self._long_run(integrator, sheet) if request.times is None else integrator.up_to(request.times)
            except OutOfReach:
                found = None
            is_missed = found is not None and not way.own and found.shortfall(way.measure, request.rtol) > 1
            if (
                found is None
                or way not in self._cycles
                and (is_missed and _is_compact(self.desk.catalogue.model(self._together(way.measure).part), 3))
            ):
                self.ways[name] = self._together(way.measure)
            else:
                integrals[name] = found
        return integrals

    def _long_run(self, integrator: Integrator, sheet: Sheet) -> Estimate:
        combination = integrator.combination
        if combination in self._cycles:
            answers = sheet.answers(dict.fromkeys(combination.joint, self.request.rtol / 50))
            return integrator.cycle_average(self._cycles[combination]._replace(answers=answers))
        never = combination.rest(sheet.answers(dict.fromkeys(combination.joint, self.request.rtol)), 1)
        if never.value[0] > 0:
            return Estimate(np.array([np.inf]), np.where(never.error < never.value, 0.0, np.inf))
        return integrator.mean_time()

    def notes(self) -> list[str]:
        """How the model was taken apart."""
        catalogue, accounts = self.desk.catalogue, dict[str, list[str]]()
        for name, way in self.ways.items():
            if isinstance(way, Combination):
                count = len({each.part for each in self._questions(way)})
                distinct = len(catalogue.by_part(dict.fromkeys(self._questions(way), 1.0)))
                account = f"combined from {count:,} independent parts"
                account += f" of {distinct:,} kind{'s' * (distinct > 1)}" * (distinct < count)
                accounts.setdefault(account + ", and integrated over time" * self._needs_quadrature(way), []).append(
                    name
                )
            elif len(self.dependence.parts(watched_by(way.measure))) > 1:
                accounts.setdefault("does not factor, so its independent parts are solved together", []).append(name)
        notes = [f"{_listed(names)}: {account}." for account, names in accounts.items()]
        used = frozenset().union(*{each.part for way in self.ways.values() for each in self._questions(way)})
        unused = [
            path or self.request.model.name
            for kind, path in members_of(self.request.model)
            if kind != "jump" and (kind, path) not in used
        ]
        return notes + [f"Left out, since no measure depends on them: {_listed(unused)}."] * bool(unused)

    def work_notes(self) -> list[str]:
        """What solving the first few parts took."""
        notes = [
            f"{_listed(self._paths(part), 2)}; {note}"
            for part, own in list(self.desk.notes.items())[:6]
            for note in own
        ]
        return notes if len(self.desk.notes) <= 6 else notes[:2]

    def _paths(self, part: Members) -> tuple[str, ...]:
        members = members_of(self.desk.catalogue.model(part))
        paths = [path if kind == "mode" else path.rpartition(".")[0] for kind, path in members if kind != "jump"]
        return tuple(dict.fromkeys(path or self.request.model.name for path in paths)) or (self.request.model.name,)

    def plan(self, plan_whole: Callable[[Request], Plan]) -> Plan:
        request = self.request
        questions = {each: request.rtol for way in self.ways.values() for each in self._questions(way)}
        for name, way in self.ways.items():
            self._name(name, self._questions(way))
        plans = [
            plan_whole(self.desk.request(part, measures, request.times, request.rtol))
            for part, measures in self.desk.catalogue.by_part(questions).items()
        ]
        variables: Mapping[str, tuple[str, ...]] = {
            label: kept for each in plans for label, kept in each.variables.items()
        }
        return replace(
            plans[0],
            modes=sum(each.modes or 0 for each in plans) if all(each.modes for each in plans) else None,
            variables=variables,
            parts=tuple(map(self._paths, dict.fromkeys(each.part for each in questions))),
            unknowns=sum(each.unknowns or 0 for each in plans),
            memory=max(each.memory or 0 for each in plans),
            notes=(*self.notes(), *list(dict.fromkeys(note for each in plans for note in each.notes))[:4]),
        )


def _is_compact(model: FlatModel, axes: int) -> bool:
    """Whether the model has few modes, and at most so many clocks and flowing variables."""
    timed = {each.machine or each.path for each in model.transitions if each.trigger in ("law", "delay")}
    return len(model.machines) <= 6 and len(timed) + sum(each.velocity != ZERO for each in model.variables) <= axes


def _listed(names: Sequence[str], most: int = 4) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
