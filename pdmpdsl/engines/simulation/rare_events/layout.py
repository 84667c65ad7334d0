"""Lays an importance function out in the tables that the weighted kernel reads."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pdmpdsl.core.terms import TRUE, Term, is_random, mode
from pdmpdsl.engines.simulation.kernels.weighted_record import AGE_STEPS
from pdmpdsl.engines.simulation.rare_events.causes import Causes
from pdmpdsl.engines.simulation.rare_events.circuits import ALWAYS, NEVER, POWER, below
from pdmpdsl.engines.simulation.rare_events.gaps import Gap
from pdmpdsl.engines.simulation.rare_events.quiet_cuts import QuietCuts
from pdmpdsl.engines.simulation.rare_events.survey import tables_by_age
from pdmpdsl.process.flat import FlatTransition

_SHARED = object()
"""Stands for the crews, spares and whatever else repairs wait for."""
_SPARE_CONSTANTS = 4
"""Gates take turns among copies of 0 and 1, so that the processor need not add to one slope gate after gate."""
_RARE_BRANCH = 0.1
"""Branches are tilted if some branch can be less likely than this."""


def _integers(values: Any) -> Any:
    return np.array(list(values), np.int64)


def _reals(values: Any) -> Any:
    return np.array(list(values), np.float64)


def _owners(transition: FlatTransition) -> list[Hashable]:
    machine = transition.path if transition.machine is None else transition.machine
    return [machine, *(path for path, _ in transition.resets)]


class Layout:
    """The circuit for one rare condition. `gap_terms` must be computed as measures, for the kernel to read."""

    def __init__(self, causes: Causes, goal: Term) -> None:
        self.causes, self.survey, self.circuit, self.goal = causes, causes.survey, causes.circuit, goal
        self.cuts = list(self.circuit.alternatives(causes.of(goal)))
        self.used = sorted(below(self.circuit.gates, (node for cut in self.cuts for node in cut)))
        self.leaves: dict[int, Any] = {
            node: self.circuit.leaves[node] for node in self.used if node in self.circuit.leaves
        }
        self.gates = [node for node in self.used if node in self.circuit.gates]
        self.every_gap = list(causes.gaps.found)
        powers = (self.circuit.gates[node] for node in self.gates)
        self.gaps: list[Gap] = [self.every_gap[at] for at in sorted({at for _, at, kind in powers if kind == POWER})]
        self.gap_terms = list(dict.fromkeys(each.term for each in self.gaps))
        self.causal = {key[1] for key in self.leaves.values() if key[0] == "timer"}
        self.held = [key[1] for key in self.leaves.values() if key[0] == "mode"]
        timers = enumerate(self.survey.timers)
        self.recoveries = {at: each for at, each in timers if not (at in self.causal or self.survey.usually_runs(each))}

    @property
    def creeps(self) -> bool:
        """Whether the importance rises by itself, with a flow or as a long delay runs out."""
        survey, timers = self.survey, (self.survey.timers[at] for at in self.causal)
        is_timed = any(each.trigger == "delay" and survey.wait(each) > survey.typical_wait for each in timers)
        return is_timed or any(not each.is_whole for each in self.gaps)

    def tables(self, gap_slots: dict[Term, int]) -> dict[str, Any]:
        """Those fields of `Weighted` that describe the importance function."""
        gaps = {
            "gap_slot": _integers(gap_slots[each.term] for each in self.gaps),
            "gap_level": _reals(each.level for each in self.gaps),
            "gap_step": _reals(each.step for each in self.gaps),
            "gap_drift": _reals(each.drift for each in self.gaps),
            "gap_is_whole": _integers(each.is_whole for each in self.gaps),
        }
        tables = gaps | self._nodes() | self._timers() | self._windows()
        return tables | QuietCuts(self, tables).tables() | {"has_rare_outcomes": self._has_rare_outcomes()}

    def _nodes(self) -> dict[str, Any]:
        timers = len(self.survey.timers)
        modes = [node for node, key in self.leaves.items() if key[0] == "mode"]
        constants = [node for node, key in self.leaves.items() if key[0] in ("constant", "chance")]
        constants += [NEVER, ALWAYS] * _SPARE_CONSTANTS
        places = {node: key[1] for node, key in self.leaves.items() if key[0] == "timer"}
        places |= {node: timers + at for at, node in enumerate([*modes, *constants, *self.gates])}
        chance = np.zeros(timers + len(modes) + len(constants) + len(self.gates))
        first_gate = len(chance) - len(self.gates)
        chance[timers + len(modes) : first_gate] = [self.circuit.leaves[node][1] for node in constants]  # type: ignore[index]
        gap_places, inputs = {gap: at for at, gap in enumerate(self.gaps)}, list[int]()
        for at, (first, second, third) in enumerate(map(self.circuit.gates.__getitem__, self.gates)):
            places[NEVER] = first_gate - 2 * (at % _SPARE_CONSTANTS + 1)
            places[ALWAYS] = places[NEVER] + 1
            others = (gap_places[self.every_gap[second]], POWER) if third == POWER else (places[second], places[third])
            inputs += places[first], *others
        return {
            "chance": chance,
            "held_modes": len(modes),
            "held_slot": _integers(self.survey.slots[each] for each in self.held),
            "first_gate": first_gate,
            "cut_input": _integers(places[node] for cut in self.cuts for node in (*cut, ALWAYS)[:2]),
            "gate_input": _integers(inputs),
        }

    def _timers(self) -> dict[str, Any]:
        survey = self.survey
        rows = {law: at for at, law in enumerate(dict.fromkeys([None, *survey.laws]))}
        hazards, waits = zip(*map(tables_by_age, rows), strict=True)
        is_delay = [each.trigger == "delay" for each in survey.timers]
        threats = [at for at in range(len(survey.timers)) if not (is_delay[at] or at in self.recoveries)]
        delays = [at for at in sorted(self.causal) if is_delay[at]]
        return {
            "recoveries": len(self.recoveries),
            "recovery": _integers(self.recoveries),
            "threats": len(threats),
            "threat": _integers(threats),
            "threatening_delays": len(delays),
            "threatening_delay": _integers(delays),
            "timer_row": _integers(AGE_STEPS * rows[law] for law in survey.laws),
            "usual_pace": _reals(map(survey.working_pace, survey.timers)),
            "hazard_by_age": np.concatenate(hazards),
            "wait_by_age": np.concatenate(waits),
            "first_interval": min(survey.calm, survey.typical_wait / 2 if self.creeps else math.inf),
            "longest_interval": survey.calm,
        }

    def _windows(self) -> dict[str, Any]:
        survey, owners, numbers = self.survey, self._groups(), dict[Hashable, int]()

        def group_of(owner: Hashable) -> int:
            return numbers.setdefault(owners[owner if owner in owners else _SHARED], len(numbers))

        recovering = {each.path for each in self.recoveries.values()}
        stays = [
            each
            for each in self.held
            if survey.modes[each.value[0]] != each.value[1]
            and not any(way.trigger == "when" or way.path in recovering for way in survey.exits[each])
        ]
        own = [self._window_after(each) for each in survey.timers]
        return {
            "timer_group": _integers(group_of(_owners(each)[0]) for each in survey.timers),
            "own_window": _reals(own),
            "idle_window": min((own[at] for at in self.causal), default=survey.typical_wait),
            "longest_own_window": max((own[at] for at in self.causal), default=survey.typical_wait),
            "stays": len(stays),
            "stay_slot": _integers(survey.slots[each] for each in stays),
            "stay_window": _reals(map(survey.stay, stays)),
            "stay_group": _integers(group_of(each.value[0]) for each in stays),
            "groups": len(numbers),
        }

    def _window_after(self, transition: FlatTransition) -> float:
        """How long the harm that a transition does is likely to last."""
        survey, timers = self.survey, self.survey.timer_of
        moved = [transition, *(survey.timers[timers[path]] for path in transition.fire if path in timers)]
        targets = [mode(each.machine or "", target) for each in moved for target, _ in each.branches]
        return max(map(survey.stay, targets), default=survey.typical_wait)

    def _groups(self) -> DisjointSet:
        """Parts share a window if they are in one cut set, or if their repairs may wait for each other."""
        owners = DisjointSet([_SHARED])

        def join(members: list[Hashable]) -> None:
            for each in members:
                owners.add(each)
                owners.merge(each, members[0])

        one_below: dict[int, list[Hashable]] = {}
        for node in self.used:  # inputs come before their gates
            inputs: tuple[int, ...] = self.circuit.gates.get(node, ())
            inputs = inputs[:1] if POWER in inputs else inputs
            join(members := [*self._owners_of(node), *(owner for each in inputs for owner in one_below[each])])
            one_below[node] = members[:1]
        for nodes in self.cuts:
            join([owner for each in nodes for owner in one_below[each]])
        for each in self.recoveries.values():
            is_apart = each.guard == TRUE and each.speed.is_const and any(one in owners for one in _owners(each))
            join(_owners(each) + [_SHARED] * (not is_apart))
        for each in self.survey.timers:
            if any(one in owners for one in _owners(each)):
                join(_owners(each))
        repaired = {owners[_owners(each)[0]] for each in self.recoveries.values()}
        join([_SHARED, *(each for each in owners if owners[each] not in repaired and each not in self.causes.modes)])
        return owners

    def _owners_of(self, node: int) -> list[Hashable]:
        key: Any = self.leaves.get(node) or ("gate", *self.circuit.gates[node][1:])
        kind, subject, *rest = key
        if kind == "timer":
            return _owners(self.survey.timers[subject])
        if kind == "gate" and rest == [POWER]:
            return [*sorted(self.every_gap[subject].term.variables)]
        return [subject.value[0]] if kind == "mode" else []

    def _has_rare_outcomes(self) -> bool:
        """Whether some branch is unlikely, or a variable that matters is drawn at random."""
        model, gauged = self.survey.model, {path for each in self.gap_terms for path in each.variables}
        values = [reset for each in model.transitions for reset in each.resets]
        values += [(each.path, each.initial) for each in model.variables]
        if any(path in gauged and is_random(value) for path, value in values):
            return True
        weights = {weight for each in model.transitions for _, weight in each.branches}
        weights |= {weight for each in model.machines for weight in each.initial}
        options = (self.causes.sums.values(each) or [self.survey.usual(each)] for each in weights)
        return any(0 < value < _RARE_BRANCH for values in options for value in values)
