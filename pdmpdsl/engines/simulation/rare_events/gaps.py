"""The chance that a variable reaches a level, by its jumps or by its flow."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import NOW, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.engines.simulation.compiler.law_tables import law_table
from pdmpdsl.engines.simulation.rare_events.circuits import NEVER
from pdmpdsl.process.flat import FlatTransition

if TYPE_CHECKING:
    from pdmpdsl.engines.simulation.rare_events.causes import Causes

_FEWEST_STEPS, _UNKNOWN_STEPS, _MOST_STEPS = 4, 12, 40
"""Into how many steps a gap is cut. Too few would rank its states coarsely, and too many would underflow."""
_NEARLY = 0.98
"""The share of the way to the level at which the flow is looked at. On the level it may have stopped."""


class Gap(NamedTuple):
    """`term` has to rise to `level`, by steps of `step`. It rises at the rate `drift` in any case."""

    term: Term
    level: float
    step: float
    drift: float
    is_whole: bool


class Gaps:
    def __init__(self, causes: Causes) -> None:
        self.causes, self.circuit, self.survey = causes, causes.circuit, causes.survey
        self.found: dict[Gap, int] = {}
        self._variables = {var(each.path): each for each in self.survey.model.variables}
        self._start = {leaf: self._mean(each.initial) for leaf, each in self._variables.items()} | {NOW: ZERO}

    def closing(self, term: Term, level: float) -> int:
        """The node for the chance that the term comes to `level` or more."""
        circuit, survey = self.circuit, self.survey
        width = level - survey.usual(term)
        if not width > 0:  # usually closed
            return self._power(circuit.constant(0.5), Gap(term, level, math.inf, 0.0, True))
        jumps, velocity = self._jumps(term), self._velocity(term, width)
        never_falls = min(jumps, default=0) >= 0 and survey.possibilities.interval(velocity)[0] >= 0
        risen = survey.usual(subtract(term, substitute(term, self._start)))
        drift = risen / survey.time if never_falls and min(risen, survey.time) > 0 and not survey.is_steady else 0.0
        closed = self._power(NEVER, Gap(term, level, math.inf, 0.0, True))
        ways = [closed]
        for rise, transitions in jumps.items():
            if rise > 0:
                base = circuit.any_of(map(self.causes.taken, transitions))
                gap = Gap(term, level, max(rise, width / _MOST_STEPS), drift, True)
                ways.append(base if rise >= width and not drift else self._power(base, gap))
        if (fastest := survey.possibilities.interval(velocity)[1]) > 0:
            step = min(max(fastest * survey.typical_wait, width / _MOST_STEPS), width / _FEWEST_STEPS)
            creeping = self._power(circuit.constant(1 / math.e), Gap(term, level, step, drift, False))
            ways.append(circuit.both(creeping, self.causes.sums.reaching(velocity, 1e-300)))
        if any(leaf.op != "var" for leaf in term.leaves) and len(ways) == 1:
            gap = Gap(term, level, width / _UNKNOWN_STEPS, drift, False)
            ways.append(self._power(circuit.constant(1 / math.e), gap))
        return circuit.any_of(ways)

    def _power(self, base: int, gap: Gap) -> int:
        return self.circuit.power(base, self.found.setdefault(gap, len(self.found)))

    def _jumps(self, term: Term) -> dict[float, list[FlatTransition]]:
        """The transitions that move the term, by how much they usually do."""
        jumps = defaultdict(list)
        for each in self.survey.model.transitions:
            if changes := {var(path): self._mean(new) for path, new in each.resets if var(path) in term.leaves}:
                rise = self.survey.usual(subtract(substitute(term, changes), term))
                # A reset that usually changes nothing, such as one to 0, undoes what the others did.
                jumps[float(f"{rise:.9g}") if math.isfinite(rise) and rise else -math.inf].append(each)
        return jumps

    def _velocity(self, term: Term, width: float) -> Term:
        """How fast the flows raise the term near its level, if it is taken to be linear in each variable."""
        usual, speeds = self.survey.usual, []
        leaves = sorted(term.leaves & self._variables.keys(), key=repr)
        moving = [leaf for leaf in leaves if self._variables[leaf].velocity != ZERO]
        for leaf in moving:
            nudge = 1e-4 * (abs(usual(leaf)) or width)
            slope = usual(subtract(substitute(term, {leaf: const(usual(leaf) + nudge)}), term)) / nudge
            if slope and math.isfinite(slope):
                near = const(usual(leaf) + _NEARLY * width / slope / len(moving))
                speeds.append(make("mul", const(slope), substitute(self._variables[leaf].velocity, {leaf: near})))
        return make("add", *speeds)

    def _mean(self, term: Term) -> Term:
        """The term with the mean of each law in it."""
        if not term.args and term.op != "law":
            return term
        if term.op != "law":
            return make(term.op, *map(self._mean, term.args), value=term.value)
        arguments = (substitute(self._mean(arg), self.survey.state) for arg in term.args)
        law = Term("law", tuple(arguments), term.value)
        low, high = self.survey.possibilities.interval(law)
        if math.isfinite(high - low):
            return const((low + high) / 2)
        is_exponential = law.value.family == "Exponential"
        return const(1 / canonical_arguments(law)[0].value if is_exponential else law_table(law).mean)
