"""Follows point masses exactly along the flow, since polynomials would ring around them.

An atom keeps its place through jumps that change neither its position nor its velocity. Any other random jump feeds the
density on the mesh. Forced and calendar jumps send an atom to another, unless they draw a random value.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.compiler.assembly import Assembly
from pdmpdsl.compiler.flights import Path, decay, follow
from pdmpdsl.compiler.resets import carry, deposit
from pdmpdsl.compiler.tensor import UNIT, Entries, from_sparse, joined
from pdmpdsl.core.distributions import distribution, gauss_rule
from pdmpdsl.core.evaluation import Floats, bisect, evaluate
from pdmpdsl.core.features import landmarks, running_count
from pdmpdsl.core.shapes import affine
from pdmpdsl.core.terms import NOW, Term, is_random, var
from pdmpdsl.process.locations import Exit, Location, Outcome, Span
from pdmpdsl.solvers.feeds import PANEL_NODES
from pdmpdsl.solvers.system import Feed

_LIGHTEST = 1e-13
_MOST_FLIGHTS = 4000
_HIGHEST_HAZARD = 1e100
"""Stands for an infinite hazard, so that it can be multiplied by zero."""
Points = Mapping[Term, Floats]


class Atom(NamedTuple):
    location: int
    position: tuple[float, ...]
    mass: float


class LayoutGrew(Exception):
    """An atom went through a corner to a location that the mesh does not have yet."""


class TooManyAtoms(Exception):
    """The rest must go on the mesh, which a corridor could not time."""


def _points(spans: Sequence[Span], positions: Any, times: Any) -> dict[Term, Floats]:
    return {var(span.name): np.atleast_1d(x) for span, x in zip(spans, positions, strict=True)} | {
        NOW: np.atleast_1d(times)
    }


def _values(term: Term, points: Points) -> Floats:
    return np.broadcast_to(evaluate(term, points), points[NOW].shape)


def _stays(location: Location, outcome: Outcome, target: Location) -> bool:
    stage = outcome.stages[0]
    is_kept = len(outcome.stages) == 1 and all(
        e.span and not e.window and e.term == var(e.span.name) for e in stage.landings
    )
    return is_kept and (target.spans, target.velocities) == (location.spans, location.velocities)


class Atoms:
    """The travellers of one run on one mesh. `paths` caches what does not depend on the mesh."""

    def __init__(self, assembly: Assembly, tolerance: float, paths: dict[object, Path]) -> None:
        self.assembly, self.layout, self.tolerance, self._paths = assembly, assembly.layout, tolerance, paths
        self.locations, self.count = assembly.locations, assembly.outputs.count
        self.atoms: list[Atom] = []
        self._now, self._flights = 0.0, 0

    def outputs(self, time: float) -> Floats:
        totals = np.zeros(self.count)
        for number, position, mass in self.atoms:
            totals += mass * self._observed(number, _points(self.locations[number].spans, position, time))[:, 0]
        return np.where(totals > 1e-20 * _HIGHEST_HAZARD, np.inf, totals)

    def jump(self, kind: int | None, before: Floats) -> tuple[Floats, Floats, Floats]:
        change, (counts, offsets) = np.zeros(self.assembly.size), np.zeros((2, self.count))
        present, self.atoms = self.atoms, []
        if kind is None:
            self._adopt(self.layout.start, UNIT, change)
            return change, counts, offsets
        tick = self.layout.tick_kinds[kind]
        for number, location in enumerate(self.locations):
            if tick in location.ticks:
                state = before[self.assembly.block(number)]
                self._adopt(
                    location.ticks[tick],
                    Entries(np.arange(len(state)), np.zeros(len(state), dtype=np.int64), state),
                    change,
                )
        for atom in present:
            outcomes = self.locations[atom.location].ticks.get(tick)
            self.atoms += [atom] if outcomes is None else self._send(atom, outcomes, self._now, change, counts, offsets)
        return change, counts, offsets

    def _adopt(self, outcomes: Sequence[Outcome], state: Entries, change: Floats) -> None:
        """Take over from the mesh whatever an instant puts on a single point."""
        for outcome in outcomes:
            landings = outcome.stages[-1].landings
            if landings and all(each.term.is_const for each in landings):
                moments = carry(state, 1, outcome.stages, self.assembly.space).shifted(
                    self.assembly.offsets[outcome.target], 0
                )
                mass = float(moments.values @ self.assembly.mass[moments.rows])
                if mass > _LIGHTEST and self._flights < _MOST_FLIGHTS:
                    np.subtract.at(change, moments.rows, moments.values)
                    self.atoms.append(Atom(outcome.target, tuple(each.term.value for each in landings), mass))

    def _send(
        self, atom: Atom, outcomes: Sequence[Outcome], time: float, change: Floats, counts: Floats, offsets: Floats
    ) -> Iterator[Atom]:
        """The atoms that one becomes. What is spread out instead is added to `change`."""
        source = _points(self.locations[atom.location].spans, atom.position, time)
        for outcome in outcomes:
            shares, points, moments = self._through(outcome, source)
            mass, spans = atom.mass * float(shares[0]), self.locations[outcome.target].spans
            for index, weight in self.assembly.outputs.counted(outcome):
                counts[index] += weight * mass
            if points is not None and mass:
                for index, term in self.assembly.outputs.instant_offsets(outcome):
                    offsets[index] += mass * _values(term, points)[0]
                if spans and mass > _LIGHTEST and self._flights < _MOST_FLIGHTS:
                    yield Atom(outcome.target, tuple(float(points[var(span.name)][0]) for span in spans), mass)
                    continue
            np.add.at(change, moments.rows, atom.mass * moments.values)

    def _through(self, outcome: Outcome, points: Points) -> tuple[Floats, Points | None, Entries]:
        """Of a unit mass at each point: the share that takes an outcome, its landing point if any, and its moments."""
        count, spaces, offset = len(points[NOW]), self.assembly.space, self.assembly.offsets[outcome.target]
        shares = np.ones(count)
        for done, stage in enumerate(outcome.stages, 1):
            shares = shares * _values(stage.weight, points)
            if any(is_random(each.term) for each in stage.landings):
                moments = from_sparse(deposit(stage.landings, points, count, spaces(stage.target)).multiply(shares))
                moments = spaces(stage.target).packed(moments)
                moments = carry(moments, count, outcome.stages[done:], spaces).shifted(offset, 0)
                return (
                    np.bincount(moments.columns, moments.values * self.assembly.mass[moments.rows], count),
                    None,
                    moments,
                )
            landed = {NOW: points[NOW]}
            for span, term, window in stage.landings:
                values = _values(term, points)
                shares = shares * ((values > window[0]) & (values <= window[1]) if window else 1)
                if span:
                    landed[var(span.name)] = np.clip(values, span.low, span.high)
            points = landed
        return shares, points, self._moments(outcome.target, points, shares)

    def _moments(self, number: int, points: Points, masses: Floats) -> Entries:
        space, count = self.assembly.space(self.locations[number].spans), len(masses)
        rows, values = np.zeros((count, 1), dtype=np.int64), masses[:, None]
        for name, axis in space.axes.items():
            cells = axis.locate(points[var(name)])
            rows = (rows[:, :, None] + axis.unknowns[cells][:, None] * space.strides[name]).reshape(count, -1)
            values = (values[:, :, None] * axis.polynomials(points[var(name)], cells)[:, None]).reshape(count, -1)
        entries = Entries(rows.ravel(), np.repeat(np.arange(count), rows.shape[1]), values.ravel())
        return space.packed(entries).shifted(self.assembly.offsets[number], 0)

    def _rate(self, way: Exit, points: Points) -> Floats:
        rate = np.maximum(_values(way.rate, points), 0)
        return (
            rate * np.minimum(distribution(way.law).hazard(points[var(way.clock)]), _HIGHEST_HAZARD)
            if way.law and way.clock
            else rate
        )

    def _observed(self, number: int, points: Points) -> Floats:
        """The outputs of a unit mass at each point."""
        location, outputs = self.locations[number], self.assembly.outputs
        rows = np.zeros((self.count, len(points[NOW])))
        for index, term in outputs.terms(location, on_mesh=False):
            rows[index] += _values(term, points)
        for way in location.exits:
            for outcome in () if way.face else way.outcomes:
                for index, weight in outputs.counted(outcome):
                    rows[index] += weight * self._rate(way, points) * self._through(outcome, points)[0]
        return rows

    def travel(self, start: float, end: float) -> Feed:
        waiting: dict[float, list[Atom]] = {start: self.atoms}
        self.atoms, self._now = [], end
        edges, sources, outputs, impulses, nodes = [], [], [np.empty((self.count, 0))], [], 0
        instants = []
        while waiting:
            time = min(waiting)
            together = [atom for t in [t for t in waiting if t <= time * (1 + 1e-11)] for atom in waiting.pop(t)]
            if time >= end * (1 - 1e-11):
                self.atoms += together
                continue
            for atoms in self._flocks(together):
                flight = _Flight(self, atoms, time, end)
                self._flights += 1
                if self._flights >= _MOST_FLIGHTS and self.assembly.outputs.corridors:
                    raise TooManyAtoms
                edges.append(flight.edges)
                sources.append(flight.sources.shifted(0, nodes))
                outputs.append(flight.outputs)
                nodes += flight.outputs.shape[1]
                change, (counts, offsets) = np.zeros(self.assembly.size), np.zeros((2, self.count))
                for atom in flight.survivors:
                    waiting.setdefault(flight.end, []).extend(self._land(atom, flight, end, change, counts, offsets))
                if offsets.any():
                    instants.append((flight.end, offsets))
                if change.any() or counts.any():
                    impulses.append((flight.end, change, counts))
        starts, ends = (
            np.concatenate([np.empty(0), *(each[part] for each in edges)]) for part in (slice(-1), slice(1, None))
        )
        matrix = joined(sources).to_sparse(self.assembly.size, nodes).tocsc()
        impulses.sort(key=lambda each: each[0])
        breaks = sorted({float(time) for each in edges for time in each[[0, -1]]})
        return Feed(
            starts, ends, matrix, np.concatenate(outputs, axis=1), tuple(impulses), tuple(breaks), tuple(instants)
        )

    def _flocks(self, atoms: list[Atom]) -> list[list[Atom]]:
        """The atoms, grouped by the path that they share."""
        flocks = defaultdict(list)
        for atom in atoms:
            location = self.locations[atom.location]
            flocks[location.spans, location.velocities, *(f"{x:.10e}" for x in atom.position)].append(atom)
        return list(flocks.values())

    def _land(
        self, atom: Atom, flight: _Flight, end: float, change: Floats, counts: Floats, offsets: Floats
    ) -> list[Atom]:
        location = self.locations[atom.location]
        ways = {way.face[0]: way for way in location.exits if way.face and way.face in flight.faces.items()}
        if ways:
            outcomes = next(iter(ways.values())).outcomes
            if len(ways) > 1:
                outcomes = self.layout.corner(atom.location, {name: flight.faces[name] for name in ways})
                if len(self.layout.locations) > len(self.locations):
                    raise LayoutGrew
            return list(self._send(atom, outcomes, flight.end, change, counts, offsets))
        if flight.end >= end * (1 - 1e-11):
            return [atom]
        moments = self._moments(
            atom.location, _points(location.spans, atom.position, flight.end), np.array([atom.mass])
        )
        np.add.at(change, moments.rows, moments.values)  # it has come to rest, or has next to no mass left
        return []


class _Flight:
    """Atoms that share a path, from `start` until the path ends."""

    def __init__(self, owner: Atoms, atoms: list[Atom], start: float, end: float) -> None:
        self.owner, lead = owner, owner.locations[atoms[0].location]
        self.spans = lead.spans
        key = (lead.spans, lead.velocities, atoms[0].position, start, end)
        if key not in owner._paths:
            owner._paths[key] = follow(lead.spans, lead.velocities, np.array(atoms[0].position), start, end)
        self.path = owner._paths[key]
        self.members = list(dict.fromkeys(atom.location for atom in atoms))
        for number in self.members:
            self.members += [
                t
                for t in dict.fromkeys(o.target for _, o, stays in self._jumps(number) if stays)
                if t not in self.members
            ]
        terms = {
            term for n in self.members for term in owner.locations[n].terms() if term.leaves and not is_random(term)
        }
        self._terms = [term for term in terms if term.variables <= {span.name for span in self.spans}]
        self._timed = [way for n in self.members for way in owner.locations[n].exits if way.law]
        masses = np.bincount(
            [self.members.index(a.location) for a in atoms], [a.mass for a in atoms], len(self.members)
        )
        self.edges, at_nodes, masses = decay(
            self._marks(), masses, self._generator, self._watched, 10 * owner.tolerance
        )
        self.end = float(self.edges[-1])
        self.faces = self.path.faces if self.end >= self.path.marks[-1] else {}
        position = tuple(self.path.at(self.edges[-1:])[:, 0].tolist())
        self.survivors = [
            Atom(number, position, float(m)) for number, m in zip(self.members, masses, strict=True) if m > 0
        ]
        self._tabulate(at_nodes)

    def _jumps(self, number: int) -> Iterator[tuple[Exit, Outcome, bool]]:
        location, locations = self.owner.locations[number], self.owner.locations
        for way in location.exits:
            for outcome in () if way.face else way.outcomes:
                yield way, outcome, _stays(location, outcome, locations[outcome.target])

    def _marks(self) -> Floats:
        """The path's own marks, and the times at which it meets a bump in a term or an edge of the mesh."""
        marks = self.path.marks
        if len(marks) < 2:
            return marks
        times = np.unique(np.linspace(marks[:-1], marks[1:], 33))
        found = [marks]
        if self._timed or any(not all(affine(term, leaf) for leaf in term.leaves) for term in self._terms):
            grid = np.linspace(
                marks[0], marks[-1], int(20_000 * (marks[-1] - marks[0]) / (self.owner.layout.horizon or 1)) + 30
            )
            found.append(landmarks(grid, running_count(grid, self._watched((grid[1:] + grid[:-1]) / 2))))
        for index, (span, track) in enumerate(zip(self.spans, self.path.at(times), strict=True)):
            laws = [distribution(law) for law in self.owner.layout.dynamics[span.name].laws]
            kinks = np.array([x for law in laws for x in (*law.kinks, *law.support) if track.min() < x < track.max()])
            edges = np.setdiff1d(self.owner.assembly.mesh[span].edges[1:-1], kinks)
            step, edge = np.nonzero(np.diff(track[:, None] > edges, axis=0))
            found.append(times[step] + (edges[edge] - track[step]) / np.diff(track)[step] * np.diff(times)[step])
            if kinks.size:  # a step just inside a panel would escape its nodes
                step, kink = np.nonzero(np.diff(track[:, None] > kinks, axis=0))
                found.append(self._passing(index, kinks[kink], times[step], times[step + 1]))
        inner = np.unique(np.concatenate(found))[1:-1]
        is_apart = np.minimum(np.diff(inner, prepend=marks[0]), marks[-1] - inner) > 1e-9 * inner
        return np.concatenate([marks[:1], inner[is_apart], marks[-1:]])

    def _passing(self, index: int, levels: Floats, early: Floats, late: Floats) -> Floats:
        side = self.path.at(late)[index] > levels
        return bisect(lambda times: (self.path.at(times)[index] > levels) == side, early, late)

    def _watched(self, times: Floats) -> Floats:
        """The rates, hazards, weights and measures along the path."""
        points = _points(self.spans, self.path.at(times), times) if self._terms or self._timed else {}
        curves = [_values(term, points) for term in self._terms] + [
            self.owner._rate(way, points) for way in self._timed
        ]
        return np.array(curves).reshape(-1, len(times))

    def _generator(self, times: Floats) -> Floats:
        points = _points(self.spans, self.path.at(times), times)
        matrices = np.zeros((len(times), len(self.members), len(self.members)))
        for column, number in enumerate(self.members):
            rates = {
                id(way): self.owner._rate(way, points) for way in self.owner.locations[number].exits if not way.face
            }
            matrices[:, column, column] -= sum(rates.values())
            for way, outcome, stays in self._jumps(number):
                if stays:
                    matrices[:, self.members.index(outcome.target), column] += rates[id(way)] * _values(
                        outcome.stages[0].weight, points
                    )
        return matrices

    def _tabulate(self, masses: Floats) -> None:
        times = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * gauss_rule(PANEL_NODES)[0]).ravel()
        self.outputs, sources = np.zeros((self.owner.count, len(times))), []
        points = _points(self.spans, self.path.at(times), times) if len(times) else {}
        for number, mass in zip(self.members, masses.T, strict=True) if len(times) else ():
            self.outputs += mass * self.owner._observed(number, points)
            for way, outcome, stays in self._jumps(number):
                if not stays:
                    moments = self.owner._through(outcome, points)[2]
                    sources.append(
                        moments._replace(
                            values=moments.values * (mass * self.owner._rate(way, points))[moments.columns]
                        )
                    )
        self.sources = joined(sources)
