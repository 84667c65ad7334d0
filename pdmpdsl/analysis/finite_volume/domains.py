"""Finds where each variable goes, by cheap first-order trials, and spaces its cells accordingly."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdmpdsl.compiler.assembly import Mesh
from pdmpdsl.compiler.meshing import Profile, Resolution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.errors import NoSteadyStateError, PdmpError, UnsupportedModelError
from pdmpdsl.process.locations import Span
from pdmpdsl.solvers.stepping import Accuracy

if TYPE_CHECKING:
    from pdmpdsl.analysis.finite_volume.problem import Problem

_MOST_TRIALS = 24
_TRIAL_CELLS = {1: 48, 2: 28, 3: 14}


class _Fit(NamedTuple):
    """A profile, the share of a trial's mass that spilt over an open end, and the width that the mass fills."""

    profile: Profile
    spill: float
    width: float


def find_domains(problem: Problem) -> None:
    """Set the profile of every span that needs a trial."""
    mesher, fixed = problem.mesher, problem.settings.domain or {}
    if not mesher.piloted:
        return
    # A very rare, very large value can carry much of a mean.
    is_averaged = any(each.kind == "mean" and each.value.variables for each in problem.request.model.measures.values())
    negligible = 1e-14 if is_averaged else 1e-4 * problem.request.rtol
    cells = {span.name: _TRIAL_CELLS.get(problem.layout.dimension, 8) for span in mesher.piloted}
    for span in mesher.piloted:
        if span.name in fixed:
            mesher.profiles[span] = _within(span, mesher.profiles[span], *fixed[span.name])
    mapped = {
        each.span.name
        for o in problem.layout.outcomes()
        for stage in o.stages
        for each in stage.landings
        if each.span and each.window
    }
    earlier: dict[Span, _Fit] = {}
    for trial in range(_MOST_TRIALS):
        report("Finding the range of the variables")
        mesh = mesher.mesh(Resolution(0, 1.0, 0), cells)
        growing, is_settled = [], True
        for span, (edges, masses) in _occupation(problem, mesh).items():
            if not np.isfinite(masses).all():
                raise UnsupportedModelError(f"{span.name} wanders too far for a mesh to tell where it ends.")
            if masses.sum() < 1e-250:
                continue
            opens = (math.isinf(span.low), math.isinf(span.high))
            fit = _fitted(edges, masses / masses.sum(), opens, negligible, span.name in fixed)
            before = earlier.get(span, _Fit(fit.profile, 1.0, edges[-1] - edges[0]))
            # A trial smears by the width of its cells, so its spill can outrun any widening. Only jumps go far.
            if span.name not in mapped and before.spill / 2 < fit.spill < 1e-2 and before.spill:
                continue
            mesher.profiles[span], earlier[span] = fit.profile, fit
            if fit.spill and (trial < 6 or masses.sum() > 1e-30):
                growing.append(span)
            is_settled &= fit.width > before.width / 4 or trial > 10
        if is_settled and not growing:
            break
    # A thin tail that still spills is left to the error estimate.
    if runaways := [span.name for span in growing if earlier[span].spill > 1e-3]:
        raise _runaway(problem, runaways[0])
    _share_cells(problem)


def _within(span: Span, profile: Profile, low: float, high: float) -> Profile:
    first, last = profile.edges[[0, -1]]
    first = low if math.isinf(span.low) and low < span.high else first
    last = high if math.isinf(span.high) and high > span.low else last
    return Profile(np.array([first, last]), np.array([0.0, 4.0]))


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
    rows = system.outputs[-count:]
    for number, location in enumerate(assembly.locations):
        space = assembly.space(location.spans)
        unknowns = np.arange(space.size)
        for span in (each for each in location.spans if mesher.head(each) in axes):
            rows[firsts[mesher.head(span)] + space.along(span.name, unknowns), assembly.offsets[number] + unknowns] += 1
    probes = None if times is None else np.linspace(0, times[-1], 17 if times[-1] else 1)
    accuracy = Accuracy(1e-2, np.full(assembly.outputs.count, np.inf))
    curves = problem.solve(system, probes, accuracy, problem.travellers(assembly, 1e-3))
    lasting, passing = np.abs(curves.values[-count:]).max(axis=1), np.abs(curves.integrals[-count:, -1])
    with np.errstate(invalid="ignore"):
        masses = np.maximum(lasting, passing / ((times[-1] if times is not None else passing.sum()) or 1.0))
    return {span: (axis.edges, masses[firsts[span] : firsts[span] + axis.count]) for span, axis in axes.items()}


def _fitted(edges: Floats, masses: Floats, opens: tuple[bool, bool], negligible: float, is_fixed: bool) -> _Fit:
    widths = np.diff(edges)
    held = np.flatnonzero((np.cumsum(masses) > negligible) & (np.cumsum(masses[::-1])[::-1] > negligible))
    low, high = edges[held[0]], edges[held[-1] + 1]
    # Equal error in each cell, for a method of about fourth order, with a floor for what is rare but may matter.
    shaped = widths**0.75 * masses**0.25
    even = np.where((edges[:-1] >= low) & (edges[1:] <= high), widths / (high - low), 0.0)
    floor = 0.1 if any(opens) else 0.4
    steps = (1 - floor) * shaped / shaped.sum() + floor * even + 0.08 / len(widths)
    densities = (masses / widths)[held]
    usual = 3.5 + 0.2 * min(math.log(densities.max()) - math.log(densities.min() + 1e-300), 25)
    levels = np.concatenate([[0], np.cumsum(steps)]) * usual / steps.sum()
    inner = edges[int(opens[0]) : len(edges) - opens[1]]
    ends, spills = [inner[0], inner[-1]], 0.0
    for side in (0, 1) if not is_fixed else ():
        if opens[side]:
            is_full = masses[-side] > negligible
            anchor = inner[side - 1] if not opens[1 - side] else (low + high) / 2
            ends[side] = (
                anchor + (ends[side] - anchor) * (8 if masses[-side] > 1e-2 else 3)
                if is_full
                else anchor + ((low, high)[side] - anchor) * 1.25
            )
            spills += float(masses[-side] * is_full)
    kept = np.concatenate([ends[:1], edges[(edges > ends[0]) & (edges < ends[1])], ends[1:]])
    slope = usual / 4 / (ends[1] - ends[0]) if spills else 1e-3 / (ends[1] - ends[0])
    levels = np.interp(kept, edges, levels) + slope * (kept - ends[0]) * (4 if spills else 1)
    return _Fit(Profile(kept, levels - levels[0]), spills, float(high - low))


def _share_cells(problem: Problem) -> None:
    """Thresholds cut a variable into spans, which share its cells instead of having a full set each."""
    profiles, spans = problem.mesher.profiles, problem.mesher.piloted
    for span in spans:
        widths = [profiles[each].edges[-1] - profiles[each].edges[0] for each in spans if each.name == span.name]
        share = ((profiles[span].edges[-1] - profiles[span].edges[0]) / sum(widths)) ** 0.7
        profiles[span] = replace(profiles[span], levels=profiles[span].levels * max(share, 0.3))
