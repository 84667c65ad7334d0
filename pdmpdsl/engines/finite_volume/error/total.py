"""What the runs of a problem show: the measures with their whole error, or a fault in the model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO, is_random
from pdmpdsl.engines.contract import Estimate
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.admissibility.simultaneous_events import free_cycles
from pdmpdsl.engines.finite_volume.error.discretisation import Probes, distance, estimate
from pdmpdsl.engines.finite_volume.error.kinks import Kinks
from pdmpdsl.engines.finite_volume.problem import Problem, Run
from pdmpdsl.engines.readings import Reading, inexactness_of_laws, read
from pdmpdsl.numerics.stationary import LONG_RUN_SHARE
from pdmpdsl.numerics.time.transient import decay_rounding
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.reachability import reachable


class ErrorEstimator:
    """Collects the runs of one problem, coarsest first, and estimates the error of the last."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.measures = problem, problem.request.model.measures
        self.probes = Probes(problem.request.times, problem.has_kinks)
        self.kinks = Kinks(self.probes)
        self._readings: dict[str, list[Reading]] = {name: [] for name in self.measures}
        self._faults: list[Floats] = []
        self._passing_times: list[float] = []

    def see(self, run: Run) -> None:
        """Note a run at `kinks.times`."""
        run = self.kinks.see(run)
        self.run, outputs = run, run.assembly.outputs
        for name, measure in self.measures.items():
            self._readings[name].append(read(measure, name, outputs.index, run.curves, self.probes.times))
        rows = [outputs.index[each] for each in outputs.faults]
        self._faults.append(np.abs(run.curves.values[rows, -1]) + np.abs(run.curves.integrals[rows, -1]))
        self._passing_times.append(run.curves.passing_time)

    def estimates(self, step_tolerance: float) -> dict[str, Estimate]:
        self._refuse_faults()
        floor, is_leaking = self._floor(step_tolerance), self._hangs_on_a_leak()
        sizes = [axis.size for axis in self.run.assembly.mesh.values() if axis.size > 1]
        smear, estimates = tuning.SMEAR_UNKNOWNS / min(sizes, default=1e9), {}
        for name, measure in self.measures.items():
            estimator = partial(estimate, measure, smear=smear, is_irregular=self._is_irregular, floor=floor)
            found = self.kinks.estimate(name, self._readings[name], smear, estimator)
            error = np.maximum(found.error, self._blur_error(name))
            error += self._truncation_error(name, found) + self._decay_error(name, found)
            if is_leaking or not (error >= 0).all():
                error = np.full(len(error), 1.0 if measure.is_probability else np.inf)
            estimates[name] = self._certain(name, measure, len(error)) or replace(found, error=error)
        return estimates

    def look_for_kinks(self, name: str, found: Estimate) -> None:
        measure = self.measures[name]
        allowed = found.allowed_error(measure, self.problem.request.rtol)
        # A variable with no bounds might blow up after the last time.
        self.kinks.watch(measure, self._readings[name], allowed, may_overrun=not self.run.assembly.outputs.margins)

    @cached_property
    def _is_irregular(self) -> bool:
        """Whether a kink lies inside cells: that of a front, of a term, or of a density that a reset draws from."""
        problem, drawn = self.problem, self.problem.drawn_laws
        has_root = any(law.value.family != "LogNormal" and not distribution(law).smooth_at_start for law in drawn)
        return problem.has_unaligned_kinks or has_root or (problem.has_kinks and not problem.request.steady)

    @cached_property
    def _blurs_a_phase(self) -> bool:
        """Whether a first passage is timed beside a fixed cycle. The figures then wander from mesh to mesh."""
        layout = self.problem.layout
        return self.problem.request.steady and layout.dynamics.stop != ZERO and bool(free_cycles(layout))

    def _blur_error(self, name: str) -> float:
        """No trend can be trusted then, so the larger of the last two changes counts."""
        if not self._blurs_a_phase:
            return 0.0
        changes = [distance(self.measures[name], *pair) for pair in pairwise(self._readings[name][-3:])]
        return tuning.SAFETY * float(np.max(changes, initial=0.0))

    def _floor(self, step_tolerance: float) -> float:
        """The errors that no change between meshes shows, as a share of a measure's scale."""
        run, request, layout = self.run, self.problem.request, self.problem.layout
        floor = tuning.ROUNDING + tuning.ROUNDING_BY_BURST * _most_bursts(layout) + inexactness_of_laws(layout.model)
        if len(self._faults) > 1:
            floor += abs(float(run.system.mass @ run.curves.state) + sum(atom.mass for atom in run.atoms) - 1)
            floor += tuning.STEP_SHARE * step_tolerance if run.curves.is_stepped else 0.0
        if run.system.varying:
            floor += tuning.VARYING_SHARE * request.rtol
        if any(map(is_random, layout.terms)):
            floor += tuning.RESET_QUADRATURE
        may_pause = self._is_irregular or (self.problem.has_kinks and layout.dimension > 1)
        if may_pause and layout.dimension:
            floor += tuning.PLATEAU_SHARE * request.rtol
        if request.steady and layout.dimension > 1:
            floor += LONG_RUN_SHARE * step_tolerance
        return floor

    def _hangs_on_a_leak(self) -> bool:
        """Whether the long run is reached through a way out that only the mesh has.

        The mesh keeps letting a little through, so the limit is the same on every mesh, but the time to it is not.
        """
        if not self.problem.has_kinks or len(self._passing_times) < 2:
            return False
        before, last = self._passing_times[-2:]
        laws = (distribution(law) for each in self.problem.layout.dynamics.coordinates for law in each.laws)
        return not abs(last - before) <= tuning.STEADY_PASSAGE * last and not any(np.isinf(law.mean()) for law in laws)

    @cached_property
    def _possible_outputs(self) -> set[int]:
        """The outputs that are not zero in some location that can be reached."""
        layout, outputs = self.problem.layout, self.run.assembly.outputs
        locations = [layout.locations[number] for number in reachable(layout)]
        instants = [*layout.start, *(o for each in locations for group in each.calendar_events.values() for o in group)]
        fleeting = {index for each in instants for index, _ in outputs.instant_offsets(each)}
        return fleeting | {index for each in locations for index, _ in outputs.terms(each)}

    def _certain(self, name: str, measure: FlatMeasure, count: int) -> Estimate | None:
        """The exact answer, where one side of a probability can be proved impossible."""
        outputs = self.run.assembly.outputs
        layout, latest = self.problem.layout, self._readings[name][-1]
        is_one_clock = layout.dimension == 1 and not self.problem.mesher.piloted and not layout.held_back
        if measure.kind == "mean_time" and is_one_clock and not self.problem.has_kinks and latest.other:
            return Estimate(np.array([np.inf]), np.zeros(1))  # such a mesh has no false way into a trap
        if measure.kind == "mean" or not self.problem.has_kinks or self.problem.layout.held_back:
            return None
        can_hold, can_fail = (outputs.index[name, role] in self._possible_outputs for role in ("value", "complement"))
        if measure.kind == "mean_time":
            return None if can_fail else Estimate(np.array([np.inf]), np.zeros(1))
        if (can_hold and can_fail) or (can_hold and not measure.is_probability):
            return None
        return Estimate(np.full(count, float(can_hold)), np.zeros(count), np.full(count, float(can_fail)))

    def _magnitude(self, name: str) -> float:
        """The most that a unit of probability adds to a measure."""
        system = self.run.system
        return float(np.abs(system.outputs[self.run.assembly.outputs.index[name, "value"]] * system.mass).max())

    def _decay_error(self, name: str, found: Estimate) -> float:
        if self.probes.times is None or self.measures[name].over != "instant":
            return 0.0
        run, is_large = self.run, found.complement is not None and found.value.max() > found.complement.max()
        rounding = decay_rounding(run.system, run.curves.values, run.curves.integrals, float(self.probes.times[-1]))
        return float(rounding[run.assembly.outputs.index[name, "complement" if is_large else "value"]])

    def _truncation_error(self, name: str, found: Estimate) -> float:
        measure, request = self.measures[name], self.problem.request
        mass = sum(escaped(self.run, variable, request.steady) for variable, _ in self.run.assembly.outputs.escapes)
        if not mass:
            return 0.0
        is_unbounded = measure.kind == "mean" or (request.steady and mass > request.rtol)
        beyond = tuning.BEYOND_COUNTER if self.problem.layout.held_back else tuning.BEYOND_MARGIN
        return beyond * mass * max(found.allowed_error(measure, 1.0), self._magnitude(name) * is_unbounded)

    def is_lost_in_rounding(self, name: str, found: Estimate) -> bool:
        return bool(np.abs(found.value).max() <= found.error.max() <= tuning.LOST_IN_ROUNDING * self._magnitude(name))

    def _refuse_faults(self) -> None:
        """A fault counts once the meshes agree that probability gets there."""
        layout, earlier = self.problem.layout, self._faults[max(len(self._faults) - 2, 0)]
        for fault, mass, before in zip(self.run.assembly.outputs.faults, self._faults[-1], earlier, strict=False):
            if mass > tuning.FAULT_MASS and abs(mass - before) < tuning.FAULT_AGREEMENT * mass:
                state = next(each.state for each in layout.locations if fault in each.faults and each.state)
                places = zip(layout.dynamics.coordinates, state.places, strict=True)
                ranges = [f"{c.name} in [{at.low:.6g}, {at.high:.6g}]" for c, at in places if at and c.home is None]
                place = ", ".join([*layout.dynamics.stepper.names(state.modes), *ranges]) or "as time goes on"
                raise layout.model.error(
                    fault[0],
                    f"{fault[1]} in a state that the model reaches ({place}). "
                    "Correct the formula, or limit it with where() or bounds=.",
                )


