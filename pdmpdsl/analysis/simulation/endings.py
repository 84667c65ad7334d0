"""What may still happen to a history, given the modes that it ended in."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.compiler.simulation.possibilities import Modes, Possibilities
from pdmpdsl.compiler.simulation.program import Program
from pdmpdsl.solvers.simulation.batches import Floats


class Outlook:
    """Asks a question once for each combination of classes of modes that histories end in."""

    def __init__(self, program: Program, possibilities: Possibilities, question: Callable[[Modes], bool]) -> None:
        self._possibilities, self._question = possibilities, question
        self._first = len(program.variables)
        self._modes = [(each.path, name) for each in program.model.machines for name in each.modes]
        self._answers: dict[bytes, bool] = {}

    def __call__(self, final: Floats) -> NDArray[np.bool_]:
        machines, classes = self._possibilities.model.machines, self._possibilities.classes
        active = final[:, self._first : self._first + len(self._modes)] > 0
        ends = np.array([classes[each] for each in self._modes], int)[active.nonzero()[1]].reshape(
            len(final), len(machines)
        )
        distinct, which = (
            np.unique(ends, axis=0, return_inverse=True) if machines else (ends[:1], np.zeros(len(final), int))
        )
        for end in distinct:
            if end.tobytes() not in self._answers:
                start = [
                    [m for m in each.modes if classes[each.path, m] == at]
                    for each, at in zip(machines, end, strict=True)
                ]
                self._answers[end.tobytes()] = self._question(self._possibilities.reachable(start))
        return np.array([self._answers[end.tobytes()] for end in distinct], bool)[which.ravel()]
