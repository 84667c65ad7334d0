"""Follows point masses exactly along the flow, since polynomials would ring around them.

An atom keeps its place through jumps that change neither its position nor its velocity. Any other random jump feeds the
density on the mesh. Forced and calendar jumps send an atom to another, unless they draw a random value.
"""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdmpdsl.compiler.assembly import Assembly
from pdmpdsl.compiler.flights import Path, follow
from pdmpdsl.compiler.flocks import Flight, Flock
from pdmpdsl.compiler.points import HIGHEST_HAZARD, Atom, Points, moments_of, outputs_of, passage, points_at, values_at
from pdmpdsl.compiler.resets import carry
from pdmpdsl.compiler.tensor import UNIT, Entries, joined
from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import var
from pdmpdsl.process.calendar import Tick
from pdmpdsl.process.locations import Outcome
from pdmpdsl.process.signs import ROUNDING
from pdmpdsl.solvers.system import Feed

_LIGHTEST = 1e-13
_MOST_FLIGHTS = 4000


class LayoutGrew(Exception):
    """An atom went through a corner to a location that the mesh does not have yet."""


class TooManyAtoms(Exception):
    """The rest must go on the mesh, which a corridor could not time."""


class _Impulse(NamedTuple):
    """What one instant adds: to the state, to the integrals of the outputs, and to the outputs at that instant."""

    state: Floats
    counts: Floats
    offsets: Floats


