"""What may still happen to a history, given the state that it ended in."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.compiler.intervals import Modes
from pdmpdsl.engines.simulation.compiler.monotone_variables import approaches
from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities


class Outlook:
    """Asks a question once for each combination of classes of modes that histories end in."""

    def __init__(self, program: Program, possibilities: Possibilities, question: Callable[[Modes], bool]) -> None:
        self._possibilities, self._question = possibilities, question
        self._first = len(program.variables)
        self._modes = [(each.path, name) for each in program.machines for name in each.modes]
        self._answers: dict[bytes, bool] = {}

    def __call__(self, final: Floats) -> NDArray[np.bool_]:
        """The answer for each row of a batch's final slots."""
        machines, classes = self._possibilities.model.machines, self._possibilities.classes
        if not machines:
            return np.full(len(final), self._answer(np.empty(0, int)))
        active = final[:, self._first : self._first + len(self._modes)].nonzero()[1]
        ends = np.array([classes[each] for each in self._modes], int)[active].reshape(len(final), len(machines))
        distinct, which = np.unique(ends, axis=0, return_inverse=True)
        return np.array([self._answer(end) for end in distinct], bool)[which.ravel()]

    def _answer(self, end: NDArray[np.int_]) -> bool:
        if end.tobytes() not in self._answers:
            classes, machines = self._possibilities.classes, zip(self._possibilities.model.machines, end, strict=True)
            start = [[name for name in each.modes if classes[each.path, name] == at] for each, at in machines]
            self._answers[end.tobytes()] = self._question(self._possibilities.reachable(start))
        return self._answers[end.tobytes()]


class FinalChanges:
    """The changes that are never undone: a component leaves some modes for good, or wear reaches a level."""

    def __init__(self, program: Program, possibilities: Possibilities) -> None:
        self._modes = Outlook(program, possibilities, lambda modes: bool(possibilities.irreversible(modes)))
        self._levels = []
        for each in approaches(possibilities):
            if possibilities.may_hold(each.moves, possibilities.from_start):
                may_move = Outlook(program, possibilities, partial(possibilities.may_hold, each.moves))
                self._levels.append((each, program.variables.index(each.variable), may_move))
        self.may_split = bool(possibilities.irreversible(possibilities.from_start))
        """Whether histories may end in different classes of modes."""
        self.exist = self.may_split or bool(self._levels)

    def pending(self, final: Floats) -> NDArray[np.bool_]:
        """For each row of a batch's final slots, whether such a change may yet come."""
        pending = self._modes(final)
        for approach, slot, may_move in self._levels:
            pending |= (approach.direction * (approach.mark - final[:, slot]) > 0) & may_move(final)
        return pending
