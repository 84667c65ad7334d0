"""All derivatives from one transposed solve on each mesh, with the operators differenced on that same mesh."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from pdmpdsl.analysis.sensitivities.differences import infinite, size_of
from pdmpdsl.analysis.sensitivities.directions import Direction, Slope
from pdmpdsl.analysis.sensitivities.perturbed_operators import (
    anatomy,
    is_differentiable,
    moved_mesh,
    partial_system,
    touched,
)
from pdmpdsl.analysis.sensitivities.responses import WAY, respond
from pdmpdsl.analysis.sensitivities.stencils import Fit, central
from pdmpdsl.core.deadline import seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO, Term
from pdmpdsl.engines.contract import Estimate, Request, by_stop
from pdmpdsl.engines.finite_volume.error.discretisation import discretisation_error
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution
from pdmpdsl.engines.finite_volume.problem import Problem, Run
from pdmpdsl.engines.finite_volume.refinement import FEWEST_LEVELS, refine
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import ModelError, UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.flat import FlatModel

# Past this, exploring the modes again for each parameter costs more than solving a chain again.
_MOST_LOCATIONS = 1000
_MOST_EXTRA_LEVELS = 6
# Steps as shares of a parameter's scale. One tiny step gives about five digits, and three larger ones about ten.
_QUICK_STEPS, _FINE_STEPS, _FINE_BELOW = np.array([1e-6]), np.array([2e-3, 1e-3, 5e-4]), 2e-5


class _Remembering(Problem):
    """Keeps its latest runs, each with the tolerance that it had."""

    runs: Sequence[tuple[Run, float]] = ()

    def run(self, resolution: Resolution, times: Floats | None, accuracy: Accuracy, is_fixed: bool = False) -> Run:
        run = super().run(resolution, times, accuracy, is_fixed)
        self.runs = [*self.runs, (run, accuracy.tolerance)][-FEWEST_LEVELS:]
        return run


class _Neighbourhood:
    """The problems at small steps along one direction, and the slopes that they have given, mesh by mesh."""

    def __init__(self, scale: float, steps: Floats, problems: list[list[Problem]]) -> None:
        self.scale, self.steps, self.problems = scale, steps, problems
        self.fits: list[Fit] = []

    def measure(self, change: Callable[[Problem, bool], float], rounding: float) -> None:
        """Add the slope on one more mesh, given the measure's change there from the base to another problem.

        On the first mesh one side is assembled whole, so that a piece wrongly left out would show as a corner.
        """
        step = self.steps[0]
        if len(self.steps) > 1:
            changes = np.array(
                [[change(each, side is self.problems[1] and not self.fits) for each in side] for side in self.problems]
            )
            self.fits.append(central(self.steps, changes, np.full(changes.shape, rounding), rounding))
            return
        # Both sides are needed once only, to see a corner or a curvature; any mesh shows those.
        ahead = change(self.problems[0][0], False) / step
        if not self.fits:
            self._bend = (ahead + change(self.problems[1][0], True) / step) / 2
        self.fits.append(Fit(ahead - self._bend, 1.2 * abs(self._bend), rounding / step))

    def slope(self, is_exact: bool, is_irregular: bool) -> Slope:
        last, changes = self.fits[-1], np.abs(np.diff([each.slope for each in self.fits]))
        of_mesh = 0.0 if is_exact else math.inf
        if len(self.fits) >= FEWEST_LEVELS:
            of_mesh = float(discretisation_error(list(changes[:, None]), is_irregular)[0])
        return Slope(last.slope, of_mesh + last.truncation + last.noise, self.scale, WAY)

    def is_noisy(self, rtol: float, size: float) -> bool:
        """Whether the error that no finer mesh would remove is too large."""
        last = self.fits[-1]
        return not Slope(last.slope, 2 * (last.truncation + last.noise), self.scale, WAY).meets(rtol, size)


class Adjoint:
    """Raises UnsupportedModelError for a model that it cannot serve."""

    def __init__(self, request: Request, settings: Settings) -> None:
        most = min(settings.max_modes or _MOST_LOCATIONS, _MOST_LOCATIONS)
        self.request, self.settings = request, replace(settings, max_modes=most)
        ((name, measure),) = request.model.measures.items()
        ((stop, numeric),) = by_stop(request).items()
        self.problem = problem = _Remembering(numeric, stop, self.settings)
        is_timed_badly = request.times is not None and (not request.times[0] or problem.has_atoms)
        if settings.cells is not None or settings.order == 0 or is_timed_badly or not is_differentiable(problem):
            raise UnsupportedModelError("its operators do not carry its derivatives.")
        if request.steady and not measure.is_first_passage and _has_frozen_axis(problem):
            raise UnsupportedModelError("its long run depends on its start.")
        self._began = time.thread_time()
        refined = refine(problem)
        self.base: Estimate = refined.estimates[name]
        self._level, self._anatomy = refined.level, anatomy(problem)
        self._is_exact = not problem.layout.dimension and len(problem.runs) == 1
        if not math.isfinite(self.base.value[0]):
            raise infinite(request)

    def slopes(self, directions: Sequence[Direction]) -> dict[Direction, Slope]:
        """The slopes along those directions that leave the structure of the model as it is."""
        rtol, size = self.request.rtol, size_of(self.request, self.base)
        # A law of whole shape is smooth at age 0 and is meshed so, but its derivative by the shape is not.
        shapes = [each for each in directions if each.number.is_integer() and _is_shape(self.request.model, each.name)]
        found = self._refined_slopes(directions, shapes)
        if short := [each for each in shapes if each in found and not found[each].meets(rtol, size)]:
            nudged = {each: replace(each, number=each.number * (1 + 1e-13)) for each in short}
            model = self.request.model
            for twin in nudged.values():
                model = twin.moved(model, 0.0) or model
            with suppress(UnsupportedModelError):
                graded = Adjoint(replace(self.request, model=model), self.settings)._refined_slopes(
                    [*nudged.values()], ()
                )
                found |= {each: graded[twin] for each, twin in nudged.items() if twin in graded}
        return found

    def _refined_slopes(self, directions: Sequence[Direction], passive: Sequence[Direction]) -> dict[Direction, Slope]:
        """Refines the mesh until all but the `passive` slopes meet `rtol`."""
        problem, rtol, size = self.problem, self.request.rtol, size_of(self.request, self.base)
        kind = self._is_exact, problem.has_kinks and not self.request.steady
        found = {each: near for each in directions if (near := self._neighbourhood(each))}
        try:
            for count, (run, tolerance) in enumerate(problem.runs):
                self._measure(run, tolerance, count, list(found.values()))
                found = {each: near for each, near in found.items() if not near.is_noisy(rtol, size)}
        except (IterationFailed, UnsupportedModelError, np.linalg.LinAlgError):
            return {}
        cost = time.thread_time() - self._began
        for extra in range(1, _MOST_EXTRA_LEVELS + 1):
            short = {each: near for each, near in found.items() if not near.slope(*kind).meets(rtol, size)}
            started, tolerance = time.thread_time(), max(0.4 * problem.runs[-1][1], 1e-11)
            is_done = all(each in passive and len(near.fits) >= FEWEST_LEVELS for each, near in short.items())
            if is_done or started - self._began + 2 * cost > 3 * self.settings.time_limit or 2 * cost > seconds_left():
                break
            try:
                run = problem.run(problem.resolution(self._level + extra), self.request.times, Accuracy(tolerance))
                self._measure(run, tolerance, FEWEST_LEVELS + extra, list(short.values()))
            except (IterationFailed, UnsupportedModelError):
                break
            cost = time.thread_time() - started
        return {each: near.slope(*kind) for each, near in found.items() if math.isfinite(near.fits[-1].slope)}

    def _neighbourhood(self, direction: Direction) -> _Neighbourhood | None:
        if (scale := direction.scale) is None:
            return None
        steps = scale * (_FINE_STEPS if self.request.rtol < _FINE_BELOW else _QUICK_STEPS)
        sides: list[list[Problem]] = [[], []]
        for side, sign in zip(sides, (1, -1), strict=True):
            for step in steps:
                if (model := direction.moved(self.request.model, sign * step)) is None:
                    return None
                ((stop, numeric),) = by_stop(replace(self.request, model=model)).items()
                try:
                    side.append(Problem(numeric, stop, self.settings))
                except (ModelError, UnsupportedModelError):
                    return None
                if not is_differentiable(side[-1]) or anatomy(side[-1]) != self._anatomy:
                    return None
        return _Neighbourhood(scale, steps, sides)

    def _measure(self, run: Run, tolerance: float, count: int, neighbourhoods: Sequence[_Neighbourhood]) -> None:
        if not neighbourhoods:
            return
        tolerance, steps = (1e-12, 16) if self._is_exact else (tolerance, 2 ** min(count + 1, 4))
        index, state = run.assembly.outputs.index, run.curves.state
        response, factor = respond(self.request, self.base, run.system, index, tolerance, steps, state)
        base, mesh, effect = self.problem, run.assembly.mesh, response.effect
        before = cache(lambda pieces: effect(partial_system(base.assemble(mesh), pieces)))

        def change(other: Problem, is_whole: bool) -> float:
            assembly = other.assemble(moved_mesh(mesh, base, other))
            if is_whole:
                return factor * (effect(assembly.system()) - effect(run.system))
            pieces = touched(run.assembly, assembly)
            return factor * (effect(partial_system(assembly, pieces)) - before(pieces))

        for each in neighbourhoods:
            each.measure(change, abs(factor) * response.rounding)


def _is_shape(model: FlatModel, path: str) -> bool:
    laws = (each.value for each in model.transitions if each.trigger == "law" and each.value.op == "law")
    shapes = (law.args[0] for law in laws if law.value.keywords[:1] == ("shape",))
    return any(Term("name", (), path) in shape.leaves for shape in shapes)


def _has_frozen_axis(problem: Problem) -> bool:
    """Whether some variable may keep a value for ever, so that there is a stationary state for each value."""
    dynamics, locations = problem.layout.dynamics, problem.layout.locations
    resting = {s.name for each in locations for s, v in zip(each.spans, each.velocities, strict=True) if v == ZERO}
    reset = {path for each in problem.request.model.transitions for path, _ in each.resets}
    return any(dynamics[each].home is None and dynamics[each].velocity == ZERO for each in resting - reset)
