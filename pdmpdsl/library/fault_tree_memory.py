"""What the dynamic gates of a fault tree must remember. None has `up`, so none is a leaf or needs a crew.

Where nothing is repaired, the ways back are left out. It then shows in the model's form that a gate's event lasts,
and the reliability of independent branches can be found apart.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.expressions import any_of
from pdmpdsl.language.inspection import holds_in, modes_of, source_of, targets_of
from pdmpdsl.language.members import Mode, Transition


class Order(Component):
    """Whether one event came no later than another."""

    open = Mode(initial=True)
    kept = Mode()
    broken = Mode()

    def _moves(self, first: Any, second: Any, lasts: bool) -> list[Transition]:
        moves = [self.open.to(self.kept, when=first), self.open.to(self.broken, when=second & ~first)]
        if lasts:
            return moves
        return [*moves, self.kept.to(self.open, when=~first), self.broken.to(self.open, when=~second)]


class Claim(Component):
    """Which of the spare gates that share a spare has it.

    The modes go by the gates' ranks and not their names, so that identical branches of a tree can be lumped.
    """

    def __init__(self, gates: Sequence[str], lasts: bool) -> None:
        self.free = Mode(initial=True)
        self.taken_by = [Mode() for _ in gates]
        self._gates = tuple(gates)
        if lasts:
            self.spent = Mode()  # once it has failed, who had it no longer matters
        self._lasts = lasts

    def _held_by(self, gate: str) -> Any:
        return self.taken_by[self._gates.index(gate)]

    def _barred(self, gate: str) -> Any:
        others = [self._held_by(each) for each in self._gates if each != gate]
        return any_of([*others, self.spent] if self._lasts else others)

    def _moves(self, sound: Any, needs: Mapping[str, Any]) -> list[Transition]:
        taken = {gate: self._held_by(gate) for gate in self._gates}
        moves = [self.free.to(taken[gate], when=sound & needed) for gate, needed in needs.items()]
        if self._lasts:
            return moves + [mode.to(self.spent, when=~sound) for mode in (self.free, *taken.values())]
        return moves + [taken[gate].to(self.free, when=~sound | ~needed) for gate, needed in needs.items()]


class Effect(Component):
    """Whether a trigger has brought down what depends on it."""

    def __init__(self, may_miss: bool) -> None:
        self.idle = Mode(initial=True)
        self.struck = Mode()
        if may_miss:
            self.missed = Mode()

    def _moves(self, trigger: Any, probability: Any, lasts: bool) -> list[Transition]:
        odds = {self.struck: 1} if probability is None else {self.struck: probability, self.missed: 1 - probability}
        moves = [self.idle.to(odds, when=trigger)]
        return moves if lasts else moves + [mode.to(self.idle, when=~trigger) for mode in odds]


def stays_down(part: Component) -> bool:
    """Whether the part's own declarations show that it never comes back up."""
    is_up = {mode: holds_in(part, part.up, mode) for mode in modes_of(part)}
    if not is_up or None in is_up.values():
        return False
    for each in members(part, Transition).values():
        source = source_of(part, each)
        if source is not None and not is_up[source] and any(is_up[target] for target in targets_of(part, each)):
            return False
    return True