def _most_bursts(layout: Layout) -> float:
    """In about how many bursts a clock that pauses lives its life. Each adds its ageing to a far larger rate."""
    flows = [(each, *pair) for each in layout.locations for pair in zip(each.spans, each.velocities, strict=True)]
    paused, most = {span.name for _, span, velocity in flows if velocity == ZERO}, 0.0
    for location, span, velocity in flows:
        if span.name in paused and velocity.is_const and velocity.value and (laws := layout.dynamics[span.name].laws):
            life = min(float(distribution(law).age_at(1.0)) for law in laws) / abs(velocity.value)
            rate = sum(way.rate.value for way in location.exits if way.rate.is_const and not (way.law or way.face))
            most = max(most, rate * life if life < np.inf else 0.0)
    return most


def escaped(run: Run, name: str, steady: bool) -> float:
    """The probability of being at the end of the range that was kept for a variable."""
    index = run.assembly.outputs.index
    lasting = float(np.abs(run.curves.values[index[name, "escape"]]).max())
    if not steady:
        return lasting
    on_the_way = max(float(run.curves.integrals[: run.assembly.outputs.measured, 0].max()), 1e-300)
    is_stopped = any(each.is_first_passage for each in run.assembly.outputs.measures.values())
    return lasting + is_stopped * min(abs(float(run.curves.integrals[index[name, "escape"], 0])) / on_the_way, 1.0)
