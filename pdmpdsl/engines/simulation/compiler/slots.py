"""Gives each quantity a slot, and gathers the formulas that fill the slots."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from pdmpdsl.core.printing import show
from pdmpdsl.core.terms import Term, make
from pdmpdsl.engines.simulation.compiler.gates import Gates

Assignment = tuple[int, Term]

_WIDEST, _LARGEST = 8, 40
"""The most operands and the most nodes in the formula of one cell."""


def slot_term(slot: int) -> Term:
    return Term("slot", (), slot)


def slots_in(term: Term) -> list[int]:
    return sorted(leaf.value for leaf in term.leaves)


class Slots:
    """A *cell* is a slot whose formula is constant between events; the kernel keeps cells up to date.

    A *routine* is a list of formulas that the kernel runs on demand. Parameters, and whatever depends on them alone,
    become slots with initial values, so the code does not depend on their values.
    """

    def __init__(self, number: Callable[[Term], Term]) -> None:
        self.number = number
        self.values: list[float] = []
        self.labels: list[str] = []
        self.cells: list[Assignment] = []
        self.routines: list[tuple[str, list[Assignment]]] = []
        self._lowered: dict[Term, Term] = {}
        self._homes: dict[Term, int] = {}
        self._moving: set[Term] = set()
        self._sizes: dict[Term, int] = {}
        self.gates = Gates(self.new, self.values, number)

    def new(self, label: str, value: float = 0.0, leaf: Term | None = None, moves: bool = False) -> int:
        """A new slot, which stands for `leaf`. One that `moves` can change unannounced, so no cell may read it."""
        slot = len(self.values)
        self.values.append(value)
        self.labels.append(label)
        if leaf is not None:
            self._lowered[leaf] = slot_term(slot)
        if moves:
            self._moving.add(slot_term(slot))
        return slot

    def of(self, term: Term, label: str = "") -> int:
        """A slot that always holds the value of a term that is constant between events."""
        return self.gates.slot(term) if self._is_logic(term) else self._home(self.lower(term), label)

    def new_flag(self, label: str, value: float, leaf: Term | None = None) -> int:
        slot = self.new(label, value, leaf)
        self.gates.flags[leaf or slot_term(slot)] = slot
        return slot

    def _is_logic(self, term: Term) -> bool:
        return not self.is_fixed(term) and self.gates.can_hold(term)

    def routine(self, title: str, assignments: Iterable[tuple[int, Term]]) -> int:
        self.routines.append((title, [(slot, self.lower(term)) for slot, term in assignments]))
        return len(self.routines) - 1

    def is_fixed(self, term: Term) -> bool:
        return all(leaf.op == "name" for leaf in term.leaves)

    def moves(self, term: Term) -> bool:
        return not self.lower(term).leaves.isdisjoint(self._moving)

    def lower(self, term: Term) -> Term:
        """The term over slots. Its large parts become cells, so that a change recomputes little."""
        if term.is_const or term.op == "slot":
            return term
        if term not in self._lowered:
            if self.is_fixed(term):
                self.new("_".join(sorted(leaf.value for leaf in term.leaves)), self.number(term).value, term)
            elif len(term.leaves) > _WIDEST and self._is_logic(term):
                self._lowered[term] = slot_term(self.gates.slot(term))
            else:
                self._lowered[term] = self._branch(term, [self.lower(arg) for arg in self._operands(term)])
        return self._lowered[term]

    def _operands(self, term: Term) -> Sequence[Term]:
        """Of a wide `and` or `or`, all that a gate can hold becomes one operand."""
        if term.op not in ("and", "or") or len(term.args) <= _WIDEST:
            return term.args
        logic = {arg: None for arg in term.args if self._is_logic(arg)}
        others = [arg for arg in term.args if arg not in logic]
        return [make(term.op, *logic), *others] if logic and others else term.args

    def _branch(self, term: Term, args: list[Term]) -> Term:
        assert args, f"{show(term)} has no slot"
        if any(not arg.leaves.isdisjoint(self._moving) for arg in args):
            steady = [arg for arg in args if arg.leaves.isdisjoint(self._moving)]
            if term.op in ("add", "mul") and len(steady) > 1:
                merged = self._branch(term, steady)
                args = [merged, *(arg for arg in args if not arg.leaves.isdisjoint(self._moving))]
            args = [self._cut(arg) if arg.leaves.isdisjoint(self._moving) else arg for arg in args]
            return make(term.op, *args, value=term.value)
        while len(args) > _WIDEST:
            groups = [args[start : start + _WIDEST] for start in range(0, len(args), _WIDEST)]
            args = [self._cut(self._branch(term, group)) for group in groups]
        if sum(map(self._size, args)) > _LARGEST:
            args = [self._cut(arg) if self._size(arg) > 3 else arg for arg in args]
        # `make` would spread nested sums out again.
        is_alone = len(args) == 1 and term.op in ("add", "mul", "and", "or")
        return args[0] if is_alone else Term(term.op, tuple(args), term.value)

    def _size(self, term: Term) -> int:
        if term not in self._sizes:
            self._sizes[term] = 1 + sum(map(self._size, term.args))
        return self._sizes[term]

    def _cut(self, lowered: Term) -> Term:
        return slot_term(self._home(lowered, "")) if lowered.args else lowered

    def _home(self, lowered: Term, label: str) -> int:
        if lowered.op == "slot":
            return lowered.value
        if lowered not in self._homes:
            self._homes[lowered] = self.new(label or "part", lowered.value if lowered.is_const else 0.0)
            if not lowered.is_const:
                assert lowered.leaves.isdisjoint(self._moving), label
                self.cells.append((self._homes[lowered], lowered))
        return self._homes[lowered]
