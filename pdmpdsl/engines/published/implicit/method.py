"""`Implicit`: the scheme of Eymard, Mercier and Prignet."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.published.backward_euler import Backward, stationary
from pdmpdsl.engines.published.cost_limits import admit, require_few_steps
from pdmpdsl.engines.published.engine import is_positive
from pdmpdsl.engines.published.fluxes import Fluxes
from pdmpdsl.engines.published.grid import Grid
from pdmpdsl.engines.published.implicit.operators import WholeMesh
from pdmpdsl.engines.published.meshes import Meshes
from pdmpdsl.engines.published.problem import Case, Fineness, Run
from pdmpdsl.engines.published.settings import MeshedScheme

_MOST_STEPS = 1e8
_GROWTH = 0.1
"""A step that we choose is at most this share of the time that has passed."""


@dataclass(frozen=True, repr=False)
class Implicit(MeshedScheme):
    """The implicit upwind scheme, for random jumps and any flow, over time or in the long run.

    With no step and no mesh, both are refined until `rtol` holds.

    Args:
        step: A fixed time step.
        variation: Adapts the step instead, so that no measure changes by much more than this in one step.
        cell_size: The width of even cells: one number, or a dict by the path of a variable or of an `after=`
            transition, or by (path, mode).
        cells: A number of cells between thresholds, or their edges; alone, or in such a dict.
        domain: The range (low, high) of unbounded variables, by path.
        viscosity: Cells exchange probability as if the speed between them were at least this.
        max_modes: The most modes to explore.
        max_memory: The most bytes to use.
        time_limit: The CPU seconds near which refinement stops.

    >>> pump = Unit(life=Weibull(shape=2, mean=90), repair=Weibull(shape=2, mean=10))
    >>> round(float(solve(pump, 500, method=Implicit(step=5, cell_size=0.5))["availability"][0]), 2)
    0.9
    """

    step: float | None = None
    variation: float | None = field(default=None, kw_only=True)

    _resolution_arguments = ("step", "variation", "cell_size", "cells")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("step", "variation"):
            self._require(getattr(self, name) is None or is_positive(getattr(self, name)), name, "a positive number")
        self._require(self.step is None or self.variation is None, "variation", "left out when step= is given")

    def _runner(self, case: Case) -> _Runner:
        return _Runner(case, self, Meshes(case, self, self._is_fixed))

    def _assemble(self, request: Request) -> WholeMesh:
        request = replace(request, model=request.model.numeric)
        with self._refusing(request):
            return self._runner(self._case(request, FALSE, (), {})).whole(1.0)


class _Runner:
    def __init__(self, case: Case, scheme: Implicit, meshes: Meshes) -> None:
        self.case, self.scheme, self.meshes = case, scheme, meshes
        if case.request.steady:
            case.require_constant()

    def _admit(self, cells: int) -> tuple[int, int]:
        return admit(self.scheme, cells, self.meshes.bytes_per_cell)

    def _grid(self, fineness: float) -> Grid:
        return Grid(self.case.layout, self.meshes.rulers(fineness, is_open=False), True, self._admit)

    def footprint(self) -> tuple[int, int]:
        return self._admit(self._grid(1.0).size)

    def whole(self, fineness: float) -> WholeMesh:
        least = self.meshes.viscosities

        def viscosity(name: str, velocity: Floats) -> Floats:
            """What (80) and (83) add to the upwind flux."""
            return np.maximum(least.get(name, 0.0) - np.abs(velocity), 0) / 2

        return WholeMesh(Fluxes(self._grid(fineness), self.case.outputs), viscosity if least else None)

    def run(self, fineness: Fineness, times: Floats | None) -> Run:
        whole = self.whole(fineness.space)
        if times is None:
            layers = whole.layers() if self.case.stop == FALSE else None
            curves, step, account = stationary(whole.system(), layers), 0.0, "the stationary problem"
        else:
            backward, step = Backward(whole.system(), times, whole.layers()), (self.scheme.step or 0.0) / fineness.time
            if step:
                require_few_steps(times, step, _MOST_STEPS)
                curves = backward.run(step)
            else:
                variation = (self.scheme.variation or np.inf) / fineness.time
                longest = _Longest(self.case, times, fineness.time, self.scheme.variation is not None)
                curves = backward.run_adaptively(longest, self.case.outputs.measured, variation)
            account = f"{backward.count:,} steps" + (f" of {step:.6g}" if step else "")
        return Run(curves, lambda: whole.grid.filled(curves.state), step, f"{account} on {whole.size:,} cells")


class _Longest:
    """The longest step at each time: short at first, and growing as the start is forgotten."""

    def __init__(self, case: Case, times: Floats, fineness: float, is_adaptive: bool) -> None:
        first = min(case.usual_step, *times[times > 0][:1] / 8, case.quickest / 4)
        self._first, self._growth = first / fineness, 1.0 if is_adaptive else _GROWTH / fineness
        self._last = np.inf if is_adaptive else times[-1] / (32 * fineness)
        if case.layout.depends_on_time:
            self._last = case.usual_step / fineness

    def __call__(self, time: float) -> float:
        return float(max(self._first, min(self._growth * time, self._last)))
