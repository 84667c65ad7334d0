"""Chooses the cells of every span: from its laws for a clock, and from where probability was found for the rest."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.features import features, layer
from pdmpdsl.core.shapes import affine, singular_arguments
from pdmpdsl.core.terms import AGE, Term, const, draws, make, var
from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.mesh.age_axes import ClockMesher
from pdmpdsl.engines.finite_volume.mesh.boundary_layers import boundary_layer_terms, resting_exits
from pdmpdsl.errors import LimitError, UnsupportedModelError
from pdmpdsl.process.locations.delay_lines import DelayLine
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Span

_TINY_STEP = 0.03
"""A law's lower quartile over its 95th percentile, below which its steps get graded cells. An exponential has 0.1."""
_WILD_RATE = 1e20
"""In any unit of time, no probability gets as far as such a rate, and a little further it overflows."""


class Resolution(NamedTuple):
    """The polynomial degree, a factor on the number of cells, and how far into ends and tails the mesh reaches."""

    order: int
    density: float
    depth: int
    boost: float = 1.0
    """A further factor on the cells of variables, as against clocks."""


@dataclass(frozen=True)
class Profile:
    """Cells are to be spaced evenly in `levels`, an increasing function of `edges`; its range is their usual number."""

    edges: Floats
    levels: Floats

    def cut(self, count: int) -> Floats:
        edges = np.interp(np.arange(count + 1) * (self.levels[-1] / count), self.levels, self.edges)
        edges[0], edges[-1] = self.edges[0], self.edges[-1]
        return edges if (edges[1:] > edges[:-1]).all() else np.unique(edges)


