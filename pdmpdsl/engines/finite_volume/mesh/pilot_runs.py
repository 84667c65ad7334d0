"""Finds where each variable goes, by cheap first-order trials, and spaces its cells accordingly."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.compiler.assembly import Mesh
from pdmpdsl.engines.finite_volume.mesh.mesher import Profile, Resolution
from pdmpdsl.errors import NoSteadyStateError, PdmpError, UnsupportedModelError
from pdmpdsl.numerics.system import Integers
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.locations.location import Span

if TYPE_CHECKING:
    from pdmpdsl.engines.finite_volume.problem import Problem


class _Fit(NamedTuple):
    """A profile, the share of a trial's mass that spilt over an open end, and the width that the mass fills."""

    profile: Profile
    spill: float
    width: float


def find_domains(problem: Problem) -> None:
    """Set the profile of every span that needs a trial."""
    if not problem.mesher.piloted:
        return
    search = _Search(problem)
    for trial in range(tuning.MOST_TRIALS):
        report("Finding the range of the variables")
        if search.attempt(trial):
            break
    # A thin tail that still spills is left to the error estimate.
    if runaways := [span.name for span in search.growing if search.fits[span].spill > tuning.RUNAWAY_SPILL]:
        raise _runaway(problem, runaways[0])
    _share_cells(problem)


class _Search:
    """Widens the spans whose probability spills over an open end, and narrows those that it leaves empty."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.mesher, self.fixed = problem, problem.mesher, problem.settings.domain or {}
        request, layout = problem.request, problem.layout
        # A very rare, very large value can carry much of a mean.
        is_averaged = any(each.kind == "mean" and each.value.variables for each in request.model.measures.values())
        self.negligible = tuning.NEGLIGIBLE_IN_MEAN if is_averaged else tuning.NEGLIGIBLE_SHARE * request.rtol
        first_cells = tuning.TRIAL_CELLS.get(layout.dimension, tuning.FEWEST_TRIAL_CELLS)
        self.cells = {span.name: first_cells for span in self.mesher.piloted}
        self.most_cells = first_cells * 2 ** tuning.MOST_DOUBLINGS.get(layout.dimension, 0)
        landings = (each for outcome in layout.outcomes() for stage in outcome.stages for each in stage.landings)
        self.jumping = {each.span.name for each in landings if each.span and each.window}
        self.fits: dict[Span, _Fit] = {}
        self.growing: list[Span] = []
        for span in (each for each in self.mesher.piloted if each.name in self.fixed):
            self.mesher.profiles[span] = _within(span, self.mesher.profiles[span], *self.fixed[span.name])

    def attempt(self, trial: int) -> bool:
        """Solve on the present profiles and improve them. Returns whether they are good enough."""
        mesh = self.mesher.mesh(Resolution(0, 1.0, 0), self.cells)
        self.growing, is_settled = [], True
        for span, (edges, masses) in _occupation(self.problem, mesh).items():
            if not np.isfinite(masses).all():
                raise UnsupportedModelError(f"{span.name} wanders too far for a mesh to tell where it ends.")
            if masses.sum() < 1e-250:
                continue
            fit = _fitted(span, edges, masses / masses.sum(), self.negligible, span.name in self.fixed)
            before = self.fits.get(span, _Fit(fit.profile, 1.0, edges[-1] - edges[0]))
            # A trial smears by the width of its cells, so its spill can outrun any widening.
            is_smeared = 0 < before.spill / 2 < fit.spill < tuning.HEAVY_SPILL
            if is_smeared and span.name not in self.jumping:
                continue
            # Jumps may really go far, or else the cells have grown wider than they are. More cells tell which.
            if is_smeared and self.cells[span.name] < self.most_cells:
                self.cells[span.name] *= 2
                self.growing.append(span)
                continue
            self.mesher.profiles[span], self.fits[span] = fit.profile, fit
            if fit.spill and (trial < tuning.TRIALS_FOR_RARE_SPANS or masses.sum() > 1e-30):
                self.growing.append(span)
            is_settled &= fit.width > before.width / tuning.SETTLED_NARROWING or trial > tuning.TRIALS_FOR_NARROWING
        return is_settled and not self.growing


def _within(span: Span, profile: Profile, low: float, high: float) -> Profile:
    first, last = profile.edges[[0, -1]]
    first = low if math.isinf(span.low) and low < span.high else first
    last = high if math.isinf(span.high) and high > span.low else last
    return Profile(np.array([first, last]), np.array([0.0, tuning.FIRST_CELLS]))


def _runaway(problem: Problem, name: str) -> PdmpError:
    model = problem.request.model
    if not problem.request.steady:
        return UnsupportedModelError(f"{model.name}.{name} blows up, or spreads further than a mesh can follow.")
    return unbounded_in_the_long_run(problem, name)


def unbounded_in_the_long_run(problem: Problem, name: str) -> PdmpError:
    model = problem.request.model
    if any(name in each.value.variables and each.kind == "mean" for each in model.measures.values()):
        return NoSteadyStateError(
            f"{model.name}.{name} grows without bound, so it has no long-run law. "
            "Give it bounds= or a reset, or use solve()."
        )
    return UnsupportedModelError(f"{name} can grow without bound, so no mesh holds its long-run law.")


def _occupation(problem: Problem, mesh: Mesh) -> dict[Span, tuple[Floats, Floats]]:
    """For each span, its edges and the largest probability that each of its cells ever has."""
    mesher, times = problem.mesher, problem.request.times
    axes = {mesher.head(span): axis for span, axis in mesh.items() if mesher.head(span) in mesher.piloted}
    firsts = dict(zip(axes, np.cumsum([0] + [axis.count for axis in axes.values()]).tolist(), strict=False))
    count = sum(axis.count for axis in axes.values())
    assembly = problem.assemble(mesh, spare=count)
    system = assembly.system()
    rows = system.outputs[-count:]  # at order 0, an unknown is the probability of its cell
    for number, location in enumerate(assembly.locations):
        space = assembly.space(location.spans)
        unknowns = np.arange(space.size)
        for span in (each for each in location.spans if mesher.head(each) in axes):
            cells = firsts[mesher.head(span)] + space.along(span.name, unknowns)
            rows[cells, assembly.offsets[number] + unknowns] += 1
    probes = None if times is None else np.linspace(0, times[-1], tuning.TRIAL_TIMES if times[-1] else 1)
    accuracy = Accuracy(tuning.TRIAL_TOLERANCE, np.full(assembly.outputs.count, np.inf))
    curves = problem.solve(system, probes, accuracy, problem.point_masses(assembly, tuning.TRIAL_ATOM_TOLERANCE))
    lasting, passing = np.abs(curves.values[-count:]).max(axis=1), np.abs(curves.integrals[-count:, -1])
    with np.errstate(invalid="ignore"):
        masses = np.maximum(lasting, passing / ((times[-1] if times is not None else passing.sum()) or 1.0))
    return {span: (axis.edges, masses[firsts[span] : firsts[span] + axis.count]) for span, axis in axes.items()}


def _fitted(span: Span, edges: Floats, masses: Floats, negligible: float, is_fixed: bool) -> _Fit:
    """The profile that suits a trial's `masses`, which sum to 1. At an open end, one cell stands for the rest."""
    opens = (math.isinf(span.low), math.isinf(span.high))
    held = np.flatnonzero((np.cumsum(masses) > negligible) & (np.cumsum(masses[::-1])[::-1] > negligible))
    filled = edges[[held[0], held[-1] + 1]]
    levels = _levels(edges, masses, held, floor=tuning.EVEN_SHARE_OPEN if any(opens) else tuning.EVEN_SHARE)
    inner = edges[int(opens[0]) : len(edges) - opens[1]]
    ends, spill = [inner[0], inner[-1]], 0.0
    for side in (each for each in (0, 1) if opens[each] and not is_fixed):
        outermost = float(masses[-side])
        middle = inner[[0, -1]].mean() if outermost > negligible else filled.mean()
        anchor = middle if all(opens) else inner[side - 1]
        if outermost > negligible:
            widening = tuning.FAST_WIDENING if outermost > tuning.HEAVY_SPILL else tuning.SLOW_WIDENING
            ends[side] = anchor + (ends[side] - anchor) * widening
            spill += outermost
        else:
            ends[side] = anchor + (filled[side] - anchor) * tuning.RANGE_SLACK
    kept = np.concatenate([ends[:1], edges[(edges > ends[0]) & (edges < ends[1])], ends[1:]])
    # Ground that is new gets as many cells again, spread evenly. Otherwise this only keeps the levels increasing.
    evenly = (levels[-1] if spill else 1e-3) * (kept - ends[0]) / (ends[1] - ends[0])
    levels = np.interp(kept, edges, levels) + evenly
    return _Fit(Profile(kept, levels - levels[0]), spill, float(np.ptp(filled)))


