"""Merges the unknowns that differ only by an exchange of identical parts in the same mode."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.numerics.system import Integers, Jump, Matrix, Structure, System, dense, sparse
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.location import Location


def twin_clocks(layout: Layout, location: Location) -> list[list[str]]:
    """The axes of a location, in sets within which they can be exchanged."""
    state, coordinates = location.state, layout.dynamics.coordinates
    sets: dict[str, object] = {span.name: span.name for span in location.spans}
    for number, group in enumerate(layout.dynamics.groups if state else ()):
        for machines, positions in group:
            assert state is not None
            running = [name for at in positions if (name := coordinates[at].name) in sets]
            if len(running) == 1 and sets[running[0]] == running[0]:
                sets[running[0]] = (
                    number,
                    *(state.modes[at] for at in machines),
                    *(state.places[at] for at in positions),
                )
    twins = defaultdict(list)
    for name, key in sets.items():
        twins[key].append(name)
    return list(twins.values())


def merged_system(assembly: Assembly) -> System:
    """The dense system of the sums over exchanges. One unknown of each sum stands for all, since they fare alike."""
    system = assembly.system()
    keys = np.concatenate([_sorted_slots(assembly, number) for number in range(len(assembly.locations))])
    _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
    summing = csr_array((np.ones(system.size), (labels, np.arange(system.size))))
    places = np.searchsorted(assembly.offsets, firsts, side="right") - 1

    def merged(matrix: Matrix) -> Matrix:
        return dense(summing @ sparse(matrix)[:, firsts])

    return replace(
        system,
        generator=merged(system.generator),
        initial=summing @ system.initial,
        mass=system.mass[firsts],
        outputs=system.outputs[:, firsts],
        jumps=tuple(
            Jump(merged(each.matrix), each.counts[:, firsts], each.offsets[:, firsts]) for each in system.jumps
        ),
        structure=lambda: Structure(places, places, dimension=1),
    )


def _sorted_slots(assembly: Assembly, number: int) -> Integers:
    location = assembly.locations[number]
    space = assembly.space(location.spans)
    slots = np.full(space.size, assembly.offsets[number])
    if space.size < space.slot_count:  # products of high degree were dropped
        return slots + np.arange(space.size)
    for names in twin_clocks(assembly.layout, location):
        states = np.sort([space.along(name, np.arange(space.size)) for name in names], axis=0)
        slots += np.array([space.strides[name] for name in names]) @ states
    return slots
