"""What the flat model says about arrays of modes: which clocks run in them, and where their jumps lead."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, Term
from pdmpdsl.engines.finite_volume.expansion.clocks import clocks_of, plain_rates
from pdmpdsl.engines.finite_volume.expansion.graph import NONE, STOPPED, UNEXPLORED, Edges, Integers, Modes
from pdmpdsl.engines.markov_chain.jumps import Jumps, Moves, joined
from pdmpdsl.engines.markov_chain.states import Packing, States
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.coordinates import Symmetries

MOST_SLOTS = 14
_AT_START = MOST_SLOTS + 1
"""The mark of a brief clock that has its initial age. Other marks are 0 before it begins, and then its slot plus 1."""
_MOST_STARTS = 4096


def output_rows(model: FlatModel) -> dict[str, int]:
    """The first output of each measure. A mean has one; the others have a second, for the opposite outcome."""
    sizes = [1 if each.kind == "mean" else 2 for each in model.measures.values()]
    return dict(zip(model.measures, np.cumsum([0, *sizes]).tolist(), strict=False))


class Dynamics:
    """A prepared model whose histories end once `stop` holds. `brief` lists the numbers of the clocks that get slots.

    Triggers are numbered: the exits of each clock in turn, and then the plain rates.
    """

    def __init__(self, model: FlatModel, stop: Term, brief: Collection[int], twins: Symmetries = ()) -> None:
        self.model, self.stop, self.clocks = model, stop, clocks_of(model)
        self.brief = np.array(sorted(brief), dtype=np.int16)
        self.lasting = [number for number in range(len(self.clocks)) if number not in brief]
        marks = {each.path: _AT_START + 1 if number in brief else 2 for number, each in enumerate(self.clocks)}
        self.packing = Packing(model, twins, marks)
        self.jumps = Jumps(model, self.packing)
        self._marks = [self.packing.fields["jump", each.path] for each in self.clocks]
        self._plain = plain_rates(model, self.clocks)
        self._triggers = [*(each for clock in self.clocks for each in clock.exits), *(each for each, _ in self._plain)]
        owners = [number for number, clock in enumerate(self.clocks) for _ in clock.exits]
        self.owners = np.array(owners + [NONE] * len(self._plain), dtype=np.int32)
        """The clock of each trigger."""
        self.rows = output_rows(model)
        self.outputs = sum(1 if each.kind == "mean" else 2 for each in model.measures.values())
        counted = [self.rows[name] for name in self.jumps.counting]
        self.counted = np.array(counted if stop == FALSE else range(self.outputs), dtype=int)
        """The outputs to which jumps add."""

    @property
    def strength_terms(self) -> list[Term]:
        """Those from which the modes' speeds, rates and values come."""
        values = [each.value for each in self.model.measures.values()]
        return [*(each.speed for each in self.clocks), *(rate for _, rate in self._plain), *values]

    def _speed(self, states: States, enabled: Term, speed: Term, path: str, subject: str) -> Floats:
        is_enabled = states.holds(enabled)
        if speed.is_const:
            return is_enabled * speed.value
        speeds, rows = np.zeros(states.count), np.flatnonzero(is_enabled)
        speeds[rows] = self.jumps.checked(states, rows, speed, path, subject, is_signed=False)
        return speeds

    def _clock_speeds(self, states: States, numbers: Any) -> Floats:
        clocks = [self.clocks[number] for number in numbers]
        speeds = [self._speed(states, each.enabled, each.speed, each.path, "its speed") for each in clocks]
        return np.array(speeds).reshape(len(clocks), states.count)

    def _is_running(self, states: States, number: int) -> Any:
        clock = self.clocks[number]
        return states.holds(clock.enabled) & states.holds(clock.speed)

    def described(self, words: Integers) -> tuple[Modes, Floats]:
        """The modes, and by [trigger, mode] the speed of its clock or else its rate."""
        states = States(self.packing, words)
        speeds = self._clock_speeds(states, range(len(self.clocks)))
        plain = [self._speed(states, each.enabled, rate, each.path, "its rate") for each, rate in self._plain]
        rates = np.array(plain).reshape(len(plain), states.count)
        marks = self._brief_marks(words)
        slots = np.full((marks.max(initial=0), states.count), NONE, dtype=np.int16)
        slot_speeds, (numbers, columns) = np.zeros(slots.shape), np.nonzero(marks)
        places = marks[numbers, columns] - 1, columns
        slots[places], slot_speeds[places] = self.brief[numbers], speeds[self.brief[numbers], columns]
        modes = Modes(words, slots, slot_speeds, speeds[self.lasting], rates.sum(axis=0), self._values(states))
        return modes, np.vstack([speeds[self.owners[self.owners != NONE]], rates])

    def existing(self, words: Integers) -> Any:
        """By [clock, mode], whether its source mode is active."""
        states = States(self.packing, words)
        return np.array([states.holds(each.exists) for each in self.clocks]).reshape(len(self.clocks), states.count)

    def _brief_marks(self, words: Integers) -> Any:
        marks = [self._marks[number].read(words) for number in self.brief]
        return np.array(marks, dtype=np.int8).reshape(len(marks), words.shape[1])

    def values(self, words: Integers) -> Floats:
        return self._values(States(self.packing, words))

    def _values(self, states: States) -> Floats:
        values = np.zeros((self.outputs, states.count))
        for name, measure in self.model.measures.items() if self.stop == FALSE else ():
            row = self.rows[name]
            values[row] = self.jumps.checked(states, np.arange(states.count), measure.value, name, "it")
            if measure.kind != "mean":
                values[row + 1] = 1 - values[row]
        return values

    def start(self) -> Edges:
        if (moves := self.jumps.start(_MOST_STARTS)) is None:
            raise UnsupportedModelError(f"the model can start in more than {_MOST_STARTS:,} modes.")
        return self._edges(None, moves, np.zeros(len(moves.origins), dtype=np.int32))

    def edges(self, words: Integers, strengths: Floats) -> Edges:
        """The jumps from these modes by the triggers whose strength, by [trigger, mode], is not zero."""
        states, count = States(self.packing, words), len(self._triggers)
        parts = [self.jumps.still(states, np.arange(0), np.zeros(0))]
        for number in np.flatnonzero(strengths.any(axis=1)).tolist():
            rows = np.flatnonzero(strengths[number])
            moves = self.jumps.still(states, rows, strengths[number, rows])
            moves = self.jumps.take(self._triggers[number], states, moves)
            parts.append(moves._replace(origins=moves.origins * count + number))
        moves = self.jumps.settled(joined(parts))
        sources, triggers = np.divmod(moves.origins, max(count, 1))
        return self._edges(states, moves._replace(origins=sources), triggers.astype(np.int32))

    def _edges(self, before: States | None, moves: Moves, triggers: Integers) -> Edges:
        words = moves.words
        self._refuse_ties(before, moves)
        self.packing.sort(words)
        after = States(self.packing, words)
        is_stopped = after.holds(self.stop)
        gains = self._gains(before, after, moves, is_stopped)
        restarts = np.zeros((-(-len(self.lasting) // 8), after.count), dtype=np.uint8)
        for position, number in enumerate(self.lasting):
            mark = self._marks[number]
            restarts[position // 8] |= (~mark.read(words) & 1).astype(np.uint8) << position % 8
            words[mark.word] |= 1 << mark.shift
        targets = np.where(is_stopped, STOPPED, UNEXPLORED).astype(np.int32)
        sources = moves.origins.astype(np.int32)
        return Edges(sources, targets, words, triggers, moves.weights, self._reslotted(after), restarts, gains)

    def _reslotted(self, after: States) -> Integers:
        """Gives slots to the brief clocks that have begun, in order, and returns the slots that they had."""
        words, old = after.words, self._brief_marks(after.words)
        used, kept = np.zeros(after.count, dtype=np.int8), np.full((MOST_SLOTS, after.count), NONE, dtype=np.int8)
        for number, mark in zip(self.brief.tolist(), old, strict=True):
            has_age = (mark > 0) if self.clocks[number].initial_age else (mark > 0) & (mark != _AT_START)
            has_slot = self._is_running(after, number) | has_age & after.holds(self.clocks[number].exists)
            columns = np.flatnonzero(has_slot)
            if used[columns].max(initial=0) == MOST_SLOTS:
                raise UnsupportedModelError(f"more than {MOST_SLOTS} short activities can be under way at once.")
            kept[used[columns], columns] = mark[columns] - 1
            used += has_slot
            field = self._marks[number]
            words[field.word] ^= (mark ^ used * has_slot).astype(np.int64) << field.shift
        return kept[: used.max(initial=0)].copy()

    def _gains(self, before: States | None, after: States, moves: Moves, is_stopped: Any) -> Floats:
        gains = np.zeros((len(self.counted), after.count))
        for row, measure in enumerate(self.jumps.counting.values()):
            gains[row] = moves.gains[row]
            for weight, condition in measure.entries if before else ():
                is_entered = after.holds(condition) & ~before.holds(condition)[moves.origins]  # type: ignore[union-attr]
                gains[row] += weight.value * is_entered
        for name, measure in self.model.measures.items() if self.stop != FALSE else ():
            is_reached = after.holds(measure.value)
            gains[self.rows[name] : self.rows[name] + 2] = is_stopped & is_reached, is_stopped & ~is_reached
        return gains

    def _refuse_ties(self, before: States | None, moves: Moves) -> None:
        """Smooth functions of two ages cannot say that two fixed delays began, and so may end, at one instant."""
        delays = [number for number in self.brief.tolist() if self.clocks[number].has_delay]
        if len(delays) < 2:
            return
        after, begun = States(self.packing, moves.words), np.zeros(len(moves.origins), dtype=np.int16)
        for number in delays:
            goes_on = False if before is None else self._is_running(before, number)[moves.origins]
            begun += self._is_running(after, number) & ~(goes_on & (self._marks[number].read(moves.words) > 0))
        if ((begun > 1) & ~after.holds(self.stop)).any():
            raise UnsupportedModelError("two fixed delays can begin at the same instant.")