class Atoms:
    """The travellers of one run on one mesh. `paths` caches what does not depend on the mesh."""

    def __init__(self, assembly: Assembly, tolerance: float, paths: dict[object, Path]) -> None:
        self.assembly, self.layout, self.tolerance, self._paths = assembly, assembly.layout, tolerance, paths
        self.locations, self.count = assembly.locations, assembly.outputs.count
        self.atoms: list[Atom] = []
        self._now, self._flights = 0.0, 0
        self._tick_times = [time for time, _ in self.layout.calendar.ticks]
        self._on_faces: list[tuple[Atom, dict[str, int]]] = []
        """Atoms that reach faces just as the calendar acts, which must see them there."""
        self._may_repeat = not self.layout.depends_on_time
        self._flown: dict[object, tuple[Flight, float]] = {}
        """Earlier flights, each with the mass that set out."""

    def outputs(self, time: float) -> Floats:
        totals = np.zeros(self.count)
        for atom in self.atoms:
            totals += atom.mass * outputs_of(self.assembly, atom.location, self._point(atom, time))[:, 0]
        return np.where(totals > 1e-20 * HIGHEST_HAZARD, np.inf, totals)

    def jump(self, kind: int | None, before: Floats) -> tuple[Floats, Floats, Floats]:
        impulse = self._no_impulse()
        present, self.atoms = self.atoms, []
        if kind is None:
            self._adopt(self.layout.start, UNIT, impulse)
            return impulse
        tick = self.layout.tick_kinds[kind]
        for number, location in enumerate(self.locations):
            if tick in location.ticks:
                state = before[self.assembly.block(number)]
                rows = np.arange(len(state))
                self._adopt(location.ticks[tick], Entries(rows, np.zeros_like(rows), state), impulse)
        for atom in present:
            outcomes = self.locations[atom.location].ticks.get(tick)
            self.atoms += [atom] if outcomes is None else self._send(atom, outcomes, self._now, impulse)
        while self._on_faces:
            atom, faces = self._on_faces.pop()
            self.atoms += self._send(atom, self._corner(atom, faces, tick), self._now, impulse)
        return impulse

    def travel(self, start: float, end: float) -> Feed:
        waiting: dict[float, list[Atom]] = {start: self.atoms}
        self.atoms, self._now = [], end
        flights, impulses, instants = [], [], []
        while waiting:
            time = min(waiting)
            now = [each for each in waiting if each <= time * (1 + ROUNDING)]
            together = [atom for each in now for atom in waiting.pop(each)]
            if time >= end * (1 - ROUNDING):
                self.atoms += together
                continue
            for atoms in self._flocks(together):
                flights.append(flight := self._flight(atoms, time, end))
                impulse = self._no_impulse()
                for atom in flight.survivors:
                    waiting.setdefault(flight.end, []).extend(self._land(atom, flight, end, impulse))
                if impulse.offsets.any():
                    instants.append((flight.end, impulse.offsets))
                if impulse.state.any() or impulse.counts.any():
                    impulses.append((flight.end, impulse.state, impulse.counts))
        return self._feed(flights, sorted(impulses, key=lambda each: each[0]), instants)

    def _feed(
        self,
        flights: Sequence[Flight],
        impulses: Sequence[tuple[float, Floats, Floats]],
        instants: Sequence[tuple[float, Floats]],
    ) -> Feed:
        firsts = np.cumsum([0] + [each.outputs.shape[1] for each in flights]).tolist()
        sources = joined([each.sources.shifted(0, first) for each, first in zip(flights, firsts, strict=False)])
        return Feed(
            np.concatenate([np.empty(0), *(each.edges[:-1] for each in flights)]),
            np.concatenate([np.empty(0), *(each.edges[1:] for each in flights)]),
            sources.to_sparse(self.assembly.size, firsts[-1]).tocsc(),
            np.concatenate([np.empty((self.count, 0)), *(each.outputs for each in flights)], axis=1),
            tuple(impulses),
            tuple(sorted({float(time) for each in flights for time in each.edges[[0, -1]]})),
            tuple(instants),
        )

    def _no_impulse(self) -> _Impulse:
        return _Impulse(np.zeros(self.assembly.size), np.zeros(self.count), np.zeros(self.count))

    def _point(self, atom: Atom, time: float) -> Points:
        return points_at(self.locations[atom.location].spans, atom.position, time)

    def _is_worth_following(self, mass: float) -> bool:
        return mass > _LIGHTEST and self._flights < _MOST_FLIGHTS

    def _adopt(self, outcomes: Sequence[Outcome], state: Entries, impulse: _Impulse) -> None:
        """Take over from the mesh whatever an instant puts on a single point."""
        for outcome in (each for each in outcomes if each.makes_atom):
            moments = carry(state, 1, outcome.stages, self.assembly.space)
            moments = moments.shifted(self.assembly.offsets[outcome.target], 0)
            mass = float(moments.values @ self.assembly.mass[moments.rows])
            if self._is_worth_following(mass):
                np.subtract.at(impulse.state, moments.rows, moments.values)
                position = tuple(each.term.value for each in outcome.stages[-1].landings)
                self.atoms.append(Atom(outcome.target, position, mass))

    def _send(self, atom: Atom, outcomes: Sequence[Outcome], time: float, impulse: _Impulse) -> Iterator[Atom]:
        """The atoms that one becomes. What is spread out instead is added to the impulse."""
        source = self._point(atom, time)
        for outcome in outcomes:
            shares, points, moments = passage(self.assembly, outcome, source)
            mass, spans = atom.mass * float(shares[0]), self.locations[outcome.target].spans
            for index, weight in self.assembly.outputs.counted(outcome):
                impulse.counts[index] += weight * mass
            if points is not None and mass:
                for index, term in self.assembly.outputs.instant_offsets(outcome):
                    impulse.offsets[index] += mass * values_at(term, points)[0]
                if spans and self._is_worth_following(mass):
                    yield Atom(outcome.target, tuple(float(points[var(span.name)][0]) for span in spans), mass)
                    continue
            np.add.at(impulse.state, moments.rows, atom.mass * moments.values)

    def _flocks(self, atoms: list[Atom]) -> list[list[Atom]]:
        """The atoms, grouped by the path that they share."""
        flocks = defaultdict(list)
        for atom in atoms:
            location = self.locations[atom.location]
            flocks[location.spans, location.velocities, *(f"{x:.10e}" for x in atom.position)].append(atom)
        return list(flocks.values())

    def _flight(self, atoms: list[Atom], start: float, end: float) -> Flight:
        """A thermostat flies the same way in every cycle, so a flight that ended on a face is kept."""
        check_deadline()
        self._flights += 1
        if self._flights >= _MOST_FLIGHTS and self.assembly.outputs.corridors:
            raise TooManyAtoms
        mass, position = sum(atom.mass for atom in atoms), atoms[0].position
        key = (position, *((atom.location, f"{atom.mass / mass:.12e}") for atom in atoms))
        if key in self._flown:
            earlier, earlier_mass = self._flown[key]
            if start + earlier.duration < end * (1 - 100 * ROUNDING):
                return earlier.repeated(start, mass / earlier_mass)
        lead = self.locations[atoms[0].location]
        course = (lead.spans, lead.velocities, position, start, end)
        if course not in self._paths:
            self._paths[course] = follow(lead.spans, lead.velocities, np.array(position), start, end)
        flight = Flock(self.assembly, atoms, self._paths[course]).fly(self.tolerance)
        # A short flight that set out late has lost digits of its duration, which repeating would add up.
        if self._may_repeat and flight.faces and flight.end < end and start < 1e3 * flight.duration:
            self._flown[key] = flight, mass
        return flight

    def _is_tick(self, time: float) -> bool:
        following = bisect.bisect_left(self._tick_times, time * (1 - ROUNDING))
        return following < len(self._tick_times) and self._tick_times[following] <= time * (1 + ROUNDING)

    def _corner(self, atom: Atom, faces: dict[str, int], tick: Tick | None = None) -> Sequence[Outcome]:
        outcomes = self.layout.corner(atom.location, faces, tick)
        if len(self.layout.locations) > len(self.locations):
            raise LayoutGrew
        return outcomes

    def _land(self, atom: Atom, flight: Flight, end: float, impulse: _Impulse) -> list[Atom]:
        exits = self.locations[atom.location].exits
        ways = {way.face[0]: way for way in exits if way.face and way.face in flight.faces.items()}
        faces = {name: flight.faces[name] for name in ways}
        if faces and flight.end >= end * (1 - ROUNDING) and self._is_tick(end):
            self._on_faces.append((atom, faces))
            return []
        if faces:
            outcomes = self._corner(atom, faces) if len(ways) > 1 else next(iter(ways.values())).outcomes
            return list(self._send(atom, outcomes, flight.end, impulse))
        if flight.end >= end * (1 - ROUNDING):
            return [atom]
        # It has come to rest, or has next to no mass left.
        moments = moments_of(self.assembly, atom.location, self._point(atom, flight.end), np.array([atom.mass]))
        np.add.at(impulse.state, moments.rows, moments.values)
        return []
