"""The meshes of the explicit and the implicit scheme: the user's where given, else shaped as the default method's."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.finite_volume.mesh.mesher import Mesher, Resolution
from pdmpdsl.engines.finite_volume.problem import Problem
from pdmpdsl.engines.published.cell_edges import Ruler
from pdmpdsl.engines.published.cost_limits import admit
from pdmpdsl.engines.published.grid import Rulers
from pdmpdsl.engines.published.problem import Case
from pdmpdsl.engines.published.settings import MeshedScheme, viscosities
from pdmpdsl.engines.settings import Settings
from pdmpdsl.process.locations.location import Span

_USUAL_CELLS = {0: 1, 1: 100, 2: 32, 3: 12, 4: 6}
"""Along each axis, by the number of axes."""
_BYTES_PER_EDGE = 100
_ON_EDGE = 1e-6
"""Within this share of a cell, an end is on an edge."""
_SHARES = (0.7, 0.05, 0.15, 0.1)
"""A clock's cells go to its hazard, to even spacing, to young ages, and to where the default method has them."""
_TEMPLATE = Resolution(0, 12.0, 4)


class Meshes:
    """The meshes of one case, at any fineness. A scheme that `is_fixed` runs once, so our own cells are finer."""

    def __init__(self, case: Case, scheme: MeshedScheme, is_fixed: bool) -> None:
        self.case, self.scheme, self._dynamics = case, scheme, case.layout.dynamics
        self._usual_cells = _USUAL_CELLS.get(case.layout.dimension, 3) * (2 if is_fixed else 1)
        self.viscosities = viscosities(scheme.viscosity, self._dynamics)
        # A cell's entries in the operators and the outputs, with their copies during assembly.
        self.bytes_per_cell = 150 * (2 * case.layout.dimension + case.most_outcomes) + 40 * case.outputs.count + 500
        times = case.request.times
        first_time = math.inf if times is None else float(times[times > 0].min(initial=math.inf))
        self._mesher = Mesher(case.layout, case.keep, first_time)
        self._wishes: dict[tuple[str, str], tuple[str, Any]] = {}
        for argument in ("cell_size", "cells", "domain", "viscosity"):
            given, called = getattr(scheme, argument), f"{type(scheme).__name__}({argument}=)"
            for key, value in given.items() if isinstance(given, Mapping) else [(("", ""), given)]:
                path, mode = (key, "") if isinstance(key, str) else key
                name = case.coordinate(path, called) if isinstance(given, Mapping) else ""
                if mode:
                    case.check_mode(mode, called)
                if value is not None and argument.startswith("cell"):
                    self._wishes[name, mode] = argument, value
        self._domain = {case.coordinate(path, ""): ends for path, ends in (scheme.domain or {}).items()}

    @cached_property
    def _templates(self) -> dict[Span, Floats]:
        case = self.case
        settings = Settings(domain=self._domain or None, max_memory=self.scheme.max_memory)
        problem = Problem(case.request, case.stop, settings, case.keep, case.layout.counter_reach)
        problem.layout, problem.mesher = case.layout, self._mesher
        return {span: axis.edges for span, axis in problem.mesh(_TEMPLATE).items()}

    def wish(self, location: int, name: str) -> tuple[str, Any]:
        """The argument that sets a coordinate's cells in a location, and its value there; the most specific wins."""
        keys = [*((name, mode) for mode in self.case.mode_names(location)), (name, ""), ("", "")]
        return next((self._wishes[key] for key in keys if key in self._wishes), ("", None))

    def rulers(self, fineness: float, is_open: bool, clock_unit: float | None = None) -> Rulers:
        """If `is_open`, unbounded spans have no last cell. Our own edges on a clock are multiples of the unit."""

        @cache
        def made(span: Span, argument: str, value: Any) -> Ruler:
            if span not in self._mesher.relevant:
                return Ruler(np.array(_range(span, 1.0)))
            extends = (is_open and math.isinf(span.low), is_open and math.isinf(span.high))
            if argument == "cell_size":
                return Ruler(self._even(span, value / fineness, is_open), extends)
            if isinstance(value, tuple):
                inside = [x for x in (*value, *span[1:]) if span.low <= x <= span.high and math.isfinite(x)]
                if len(edges := np.unique(inside)) > 1:
                    return Ruler(_resampled(edges, (len(edges) - 1) * fineness), extends)
            count = fineness * (value if isinstance(value, int | np.integer) else self._usual_cells)
            admit(self.scheme, count, _BYTES_PER_EDGE)
            edges = _resampled(self._template(span), count)
            if clock_unit and not argument and self._dynamics[span.name].home is not None:
                edges = _on_multiples(edges, clock_unit * self._pace(span), span)
            return Ruler(edges, extends)

        return lambda location, span: made(span, *self.wish(location, span.name))

    def count(self, ruler: Ruler, span: Span) -> int:
        """About how many cells of a ruler probability may reach."""
        if ruler.last - ruler.first < ruler.count:
            return ruler.count
        first, last = ruler.reach(*self._template(span)[[0, -1], None])
        return int(last[0] - first[0]) + 1

    def _template(self, span: Span) -> Floats:
        edges = self._templates[span]
        low, high = self._ends(span, lambda: edges[[0, -1]])
        edges = np.concatenate([[low], edges[(edges > low) & (edges < high)], [high]])
        coordinate = self._dynamics[span.name]
        return _for_first_order(edges, coordinate.laws) if coordinate.is_weighted else edges

    def _ends(self, span: Span, found: Callable[[], Any]) -> tuple[float, float]:
        """The range that a finite mesh covers."""
        if math.isfinite(span.high - span.low):
            return span.low, span.high
        low, high = self._domain.get(span.name) or found()
        low, high = span.low if math.isfinite(span.low) else low, span.high if math.isfinite(span.high) else high
        return (low, high) if low < high else _range(span, 1e-9 * max(abs(low), abs(high), 1))

    def _even(self, span: Span, size: float, is_open: bool) -> Floats:
        """Edges at the multiples of a size, and at the ends of the span."""
        low, high = _range(span, 3 * size) if is_open else self._ends(span, lambda: self._templates[span][[0, -1]])
        admit(self.scheme, (high - low) / size, _BYTES_PER_EDGE)
        first, last = math.floor(low / size + _ON_EDGE), math.ceil(high / size - _ON_EDGE)
        if math.isinf(span.low):
            first = min(first, math.ceil(high / size) - 1)
            low = first * size
        if math.isinf(span.high):
            last = max(last, math.floor(low / size) + 1)
            high = last * size
        return np.concatenate([[low], np.arange(first + 1, last) * size, [high]])

    def _pace(self, span: Span) -> float:
        flows = (pair for each in self.case.layout.locations for pair in zip(each.spans, each.velocities, strict=True))
        return max((velocity.value for own, velocity in flows if own == span and velocity.is_const), default=0) or 1.0


