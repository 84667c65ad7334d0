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

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.signs import ROUNDING
from pdmpdsl.core.terms import var
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.engines.finite_volume.compiler.resets import carry
from pdmpdsl.engines.finite_volume.compiler.tensor import UNIT, Entries, joined
from pdmpdsl.engines.finite_volume.point_masses.bundles import Bundle, Characteristic
from pdmpdsl.engines.finite_volume.point_masses.characteristics import Path, follow
from pdmpdsl.engines.finite_volume.point_masses.point_sources import (
    HIGHEST_HAZARD,
    Atom,
    Points,
    moments_of,
    outputs_of,
    passage,
    points_at,
    values_at,
)
from pdmpdsl.numerics.system import Feed
from pdmpdsl.process.locations.location import Outcome
from pdmpdsl.process.structure.calendar import CalendarEvent

_LIGHTEST = 1e-13
_MOST_CHARACTERISTICS = 4000


class LayoutGrew(Exception):
    """An atom went through a corner to a location that the mesh does not have yet."""


class TooManyAtoms(Exception):
    """The rest must go on the mesh, which a delay line could not time."""


class _Impulse(NamedTuple):
    """What one instant adds: to the state, to the integrals of the outputs, and to the outputs at that instant."""

    state: Floats
    counts: Floats
    offsets: Floats


