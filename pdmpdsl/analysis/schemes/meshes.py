"""The meshes of the explicit and the implicit scheme: the user's where given, else shaped as the default method's."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pdmpdsl.analysis.finite_volume.problem import Problem
from pdmpdsl.analysis.finite_volume.settings import Settings
from pdmpdsl.analysis.request import Request
from pdmpdsl.analysis.schemes.case import Case
from pdmpdsl.analysis.schemes.scheme import Scheme, horizon, is_count, is_positive
from pdmpdsl.compiler.meshing import Mesher, Resolution
from pdmpdsl.compiler.schemes.grid import Rulers
from pdmpdsl.compiler.schemes.roaming import RoamingLayout
from pdmpdsl.compiler.schemes.rulers import Ruler
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.errors import ArgumentError
from pdmpdsl.process.dynamics import Dynamics
from pdmpdsl.process.locations import Span

Key = str | tuple[str, str]
"""The path of a variable or of an `after=` transition; or that and a mode."""

_USUAL_CELLS = {0: 1, 1: 100, 2: 32, 3: 12, 4: 6}
_SHARES = (0.7, 0.05, 0.15, 0.1)
"""A clock's cells go to its hazard, to even spacing, to young ages, and to where the default method has them."""
_TEMPLATE = Resolution(0, 12.0, 4)


@dataclass(frozen=True, repr=False, kw_only=True)
class MeshedScheme(Scheme):
    cell_size: float | Mapping[Key, float] | None = None
    cells: int | Mapping[Key, Any] | None = None
    domain: Mapping[str, tuple[float, float]] | None = None
    viscosity: float | Mapping[str, float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, is_valid, rule in (
            ("cell_size", is_positive, "a positive number, or a dict of them by path or by (path, mode)"),
            ("cells", is_count, "a number of cells, or a dict of them or of increasing edges, by path or (path, mode)"),
            ("viscosity", lambda x: is_positive(x) or x == 0, "a speed, zero or more, or a dict of them by path"),
            ("domain", lambda _: False, "a dict of finite pairs (low, high) by path"),
        ):
            if isinstance(value := getattr(self, name), Mapping):
                entries = {key: _edges(each) if name in ("cells", "domain") else each for key, each in value.items()}
                for key, each in entries.items():
                    is_key = isinstance(key, str) or name.startswith("cell") and _is_pair_of_names(key)
                    is_edges = isinstance(each, _Edges) and (name == "cells" or len(each) == 2)
                    self._require(is_key and (is_edges or np.isscalar(each) and is_valid(each)), name, rule)
                object.__setattr__(self, name, entries)
            else:
                self._require(
                    value is None and name != "viscosity" or np.isscalar(value) and is_valid(value), name, rule
                )
        sized, counted = (
            set(each) if isinstance(each, Mapping) else {each and ""} for each in (self.cell_size, self.cells)
        )
        if twice := sized & counted - {None}:
            raise ArgumentError(
                f"{type(self).__name__} has both cell_size= and cells= for {twice.pop() or 'every variable'}. Keep one."
            )

    def _viscosities(self, dynamics: Dynamics) -> dict[str, float]:
        """The positive ones, by coordinate."""
        given = self.viscosity if isinstance(self.viscosity, Mapping) else dict.fromkeys(dynamics.index, self.viscosity)
        named = {dynamics.clock_of.get(path, path): value for path, value in given.items() if value}
        return {
            each.name: named[each.name] for each in dynamics.coordinates if each.name in named and not each.is_counter
        }

    def _layout(self, request: Request, stop: Term, keep: Collection[str], reach: dict[str, int]) -> RoamingLayout:
        dynamics = Dynamics(request.model, stop, keep)
        return RoamingLayout(dynamics, horizon(request), self.max_modes, reach, self._viscosities(dynamics))

    def _bytes_per_cell(self, case: Case) -> float:
        exits = max(sum(len(way.outcomes) for way in each.exits) for each in case.layout.locations)
        return 150 * (2 * case.layout.dimension + exits) + 40 * case.outputs.count + 500


class _Edges(tuple[float, ...]):
    """Checked edges, in a form that can be compared."""


def _edges(value: Any) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return value
    is_valid = array.ndim == 1 and len(array) > 1 and np.isfinite(array).all() and (np.diff(array) > 0).all()
    return _Edges(array.tolist()) if is_valid else value


def _is_pair_of_names(key: Any) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and all(isinstance(each, str) for each in key)


class Meshes:
    """The meshes of one case, at any fineness."""

    def __init__(self, case: Case, scheme: MeshedScheme) -> None:
        self.case, self.scheme, self._dynamics = case, scheme, case.layout.dynamics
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
            usual = _USUAL_CELLS.get(self.case.layout.dimension, 3) * (2 if self.scheme._is_fixed else 1)
            count = fineness * (value if isinstance(value, int | np.integer) else usual)
            self.scheme._admit(count, 100 * count)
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
        self.scheme._admit((high - low) / size, 100 * (high - low) / size)
        low = low if math.isfinite(span.low) else min(math.floor(low / size + 1e-6), math.ceil(high / size) - 1) * size
        high = (
            high if math.isfinite(span.high) else max(math.ceil(high / size - 1e-6), math.floor(low / size) + 1) * size
        )
        inner = np.arange(math.floor(low / size + 1e-6) + 1, math.ceil(high / size - 1e-6)) * size
        return np.concatenate([[low], inner, [high]])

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
        0 * lived + 1,
    )
    levels = np.cumsum(sum(share * need / (need.sum() + 1e-300) for share, need in zip(_SHARES, needs, strict=True)))
    return np.interp(np.linspace(0, levels[-1], 2000), np.append(0, levels), ages)


def _resampled(edges: Floats, count: float) -> Floats:
    positions = np.linspace(0, len(edges) - 1, max(round(count), 1) + 1)
    return np.unique(np.interp(positions, np.arange(len(edges)), edges))


def _on_multiples(edges: Floats, unit: float, span: Span) -> Floats:
    """A clock cell that is crossed in exactly one step loses nothing, so none is made narrower."""
    edges = span.low + unit * np.unique(np.append(np.rint((edges - span.low) / unit), 1))
    return (
        np.append(edges[edges < max(span.high - unit, span.low + unit / 1e9)], span.high)
        if span.high < math.inf
        else edges
    )
