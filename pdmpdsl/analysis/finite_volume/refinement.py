"""Solves a problem on finer and finer meshes until the error is small enough, or the limits are met."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.analysis.finite_volume.problem import Problem, Run
from pdmpdsl.analysis.finite_volume.readings import Probes, Reading, estimate, read
from pdmpdsl.analysis.request import Estimate, probability_scale
from pdmpdsl.compiler.tensor import DENSE_SIZE
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.solvers.linear import IterationFailed
from pdmpdsl.solvers.stepping import Accuracy

FEWEST_LEVELS = 3
_MOST_LEVELS = 16
_LEAST_SECONDS = 20
_ROUNDING = 4e-12


@dataclass(frozen=True)
class Refined:
    """`run` is the finest solution, at `level`. `advice` says why refinement stopped short, if it did."""

    estimates: dict[str, Estimate]
    run: Run
    level: int
    advice: str = ""


class Ladder:
    """The runs of one problem, level by level. Once iteration ends, `obstacle` says what ended it."""

    def __init__(self, problem: Problem, times: Floats | None, time_limit: float) -> None:
        self.problem, self.times, self.time_limit = problem, times, time_limit
        self.obstacle = "The finest mesh was reached."
        self.tolerance = 1.0

    def __iter__(self) -> Iterator[Run]:
        problem, scales, spent = self.problem, None, 0.0
        if problem.layout.dimension > 2:  # refuse before any work, if the fewest levels that give an error cannot fit
            problem.require_memory(problem.mesher.mesh(problem.resolution(FEWEST_LEVELS - 1)))
        for level in range(_MOST_LEVELS):
            self.tolerance = self._tolerance(level)
            started = time.thread_time()
            # The fewest levels that give an error get some time however low the limit.
            deadline = started - spent + max(1.3 * self.time_limit, _LEAST_SECONDS * (level < FEWEST_LEVELS))
            report(f"Solving on mesh {level + 1}")
            try:
                run = problem.run(problem.resolution(level), self.times, Accuracy(self.tolerance, scales, deadline))
            except (UnsupportedModelError, IterationFailed) as error:
                if level < FEWEST_LEVELS:
                    raise (
                        error if isinstance(error, UnsupportedModelError) else UnsupportedModelError(str(error))
                    ) from None
                self.obstacle = f"On a finer mesh, {error}"
                return
            cost = time.thread_time() - started
            spent += cost
            yield run
            scales = None if self.times is None else _scales(run, float(self.times[-1]))
            if level + 1 >= FEWEST_LEVELS and spent + cost * 3 > self.time_limit:
                self.obstacle = f"A finer mesh would pass FiniteVolume(time_limit={self.time_limit:g}), in seconds."
                return

    def _tolerance(self, level: int) -> float:
        """Time steps and iterations are tightened with the mesh, so that the changes between levels show their errors."""
        rtol = self.problem.request.rtol
        if not self.problem.layout.dimension:
            return max(0.3 * rtol * 0.1**level, 1e-12)
        return max(min(3 * rtol, 3e-3) * 0.3 ** min(level, 3) * 0.6 ** max(level - 3, 0), 1e-11)


def _scales(run: Run, horizon: float) -> Floats:
    """The size of each output, against which the next run measures its time steps."""
    values = np.nan_to_num(run.curves.values, posinf=0.0)
    sizes = np.maximum(np.abs(values).max(axis=1), np.abs(run.curves.integrals[:, -1]) / (horizon or 1))
    index = run.assembly.outputs.index
    for name, measure in run.assembly.outputs.measures.items():
        if measure.is_probability and measure.over == "instant":
            pair = [index[name, "value"], index[name, "complement"]]
            sizes[pair] = probability_scale(*np.abs(values[pair]))
    return np.maximum(sizes, 1e-14 * np.abs(run.system.outputs).max(axis=1)) + 1e-300


def refine(problem: Problem) -> Refined:
    request = problem.request
    measures, probes = request.model.measures, Probes(request.times, problem.is_sharp)
    ladder = Ladder(problem, probes.times, problem.settings.time_limit)
    readings: dict[str, list[Reading]] = {name: [] for name in measures}
    faults: list[Floats] = []
    history: list[float] = []
    for level, run in enumerate(ladder):
        outputs = run.assembly.outputs
        for name, measure in measures.items():
            readings[name].append(read(measure, name, outputs.index, run.curves, probes.times))
        rows = [outputs.index[each] for each in outputs.faults]
        faults.append(np.abs(run.curves.values[rows, -1]) + np.abs(run.curves.integrals[rows, -1]))
        is_exact = not problem.layout.dimension and run.system.size <= DENSE_SIZE and not run.system.varying
        if level + 1 < FEWEST_LEVELS and not is_exact:
            continue
        _refuse_faults(problem, run, faults)
        floor = _ROUNDING + (0 if is_exact else abs(_lost_mass(run)) + 0.4 * ladder.tolerance * run.curves.is_stepped)
        refined = Refined(_estimates(problem, run, readings, probes, floor), run, level)
        shortfalls = {name: refined.estimates[name].shortfall(each, request.rtol) for name, each in measures.items()}
        history.append(max(shortfalls.values()))
        if history[-1] <= 1 or is_exact or _needs_wider_counters(problem, run):
            return refined
        if len(history) > 1 and all(
            over <= 1 or _is_lost_in_rounding(refined.estimates[name], run, name) for name, over in shortfalls.items()
        ):
            return replace(
                refined, advice="The value is too close to zero for a relative error; the absolute error holds."
            )
        if len(history) > 4 and min(history[-4:]) > 0.7 * history[-5]:
            ladder.obstacle = "Finer meshes no longer help, as happens where a curve jumps or the value is zero."
            break
    return replace(
        refined, advice=f"{ladder.obstacle} Accept the error shown, loosen rtol, or use method=MonteCarlo()."
    )


def _needs_wider_counters(problem: Problem, run: Run) -> bool:
    request = problem.request
    return any(escaped(run, name, request.steady) > 1e-3 * request.rtol for name in problem.layout.held_back)


def _lost_mass(run: Run) -> float:
    return float(run.system.mass @ run.curves.state) + sum(atom.mass for atom in run.atoms) - 1


def _estimates(
    problem: Problem, run: Run, readings: dict[str, list[Reading]], probes: Probes, floor: float
) -> dict[str, Estimate]:
    sizes = [axis.size for axis in run.assembly.mesh.values() if axis.size > 1]
    smear = 1.5 / min(sizes, default=1e9)
    is_irregular = problem.is_rough or (problem.is_sharp and not problem.request.steady)
    estimates = {}
    for name, measure in problem.request.model.measures.items():
        found = estimate(measure, readings[name], probes, smear, is_irregular, floor)
        estimates[name] = replace(found, error=found.error + _truncation_error(problem, run, name, found))
    return estimates


def escaped(run: Run, name: str, steady: bool) -> float:
    """The probability of being at the end of the range that was kept for a variable."""
    index = run.assembly.outputs.index
    lasting = float(np.abs(run.curves.values[index[name, "escape"]]).max())
    if not steady:
        return lasting
    on_the_way = max(float(run.curves.integrals[: run.assembly.outputs.measured, 0].max()), 1e-300)
    is_stopped = any(each.is_first_passage for each in run.assembly.outputs.measures.values())
    return lasting + is_stopped * min(abs(float(run.curves.integrals[index[name, "escape"], 0])) / on_the_way, 1.0)


def _truncation_error(problem: Problem, run: Run, name: str, found: Estimate) -> float:
    outputs, measure = run.assembly.outputs, problem.request.model.measures[name]
    mass = sum(escaped(run, variable, problem.request.steady) for variable, _ in outputs.escapes)
    if not mass:
        return 0.0
    size = 3 * found.allowed_error(measure, 1.0)
    if measure.kind == "mean" and (problem.request.steady or problem.layout.held_back):
        size = max(size, float(np.abs(run.system.outputs[outputs.index[name, "value"]] * run.system.mass).max()))
    return mass * size


def _is_lost_in_rounding(found: Estimate, run: Run, name: str) -> bool:
    natural = float(np.abs(run.system.outputs[run.assembly.outputs.index[name, "value"]] * run.system.mass).max())
    error = float(found.error.max())
    return np.abs(found.value).max() <= error <= 1e-13 * natural


def _refuse_faults(problem: Problem, run: Run, faults: list[Floats]) -> None:
    """A fault counts once the meshes agree that probability gets there."""
    earlier = faults[max(len(faults) - 2, 0)]
    for (path, complaint), mass, before in zip(run.assembly.outputs.faults, faults[-1], earlier, strict=False):
        if mass > 1e-14 and abs(mass - before) < 0.2 * mass:
            layout = problem.layout
            state = next(each.state for each in layout.locations if (path, complaint) in each.faults and each.state)
            where = [
                f"{c.name} in [{at.low:.6g}, {at.high:.6g}]"
                for c, at in zip(layout.dynamics.coordinates, state.places, strict=True)
                if at and c.home is None
            ]
            place = ", ".join([*layout.dynamics.stepper.names(state.modes), *where])
            raise problem.request.model.error(
                path,
                f"{complaint} in a state that the model reaches ({place or 'as time goes on'}). Correct the formula, or limit it with where() or bounds=.",
            )