class Mesher:
    """Meshes of one layout. Interchangeable coordinates share theirs, under the span of the family's head."""

    def __init__(self, layout: Layout, keep: Collection[str] = (), first_time: float = math.inf) -> None:
        self.layout, self.dynamics, self._first_time = layout, layout.dynamics, first_time
        self.profiles: dict[Span, Profile] = {}
        self._clocks: dict[Span, ClockMesher] = {}
        self._keep = keep
        self.delay_lines: Mapping[Span, DelayLine] = {}
        """Delays that are timed exactly; their meshes are those of a clock with no delay."""
        self.survey()

    def survey(self) -> None:
        """Note the spans, and those within which the position matters. Call it again if the layout has grown."""
        lasting = dict.fromkeys(span for each in self.layout.locations for span in each.spans)
        self.spans = dict(lasting)
        used: set[Span] = {span for span in lasting if span.name in self._keep or self.dynamics[span.name].laws}
        self._singular: dict[Span, set[int]] = defaultdict(set)
        for location in self.layout.locations:
            names = {name for term in location.values.values() for name in term.variables}
            names.update(*(v.variables - {s.name} for s, v in zip(location.spans, location.velocities, strict=True)))
            for way in location.exits:
                names |= way.rate.variables | set(way.face[:1] if way.face else ())
                if way.face and way.is_creeping:
                    self._singular[self.head(next(s for s in location.spans if s.name == way.face[0]))].add(way.face[1])
            used.update(span for span in location.spans if span.name in names or location.faults)
        for stage in (stage for outcome in self.layout.outcomes() for stage in outcome.stages):
            self.spans |= dict.fromkeys(stage.target)
            names = set(stage.weight.variables).union(*(each.term.variables for each in stage.landings if each.window))
            used.update(span for span in stage.source if span.name in names)
            for span in (each.span for each in stage.landings if each.span and _has_steps_of_all_sizes(each.term)):
                self._singular[self.head(span)] |= {-1, 1}
        self.relevant = {self.head(s) for s in used if s not in self.delay_lines or self.delay_lines[s].has_hazard}
        self._clocks.clear()
        for span in self.spans.keys() - lasting.keys():
            if span in used and math.isinf(span.high - span.low) and self.head(span) not in map(self.head, lasting):
                raise UnsupportedModelError(f"{span.name} takes unbounded values within a chain of forced jumps.")
        for span in self.piloted:
            self.profiles.setdefault(span, self._first_guess(span))

    def head(self, span: Span) -> Span:
        return span._replace(name=self.dynamics.family[span.name])

    @property
    def piloted(self) -> list[Span]:
        """The spans whose cells are placed by a trial solution."""
        heads = dict.fromkeys(map(self.head, self.spans))
        return [span for span in heads if span in self.relevant and not self.dynamics[span.name].is_weighted]

    def _first_guess(self, span: Span) -> Profile:
        finite = [each for each in self.layout.regions.thresholds(span.name) if math.isfinite(each)] or [0.0]
        width = finite[-1] - finite[0] or abs(finite[0]) or 1.0
        low = span.low if math.isfinite(span.low) else self._stride(span, min(span.high, finite[0]), -width)
        high = span.high if math.isfinite(span.high) else self._stride(span, max(span.low, finite[-1]), width)
        return Profile(np.array([low, high]), np.array([0.0, tuning.FIRST_CELLS]))

    def _stride(self, span: Span, start: float, width: float) -> float:
        """`start + width`, or nearer if a rate explodes before that, as an exponential does in too large a unit."""
        leaf, ends = var(span.name), start + width * 0.5 ** np.arange(40)
        rates = {way.rate for each in self.layout.locations if span in each.spans for way in each.exits}
        is_wild = np.zeros(len(ends), dtype=bool)
        for rate in (each for each in rates if each.leaves == {leaf}):
            is_wild |= evaluate(rate, {leaf: ends}) > _WILD_RATE
        for law in map(distribution, self.dynamics[span.name].laws):
            is_wild |= law.hazard(ends) > _WILD_RATE
        return float(ends[np.argmin(is_wild)])

    def mesh(self, resolution: Resolution, cells: Mapping[str, Any] | None = None) -> dict[Span, Axis]:
        """The axis of every span. `cells` fixes, by coordinate, the number of cells in each span, or the edges."""
        fixed = {self.dynamics.family[name]: value for name, value in (cells or {}).items()}
        axes = {h: self._axis(h, resolution, fixed.get(h.name)) for h in dict.fromkeys(map(self.head, self.spans))}
        return {span: axes[self.head(span)] for span in self.spans}

    def _axis(self, span: Span, resolution: Resolution, cells: Any) -> Axis:
        check_deadline()
        if span not in self.relevant:
            return Axis(self._first_guess(span).edges, 0)
        coordinate = self.dynamics[span.name]
        laws = [distribution(law) for law in coordinate.laws]
        ends = [each.high for each in self.delay_lines if self.head(each) == span]
        open_ends = (math.isinf(span.low), math.isinf(coordinate.high if ends else span.high))
        if coordinate.is_weighted:
            if span not in self._clocks:
                self._clocks[span] = ClockMesher(self.layout, span, self._first_time, bool(ends))
            profile = Profile(*self._clocks[span].spacing(resolution.depth))
        else:
            profile = self._with_features(span, _extended(self.profiles[span], open_ends, resolution.depth))
        if cells is None:
            density = resolution.density * (1 if coordinate.is_weighted else resolution.boost)
            edges = profile.cut(math.ceil(max(profile.levels[-1], tuning.FEWEST_CELLS) * density))
            edges = self._graded(span, edges, resolution.depth)
        elif np.ndim(cells):
            inner = [x for x in cells if span.low < x < span.high]
            edges = np.unique([*inner, *(end for end in span[1:] if math.isfinite(end))])
            edges = edges if len(edges) > 1 else profile.cut(1)
        else:
            edges = profile.cut(max(cells - sum(open_ends), 1))
        edges = _with_kinks(edges, laws, ends)
        outer: list[Any] = [[2 * edges[0] - edges[1]] * open_ends[0], edges, [2 * edges[-1] - edges[-2]] * open_ends[1]]
        wants_mean_time = any(each.kind == "mean_time" for each in self.layout.model.measures.values())
        nodes = 2 * resolution.order + 8 if self._has_unaligned_kinks else 0
        is_unreached = coordinate.is_weighted and self._clocks[span].is_beyond_horizon(edges[-1])
        edges = np.concatenate(outer)
        return Axis(
            edges, resolution.order, open_ends, laws, coordinate.is_weighted, nodes, wants_mean_time, is_unreached
        )

    def _with_features(self, span: Span, profile: Profile) -> Profile:
        """The profile, with more cells where a rate, a flow or a measure has a bump or a thin layer."""
        leaf = var(span.name)
        terms = {term for each in self.layout.locations if span in each.spans for term in each.terms()}
        terms = {term for term in terms if leaf in term.leaves and not affine(term, leaf)}
        layered = terms | boundary_layer_terms(self.layout, span)
        if not layered:
            return profile
        grid = np.linspace(profile.edges[0], profile.edges[-1], tuning.FEATURE_SAMPLES)
        others = {var(each.name): float(np.median(own.edges)) for each, own in self.profiles.items()}
        count = features([term for term in terms if not singular_arguments(term)], leaf, grid, others)
        edges = np.union1d(profile.edges, grid[1:][np.diff(np.ceil(tuning.MARKS_BY_FEATURE * count - 1e-3)) > 0])
        ends = [(1, span.low), (-1, span.high)]
        layers = [layer(layered, leaf, end, side * np.ptp(grid), others) for side, end in ends if math.isfinite(end)]
        edges = np.unique(np.concatenate([edges, *(points for points, _ in layers)]))
        cells = min(tuning.CELLS_BY_FEATURE, tuning.MOST_FEATURE_CELLS / max(count[-1], 1))
        extra = np.interp(edges, grid, count) * cells + sum(np.interp(edges, *each) for each in layers)
        return Profile(edges, np.interp(edges, profile.edges, profile.levels) + extra)

    @cached_property
    def _has_unaligned_kinks(self) -> bool:
        return self.layout.has_unaligned_kinks

    def _graded(self, span: Span, edges: Floats, depth: int) -> Floats:
        """The edges, refined geometrically towards ends at which something is not smooth."""
        coordinate = self.dynamics[span.name]
        if coordinate.is_weighted:
            return edges
        sides = set(self._singular[span])
        zeros = [
            arg for term in self.layout.terms for arg in singular_arguments(term) if arg.leaves == {var(span.name)}
        ]
        if self.layout.horizon is None:  # the mean stay is one over the rate
            zeros += [way.rate for way in resting_exits(self.layout, span) if way.rate.leaves == {var(span.name)}]
        for side, end in ((-1, span.low), (1, span.high)):
            if math.isfinite(end) and any(abs(evaluate(arg, {var(span.name): end})) < 1e-12 for arg in zeros):
                sides.add(side)
        if span.low == 0 and any(not distribution(law).smooth_at_start for law in coordinate.laws):
            sides.add(-1)
        entrances = self._entrances(span) if span.name in self._keep else ()
        shares = dict.fromkeys(entrances, tuning.ENTRANCE_GRADING ** np.arange(1, 4))
        for side in sides:  # only next to 0 can floats tell ever smaller cells apart
            count = depth + 1 if (span.low if side < 0 else span.high) == 0 else min(depth + 1, tuning.MOST_GRADES)
            shares[side] = tuning.SINGULAR_GRADING ** np.arange(1, count + 1)
        first_cells = {-1: edges[:2], 1: edges[:-3:-1]}
        added = (first_cells[side][0] + np.diff(first_cells[side]) * each for side, each in shares.items())
        return np.unique(np.concatenate([edges, *added]))

    def _entrances(self, span: Span) -> set[int]:
        """The ends at which random jumps release an atom. Measures hardly notice, but the density is steep there."""
        ways = (way for each in self.layout.locations for way in each.exits if not way.face)
        landings = (each for way in ways for outcome in way.outcomes for each in outcome.stages[-1].landings)
        starts = {each.term.value for each in landings if each.span == span and each.term.is_const}
        return {side for side, end in ((-1, span.low), (1, span.high)) if end in starts}

    def margins(self, mesh: Mapping[Span, Axis]) -> dict[Span, Term]:
        """For each unbounded variable, the condition of being in the outer margin of its mesh."""
        margins = {}
        for span, axis in mesh.items():
            if any(axis.open_ends) and not axis.weighted:
                first, last = axis.edges[int(axis.open_ends[0])], axis.edges[-1 - axis.open_ends[1]]
                width = (last - first) / (tuning.MARGIN_PARTS * sum(axis.open_ends))
                below = make("lt", var(span.name), const(first + width))
                above = make("lt", const(last - width), var(span.name))
                margins[span] = make("or", *[below] * axis.open_ends[0], *[above] * axis.open_ends[1])
        return margins


