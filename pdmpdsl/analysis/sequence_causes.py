"""From the state in which a history failed, to the events that brought it there.

Each transition stamps a variable with the number of its jump, so the final state tells the order. Only what matters is
kept: a part that was mended has no events left, and one that is down but makes no difference is left out.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import FALSE, NOW, ONE, ZERO, Term, const, make, mode, substitute, var
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable, Machine
from pdmpdsl.process.structure.dependence import Member, changed_by, members_in

Events = tuple[str, ...]
_SERIAL = "(jumps)"
_State = Mapping[Term, Floats]


def _stamp(path: str) -> str:
    return f"(order of {path})"


class Causes:
    """For the model's one measure, whose condition is the failure. `stamped` is the model to simulate."""

    def __init__(self, model: FlatModel) -> None:
        plain = model.opened()
        (measure,) = plain.measures.values()
        self._failure, hidden = measure.value, plain.bookkeeping
        self._machines = {each.path: each for each in plain.machines if each.path not in hidden}
        self._variables = {each.path: each for each in plain.variables}
        ups = {part.path: part.up for part in plain.parts}
        self._sound = {path: _sound_mode(each, ups.get(path)) for path, each in self._machines.items()}
        self._changers: dict[Member, list[FlatTransition]] = defaultdict(list)
        self._firers: dict[str, list[FlatTransition]] = defaultdict(list)
        for each in plain.transitions:
            for member in changed_by(each):
                self._changers[member].append(each)
            for path in each.fire:
                self._firers[path].append(each)
        self._reads = cache(self._read_by)
        self._direct = sorted(self._reads(self._failure), key=lambda member: (member[0] != "var", member))
        self.stamped = self._with_stamps(model)

    def _read_by(self, term: Term) -> frozenset[Member]:
        return frozenset(each for each in members_in(term) if each[0] == "var" or each[1] in self._machines)

    def _drivers(self, member: Member) -> frozenset[Member]:
        return self._reads(self._variables[member[1]].velocity) if member[0] == "var" else frozenset()

    def _with_stamps(self, model: FlatModel) -> FlatModel:
        members, paths = list(self._direct), dict[str, None]()
        seen = set(members)
        for member in members:
            changers = self._changers[member]
            paths |= dict.fromkeys(each.path for own in changers for each in (own, *self._firers[own.path]))
            further = self._drivers(member).union(*(self._reads(t.value) for t in changers if t.trigger == "when"))
            members += sorted(further - seen)
            seen |= further
        following = make("add", var(_SERIAL), ONE)
        transitions = tuple(
            replace(each, resets=(*each.resets, (_stamp(each.path), following), (_SERIAL, following)))
            if each.path in paths
            else each
            for each in model.transitions
        )
        stamps = [FlatVariable(path, ZERO, ZERO, const(math.inf), ZERO) for path in (_SERIAL, *map(_stamp, paths))]
        return replace(model, variables=(*model.variables, *stamps), transitions=transitions)

    def count(self, states: _State) -> Counter[Events]:
        """How many of the failed histories followed each sequence."""
        culprits: list[list[Member]] = [[] for _ in states[NOW]]
        for member, rows in self._culprits(states):
            for row in rows.tolist():
                culprits[row].append(member)
        return Counter(self._sequence(states, row, members) for row, members in enumerate(culprits))

    def _culprits(self, states: _State) -> Iterator[tuple[Member, Floats]]:
        """Each member with the rows where it makes the difference. In the others it is put right, and so stays out."""
        values = {leaf: np.array(states[leaf]) for leaf in self._failure.leaves}
        for member in self._direct:
            check_deadline()
            sound, *others = self._alternatives(member)
            rows = np.flatnonzero(np.any([states[leaf] != value for leaf, value in sound.items()], axis=0))
            if not rows.size:
                continue
            some = {leaf: column[rows] for leaf, column in values.items()}
            matters = np.zeros(len(rows), bool)
            for trial in (sound, *others):
                matters |= evaluate(self._failure, some | trial) != 1
            for leaf in sound.keys() & values.keys():
                values[leaf][rows[~matters]] = sound[leaf]
            yield member, rows[matters]

    def _alternatives(self, member: Member) -> list[dict[Term, float]]:
        """The member when all is well, and then its other modes. A random initial value is never matched."""
        kind, path = member
        if kind == "var":
            initial = self._variables[path].initial
            return [{var(path): initial.value}] if initial.is_const else [{var(path): math.nan}, *_extremes(path)]
        modes = self._machines[path].modes
        ordered = sorted(modes, key=lambda each: each != self._sound[path])
        return [{mode(path, each): float(each == active) for each in modes} for active in ordered]

    def _sequence(self, states: _State, row: int, members: list[Member]) -> Events:
        events: dict[str, float] = {}
        direct, seen = set(members), set(members)
        for member in members:
            further = self._drivers(member)
            for depth, (stamp, transition, label) in enumerate(self._steps(states, row, member)):
                is_forced = transition is not None and transition.trigger == "when"
                if transition is not None and is_forced:
                    further |= self._reads(transition.value)
                # A forced jump only responds to its causes, unless it is itself the failure of a part.
                if not is_forced or (member in direct and member[0] == "mode" and not depth):
                    events.setdefault(label, stamp)
            members += sorted(further - seen)
            seen |= further
        return tuple(sorted(events, key=events.__getitem__))

    def _steps(self, states: _State, row: int, member: Member) -> list[tuple[float, FlatTransition | None, str]]:
        """The jumps that took a member to its state, latest first and without loops, each with its stamp and label."""
        taken = [(states[var(_stamp(each.path))][row], each) for each in self._changers[member]]
        taken = sorted((pair for pair in taken if pair[0]), key=lambda pair: -pair[0])
        kind, path = member
        if kind == "var":
            initial = self._variables[path].initial
            is_restored = initial.is_const and (
                states[var(path)][row] == initial.value or (taken and dict(taken[0][1].resets)[path] == initial)
            )
            return (
                []
                if is_restored
                else [(stamp, each, self._label(states, row, each, None)) for stamp, each in taken[:1]]
            )
        route = [next(each for each in self._machines[path].modes if states[mode(path, each)][row])]
        steps: list[tuple[float, FlatTransition | None, str]] = []
        for stamp, each in taken:
            if route[-1] == self._sound[path] or all(target != route[-1] for target, _ in each.branches):
                return steps
            if each.source in route:
                loop = route.index(str(each.source))
                del route[loop + 1 :], steps[loop:]
            else:
                steps.append((stamp, each, self._label(states, row, each, route[-1])))
                route.append(str(each.source))
        machine = self._machines[path]
        is_drawn = route[-1] != self._sound[path] and machine.initial[machine.modes.index(route[-1])] not in (ZERO, ONE)
        return steps + [(0.0, None, f"{mode(path, route[-1])} at the start")] * is_drawn

    def _label(self, states: _State, row: int, transition: FlatTransition, target: str | None) -> str:
        """A transition that was fired goes by the name of its common cause."""
        stamp = states[var(_stamp(transition.path))][row]
        for firer in self._firers[transition.path]:
            if states[var(_stamp(firer.path))][row] == stamp:
                return firer.path
        return f"{transition.path} to {target}" if target and len(transition.branches) > 1 else transition.path


def _extremes(path: str) -> list[dict[Term, float]]:
    return [{var(path): value} for value in (-1e300, 0.0, 1e300)]


def _sound_mode(machine: Machine, up: Term | None) -> str:
    """The mode in which nothing is wrong with it: the likeliest at the start, of those in which it is not down."""

    def is_down(active: str) -> bool:
        return (
            up is not None
            and substitute(up, {mode(machine.path, m): const(m == active) for m in machine.modes}) == FALSE
        )

    chances = dict(zip(machine.modes, machine.initial, strict=True))
    return max(machine.modes, key=lambda each: (not is_down(each), chances[each].value))
