"""A slightly changed model on the mesh of the original, so that both have the same unknowns."""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import replace

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import ZERO, Term, var
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly, Mesh
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.numerics.system import System
from pdmpdsl.process.locations.location import Exit, Outcome, Span


def is_differentiable(problem: Problem) -> bool:
    """Whether the operators change smoothly with the parameters, and say all there is about the process."""
    layout = problem.layout
    if problem.has_unaligned_kinks or layout.held_back or layout.depends_on_time or layout.calendar.calendar_events:
        return False
    if problem.mesher.delay_lines:
        return False
    landings = (each for outcome in layout.outcomes() for stage in outcome.stages for each in stage.landings)
    return not any(each.window is not None and len(each.term.variables) > 1 for each in landings)


def anatomy(problem: Problem) -> object:
    """All of a problem's layout but its numbers."""

    def ends(outcomes: tuple[Outcome, ...]) -> object:
        return [(each.target, each.taken, each.entries, len(each.stages)) for each in outcomes]

    mesher = problem.mesher
    locations = [
        (
            each.state and each.state.modes,
            each.truths,
            [(span.name, velocity == ZERO) for span, velocity in zip(each.spans, each.velocities, strict=True)],
            [(way.path, way.clock, way.face, way.is_creeping, ends(way.outcomes)) for way in each.exits],
            len(each.faults),
        )
        for each in problem.layout.locations
    ]
    spans = [
        (span.name, math.isinf(span.low), math.isinf(span.high), mesher.head(span) in mesher.relevant)
        for span in mesher.spans
    ]
    return locations, ends(problem.layout.start), spans


def moved_mesh(mesh: Mesh, base: Problem, other: Problem) -> Mesh:
    """The mesh, stretched so that its edges follow the thresholds, and the corners of the laws, that have moved."""
    spans = dict(zip(base.mesher.spans, other.mesher.spans, strict=True))
    return {spans[old]: _moved_axis(axis, old, spans[old], base, other) for old, axis in mesh.items()}


def _moved_axis(axis: Axis, old: Span, new: Span, base: Problem, other: Problem) -> Axis:
    terms = other.layout.dynamics[new.name].laws
    if old == new and terms == base.layout.dynamics[old.name].laws:
        return axis
    laws = [copy.copy(distribution(term)) for term in terms] if axis.laws else []
    anchors: dict[float, float] = {}
    for before, after in zip(axis.laws, laws, strict=True):
        after.smooth_at_start = before.smooth_at_start  # the same rule of quadrature for both
        corners = zip((*before.support, *before.kinks), (*after.support, *after.kinks), strict=False)
        anchors |= {float(x): float(y) for x, y in corners if old.low < x < old.high}
    anchors |= {x: y for x, y in zip(old[1:], new[1:], strict=True) if math.isfinite(x)}
    edges = axis.edges
    if anchors:
        sources = np.array(sorted(anchors))
        edges = np.add(edges, np.interp(edges, sources, [anchors[x] - x for x in sources]))
        edges = np.array([anchors.get(was, now) for was, now in zip(axis.edges.tolist(), edges, strict=True)])
    return Axis(edges, axis.order, axis.open_ends, laws, axis.weighted, endless=axis.endless, unreached=axis.unreached)


Pieces = tuple[tuple[tuple[bool, ...], tuple[bool, ...]], ...]
"""For each location, a choice among its velocities and among its exits."""


def touched(base: Assembly, other: Assembly) -> Pieces:
    """The pieces of the generator that differ. An operator is the identity on the axes that it does not name."""
    moved = {new.name for old, new in zip(base.mesh, other.mesh, strict=True) if base.mesh[old] is not other.mesh[new]}

    def prices(assembly: Assembly) -> list[Term]:
        measures = assembly.outputs.measures.values()
        return [weight for each in measures for weight, _ in (*each.entries, *each.firings)]

    is_repriced = prices(base) != prices(other)

    def is_touched(old: Exit, new: Exit) -> bool:
        named = {*new.rate.variables, new.clock, new.face and new.face[0]}
        for stage in (stage for outcome in new.outcomes for stage in outcome.stages):
            named |= stage.weight.variables
            for landing in stage.landings:
                if landing.window or landing.span is None or landing.term != var(landing.span.name):
                    named |= {*landing.term.variables, landing.span and landing.span.name}
        return is_repriced or old != new or not moved.isdisjoint(named)

    return tuple(
        (
            tuple(
                was != now or not moved.isdisjoint({span.name, *now.variables})
                for span, was, now in zip(new.spans, old.velocities, new.velocities, strict=True)
            ),
            tuple(map(is_touched, old.exits, new.exits)),
        )
        for old, new in zip(base.locations, other.locations, strict=True)
    )


def partial_system(assembly: Assembly, pieces: Pieces) -> System:
    """Strip a fresh assembly down to those pieces of its generator, and return its system."""
    assembly.locations = [
        replace(
            each,
            velocities=tuple(term if is_kept else ZERO for term, is_kept in zip(each.velocities, flows, strict=True)),
            exits=tuple(itertools.compress(each.exits, exits)),
        )
        for each, (flows, exits) in zip(assembly.locations, pieces, strict=True)
    ]
    return assembly.system()
