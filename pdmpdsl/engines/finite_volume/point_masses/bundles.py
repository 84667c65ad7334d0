"""Atoms that share a path: how their masses change along it, and what they feed to the mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.core.distributions import distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats, bisect
from pdmpdsl.core.features import landmarks, running_count
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import is_random
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.compiler.tensor import Entries, joined
from pdmpdsl.engines.finite_volume.point_masses.characteristics import SAMPLES_TO_HORIZON, Path
from pdmpdsl.engines.finite_volume.point_masses.mass_collocation import decay
from pdmpdsl.engines.finite_volume.point_masses.point_sources import (
    Atom,
    Points,
    outputs_of,
    passage,
    points_at,
    rate_at,
    values_at,
)
from pdmpdsl.numerics.time.source_terms import PANEL_NODES
from pdmpdsl.process.locations.location import Exit, Outcome, keeps_course


@dataclass(frozen=True)
class Characteristic:
    """Panels between `edges`, with columns of `sources` and `outputs` as in a Feed. It ends on `faces`, if any."""

    edges: Floats
    sources: Entries
    outputs: Floats
    faces: dict[str, int]
    survivors: tuple[Atom, ...]
    steps: Floats
    """How long after its start it meets the steps of a hazard."""

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @property
    def duration(self) -> float:
        return self.end - float(self.edges[0])

    def repeated(self, start: float, share: float) -> Characteristic:
        """The same characteristic from another time, with a share of the mass."""
        return replace(
            self,
            edges=start + (self.edges - self.edges[0]),
            sources=self.sources.scaled(share),
            outputs=self.outputs * share,
            survivors=tuple(each._replace(mass=each.mass * share) for each in self.survivors),
        )


class Bundle:
    """`members` are the locations of the atoms, and those that jumps lead to without a change of course."""

    def __init__(self, assembly: Assembly, atoms: Sequence[Atom], path: Path) -> None:
        self.assembly, self.path, self.locations = assembly, path, assembly.locations
        self.spans = self.locations[atoms[0].location].spans
        self.members = list(dict.fromkeys(atom.location for atom in atoms))
        for number in self.members:
            targets = dict.fromkeys(outcome.target for _, outcome in self._jumps(number, staying=True))
            self.members += [each for each in targets if each not in self.members]
        places = [self.members.index(atom.location) for atom in atoms]
        self.masses = np.bincount(places, [atom.mass for atom in atoms], len(self.members))
        names = {span.name for span in self.spans}
        terms = {term for number in self.members for term in self.locations[number].terms() if term.leaves}
        self._terms = [term for term in terms if term.variables <= names and not is_random(term)]
        self._timed = [way for number in self.members for way in self.locations[number].exits if way.law]
        self._steps = np.empty(0)

    def follow(self, tolerance: float) -> Characteristic:
        """Follow the path until it ends, or until nothing is left."""
        edges, at_nodes, masses = decay(self._marks(), self.masses, self._generator, self._watched, 10 * tolerance)
        position = tuple(self.path.at(edges[-1:])[:, 0].tolist())
        survivors = (Atom(number, position, float(mass)) for number, mass in zip(self.members, masses, strict=True))
        faces = self.path.faces if edges[-1] >= self.path.marks[-1] else {}
        alive = tuple(each for each in survivors if each.mass > 0)
        return Characteristic(edges, *self._tables(edges, at_nodes), faces, alive, self._steps - edges[0])

    def _jumps(self, number: int, staying: bool) -> Iterator[tuple[Exit, Outcome]]:
        """The random jumps from a member that stay within the bundle, or else those that leave it."""
        location = self.locations[number]
        for way, outcome in location.jumps():
            if keeps_course(location, outcome, self.locations[outcome.target]) == staying:
                yield way, outcome

    def _points(self, times: Floats) -> Points:
        return points_at(self.spans, self.path.at(times), times)

    def _marks(self) -> Floats:
        """The path's own marks, and the times at which it meets a bump in a term or an edge of the mesh."""
        marks = self.path.marks
        if len(marks) < 2:
            return marks
        start, end = marks[0], marks[-1]
        times = np.unique(np.linspace(marks[:-1], marks[1:], 33))
        found = [marks, self._bumps(start, end)]
        for index, track in enumerate(self.path.at(times)):
            found += self._crossings(index, times, track)
        inner = np.unique(np.concatenate(found))[1:-1]
        is_apart = np.minimum(np.diff(inner, prepend=start), end - inner) > 1e-9 * inner
        return np.concatenate([[start], inner[is_apart], [end]])

    def _bumps(self, start: float, end: float) -> Floats:
        layout = self.assembly.layout
        stops = np.array(layout.stops)
        stops = stops[(stops > start) & (stops < end)]
        if not self._timed and all(affine(term, leaf) for term in self._terms for leaf in term.leaves):
            return stops
        grid = np.linspace(start, end, int(SAMPLES_TO_HORIZON * (end - start) / (layout.horizon or 1)) + 30)
        return np.append(stops, landmarks(grid, running_count(grid, self._watched((grid[1:] + grid[:-1]) / 2))))

    def _crossings(self, index: int, times: Floats, track: Floats) -> list[Floats]:
        """When a coordinate, at `track` at `times`, passes the edges of its cells (roughly) and its laws' kinks."""
        span = self.spans[index]
        laws = [distribution(law) for law in self.assembly.layout.dynamics[span.name].laws]
        kinks = np.array([x for law in laws for x in (*law.kinks, *law.support) if track.min() < x < track.max()])
        edges = np.setdiff1d(self.assembly.mesh[span].edges[1:-1], kinks)
        step, edge = np.nonzero(np.diff(track[:, None] > edges, axis=0))
        found = [times[step] + (edges[edge] - track[step]) / np.diff(track)[step] * np.diff(times)[step]]
        if kinks.size:  # a step just inside a panel would escape its nodes
            step, kink = np.nonzero(np.diff(track[:, None] > kinks, axis=0))
            side = track[step + 1] > kinks[kink]
            found.append(bisect(lambda t: (self.path.at(t)[index] > kinks[kink]) == side, times[step], times[step + 1]))
            if any(law.has_large_kinks for law in laws):
                self._steps = np.append(self._steps, found[-1])
        return found

    def _watched(self, times: Floats) -> Floats:
        """The rates, hazards, weights and measures along the path."""
        if not self._terms and not self._timed:
            return np.empty((0, len(times)))
        points = self._points(times)
        return np.array([values_at(term, points) for term in self._terms] + [rate_at(w, points) for w in self._timed])

    def _generator(self, times: Floats) -> Floats:
        points = self._points(times)
        matrices = np.zeros((len(times), len(self.members), len(self.members)))
        for column, number in enumerate(self.members):
            rates = {id(way): rate_at(way, points) for way in self.locations[number].exits if not way.face}
            matrices[:, column, column] -= sum(rates.values())
            for way, outcome in self._jumps(number, staying=True):
                weight = values_at(outcome.stages[0].weight, points)
                matrices[:, self.members.index(outcome.target), column] += rates[id(way)] * weight
        return matrices

    def _tables(self, edges: Floats, masses: Floats) -> tuple[Entries, Floats]:
        """What feeds the mesh, and the outputs, at the panels' nodes. `masses` is by [node, member]."""
        times = (edges[:-1, None] + np.diff(edges)[:, None] * gauss_rule(PANEL_NODES)[0]).ravel()
        outputs, sources = np.zeros((self.assembly.outputs.count, len(times))), []
        if not len(times):
            return joined([]), outputs
        points = self._points(times)
        for number, mass in zip(self.members, masses.T, strict=True):
            outputs += mass * outputs_of(self.assembly, number, points)
            for way, outcome in self._jumps(number, staying=False):
                moments, flux = passage(self.assembly, outcome, points).moments, mass * rate_at(way, points)
                sources.append(moments._replace(values=moments.values * flux[moments.columns]))
        return joined(sources), outputs
