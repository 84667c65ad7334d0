"""What a model is like in ordinary times, from a few plain histories, and how long its waits are."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import NOW, ONE, Term, const, make, mode, rewrite, var
from pdmpdsl.engines.simulation.compiler.law_tables import law_table
from pdmpdsl.engines.simulation.compiler.program import Program
from pdmpdsl.engines.simulation.compiler.static_bounds import Possibilities
from pdmpdsl.engines.simulation.kernels.weighted_record import AGE_STEPS, STEPS_PER_DOUBLING, YOUNGEST_POWER
from pdmpdsl.process.flat import FlatTransition

_DOUBLINGS, _PARTS = np.divmod(np.arange(AGE_STEPS + 1), STEPS_PER_DOUBLING)
AGES = 2.0 ** (YOUNGEST_POWER + _DOUBLINGS) * (1 + _PARTS / STEPS_PER_DOUBLING)
_OLD = 100.0
"""A cumulative hazard that no copy outlives."""
_AGED = 3.0
"""Beyond this one the hazard counts as level. The oldest parts are rare, but hardly more dangerous for that."""
_HUGE = 1e100
_LONG = 1e3
"""In the long run, a mode with no way out is taken to last for this many calm spells."""


@lru_cache(maxsize=256)
def tables_by_age(law: Term | None) -> tuple[Floats, Floats]:
    """The hazard and the time left, at each step of age; for None, those of a rate of 1.

    The time left is the mean of the exponential law with the same third moment: long repairs cause most outages.
    """
    if law is None:
        return np.ones(AGE_STEPS), np.ones(AGE_STEPS)
    further, weights = np.polynomial.laguerre.laggauss(10)
    with np.errstate(all="ignore"):
        if law.value.family == "Weibull":
            shape, scale = (each.value for each in canonical_arguments(law))
            totals = np.minimum((AGES / scale) ** shape, _HUGE)
            ends = scale * (totals[:-1, None] + further) ** (1 / shape)
        else:
            table = law_table(law)
            totals = np.interp(AGES, table.ages, table.totals)
            ends = np.interp(totals[:-1, None] + further, table.totals, table.ages)
        waits = np.cbrt(np.clip(ends - AGES[:-1, None], 0, _HUGE) ** 3 @ weights / 6)
        hazards = np.diff(totals) / np.diff(AGES)
        last = max(np.count_nonzero((totals[1:] < min(_OLD, totals[-1])) & (waits > 0)) - 1, 0)
        waits[last:], hazards[last:] = max(waits[last], 1 / _HUGE), hazards[last]
        aged = min(max(np.count_nonzero(totals[1:] < _AGED) - 1, 0), last)
        hazards[aged:] = np.minimum(hazards[aged:], hazards[aged])
        # A law that cannot end yet must still be seen to come nearer.
        return np.maximum(hazards, 1e-3 * np.minimum(AGES[:-1] / waits[0], 1) ** 4 / waits[0]), waits


class Survey:
    """`final` holds the last slots and the time of some histories. `horizon` is how long weighted ones will be.

    `calm` is a time within which something usually happens.
    """

    def __init__(
        self,
        program: Program,
        possibilities: Possibilities,
        final: Floats,
        horizon: float,
        calm: float,
        is_steady: bool,
    ) -> None:
        self.is_steady = is_steady
        self.possibilities, self.model, self.horizon, self.calm = possibilities, possibilities.model, horizon, calm
        self.time = float(np.median(final[:, -1]))
        self.slots: dict[Term, int] = {var(path): slot for slot, path in enumerate(program.variables)}
        self.state = {leaf: const(np.median(final[:, slot])) for leaf, slot in self.slots.items()}
        self.state[NOW] = const(self.time)
        self.modes: dict[str, str] = {}
        for machine in program.machines:
            leaves, first = [mode(machine.path, name) for name in machine.modes], len(self.slots)
            self.slots |= {leaf: first + at for at, leaf in enumerate(leaves)}
            commonest = int(final[:, first : first + len(leaves)].sum(axis=0).argmax())
            self.modes[machine.path] = machine.modes[commonest]
            self.state |= {leaf: const(at == commonest) for at, leaf in enumerate(leaves)}
        self._values: dict[Term, Term] = {}
        by_path = {each.path: each for each in self.model.transitions}
        compiled = [program.transitions[index] for index in program.executable.tables["timer_transition"]]
        self.timers = [by_path[each.path] for each in compiled]
        self.timer_of = {each.path: timer for timer, each in enumerate(compiled)}
        self.laws = [by_path[each.path].value if each.trigger == "law" else None for each in compiled]
        self.exits: dict[Term, list[FlatTransition]] = defaultdict(list)
        for each in self.model.transitions:
            self.exits[each.in_source].append(each)

    def usual(self, term: Term) -> float:
        """The term's value in the usual state."""
        return float(rewrite(term, lambda leaf: self.state.get(leaf, leaf), self._values).value)

    def pace(self, transition: FlatTransition) -> Term:
        """How fast the timer runs while it is enabled."""
        if transition.trigger == "rate":
            return make("mul", transition.value, transition.speed)
        is_followed_as_rate = transition.trigger == "law" and self.laws[self.timer_of[transition.path]] is None
        return ONE if transition.clock or is_followed_as_rate else transition.speed

    def working_pace(self, transition: FlatTransition) -> float:
        """Its usual pace, or if it is usually at rest, its highest."""
        pace = self.pace(transition)
        paces = self.usual(pace), self.possibilities.interval(pace)[1]
        return next((each for each in paces if 0 < each < math.inf), 1.0)

    def usually_runs(self, transition: FlatTransition) -> bool:
        return self.usual(transition.enabled) > 0 and self.usual(self.pace(transition)) > 0

    def wait(self, transition: FlatTransition) -> float:
        """Roughly how long the transition takes to come, once it can. Infinite if that is not known."""
        if transition.trigger == "at":
            return transition.period.value / 2 if transition.period else math.inf
        if transition.path not in self.timer_of:
            return math.inf
        law = self.laws[self.timer_of[transition.path]]
        length = transition.value.value if transition.trigger == "delay" else tables_by_age(law)[1][0]
        return float(length / self.working_pace(transition)) or math.inf

    def mean_rate(self, timer: int) -> float:
        """How often a random timer runs out while it is enabled, on average over a history."""
        pace, hazards = self.working_pace(self.timers[timer]), tables_by_age(self.laws[timer])[0]
        spans = np.diff(np.minimum(AGES, pace * self.horizon))
        totals = np.r_[0, np.cumsum(hazards * spans)]
        lived = np.exp(-totals[:-1]) * spans * special.exprel(-hazards * spans)
        return float(-pace * np.expm1(-totals[-1]) / lived.sum()) if totals[-1] > 0 else 0.0

    def stay(self, held: Term) -> float:
        """Roughly how long a mode lasts."""
        waits = [self.typical_wait if each.trigger == "when" else self.wait(each) for each in self.exits[held]]
        return min(min(waits, default=math.inf), self.horizon, _LONG * self.calm if math.isinf(self.horizon) else _HUGE)

    @cached_property
    def typical_wait(self) -> float:
        """The length of a middling repair."""
        waits = [self.wait(each) for each in self.timers if not self.usually_runs(each)]
        waits = waits or [self.wait(each) for each in self.model.transitions]
        return min(float(np.median([each for each in waits if each < math.inf] or [self.calm])), self.horizon)
