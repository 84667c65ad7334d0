"""Sorts interchangeable parts, so that states that differ only in which twin is where become one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pdmpdsl.process.locations.regions import State
from pdmpdsl.process.structure.coordinates import Seats


class CanonicalOrder(NamedTuple):
    """For each machine and each coordinate, the one that takes its seat."""

    machines: list[int]
    coordinates: list[int]

    def applied(self, state: State) -> State:
        modes, places = map(state.modes.__getitem__, self.machines), map(state.places.__getitem__, self.coordinates)
        return State(tuple(modes), state.signals, tuple(places))


def sorted_canonical_order(state: State, groups: Sequence[Sequence[Seats]]) -> CanonicalOrder:
    machines, coordinates = list(range(len(state.modes))), list(range(len(state.places)))

    def rank(occupant: CanonicalOrder) -> tuple[list[int], list[tuple[float, ...]]]:
        places = (state.places[each] for each in occupant.coordinates)
        return [state.modes[each] for each in occupant.machines], [(at.low, at.high) if at else () for at in places]

    for group in groups:
        occupants = [
            CanonicalOrder(
                [machines[each] for each in seats.machines], [coordinates[each] for each in seats.coordinates]
            )
            for seats in group
        ]
        for seats, occupant in zip(group, sorted(occupants, key=rank), strict=True):
            for seat, machine in zip(seats.machines, occupant.machines, strict=True):
                machines[seat] = machine
            for seat, coordinate in zip(seats.coordinates, occupant.coordinates, strict=True):
                coordinates[seat] = coordinate
    return CanonicalOrder(machines, coordinates)
