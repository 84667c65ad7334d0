"""Gathers what the engines found for one independent part into its solution or its plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from pdmpdsl.engines.contract import SIMULATION, Estimate, Method, Plan, Request, Solution, roughest
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.symmetry.detection import describe


class PartAccount:
    """`doubts` has the measures that simulation should try, each with the reason."""

    def __init__(self, method: Method) -> None:
        self.doubts: dict[str, str] = {}
        self._method = method
        self._found: list[tuple[Task, str, Found]] = []
        self._simulated: Solution | None = None

    def add(self, task: Task, engine: str, found: Found) -> None:
        self._found.append((task, engine, found))

    def doubt(self, task: Task, reason: str) -> None:
        self.doubts |= dict.fromkeys(task.request.model.measures, reason)

    def try_simulation(self, request: Request, simulation: Callable[[], Method]) -> None:
        """Simulates the request, and keeps the figures that are new or better."""
        known = {name: each for *_, found in self._found for name, each in found.estimates.items()}
        try:
            solution = simulation()._solve(request)
        except UnsupportedModelError:
            if self.doubts.keys() <= known.keys():
                return
            raise
        measures = request.model.measures
        better = {
            name: each
            for name, each in solution.estimates.items()
            if name not in known or each.shortfall(measures[name], 1.0) < known[name].shortfall(measures[name], 1.0)
        }
        reasons = dict.fromkeys(f"Simulated, because {self.doubts[name]}" for name in better)
        self._simulated = replace(solution, estimates=better, notes=(*reasons, *solution.notes)) if better else None

    def solution(self) -> Solution:
        simulated = self._simulated or Solution({}, self._method)
        kept = [each for each in self._found if not each[2].estimates.keys() <= simulated.estimates.keys()]
        estimates: dict[str, Estimate] = {name: each for *_, found in kept for name, each in found.estimates.items()}
        notes = [f"{', '.join(found.estimates)}: {found.account}{_lumping(task)}" for task, _, found in kept]
        advice = [simulated.advice, *(found.advice for *_, found in kept)]
        return replace(
            simulated,
            estimates=estimates | dict(simulated.estimates),
            notes=(*simulated.notes, *notes),
            advice=" ".join(dict.fromkeys(filter(None, advice))),
            accepted=any(task.settings.cells is not None for task, *_ in kept),
            statistical=self._simulated is not None,
            engines={"": SIMULATION if self._simulated else roughest(engine for _, engine, _ in kept)},
        )


def plan_of_part(
    method: Method, plans: Sequence[tuple[Task, str, Plan]], simulated: Plan | None, reasons: Sequence[str]
) -> Plan:
    """The largest of the plans, with the notes of all."""
    own = [plan for *_, plan in plans]
    largest = simulated or max(own, key=lambda each: each.unknowns or 0, default=Plan(None))
    variables: dict[str, tuple[str, ...]] = {}
    for label, names in (pair for each in own for pair in each.variables.items()):
        variables[label] = tuple(dict.fromkeys((*variables.get(label, ()), *names)))
    notes = [*reasons, *(note for each in (simulated, *own) if each for note in each.notes)]
    notes += [_lumping(task).strip() for task, *_ in plans if task.lumped]
    return replace(
        largest,
        method=largest.method or method,
        modes=len(variables) or largest.modes,
        variables=variables,
        notes=tuple(dict.fromkeys(notes)),
        engines={"": SIMULATION if simulated else roughest(engine for _, engine, _ in plans)},
    )


def _lumping(task: Task) -> str:
    return f" Lumped as identical: {describe(task.lumped)}." if task.lumped else ""
