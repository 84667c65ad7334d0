"""`FiniteVolume`: splits a request into problems, and solves each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Method, Plan, Request, Solution, by_stop
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.engine import mesh_plan
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.engines.finite_volume.refinement import Refined
from pdmpdsl.engines.finite_volume.truncation import refine_widening
from pdmpdsl.engines.laplace.engine import by_transform
from pdmpdsl.engines.locations import explore
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.markov_chain.engine import ChainProblem, chain_plan, is_large_chain
from pdmpdsl.engines.readings import as_estimate, read
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import ArgumentError
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.planner.independent_parts.decomposition import Decomposition
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.dependence import Dependence, members_in, members_of
from pdmpdsl.process.symmetry.detection import arrangements, describe, find_symmetries

FIXED_ORDER = 2
"""The order on a mesh that the user fixed, unless that is fixed too."""
_LUMPING_GAIN = 50
_COMBINING_ADVICE = (
    "The errors of the independent parts add up to more than is allowed, as happens where terms cancel or the value is "
    "zero. Accept the error shown, or loosen rtol."
)


@dataclass(frozen=True, repr=False)
class FiniteVolume(Settings, Method):
    """High-order finite volumes. With no arguments, the mesh is chosen and refined until `rtol` holds.

    `order` fixes the polynomial degree in each cell; 0 is the classical scheme, which keeps densities positive.
    `cells` fixes the mesh: a number of cells between neighbouring thresholds, or a dict of such numbers or of edges, by
    the path of a variable or of an `after=` transition. `domain` gives (low, high) for unbounded variables.
    A model past `max_modes` or `max_memory` (bytes) is refused; refinement stops near `time_limit` (CPU seconds).
    `decompose` solves independent parts apart, and `lump` counts identical parts instead of naming them.
    `transform` finds the curves of a small semi-Markov process by Laplace inversion, where that meets `rtol`.
    """

    decompose: bool = True
    lump: bool = True
    transform: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("decompose", "lump", "transform"):
            if not isinstance(value := getattr(self, name), (bool, np.bool_)):
                raise ArgumentError(f"FiniteVolume({name}=) must be True or False, but is {value!r}. Correct it.")

    def _solve(self, request: Request) -> Solution:
        if (parts := self._decomposition(request)) is None:
            return self._solve_whole(request)
        estimates = parts.estimates()
        advice = " ".join(filter(None, parts.desk.advice)) or _COMBINING_ADVICE
        return Solution(estimates, self, (*parts.notes(), *parts.work_notes()), advice)

    def _decomposition(self, request: Request) -> Decomposition | None:
        """The independent parts, unless every measure needs all of the model at once."""
        model = request.model.numeric
        members = [path for _, path in members_of(model)] if self.domain else []
        # A mesh that the user fixed is meant for the whole, and it is the whole that reports a misspelt name.
        if not self.decompose or self.cells is not None or not set(self.domain or ()) <= set(members):
            return None
        if len(model.machines) + len(model.variables) < 2:
            return None
        parts = Decomposition(replace(request, model=model), self._solve_part, self.time_limit, self.domain or ())
        return None if parts.is_trivial else parts

    def _for_part(self, request: Request, spent: float = 0.0) -> FiniteVolume:
        is_early = spent <= 0.1 * self.time_limit
        if is_early and not self.domain:
            return self
        own = {path for _, path in members_of(request.model)}
        domain = {path: ends for path, ends in (self.domain or {}).items() if path in own}
        left = self.time_limit if is_early else max(self.time_limit - spent, self.time_limit / 50)
        return replace(self, domain=domain or None, time_limit=float(f"{left:.2g}"))

    def _solve_part(self, request: Request, spent: float) -> Solution:
        return self._for_part(request, spent)._solve_whole(request)

    def _solve_whole(self, request: Request) -> Solution:
        estimates: dict[str, Estimate] = {}
        notes, advice = [], []
        for part, stop, symmetries in self._processes(request):
            found, account, obstacle = self._solve_process(part, stop, symmetries)
            estimates |= found
            notes.append(f"{', '.join(part.model.measures)}: {account}{_lumping(symmetries)}")
            advice.append(obstacle)
        return Solution(
            estimates, self, tuple(notes), " ".join(dict.fromkeys(filter(None, advice))), self.cells is not None
        )

    def _processes(self, request: Request) -> Iterator[tuple[Request, Term, Symmetries]]:
        """The requests that one process each answers, with what stops it and the parts that it lumps."""
        for stop, part in by_stop(request).items():
            symmetries, measures = self._symmetries(part, stop), part.model.measures
            # A measure on each twin tells all of them apart, while one at a time leaves the others alike.
            worthwhile = _LUMPING_GAIN * len(measures) * arrangements(symmetries)
            is_large = len(measures) > 2 and len(part.model.machines) > 5
            if is_large and arrangements(self._symmetries(part.asking({}), stop)) > worthwhile:
                alone = [part.asking({name: measure}) for name, measure in measures.items()]
                yield from ((each, stop, self._symmetries(each, stop)) for each in alone)
            else:
                yield part, stop, symmetries

    def _solve_process(
        self, request: Request, stop: Term, symmetries: Symmetries
    ) -> tuple[dict[str, Estimate], str, str]:
        """The estimates, how they were obtained, and why they miss `rtol` if they do."""
        if self._is_for_arrays(request):
            return ChainProblem(request, stop, self, symmetries).solve()
        settings = self if self.cells is None else replace(self, order=None)
        layout = explore(request, stop, settings, symmetries=symmetries)
        if self._may_transform and (estimates := by_transform(request, layout)):
            return estimates, f"a semi-Markov process of {len(layout.locations)} states, by Laplace inversion.", ""
        problem, refined = refine_widening(
            lambda reach: Problem(request, stop, settings, (), reach, symmetries, layout=None if reach else layout)
        )
        estimates = refined.estimates if self.cells is None else self._on_fixed_mesh(problem, refined)
        return estimates, _account(problem, refined), refined.advice

    @property
    def _may_transform(self) -> bool:
        return self.transform and self.order is None and self.cells is None and not self.domain

    def _is_for_arrays(self, request: Request) -> bool:
        return not isinstance(self.cells, Mapping) and not self.domain and is_large_chain(request.model)

    def _symmetries(self, request: Request, stop: Term) -> Symmetries:
        # A mesh or a domain that the user gave belongs to one named part.
        return find_symmetries(request.model, stop) if self.lump and self.cells is None and not self.domain else ()

    def _fixed_resolution(self) -> Resolution:
        return Resolution(FIXED_ORDER if self.order is None else self.order, 1.0, 2)

    def _assemble(self, request: Request) -> Assembly:
        from pdmpdsl.engines.finite_volume.engine import whole_assembly

        return whole_assembly(request, self, self._fixed_resolution())

    def _on_fixed_mesh(self, problem: Problem, reference: Refined) -> dict[str, Estimate]:
        """The figures of the user's own mesh, with their distance from the refined ones as their error."""
        request = problem.request
        run = problem.run(
            self._fixed_resolution(), request.times, Accuracy(max(1e-3 * request.rtol, 1e-11)), is_fixed=True
        )
        estimates = {}
        for name, measure in request.model.measures.items():
            reading = read(measure, name, run.assembly.outputs.index, run.curves, request.times)
            own, best = as_estimate(measure, reading), reference.estimates[name]
            with np.errstate(invalid="ignore"):
                estimates[name] = replace(
                    own, error=np.nan_to_num(np.abs(own.value - best.value), posinf=np.inf) + best.error
                )
        return estimates

    def _plan(self, request: Request) -> Plan:
        if (parts := self._decomposition(request)) is None:
            return self._plan_whole(request)
        return replace(parts.plan(lambda part: self._for_part(part)._plan_whole(part)), method=self)

    def _plan_whole(self, request: Request) -> Plan:
        processes = list(self._processes(request))
        if processes and self._is_for_arrays(processes[0][0]):
            plan = chain_plan(self, [ChainProblem(part, stop, self, each) for part, stop, each in processes])
        else:
            problems = [Problem(part, stop, self, symmetries=each) for part, stop, each in processes]
            plan = mesh_plan(self, problems, self._may_transform)
        lumped = dict.fromkeys(_lumping(each).strip() for _, _, each in processes if each)
        return replace(plan, notes=(*plan.notes, *lumped))

    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        from pdmpdsl.engines.finite_volume.marginals import marginal

        if self.decompose and self.cells is None and not self.domain:
            model = request.model.numeric
            dependence, declared = Dependence(model), {each.path for each in model.variables}
            watched = [("var" if path in declared else "jump", path) for path in variables]
            request = replace(
                request, model=dependence.submodel(dependence.cone(frozenset([*watched, *members_in(condition)])))
            )
        return marginal(request, variables, condition, self)


def _account(problem: Problem, refined: Refined) -> str:
    size = refined.run.system.size
    if not problem.layout.dimension:
        return f"a Markov chain of {size:,} states."
    order = problem.resolution(refined.level).order
    return f"order {order} on {size:,} unknowns, the finest of {refined.level + 1} meshes."


def _lumping(symmetries: Symmetries) -> str:
    return f" Lumped as identical: {describe(symmetries)}." if symmetries else ""
