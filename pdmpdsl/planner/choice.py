"""The only place that chooses an engine.

    Request --split--> independent parts --by stop condition--> tasks --rank--> engines --solve--> combine --> Solution

`solve`, `explain` and every study go through `Planner`, so they all follow one plan.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdmpdsl.core.deadline import allowance, allowing, check_deadline, seconds_left
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Method, Plan, Request, Solution
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.settings import Settings
from pdmpdsl.engines.task import Engine, Found, Task
from pdmpdsl.errors import LimitError, UnsupportedModelError
from pdmpdsl.planner.accounts import PartAccount, plan_of_part
from pdmpdsl.planner.engine_list import engines, name_of
from pdmpdsl.planner.independent_parts.decomposition import Decomposition
from pdmpdsl.planner.tasks import cone_of, tasks_of, visible_error, worst_error
from pdmpdsl.process.flat import FlatMeasure

if TYPE_CHECKING:
    from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
    from pdmpdsl.engines.simulation.engine import MonteCarlo

_CEILINGS = (1.0, 4.0)
"""Engines are asked in turn whether they would take less than each of these seconds, so sizing up costs little."""
_AFFORDABLE_SHARE = 0.5
"""Simulation takes over from an engine whose first figures would need more than this share of the time."""
_DETERMINISTIC_SHARE = 0.75
"""The share of the time left after which an engine hands over, so that simulation can still give figures."""
_LEAST_SECONDS = 4.0
"""Simulation takes about this long, so no engine hands over sooner."""
_SIMULATION_REACH = 5e-3
"""About the relative error that simulation reaches within its default budget."""


@dataclass(frozen=True, repr=False)
class FiniteVolume(Settings, Method):
    """The deterministic engines. With no arguments, the mesh is chosen and refined until `rtol` holds.

    Naming this method rules simulation out: a model that it cannot serve raises `UnsupportedModelError`.

    Args:
        order: The polynomial degree in each cell. 0 is the classical scheme, which keeps densities positive.
        cells: A fixed mesh: a number of cells between neighbouring thresholds, or a dict of such numbers or of edges,
            by the path of a variable or of an `after=` transition.
        domain: The range (low, high) of unbounded variables, by path.
        max_modes: The most modes to explore.
        max_memory: The most bytes to use.
        time_limit: The CPU seconds near which refinement stops.
        decompose: Whether to solve independent parts apart.
        lump: Whether to count identical parts instead of naming them.
        transform: Whether to take the short cuts that need no mesh, such as Laplace inversion, where they meet `rtol`.

    >>> pump = Unit(life=Weibull(shape=2, mean=990), repair=LogNormal(mean=10, cv=1))
    >>> round(steady_state(pump, method=FiniteVolume(order=3))["availability"], 6)
    0.99
    """

    def _solve(self, request: Request) -> Solution:
        return Planner(self)._solve(request)

    def _plan(self, request: Request) -> Plan:
        return Planner(self)._plan(request)

    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        return Planner(self)._marginal(request, variables, condition)

    def _assemble(self, request: Request) -> Assembly:
        from pdmpdsl.engines.finite_volume.engine import whole_assembly

        return whole_assembly(request, self)


@dataclass(frozen=True)
class Planner(Method):
    """Chooses among the engines that `options` allow; with no options, simulation is allowed too, from `seed`.

    `known` remembers the parts' solutions, for a caller that solves many models which differ in a few parts.
    """

    options: FiniteVolume | None = None
    seed: int | None = None
    known: dict[Hashable, Solution] | None = field(default=None, compare=False)

    def _solve(self, request: Request) -> Solution:
        parts = self._split(request)
        return self.solve_part(request, request) if parts is None else parts.solution(self.options or FiniteVolume())

    def _plan(self, request: Request) -> Plan:
        parts = self._split(request)
        return self.plan_part(request) if parts is None else parts.plan(self.plan_part)

    def _split(self, request: Request) -> Decomposition | None:
        return Decomposition.of(request, self.settings, self.solve_part)

    def solve_part(self, request: Request, if_simulated: Request, settings: Settings | None = None) -> Solution:
        """One independent part. Simulation, if it comes to that, has tolerances of its own."""
        if self.known is not None and (key := (request.key, if_simulated.key)) in self.known:
            return self.known[key]
        account = PartAccount(self.options or FiniteVolume())
        for task in tasks_of(request, settings or self.settings):
            self._solve_task(task, account)
        if wanted := account.doubts:
            asked = if_simulated.asking({name: if_simulated.model.measures[name] for name in wanted})
            account.try_simulation(asked, self.simulation)
        solution = account.solution()
        if self.known is not None:
            self.known[key] = solution
        return solution

    def _solve_task(self, task: Task, account: PartAccount) -> None:
        """Goes down the ranking until `rtol` holds, and leaves to simulation what is still far from it."""
        best: tuple[float, Engine, Found] | None = None
        refusals: list[UnsupportedModelError] = []
        patience = math.inf if self.options else max(_DETERMINISTIC_SHARE * seconds_left(), _LEAST_SECONDS)
        with allowing(patience, is_firm=True, is_nominal=False):
            for engine in self.ranked(task, refusals):
                try:
                    found = engine.solve(task)
                except UnsupportedModelError as refusal:
                    refusals.append(refusal)
                    continue
                if found is not None and (best is None or worst_error(task.request, found.estimates) < best[0]):
                    best = worst_error(task.request, found.estimates), engine, found
                if found is not None and (not found.advice or found.is_final or seconds_left() <= 0):
                    break
        if best is not None:
            _, engine, found = best
            account.add(task, name_of(engine, task), found)
            error = 0.0 if found.is_final else visible_error(task.request, found.estimates)
            if not self.options and error > max(task.request.rtol, _SIMULATION_REACH) and seconds_left() > 0:
                account.doubt(task, f"finite volumes fell far short of rtol. {found.advice.split('. ')[0]}.")
            return
        check_deadline()
        if self.options:
            raise refusals[0]
        account.doubt(task, _cannot_serve(refusals))

    def ranked(self, task: Task, refusals: list[UnsupportedModelError]) -> Iterator[Engine]:
        """The engines that suit a task, cheapest first. Why the others do not is added to `refusals`."""
        affordable = max(_AFFORDABLE_SHARE * allowance(), _LEAST_SECONDS)
        candidates: Iterable[Engine] = engines(task)
        for ceiling in (*_CEILINGS, affordable, *[math.inf] * bool(self.options)):
            waiting = []
            for engine in candidates:
                try:
                    is_cheap = engine.seconds(task, ceiling) <= ceiling
                except UnsupportedModelError as refusal:
                    refusals.append(refusal)
                    continue
                if is_cheap:
                    yield engine
                else:
                    waiting.append(engine)
            candidates = waiting
        refusals.append(_too_costly(task, affordable))

    def first_choice(self, task: Task) -> tuple[Engine, Plan] | UnsupportedModelError:
        """The engine that would run first, or why none would."""
        refusals: list[UnsupportedModelError] = []
        for engine in self.ranked(task, refusals):
            try:
                return engine, engine.plan(task)
            except UnsupportedModelError as refusal:
                refusals.append(refusal)
        return refusals[0]

    def plan_part(self, request: Request, settings: Settings | None = None) -> Plan:
        plans, simulated, notes = [], dict[str, FlatMeasure](), []
        for task in tasks_of(request, settings or self.settings):
            if not isinstance(choice := self.first_choice(task), UnsupportedModelError):
                plans.append((task, name_of(choice[0], task), choice[1]))
            elif self.options:
                raise choice
            else:
                simulated |= task.request.model.measures
                notes.append(f"Simulated, because {_cannot_serve([choice])}")
        by_simulation = self.simulation()._plan(request.asking(simulated)) if simulated else None
        return plan_of_part(self.options or FiniteVolume(), plans, by_simulation, notes)

    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        from pdmpdsl.engines.finite_volume.marginals import marginal

        settings = self.settings
        if settings.decompose and not settings.names_axes:
            request = cone_of(request, variables, condition)
        try:
            return marginal(request, variables, condition, settings)
        except UnsupportedModelError:
            if self.options:
                raise
        return self.simulation()._marginal(request, variables, condition)

    @property
    def settings(self) -> FiniteVolume:
        return self.options or FiniteVolume(time_limit=allowance())

    def simulation(self) -> MonteCarlo:
        from pdmpdsl.engines.simulation.engine import MonteCarlo

        return MonteCarlo() if self.seed is None else MonteCarlo()._seeded(self.seed)


def _cannot_serve(refusals: list[UnsupportedModelError]) -> str:
    return f"finite volumes cannot serve this model: {refusals[0]}"


def _too_costly(task: Task, seconds: float) -> LimitError:
    cause = f"{task.clocks} ages run at once and depend on one another" if task.clocks > 3 else "it has many modes"
    return LimitError(f"{task.request.model.name} would take more than {seconds:.0f} seconds, since {cause}.")