class Atoms:
    """The point masses of one run on one mesh. `paths` caches what does not depend on the mesh."""

    def __init__(self, assembly: Assembly, tolerance: float, paths: dict[object, Path]) -> None:
        self.assembly, self.layout, self.tolerance, self._paths = assembly, assembly.layout, tolerance, paths
        self.locations, self.count = assembly.locations, assembly.outputs.count
        self.atoms: list[Atom] = []
        self._now, self._characteristics = 0.0, 0
        self._event_times = [time for time, _ in self.layout.calendar.calendar_events]
        self._on_faces: list[tuple[Atom, dict[str, int]]] = []
        """Atoms that reach faces just as the calendar acts, which must see them there."""
        self._may_repeat = not self.layout.depends_on_time
        self._repeatable: dict[object, tuple[Characteristic, float]] = {}
        """Earlier characteristics, each with the mass that set out."""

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
        event = self.layout.calendar_event_kinds[kind]
        for number, location in enumerate(self.locations):
            if event in location.calendar_events:
                state = before[self.assembly.block(number)]
                rows = np.arange(len(state))
                self._adopt(location.calendar_events[event], Entries(rows, np.zeros_like(rows), state), impulse)
        for atom in present:
            outcomes = self.locations[atom.location].calendar_events.get(event)
            self.atoms += [atom] if outcomes is None else self._send(atom, outcomes, self._now, impulse)
        while self._on_faces:
            atom, faces = self._on_faces.pop()
            self.atoms += self._send(atom, self._corner(atom, faces, event), self._now, impulse)
        return impulse

    def travel(self, start: float, end: float) -> Feed:
        waiting: dict[float, list[Atom]] = {start: self.atoms}
        self.atoms, self._now = [], end
        characteristics, impulses, instants = [], [], []
        while waiting:
            time = min(waiting)
            now = [each for each in waiting if each <= time * (1 + ROUNDING)]
            together = [atom for each in now for atom in waiting.pop(each)]
            if time >= end * (1 - ROUNDING):
                self.atoms += together
                continue
            for atoms in self._bundles(together):
                characteristics.append(characteristic := self._characteristic(atoms, time, end))
                impulse = self._no_impulse()
                for atom in characteristic.survivors:
                    waiting.setdefault(characteristic.end, []).extend(self._land(atom, characteristic, end, impulse))
                if impulse.offsets.any():
                    instants.append((characteristic.end, impulse.offsets))
                if impulse.state.any() or impulse.counts.any():
                    impulses.append((characteristic.end, impulse.state, impulse.counts))
        return self._feed(characteristics, sorted(impulses, key=lambda each: each[0]), instants)

    def _feed(
        self,
        characteristics: Sequence[Characteristic],
        impulses: Sequence[tuple[float, Floats, Floats]],
        instants: Sequence[tuple[float, Floats]],
    ) -> Feed:
        firsts = np.cumsum([0] + [each.outputs.shape[1] for each in characteristics]).tolist()
        sources = joined([each.sources.shifted(0, first) for each, first in zip(characteristics, firsts, strict=False)])
        return Feed(
            np.concatenate([np.empty(0), *(each.edges[:-1] for each in characteristics)]),
            np.concatenate([np.empty(0), *(each.edges[1:] for each in characteristics)]),
            sources.to_sparse(self.assembly.size, firsts[-1]).tocsc(),
            np.concatenate([np.empty((self.count, 0)), *(each.outputs for each in characteristics)], axis=1),
            tuple(impulses),
            tuple(sorted({float(time) for each in characteristics for time in each.edges[[0, -1]]})),
            tuple(instants),
            tuple(sorted({float(each.edges[0] + wait) for each in characteristics for wait in each.steps})),
        )

    def _no_impulse(self) -> _Impulse:
        return _Impulse(np.zeros(self.assembly.size), np.zeros(self.count), np.zeros(self.count))

    def _point(self, atom: Atom, time: float) -> Points:
        return points_at(self.locations[atom.location].spans, atom.position, time)

    def _is_worth_following(self, mass: float) -> bool:
        return mass > _LIGHTEST and self._characteristics < _MOST_CHARACTERISTICS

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

    def _bundles(self, atoms: list[Atom]) -> list[list[Atom]]:
        """The atoms, grouped by the path that they share."""
        bundles = defaultdict(list)
        for atom in atoms:
            location = self.locations[atom.location]
            bundles[location.spans, location.velocities, *(f"{x:.10e}" for x in atom.position)].append(atom)
        return list(bundles.values())

    def _characteristic(self, atoms: list[Atom], start: float, end: float) -> Characteristic:
        """A characteristic that ends on a face is kept for reuse, since a thermostat repeats it in every cycle."""
        check_deadline()
        self._characteristics += 1
        if self._characteristics >= _MOST_CHARACTERISTICS and self.assembly.outputs.delay_lines:
            raise TooManyAtoms
        mass, position = sum(atom.mass for atom in atoms), atoms[0].position
        key = (position, *((atom.location, f"{atom.mass / mass:.12e}") for atom in atoms))
        if key in self._repeatable:
            earlier, earlier_mass = self._repeatable[key]
            if start + earlier.duration < end * (1 - 100 * ROUNDING):
                return earlier.repeated(start, mass / earlier_mass)
        lead = self.locations[atoms[0].location]
        course = (lead.spans, lead.velocities, position, start, end)
        if course not in self._paths:
            self._paths[course] = follow(lead.spans, lead.velocities, np.array(position), start, end)
        characteristic = Bundle(self.assembly, atoms, self._paths[course]).follow(self.tolerance)
        # A short characteristic that set out late has lost digits of its duration, which repeating would add up.
        is_whole = characteristic.faces and characteristic.end < end
        if self._may_repeat and is_whole and start < 1e3 * characteristic.duration:
            self._repeatable[key] = characteristic, mass
        return characteristic

    def _is_calendar_event(self, time: float) -> bool:
        following = bisect.bisect_left(self._event_times, time * (1 - ROUNDING))
        return following < len(self._event_times) and self._event_times[following] <= time * (1 + ROUNDING)

    def _corner(self, atom: Atom, faces: dict[str, int], event: CalendarEvent | None = None) -> Sequence[Outcome]:
        outcomes = self.layout.corner(atom.location, faces, event)
        if len(self.layout.locations) > len(self.locations):
            raise LayoutGrew
        return outcomes

    def _land(self, atom: Atom, characteristic: Characteristic, end: float, impulse: _Impulse) -> list[Atom]:
        exits = self.locations[atom.location].exits
        ways = {way.face[0]: way for way in exits if way.face and way.face in characteristic.faces.items()}
        faces = {name: characteristic.faces[name] for name in ways}
        if faces and characteristic.end >= end * (1 - ROUNDING) and self._is_calendar_event(end):
            self._on_faces.append((atom, faces))
            return []
        if faces:
            outcomes = self._corner(atom, faces) if len(ways) > 1 else next(iter(ways.values())).outcomes
            return list(self._send(atom, outcomes, characteristic.end, impulse))
        if characteristic.end >= end * (1 - ROUNDING):
            return [atom]
        # It has come to rest, or has next to no mass left.
        moments = moments_of(self.assembly, atom.location, self._point(atom, characteristic.end), np.array([atom.mass]))
        np.add.at(impulse.state, moments.rows, moments.values)
        return []
