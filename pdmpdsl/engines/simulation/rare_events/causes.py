"""Reads from a model what it takes for a condition to hold: its cut sets, as a circuit.

A mode holds already, or comes by a transition whose source, guard and trigger must come about in turn. What is usually
true is not traced back, which keeps repairs and queues out of the circuit.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

from pdmpdsl.core.terms import COMPARISONS, Term, const, make, mode, substitute, subtract, var
from pdmpdsl.engines.simulation.rare_events.circuits import ALWAYS, NEVER, Circuit
from pdmpdsl.engines.simulation.rare_events.gaps import Gaps
from pdmpdsl.engines.simulation.rare_events.sums import Sums, machine_of
from pdmpdsl.engines.simulation.rare_events.survey import Survey
from pdmpdsl.process.flat import FlatTransition

_LIKELY = 0.5
"""The chance given to what is usually true, while it is not."""
_MUCH_FASTER = 10
"""A transition that can be this much faster than usual also counts at its highest pace."""
_MARGIN = 1e-9
"""Tells `<` from `<=`, relative to the size of the two sides."""


class Causes:
    """Leaves are ("timer", index), ("mode", term), ("constant", chance), and ("chance", chance, name)."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.circuit = survey, Circuit()
        self.modes = {each.path: each.modes for each in survey.model.machines}
        self.gaps, self.sums = Gaps(self), Sums(self)
        self._entries: dict[Term, list[tuple[FlatTransition, Term]]] = defaultdict(list)
        self._firers: dict[str, list[FlatTransition]] = defaultdict(list)
        for each in survey.model.transitions:
            for target, weight in each.branches:
                self._entries[mode(each.machine or "", target)].append((each, weight))
            for path in each.fire:
                self._firers[path].append(each)
        self._known: dict[object, int] = {}
        self._open: set[object] = set()
        """The modes and transitions that are being traced back. None can be its own cause."""

    def of(self, condition: Term, holds: bool = True) -> int:
        """The node for the chance that the condition comes to hold, or to fail."""
        if condition.is_const:
            return int(bool(condition.value) == holds)
        if (condition, holds) not in self._known:
            self._known[condition, holds] = self._read(condition, holds)
        return self._known[condition, holds]

    def _read(self, condition: Term, holds: bool) -> int:
        op, args = condition.op, condition.args
        if (machine := machine_of(condition)) is not None:
            return self.of_modes(machine, (bool(each) == holds for each in self.by_mode(condition, machine)))
        if op == "not":
            return self.of(args[0], not holds)
        if op in ("and", "or"):
            groups = defaultdict(list)  # the modes of one component exclude each other, so they are read together
            for arg in args:
                groups[arg if (machine := machine_of(arg)) is None else machine].append(arg)
            nodes = [self.of(make(op, *group), holds) for group in groups.values()]
            return self.circuit.all_of(nodes) if (op == "and") == holds else self.circuit.any_of(nodes)
        if op not in COMPARISONS:
            return self.sums.reaching(condition if holds else subtract(const(1), condition), 0.5)
        margin = _MARGIN * max(abs(self.survey.usual(each)) for each in args) or 1e-300
        if op == "eq":
            sides = [self.sums.reaching(subtract(*pair), -margin if holds else margin) for pair in (args, args[::-1])]
            return self.circuit.all_of(sides) if holds else self.circuit.any_of(sides)
        lesser, greater = args if holds else args[::-1]
        return self.sums.reaching(subtract(greater, lesser), margin if (op == "lt") == holds else -margin)

    def by_mode(self, term: Term, machine: str) -> list[float]:
        """The values of a term that depends on one component alone."""
        cases = ({leaf: const(leaf.value[1] == name) for leaf in term.leaves} for name in self.modes[machine])
        return [substitute(term, case).value for case in cases]

    def of_modes(self, machine: str, chosen: Iterable[bool]) -> int:
        """The chance that the component is, or comes to be, in one of the chosen modes."""
        names = [name for name, is_chosen in zip(self.modes[machine], chosen, strict=True) if is_chosen]
        if len(names) == len(self.modes[machine]):
            return ALWAYS
        circuit, wanted = self.circuit, tuple(mode(machine, name) for name in names)
        if wanted in self._known:
            return self._known[wanted]
        held = circuit.any_of(circuit.leaf(("mode", each)) for each in wanted)
        if self.survey.modes[machine] in names:
            return circuit.either(held, circuit.constant(_LIKELY))
        if not (fresh := [each for each in wanted if each not in self._open]):
            return held
        self._open.update(fresh)
        entries = [
            circuit.both(self.taken(transition), self._branching(transition, weight))
            for each in fresh
            for transition, weight in self._entries[each]
            if transition.in_source not in self._open
        ]
        self._open.difference_update(fresh)
        self._known[wanted] = circuit.either(held, circuit.any_of(entries))
        return self._known[wanted]

    def taken(self, transition: FlatTransition) -> int:
        """The chance that the transition is taken, by its own trigger or with another."""
        if transition.path in self._open:
            return NEVER
        self._open.add(transition.path)
        triggers = [self._triggered(transition), *map(self.taken, self._firers[transition.path])]
        machine = transition.machine
        is_ready = machine is None or self.survey.modes[machine] == transition.source
        needs = [ALWAYS if is_ready else self.of(transition.in_source), self.of(transition.guard)]
        self._open.remove(transition.path)
        return self.circuit.all_of([self.circuit.any_of(triggers), *needs])

    def _triggered(self, transition: FlatTransition) -> int:
        survey, circuit = self.survey, self.circuit
        if transition.trigger == "when":
            return self.of(transition.value)
        if transition.trigger == "at":
            return self._chance(survey.typical_wait / survey.wait(transition) or _LIKELY, transition.path)
        if transition.trigger == "delay" and transition.clock:
            return self.of(make("le", transition.value, var(transition.clock)))
        if transition.path not in survey.timer_of:
            return NEVER
        event, pace = circuit.leaf(("timer", survey.timer_of[transition.path]), is_event=True), survey.pace(transition)
        (lowest, highest), usual = survey.possibilities.interval(pace), survey.usual(pace)
        if not highest > 0:
            return NEVER
        if not usual > 0 or (lowest <= 0 and not pace.variables):
            event = circuit.both(event, self.sums.reaching(pace, 1e-300))
        if not 0 < _MUCH_FASTER * usual < highest < math.inf:
            return event
        hurried = self._chance(highest / usual * survey.typical_wait / survey.wait(transition), transition.path)
        return circuit.either(event, circuit.both(hurried, self.sums.reaching(pace, highest / 2)))

    def _branching(self, transition: FlatTransition, weight: Term) -> int:
        highest = self.survey.possibilities.interval(weight)[1]
        if 0 < (usual := self.survey.usual(weight)) < highest:
            highest = usual
        chance = ALWAYS if highest > _LIKELY else self._chance(highest, (transition.path, weight))
        return self.circuit.both(chance, self.sums.reaching(weight, 1e-300))

    def _chance(self, chance: float, name: object) -> int:
        return self.circuit.leaf(("chance", min(chance, _LIKELY), name), is_event=True) if chance > 0 else NEVER
