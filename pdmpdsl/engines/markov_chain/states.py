"""States packed into the bits of integers, and the values of terms over arrays of them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, cached_property, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import Term, is_any_mode, mode
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.dependence import Member
from pdmpdsl.process.structure.discrete_variables import whole_ranges

_WORD_BITS = 62
_FEW_STATES = 1000
_NARROW_BITS = 3
"""For a field of up to so many bits, knowing which bits occur rules out modes well enough, at no cost."""


class Field(NamedTuple):
    """Where a member's value lies. Words are indexed by [word, state]."""

    word: int
    shift: int
    bits: int

    def read(self, words: Integers) -> Integers:
        return (words[self.word] >> self.shift) & ((1 << self.bits) - 1)

    def write(self, words: Integers, values: Any) -> None:
        words[self.word] &= ~(((1 << self.bits) - 1) << self.shift)
        words[self.word] |= values << self.shift


class Packing:
    """A field for each machine and counter, and a flag for each calendar jump that is set while the jump is due.

    A ticket of a queue that is not spelt out has a counter for its place. `marks` asks for more fields: how many values
    each takes, by the path of a timed transition. A mark is cleared whenever that transition's age starts again.
    """

    def __init__(self, model: FlatModel, symmetries: Symmetries, marks: Mapping[str, int] | None = None) -> None:
        self.ranges, self.marks = whole_ranges(model), dict(marks or {})
        queues = [each for each in model.queues if not each.is_spelt_out]
        places = {ticket: len(each.tickets) + 1 for each in queues for ticket in each.tickets}
        self.positions = {(each.path, name): k for each in model.machines for k, name in enumerate(each.modes)}
        sizes = {("mode", each.path): len(each.modes) for each in model.machines}
        sizes |= {("var", path): len(values) for path, values in self.ranges.items()}
        sizes |= {("var", ticket): count for ticket, count in places.items()}
        sizes |= {("jump", path): count for path, count in self.marks.items()}
        self.bits = sum((size - 1).bit_length() for size in sizes.values())
        sizes |= {("jump", each.path): 2 for each in model.transitions if each.trigger == "at"}
        self.fields: dict[Member, Field] = {}
        word = shift = 0
        for member, size in sizes.items():
            if shift + (bits := (size - 1).bit_length()) > _WORD_BITS:
                word, shift = word + 1, 0
            self.fields[member] = Field(word, shift, bits)
            shift += bits
        self.width = word + 1
        self.modes = {each.path: [mode(each.path, name) for name in each.modes] for each in model.machines}
        self.is_any_mode = cache(is_any_mode)
        self._all_modes = [each for modes in self.modes.values() for each in modes]
        firsts = accumulate(map(len, self.modes.values()), initial=0)
        layout = [(*self.fields["mode", path], first) for path, first in zip(self.modes, firsts, strict=False)]
        self._places = np.array(layout, dtype=np.int64).reshape(-1, 4).T
        groups = [
            [
                [self.fields["mode", path] for path in each.machines]
                + [self.fields["var", path] for path in (*each.variables, *filter(places.__contains__, each.machines))]
                + [self.fields["jump", path] for path in each.transitions if path in self.marks]
                for each in group
            ]
            for group in symmetries
        ]
        self._groups = [group for group in groups if sum(field.bits for field in group[0]) <= _WORD_BITS]

    def modes_in(self, words: Integers) -> set[Term]:
        """The modes that are active in any of a few states, read for all machines at once."""
        word, (shift, bits, first) = self._places[0], self._places[1:, :, None]
        numbers = first + ((words[word] >> shift) & ((1 << bits) - 1))
        return {self._all_modes[each] for each in np.flatnonzero(np.bincount(numbers.ravel())).tolist()}

    def sort(self, words: Integers) -> None:
        """Put interchangeable parts in order."""
        for group in self._groups:
            keys = np.zeros((len(group), words.shape[1]), dtype=np.int64)
            for key, seat in zip(keys, group, strict=True):
                for field in seat:
                    key <<= field.bits
                    key |= field.read(words)
            keys = np.array([keys.min(axis=0), keys.max(axis=0)]) if len(group) == 2 else np.sort(keys, axis=0)
            for key, seat in zip(keys, group, strict=True):
                for field in reversed(seat):
                    field.write(words, key & ((1 << field.bits) - 1))
                    key >>= field.bits


class States:
    """An array of states, which remembers the terms that were evaluated on it."""

    def __init__(self, packing: Packing, words: Integers) -> None:
        self.packing, self.words, self.count = packing, words, words.shape[1]
        self._known: dict[Term, Any] = {}
        self._modes: dict[str, Any] = {}

    def __getitem__(self, term: Term) -> Any:
        """The term's value: an array, of booleans for a condition, or one number."""
        if (value := self._known.get(term)) is None:
            value = self._known[term] = np.float64(term.value) if term.is_const else self._evaluated(term)
        return value

    def _evaluated(self, term: Term) -> Any:
        packing = self.packing
        if term.op == "mode":
            return self.positions(term.value[0]) == packing.positions[term.value]
        if term.op == "var":
            return packing.fields["var", term.value].read(self.words) + float(packing.ranges[term.value].start)
        if packing.is_any_mode(term):  # a long queue asks about many modes that no state is in
            return reduce(np.logical_or, [self[each] for each in self.present & term.leaves], np.False_)
        operands = [self[each] for each in term.args]
        if term.op == "or":
            return reduce(np.logical_or, operands)
        if term.op == "and":
            return reduce(np.logical_and, operands)
        if term.op == "not":
            return np.logical_not(operands[0])
        if term.op == "add" and all(each.dtype == bool for each in operands):
            return sum(operands, np.zeros(self.count, dtype=np.int16 if len(operands) < 2**15 else float))
        value = evaluate(term, dict(zip(term.args, operands, strict=True)))
        return value != 0 if term.is_condition else value

    def positions(self, machine: str) -> Any:
        if machine not in self._modes:
            field = self.packing.fields["mode", machine]
            low_bits = (self.words[field.word] >> field.shift).astype(np.int8 if field.bits < 8 else np.int32)
            self._modes[machine] = low_bits & ((1 << field.bits) - 1)
        return self._modes[machine]

    @cached_property
    def present(self) -> set[Term]:
        """The modes that some of the states are in, and perhaps a few more."""
        packing = self.packing
        if self.count <= _FEW_STATES:
            return packing.modes_in(self.words)
        in_any, in_all = (each.reduce(self.words, axis=1) for each in (np.bitwise_or, np.bitwise_and))
        found: set[Term] = set()
        for machine, modes in packing.modes.items():
            field = packing.fields["mode", machine]
            if field.bits > _NARROW_BITS:
                found.update(modes[each] for each in np.flatnonzero(np.bincount(self.positions(machine))).tolist())
            else:
                allowed, needed = int(field.read(in_any)), int(field.read(in_all))
                found.update(each for k, each in enumerate(modes) if k | allowed == allowed and k & needed == needed)
        return found

    def at(self, term: Term, rows: Integers) -> Any:
        value = self[term]
        return value[rows] if value.ndim else np.full(len(rows), value)

    def holds(self, condition: Term) -> Any:
        truth = self[condition]
        return truth if truth.ndim and truth.dtype == bool else np.broadcast_to(truth != 0, self.count)