def _levels(edges: Floats, masses: Floats, held: Integers, floor: float) -> Floats:
    """A running count of cells. The share `floor` goes evenly to the `held` cells, for what is rare but may matter."""
    widths, filled = np.diff(edges), slice(held[0], held[-1] + 1)
    # This gives each cell the same error, for a method of about fourth order.
    shaped = widths**0.75 * masses**0.25
    steps = (1 - floor) * shaped / shaped.sum() + tuning.EMPTY_SHARE / len(widths)
    steps[filled] += floor * widths[filled] / widths[filled].sum()
    densities = (masses / widths)[held]
    e_folds = min(math.log(densities.max()) - math.log(densities.min() + 1e-300), tuning.MOST_E_FOLDS)
    return np.append(0, np.cumsum(steps)) * (tuning.BASE_CELLS + tuning.CELLS_BY_E_FOLD * e_folds) / steps.sum()


def _share_cells(problem: Problem) -> None:
    """Thresholds cut a variable into spans, which share its cells instead of having a full set each."""
    profiles, spans = problem.mesher.profiles, problem.mesher.piloted
    for span in spans:
        widths = [profiles[each].edges[-1] - profiles[each].edges[0] for each in spans if each.name == span.name]
        share = ((profiles[span].edges[-1] - profiles[span].edges[0]) / sum(widths)) ** tuning.SHARING_POWER
        profiles[span] = replace(profiles[span], levels=profiles[span].levels * max(share, tuning.LEAST_SHARE))
