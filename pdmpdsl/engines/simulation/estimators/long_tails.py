"""Laws whose tails reach beyond the histories, so that no history shows all of their long run."""

from __future__ import annotations

import math
from collections import Counter

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.simulation.compiler.law_tables import law_table
from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities

_OFTEN = 30
"""Another way out of a mode that was taken this often is trusted to cut its long stays short."""


class LongTails:
    """Watches the waits that come again and again, with a law that may fall off as slowly as a power."""

    def __init__(self, program: Program, possibilities: Possibilities) -> None:
        self.program, self.possibilities, self.waits = program, possibilities, possibilities.with_any_tail()
        if self.waits:
            classes, moves = possibilities.classes, possibilities.moves(possibilities.from_start)
            again = {way.path for way, to in moves if classes[way.in_source.value] == classes[way.machine or "", to]}
            self.waits = [each for each in self.waits if each.machine is None or each.path in again]

    def shares_beyond(self, time: float, taken: Floats) -> dict[str, float]:
        """By transition, the share of its mean wait that lies beyond this time. It is 1 if there is no finite mean."""
        counts = {self.program.transitions[index].path: taken[index] for index in self.program.own}
        exits, shares = Counter[Term](), {}
        for each in self.possibilities.model.transitions if self.waits else ():
            exits[each.in_source] += counts.get(each.path, 0) if each.machine is not None else 0
        for each in self.waits:
            if exits[each.in_source] - counts.get(each.path, 0) < _OFTEN:
                fastest = self.possibilities.interval(each.speed)[1]
                shares[each.path] = law_table(each.value).share_beyond(time * (fastest if fastest < math.inf else 1))
        return shares