@lru_cache(maxsize=256)
def _has_steps_of_all_sizes(reset: Term) -> bool:
    """Whether a reset adds a draw that is often tiny. Densities and chances of crossing are steep at thresholds."""
    laws = [distribution(law) for law in draws(reset) if reset.variables and law.leaves <= {AGE}]
    return any(law.support[0] == 0 and law.quantile(0.25) < _TINY_STEP * law.quantile(0.95) for law in laws)


def _extended(profile: Profile, open_ends: tuple[bool, bool], depth: int) -> Profile:
    """A profile that reaches further at each depth, so that refinement also tests the truncation."""
    edges, steps = profile.edges, np.diff(profile.levels)
    extra, share = tuning.WIDENING * depth * (edges[-1] - edges[0]), tuning.WIDENING_CELLS * depth * profile.levels[-1]
    if depth and open_ends[0]:
        edges, steps = np.concatenate([[edges[0] - extra], edges]), np.concatenate([[share], steps])
    if depth and open_ends[1]:
        edges, steps = np.append(edges, edges[-1] + extra), np.append(steps, share)
    return Profile(edges, np.concatenate([[0], np.cumsum(steps)]))


def aligns_kinks(law: Any) -> bool:
    """Whether each kink of a law gets an edge."""
    return law.has_large_kinks or len(law.kinks) <= tuning.MOST_KINKS


def _with_kinks(edges: Floats, laws: list[Any], others: list[float]) -> Floats:
    kinks = [x for law in laws for x in (*law.support, *(law.kinks if aligns_kinks(law) else ()))]
    inside = np.array([x for x in kinks + others if edges[0] < x < edges[-1]])
    if len(inside) > tuning.MOST_HAZARD_STEPS:
        raise LimitError(f"a hazard has more than {tuning.MOST_HAZARD_STEPS:,} steps or waves for a mesh to follow.")
    if not inside.size:
        return edges
    room = tuning.ROOM_BY_KINK * np.minimum(np.diff(edges)[1:], np.diff(edges)[:-1])
    is_clear = np.abs(edges[1:-1, None] - inside).min(axis=1) > room
    return np.unique(np.concatenate([edges[[0, -1]], edges[1:-1][is_clear], inside]))
