"""The equations of a graph of modes at one order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.blocks import MOST_FUNCTIONS, Blocks, degrees, ended_slots, passages
from pdmpdsl.engines.finite_volume.expansion.graph import NONE, Edges, Integers, Modes, picked

_LEAST_MASS, _MOST_DENSE = 0.05, 50_000


@dataclass(frozen=True)
class Timing:
    """What the equations need of the clocks. `owners` gives the clock of each trigger, and `lasting` their numbers."""

    owners: Integers
    lasting: Sequence[int]
    blocks: Blocks
    initial: Sequence[Floats | None]
    """By clock, the state of a brief one at its initial age."""
    counted: Integers
    """The outputs to which jumps add."""

    @cached_property
    def brief_exits(self) -> Floats:
        exits = np.eye(1, MOST_FUNCTIONS).repeat(len(self.owners), axis=0)
        for number, age in enumerate(self.blocks.ages):
            if age is not None:
                exits[self.owners == number] = age.exits[:, :MOST_FUNCTIONS]
        return exits

    @cached_property
    def ranks(self) -> Integers:
        """By trigger, which exit of its clock it is."""
        return np.array([(self.owners[:at] == owner).sum() for at, owner in enumerate(self.owners)], dtype=np.int64)

    @cached_property
    def membership(self) -> Floats:
        """By [lasting clock, trigger], 1 where the trigger is one of its exits."""
        return (np.array(self.lasting, dtype=int)[:, None] == self.owners).astype(float)


def _offsets(arrays: Sequence[Any]) -> Integers:
    return np.cumsum([0, *(each.size for each in arrays)])


def _joined(arrays: Sequence[Any], kind: Any) -> Any:
    return np.concatenate([np.empty(0, kind), *(each.ravel() for each in arrays)])


class Equations:
    """The part that does not depend on which lasting clocks are meshed."""

    def __init__(self, modes: Modes, edges: Edges, timing: Timing, order: int, is_sampled: bool = False) -> None:
        from pdmpdsl.engines.finite_volume.expansion.kernel import Layout

        self.timing, self.order, self.size = timing, order, len(modes.rates)
        self.speeds, self.plain_rates, self.is_sampled = modes.speeds, modes.rates, is_sampled
        self._modes, self._edges = modes._replace(words=modes.words[:0]), _lean(edges, has_gains=True)
        self._slots = (modes.slots != NONE).sum(axis=0)
        blocks, block_of = timing.blocks.of(modes, order)
        self.first_rows = np.append(0, np.cumsum(np.array([len(each.entries) for each in blocks])[block_of]))
        self.mass_rows, self.rows = self.first_rows[:-1], int(self.first_rows[-1])
        self.most_rows = max(len(each.entries) for each in blocks)
        inner = np.flatnonzero(edges.targets >= 0)
        jumps = picked(_lean(edges), inner[np.argsort(edges.targets[inner], kind="stable")])
        ways, way_of = passages(modes, jumps, timing.owners, order)
        is_plain = [not each.fresh and not each.ending.any() and _is_identity(*each[0:3:2]) for each in ways]
        gathering = np.where(is_plain, NONE, _offsets([each.gathered for each in ways])[:-1])
        spreading, fresh = _offsets([each.spread for each in ways])[:-1], [each.fresh for each in ways]
        matrices, entries = (_offsets(arrays)[block_of] for arrays in list(zip(*blocks, strict=True))[1:])
        self.layout = Layout(
            self.first_rows,
            np.searchsorted(jumps.targets, np.arange(self.size + 1)),
            jumps.sources.astype(np.int32),
            jumps.triggers.astype(np.int32),
            jumps.weights,
            np.column_stack([gathering, spreading, fresh]).astype(np.int32)[way_of],
            _joined([each.gathered for each in ways], np.int32),
            _joined([each.ending for each in ways], np.int32),
            _joined([each.spread for each in ways], np.int32),
            timing.brief_exits,
            timing.ranks,
            np.column_stack([matrices, entries, self._slots]),
            np.array([_joined([turn(each.vectors) for each in blocks], complex) for turn in (_adjoint, np.asarray)]),
            _joined([each.triangle for each in blocks], complex),
            _joined([each.entries for each in blocks], float),
        )
        self.restarts = jumps.restarts

    def _is_lasting(self, triggers: Integers) -> Any:
        return np.isin(self.timing.owners, self.timing.lasting)[triggers]

    @cached_property
    def outputs_by_row(self) -> Any:
        """The matrix of the outputs, but for what the jumps of lasting clocks add."""
        from scipy.sparse import csr_array

        edges, values = self._edges, self._modes.values
        jumps = picked(edges, np.flatnonzero(edges.gains.any(axis=0) & ~self._is_lasting(edges.triggers)))
        gains = np.zeros((len(values), len(jumps.sources)))
        gains[self.timing.counted] = jumps.gains * jumps.weights
        outputs, modes = np.nonzero(values)
        held = csr_array((values[outputs, modes], (outputs, self.mass_rows[modes])), shape=(len(values), self.rows))
        matrix = held + csr_array(gains) @ self.flow_matrix(self._modes, jumps.sources, jumps.triggers)
        return matrix.toarray() if len(values) * self.rows < _MOST_DENSE else matrix

    @cached_property
    def lasting_gains(self) -> tuple[Integers, Integers, Floats]:
        """Those jumps: the rows of their sources, their triggers, and by [counted output, jump] what they add."""
        edges = self._edges
        jumps = picked(edges, np.flatnonzero(edges.gains.any(axis=0) & self._is_lasting(edges.triggers)))
        return self.mass_rows[jumps.sources], jumps.triggers, jumps.gains * jumps.weights

    @cached_property
    def carried(self) -> Any:
        """By [mode, trigger], the weights of the jumps that no brief clock sets off."""
        from scipy.sparse import csr_array

        edges, owners = self._edges, self.timing.owners
        weights = edges.weights * (self._is_lasting(edges.triggers) | (owners[edges.triggers] == NONE))
        return csr_array((weights, (edges.sources, edges.triggers)), shape=(self.size, len(owners)))

    @cached_property
    def brief_leaks(self) -> Floats:
        """By row, how much more the ends of brief clocks take from the mass of a mode than its jumps carry."""
        modes, edges, owners = self._modes, self._edges, self.timing.owners
        is_brief = (owners[edges.triggers] != NONE) & ~self._is_lasting(edges.triggers)
        leaks = -(edges.weights * is_brief) @ self.flow_matrix(modes, edges.sources, edges.triggers)
        slots, sources = np.nonzero(modes.slots != NONE)
        clocks, speeds = modes.slots[slots, sources], modes.slot_speeds[slots, sources]
        first, counts = np.searchsorted(owners[owners != NONE], clocks), np.bincount(owners + 1)[clocks + 1]
        for rank in range(counts.max(initial=0)):
            has = counts > rank
            leaks += speeds[has] @ self.flow_matrix(modes, sources[has], first[has] + rank)
        return leaks

    def flow_matrix(self, modes: Modes, sources: Integers, triggers: Integers, first: int = 0) -> Any:
        """From the rows to the flows of jumps, but for their weights and the rates of lasting clocks.

        `modes` are those from number `first` on.
        """
        from scipy.sparse import csr_array

        ended, slots = ended_slots(modes, sources, self.timing.owners[triggers]), self._slots[first + sources]
        plain, masses = np.flatnonzero(ended == NONE), self.mass_rows[first + sources]
        parts = [(plain, masses[plain], np.ones(len(plain)))]
        for count in np.unique(slots[ended != NONE]).tolist():
            table = degrees(count, self.order)
            for slot in range(count):
                jumps = np.flatnonzero((slots == count) & (ended == slot))
                rows = np.flatnonzero(table.sum(axis=1) == table[:, slot])
                flows = self.timing.brief_exits[triggers[jumps, None], table[rows, slot]]
                parts.append((jumps.repeat(len(rows)), (masses[jumps, None] + rows).ravel(), flows.ravel()))
        jumps, rows, flows = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((flows, (jumps, rows)), shape=(len(ended), self.rows))

    def started(self, modes: Modes, start: Edges) -> Floats:
        """The rows at time 0."""
        rows = np.zeros(self.rows)
        for at in np.flatnonzero(start.targets >= 0).tolist():
            mode = start.targets[at]
            table, first = degrees(int(self._slots[mode]), self.order), self.first_rows[mode]
            state = np.full(len(table), start.weights[at])
            for slot, clock in enumerate(modes.slots[: table.shape[1], mode]):
                age, initial = self.timing.blocks.ages[clock], self.timing.initial[clock]
                assert age is not None and initial is not None
                state *= (age.entry if start.kept[slot, at] == NONE else initial)[table[:, slot]]
            rows[first : first + len(table)] += state
        return rows

    def resized(self, other: Equations, rows: Floats) -> Floats:
        """The rows of the same modes at another order. Those of a lower degree come first."""
        modes, ranks = self.by_row(np.arange(self.size)), np.arange(self.rows) - self.by_row(self.mass_rows)
        is_shared = ranks < np.diff(other.first_rows)[modes]
        return rows[(other.mass_rows[modes] + ranks) * is_shared] * is_shared

    def with_unit_mass(self, rows: Floats) -> Floats:
        return rows / rows[self.mass_rows].sum()

    def magnitudes(self, rows: Floats) -> Floats:
        """By mode, its mass; or more, where a coarse basis has left that near zero or below."""
        return np.maximum(np.abs(rows[self.mass_rows]), _LEAST_MASS * np.maximum.reduceat(np.abs(rows), self.mass_rows))

    def by_row(self, by_mode: Floats) -> Floats:
        return np.repeat(by_mode, np.diff(self.first_rows))


def _adjoint(matrix: Any) -> Any:
    return matrix.conj().T


def _is_identity(gathered: Integers, spread: Integers) -> bool:
    return np.array_equal(gathered, spread) and np.array_equal(spread, np.arange(len(spread)))


def _lean(edges: Edges, has_gains: bool = False) -> Edges:
    return edges._replace(words=edges.words[:0], gains=edges.gains if has_gains else edges.gains[:0])
