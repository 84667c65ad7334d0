"""`Characteristics`: the explicit scheme of Cocozza-Thivent, Eymard and Mercier (2006), and its later variants."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING, Literal

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import COMPARISONS, FALSE, ONE, Term, make, var, walk
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.published.backward_euler import stationary
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.characteristics.remapping import Trip
from pdmpdsl.engines.published.characteristics.tracing import AlongFlows
from pdmpdsl.engines.published.characteristics.user_maps import ByMap, FlowMap, mapped_variables
from pdmpdsl.engines.published.cost_limits import admit, require_few_steps
from pdmpdsl.engines.published.engine import horizon, is_positive
from pdmpdsl.engines.published.extended_locations import RoamingLayout
from pdmpdsl.engines.published.fluxes import Fluxes
from pdmpdsl.engines.published.grid import Grid
from pdmpdsl.engines.published.meshes import Meshes
from pdmpdsl.engines.published.problem import Case, Fineness, Run
from pdmpdsl.engines.published.settings import MeshedScheme
from pdmpdsl.engines.published.time_grid import Recorder, steps
from pdmpdsl.errors import ArgumentError, UnsupportedModelError
from pdmpdsl.numerics.system import Curves
from pdmpdsl.process.structure.calendar import all_terms
from pdmpdsl.process.structure.coordinates import Dynamics

if TYPE_CHECKING:
    from pdmpdsl.engines.published.characteristics.splitting import Splitting

Filled = list[tuple[int, Parcels]]

_MOST_STEPS = 1e7
_MOST_TRIES = 20
_LEANER = 1 / 4
"""Over time, no whole matrices are assembled, so a cell takes about this share of the memory."""


@dataclass(frozen=True, repr=False)
class Characteristics(MeshedScheme):
    """The explicit scheme: each step carries the cells along the flow, and then lets them jump.

    Only cells that hold probability are stored. With no step and no mesh, both are refined until `rtol` holds.

    Args:
        step: The time step, or a function from the time to the next step.
        cell_size: The width of even cells: one number, or a dict by the path of a variable or of an `after=`
            transition, or by (path, mode).
        cells: A number of cells between thresholds, or their edges; alone, or in such a dict.
        domain: The range (low, high) of unbounded variables, by path.
        viscosity: The speed of an added exchange between neighbouring cells. It limits the step.
        transport: "upwind" replaces the flow by fluxes through the faces, which limits the step.
        flow: The flow as a map, `flow(state, start, end)`. `state` holds an array for each variable and a truth for
            each mode, by path, and the result is a dict of the variables' new values.
        max_modes: The most modes to explore.
        max_memory: The most bytes to use.
        time_limit: The CPU seconds near which refinement stops.

    >>> pump = Unit(life=Weibull(shape=2, mean=90), repair=Weibull(shape=2, mean=10))
    >>> round(float(solve(pump, 500, method=Characteristics(step=0.5, cell_size=0.5))["availability"][0]), 2)
    0.9
    """

    step: float | Callable[[float], float] | None = None
    _: KW_ONLY
    transport: Literal["flow", "upwind"] = "flow"
    flow: FlowMap | None = None

    _resolution_arguments = ("step", "cell_size", "cells")

    def __post_init__(self) -> None:
        super().__post_init__()
        is_step = self.step is None or is_positive(self.step) or callable(self.step)
        self._require(is_step, "step", "a positive number, or a function from the time to one")
        self._require(self.transport in ("flow", "upwind"), "transport", '"flow" or "upwind"')
        self._require(self.flow is None or callable(self.flow), "flow", "a function of (state, start, end)")
        self._require(self.flow is None or self.transport == "flow", "transport", '"flow" when flow= is given')

    @property
    def _follows_the_model(self) -> bool:
        return self.flow is None

    def _case(self, request: Request, stop: Term, keep: Collection[str], reach: dict[str, int]) -> Case:
        if self.flow is None:
            return super()._case(request, stop, keep, reach)
        model, mapped = request.model, mapped_variables(self.flow, request.model)
        terms = all_terms(replace(model, variables=(), parts=()))
        tested = {name for term in terms for node in walk(term) if node.op in COMPARISONS for name in node.variables}
        variables = tuple(
            replace(v, velocity=_stand_in(v.path, tested)) if v.path in mapped else v for v in model.variables
        )
        read_by_map = [each.path for each in variables]
        dynamics = Dynamics(replace(model, variables=variables), stop, read_by_map)
        roaming = [each.name for each in dynamics.coordinates if not each.is_counter]
        layout = RoamingLayout(dynamics, horizon(request), self.max_modes, reach, roaming, tested)
        return Case(request, stop, [*keep, *read_by_map], layout)

    def _runner(self, case: Case) -> _Runner:
        return _Runner(case, self, Meshes(case, self, self._is_fixed))


def _stand_in(name: str, tested: Collection[str]) -> Term:
    """A velocity that gives the layout the right places for a variable that a map moves.

    As published, what is on an edge is in the cell above it, which a drift brings about. But where a condition tests
    the variable, an atom on its threshold must stay apart: the velocity is then zero, though not that of a counter.
    """
    return make("lt", var(name), var(name)) if name in tested else ONE


class _Runner:
    def __init__(self, case: Case, scheme: Characteristics, meshes: Meshes) -> None:
        self.case, self.scheme, self.meshes = case, scheme, meshes
        self._viscosities = meshes.viscosities
        self._is_plain = scheme.transport == "flow" and not self._viscosities
        if case.request.steady:
            case.require_constant()
            if scheme.flow is not None or callable(scheme.step):
                raise UnsupportedModelError("with a flow map or a varying step there is no stationary problem.")

    def _admit(self, cells: int) -> tuple[int, int]:
        return admit(self.scheme, cells, self.meshes.bytes_per_cell * (1 if self.case.request.steady else _LEANER))

    def _grid(self, fineness: Fineness, is_whole: bool) -> Grid:
        # Fluxes through the faces are stable only if the cells of a clock are several steps wide.
        room = 1 if self._is_plain else 2 * self.case.layout.dimension * (1 + 2 * max([0, *self._viscosities.values()]))
        rulers = self.meshes.rulers(fineness.space, not is_whole, room * self._length(0.0, fineness.time))
        return Grid(self.case.layout, rulers, is_whole, self._admit)

    def footprint(self) -> tuple[int, int]:
        """Over time, this is an estimate from above: only the cells that are reached are stored."""
        rulers = self._grid(Fineness(), self.case.request.steady).ruler
        locations = enumerate(self.case.layout.locations)
        cells = sum(math.prod(self.meshes.count(rulers(k, span), span) for span in each.spans) for k, each in locations)
        return cells, int(cells * self.meshes.bytes_per_cell * _LEANER)

    def _length(self, time: float, fineness: float) -> float:
        step = self.scheme.step
        length = step(time) if callable(step) else step or self.case.usual_step
        if not is_positive(length) or length < 1e-12 * time:
            raise ArgumentError(
                f"Characteristics(step=) must give positive steps, but gave {length!r} at t = {time:g}."
            )
        return float(length) / fineness

    def _trip(self, grid: Grid) -> Trip | None:
        case, flow = self.case, self.scheme.flow
        if flow is not None:
            return ByMap(case.layout, case.outputs, flow, mapped_variables(flow, case.request.model))
        return AlongFlows(case.layout, case.outputs, grid.ruler) if self.scheme.transport == "flow" else None

    def run(self, fineness: Fineness, times: Floats | None) -> Run:
        from pdmpdsl.engines.published.characteristics.splitting import Splitting, Unstable

        def viscosity(name: str, velocity: Floats) -> Floats:
            return np.full_like(velocity, self._viscosities.get(name, 0.0))

        grid, pace = self._grid(fineness, times is None), fineness.time
        trip, varies = self._trip(grid), self.case.layout.depends_on_time or self.scheme.flow is not None
        for _ in range(_MOST_TRIES):
            fluxes = Fluxes(grid.emptied(), self.case.outputs)
            splitting = Splitting(fluxes, trip, viscosity if self._viscosities else None, varies)
            try:
                return self._limit(splitting, pace) if times is None else self._march(splitting, trip, pace, times)
            except Unstable as unstable:
                longest = unstable.step
            if self.scheme.step is not None and fineness == Fineness():
                break
            pace *= 2 ** max(math.ceil(math.log2(self._length(0.0, pace) / longest)), 1)
        raise ArgumentError(
            f"{self.scheme} would take more out of a cell in one step than it holds, which breaks the CFL condition. "
            f"Take a step below {longest:.3g}, other cells, or the plain scheme."
        )

    def _limit(self, splitting: Splitting, pace: float) -> Run:
        step, grid = self._length(0.0, pace), splitting.fluxes.grid
        system, layers = splitting.as_system(step)
        curves = stationary(system, layers if self.case.stop == FALSE else None)
        account = f"the limit of steps of {step:.6g} on {grid.size:,} cells"
        return Run(curves, lambda: grid.filled(curves.state), step, account)

    def _march(self, splitting: Splitting, trip: Trip | None, pace: float, times: Floats) -> Run:
        recorder, first = Recorder(times, splitting.initial_counts), self._length(0.0, pace)
        if not callable(self.scheme.step):
            require_few_steps(times, first, _MOST_STEPS)
        initial, count, longest = list(splitting.fluxes.grid.filled(splitting.state)), 0, 0.0
        lengths = (lambda time: self._length(time, pace)) if callable(self.scheme.step) else first
        for start, end, calendar_events in steps(lengths, self.case.layout.calendar.calendar_events):
            outputs, state = splitting.advance(start, end)
            recorder.hold(start, end, outputs, outputs)
            longest = max(longest, end - start)
            if recorder.is_done:
                break
            count += 1
            for calendar_event in calendar_events:
                recorder.total += splitting.calendar_event(calendar_event, end)
        final = list(splitting.fluxes.grid.filled(state))
        held = max(splitting.most_cells, np.count_nonzero(state))
        account = f"{count:,} steps of at most {longest:.6g}, with up to {held:,} cells holding probability"
        warning = self._ratio_warning(trip, initial, final, first, start, end) if trip and self._is_plain else ""
        return Run(Curves(recorder.values, recorder.integrals, state), lambda: final, longest, account, warning)

    def _ratio_warning(self, trip: Trip, initial: Filled, final: Filled, first: float, start: float, end: float) -> str:
        """Convergence is proved only as cell size / step goes to zero, so a cell should move by more than its width."""
        moves = chain(self._moves(trip, initial, 0.0, first), self._moves(trip, final, start, end))
        farthest, name = max(moves, default=(0.0, ""))
        if not 0 < farthest <= 1 + 1e-6:
            return ""
        return (
            f"{self.scheme}: cell size / step is too large for convergence, as {name} moves by at most {farthest:.2g} "
            "cells in a step. Refining at this ratio may lead to another flow. Take smaller cells, a longer step, "
            "or viscosity=."
        )

    def _moves(self, trip: Trip, filled: Filled, start: float, end: float) -> Iterable[tuple[float, str]]:
        """The most cells that each coordinate with a mesh of the user's moves in a step. A clock may move by one."""
        for location, parcels in filled:
            if not (names := list(parcels.low)):
                continue
            ends = trip(location, np.array([parcels.centres(name) for name in names]), start, end)
            for name in names:
                if self.meshes.wish(location, name)[0] and name in ends.position:
                    cells = np.abs(ends.position[name] - parcels.centres(name)) / parcels.widths(name)
                    moved = float(cells[ends.location == location].max(initial=0))
                    if self.case.layout.dynamics[name].home is None or moved < 1 - 1e-6:
                        yield moved, name
