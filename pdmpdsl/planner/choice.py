"""The only place that chooses an engine.

    Request --split--> independent parts --by stop condition--> tasks --rank--> engines --solve--> combine --> Solution

`solve`, `explain` and every study go through `Planner`, so they all follow one plan.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from pdmpdsl.core.deadline import OutOfTime, allowance, allowing, check_deadline, seconds_left
from pdmpdsl.core.decision_diagrams import TreeTooLarge
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import SIMULATION, Method, Plan, Request, Solution
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.settings import Settings
from pdmpdsl.engines.task import SIMULATED_RTOL, Task, is_slow_to_simulate
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.planner.accounts import PartAccount, plan_of_part
from pdmpdsl.planner.independent_parts.decomposition import Decomposition
from pdmpdsl.planner.ranking import SIMULATION_SECONDS, Ranking
from pdmpdsl.planner.tasks import cone_of, tasks_of, visible_error
from pdmpdsl.process.flat import FlatMeasure

if TYPE_CHECKING:
    from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
    from pdmpdsl.engines.simulation.engine import MonteCarlo

_DETERMINISTIC_SHARE = 0.75
"""The share of the time left after which an engine hands over, so that simulation can still give figures."""
_REACH_ON_CURVES, _MANY_CLOCKS = 2e-2, 10
"""The relative error that simulation reaches on the curve of a plant with more units than this."""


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
        workers: How many local cores share the solves of an expansion over clocks.
        executor: A `concurrent.futures` executor or a Dask client to run those on instead.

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
        try:
            parts = self._split(request)
        except TreeTooLarge as refusal:
            note = f"Simulated, because {self._why_simulated(refusal)}"
            solution = self.simulation()._solve(request)
            return replace(solution, notes=(note, *solution.notes), engines={"": SIMULATION}, statistical=True)
        return self.solve_part(request, request) if parts is None else parts.solution(self._named)

    def _plan(self, request: Request) -> Plan:
        try:
            parts = self._split(request)
        except TreeTooLarge as refusal:
            note = f"Simulated, because {self._why_simulated(refusal)}"
            return plan_of_part(self._named, [], self.simulation()._plan(request), [note])
        return self.plan_part(request) if parts is None else parts.plan(self.plan_part)

    def _split(self, request: Request) -> Decomposition | None:
        return Decomposition.of(request, self.settings, self.solve_part)

    def solve_part(self, request: Request, if_simulated: Request, settings: Settings | None = None) -> Solution:
        """One independent part. Simulation, if it comes to that, has tolerances of its own."""
        if self.known is not None and (key := (request.key, if_simulated.key)) in self.known:
            return self.known[key]
        account = PartAccount(self._named)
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
        """Leaves to simulation what no other engine serves, or what they leave far from `rtol`."""
        ranking = self.ranking(task)
        with self._handing_over():
            choice = ranking.solve()
        if choice is None:
            account.doubt(task, self._why_simulated(ranking.refusals[0]))
            return
        account.add(task, *choice)
        found, reach = choice.found, max(task.request.rtol, _simulation_reach(task))
        may_improve = not (self.options or found.is_final) and seconds_left() > 0
        if may_improve and visible_error(task.request, found.estimates) > reach:
            account.doubt(task, f"finite volumes fell far short of rtol. {found.advice.split('. ')[0]}.")

    def plan_part(self, request: Request, settings: Settings | None = None) -> Plan:
        plans, simulated, notes = [], dict[str, FlatMeasure](), []
        for task in tasks_of(request, settings or self.settings):
            if choice := (ranking := self.ranking(task)).plan():
                plans.append((task, *choice))
            else:
                notes.append(f"Simulated, because {self._why_simulated(ranking.refusals[0])}")
                simulated |= {name: request.model.measures[name] for name in task.request.model.measures}
        by_simulation = self.simulation()._plan(request.asking(simulated)) if simulated else None
        return plan_of_part(self._named, plans, by_simulation, notes)

    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        from pdmpdsl.engines.finite_volume.marginals import marginal

        if self.settings.decompose and not self.settings.names_axes:
            request = cone_of(request, variables, condition)
        try:
            with self._handing_over():
                return marginal(request, variables, condition, self.settings)
        except UnsupportedModelError as refusal:
            self._why_simulated(refusal)
        return self.simulation()._marginal(request, variables, condition)

    def ranking(self, task: Task) -> Ranking:
        return Ranking(task, may_simulate=self.options is None)

    def _handing_over(self) -> AbstractContextManager[None]:
        """Ends the deterministic engines' work while simulation still has time."""
        seconds = math.inf if self.options else max(_DETERMINISTIC_SHARE * seconds_left(), SIMULATION_SECONDS)
        return allowing(seconds, is_firm=True, is_nominal=False)

    def _why_simulated(self, refusal: UnsupportedModelError) -> str:
        """Raises if simulation is not allowed, or if the call's time is up."""
        check_deadline()
        if self.options:
            raise refusal
        if isinstance(refusal, OutOfTime):
            return "finite volumes would give no figures within the time limit."
        return f"finite volumes cannot serve this model: {refusal}"

    @property
    def settings(self) -> FiniteVolume:
        return self.options or FiniteVolume(time_limit=allowance())

    @property
    def _named(self) -> FiniteVolume:
        """The method as a result holds it, which may outlive the executor."""
        options = self.options or FiniteVolume()
        return options if options.executor is None else replace(options, executor=None)

    def simulation(self) -> MonteCarlo:
        from pdmpdsl.engines.simulation.engine import MonteCarlo

        return MonteCarlo() if self.seed is None else MonteCarlo()._seeded(self.seed)


def _simulation_reach(task: Task) -> float:
    return _REACH_ON_CURVES if is_slow_to_simulate(task.request) and task.clocks > _MANY_CLOCKS else SIMULATED_RTOL