def _range(span: Span, width: float) -> tuple[float, float]:
    """A finite span, or a part of the given width at the finite end of an unbounded one."""
    low = span.low if math.isfinite(span.low) else span.high - width if math.isfinite(span.high) else 0.0
    return low, span.high if math.isfinite(span.high) else low + width


def _for_first_order(ages: Floats, laws: Sequence[Term]) -> Floats:
    """Respaces a clock's edges.

    Upwinding lets too much survive a cell, by about half the square of its cumulative hazard, and that counts in
    proportion to the time still to be lived. The error is least if cells are dense as the root of that time.
    """
    totals = np.minimum(np.sum([distribution(law).cumulative_hazard(ages) for law in laws], axis=0), 700)
    survival = np.exp(totals[0] - (totals[1:] + totals[:-1]) / 2)
    lived = np.cumsum((survival * np.diff(ages))[::-1])[::-1]
    needs = (
        np.sqrt(lived) * np.minimum(np.diff(totals), 1),
        np.sqrt(survival) * np.diff(ages),
        np.sqrt(survival),
        np.ones_like(lived),
    )
    levels = np.cumsum(sum(share * need / (need.sum() + 1e-300) for share, need in zip(_SHARES, needs, strict=True)))
    return np.interp(np.linspace(0, levels[-1], 2000), np.append(0, levels), ages)


def _resampled(edges: Floats, count: float) -> Floats:
    positions = np.linspace(0, len(edges) - 1, max(round(count), 1) + 1)
    return np.unique(np.interp(positions, np.arange(len(edges)), edges))


def _on_multiples(edges: Floats, unit: float, span: Span) -> Floats:
    """A clock cell that is crossed in exactly one step loses nothing, so none is made narrower."""
    edges = span.low + unit * np.unique(np.append(np.rint((edges - span.low) / unit), 1))
    if math.isinf(span.high):
        return edges
    return np.append(edges[edges < max(span.high - unit, span.low + unit / 1e9)], span.high)
