"""Solves a problem on finer and finer meshes until the error is small enough, or the limits are met."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, ending_by, is_firm, seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.contract import Estimate, probability_scale
from pdmpdsl.engines.finite_volume.compiler.tensor import DENSE_SIZE, truncated_size
from pdmpdsl.engines.finite_volume.error.total import ErrorEstimator, escaped
from pdmpdsl.engines.finite_volume.mesh.levels import FINEST_RTOL
from pdmpdsl.engines.finite_volume.problem import Problem, Run
from pdmpdsl.engines.settings import most_seconds
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.time.adaptive_steps import Accuracy

FEWEST_LEVELS = 3
_MOST_LEVELS = 16
_SURELY_LATE = 2.0
"""A mesh that is needed for any figures is given up only if it is forecast to take this many times what is left."""


@dataclass(frozen=True)
class Refined:
    """`run` is the finest solution, at `level`. `advice` says why refinement stopped short, if it did."""

    estimates: dict[str, Estimate]
    run: Run
    level: int
    advice: str = ""


class Refinement:
    """The runs of one problem, level by level. Once iteration ends, `obstacle` says what ended it."""

    def __init__(self, problem: Problem, times: Floats | None, time_limit: float) -> None:
        self.problem, self.times, self.time_limit = problem, times, min(time_limit, max(seconds_left(), 1e-3))
        self.obstacle = "The finest mesh was reached."
        self.tolerance, self.spent = 1.0, 0.0

    def __iter__(self) -> Iterator[Run]:
        problem, scales = self.problem, None
        if problem.layout.dimension > 2:  # refuse before any work, if the fewest levels that give an error cannot fit
            problem.require_memory(problem.mesher.mesh(problem.resolution(FEWEST_LEVELS - 1)))
        for level in range(_MOST_LEVELS):
            self.tolerance = self._tolerance(level)
            started = time.thread_time()
            deadline = started - self.spent + most_seconds(self.time_limit, has_figures=level >= FEWEST_LEVELS)
            report(f"Solving on mesh {level + 1}")
            try:
                with ending_by(deadline):
                    run = problem.run(problem.resolution(level), self.times, Accuracy(self.tolerance, scales))
                if np.isnan(run.curves.state).any():
                    raise IterationFailed(f"rounding spoils the solution on {run.system.size:,} unknowns.")
            except (UnsupportedModelError, IterationFailed) as error:
                if level < FEWEST_LEVELS and isinstance(error, IterationFailed):
                    raise UnsupportedModelError(str(error)) from None
                if level < FEWEST_LEVELS:
                    raise
                self.obstacle = f"On a finer mesh, {error}"
                return
            cost = time.thread_time() - started
            self.spent += cost
            yield run
            scales = None if self.times is None else _scales(run, float(self.times[-1]))
            coming = self._next_cost(run, level, cost)
            if level + 1 >= FEWEST_LEVELS and coming > min(self.time_limit - self.spent, seconds_left()):
                self.obstacle = "A finer mesh would pass the time_limit."
                return
            if level + 1 < FEWEST_LEVELS and is_firm() and coming > _SURELY_LATE * max(seconds_left(), 1.0):
                raise OutOfTime("the first meshes that give an error would pass the time_limit. Raise it.")

    def _next_cost(self, run: Run, level: int, cost: float) -> float:
        if cost < self.time_limit / 100:
            return 3 * cost
        problem = self.problem
        mesh = problem.mesh(problem.resolution(level + 1))
        size = sum(truncated_size([mesh[span] for span in each.spans]) for each in problem.layout.locations)
        is_dense = problem.layout.calendar.period is not None
        return 1.3 * cost * (size / run.system.size) ** (3 if is_dense else 1.3)

    def _tolerance(self, level: int) -> float:
        """Time steps and iterations tighten with the mesh, so that the changes between levels show their errors."""
        rtol = max(self.problem.request.rtol, FINEST_RTOL)
        if not self.problem.layout.dimension:
            return max(0.3 * rtol * 0.1**level, 1e-12)
        return max(min(3 * rtol, 3e-3) * 0.3 ** min(level, 3) * 0.6 ** max(level - 3, 0), 1e-11)


def _scales(run: Run, horizon: float) -> Floats:
    """The size of each output, against which the next run measures its time steps."""
    values = np.where(np.isfinite(run.curves.values), run.curves.values, 0.0)
    sizes = np.maximum(np.abs(values).max(axis=1), np.abs(run.curves.integrals[:, -1]) / (horizon or 1))
    index = run.assembly.outputs.index
    for name, measure in run.assembly.outputs.measures.items():
        if measure.is_probability and measure.over == "instant":
            pair = [index[name, "value"], index[name, "complement"]]
            sizes[pair] = probability_scale(*np.abs(values[pair]))
    return np.maximum(sizes, 1e-14 * np.abs(run.system.outputs).max(axis=1)) + 1e-300


def _is_hopeless(shortfalls: list[float], refinement: Refinement) -> bool:
    """Whether the error has stalled, or falls so slowly that the rest of the time would be spent far short of rtol."""
    if len(shortfalls) > 4 and min(shortfalls[-4:]) >= 0.7 * shortfalls[-5]:
        return True
    if len(shortfalls) < 2 or refinement.spent < refinement.time_limit / 6:
        return False
    levels_left = math.log(refinement.time_limit / refinement.spent, 2.5)
    gain = max(shortfalls[-2] / shortfalls[-1], 2.0)
    return not shortfalls[-1] < 20 * gain**levels_left


def refine(problem: Problem) -> Refined:
    request, estimator = problem.request, ErrorEstimator(problem)
    refinement = Refinement(problem, estimator.probes.times, problem.settings.time_limit)
    history: list[float] = []
    for level, run in enumerate(refinement):
        estimator.see(run)
        is_exact = not problem.layout.dimension and run.system.size <= DENSE_SIZE and not run.system.varying
        if level + 1 < FEWEST_LEVELS and not is_exact:
            continue
        refined = Refined(estimator.estimates(refinement.tolerance), estimator.run, level)
        shortfalls = {n: refined.estimates[n].shortfall(m, request.rtol) for n, m in request.model.measures.items()}
        missed = [name for name, shortfall in shortfalls.items() if shortfall > 1]
        history.append(max(shortfalls.values()))
        is_too_narrow = any(
            escaped(estimator.run, n, request.steady) > 1e-3 * request.rtol for n in problem.layout.held_back
        )
        if not missed or is_exact or is_too_narrow:
            return refined
        if history[-1] * request.rtol <= FINEST_RTOL:
            return replace(refined, advice=f"Rounding allows little below rtol={FINEST_RTOL:g}; loosen it.")
        if len(history) > 1 and all(estimator.is_lost_in_rounding(name, refined.estimates[name]) for name in missed):
            return replace(refined, advice="The value is too near zero for a relative error; the absolute error holds.")
        if _is_hopeless(history, refinement):
            refinement.obstacle = (
                "Finer meshes help too little, as happens where a curve has a step or a kink, or is zero."
            )
            break
        for name in missed:
            estimator.look_for_kinks(name, refined.estimates[name])
        refinement.times = estimator.kinks.times
    advice = f"{refinement.obstacle} Accept the error shown, loosen rtol, or use method=MonteCarlo()."
    return replace(refined, advice=advice)
