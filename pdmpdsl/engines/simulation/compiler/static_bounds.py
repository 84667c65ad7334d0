"""What a model can and cannot do, by interval arithmetic and one component at a time.

Sampling never shows that something is impossible, nor that a component will not yet change for good. These bounds can.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pdmpdsl.core.terms import ONE, ZERO, Term, make
from pdmpdsl.engines.simulation.compiler.intervals import Interval, Modes, interval_of
from pdmpdsl.engines.simulation.compiler.law_tables import law_table
from pdmpdsl.engines.simulation.compiler.queue_tables import as_simulated
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine


def _ticket_moves(model: FlatModel) -> Iterator[FlatTransition]:
    """Transitions that allow all that the queues may do to their tickets, and more."""
    for queue in model.queues:
        for ticket, pending in () if queue.is_spelt_out else zip(queue.tickets, queue.pending, strict=True):
            is_done, may_start = make("not", pending), make("and", pending, make("lt", ZERO, queue.size))
            routes = [("idle", "waiting", pending), ("waiting", "served", may_start)]
            routes += [("waiting", "idle", is_done), ("served", "idle", is_done)]
            for source, target, when in routes + [("served", "waiting", pending)] * queue.preemptive:
                yield FlatTransition(f"{ticket}.{source} to {target}", ticket, source, ((target, ONE),), "when", when)


class Possibilities:
    def __init__(self, model: FlatModel) -> None:
        model = as_simulated(model)
        self.model = model = replace(model, transitions=(*model.transitions, *_ticket_moves(model)))
        self._bounds = {each.path: (each.low.value, each.high.value) for each in model.variables}
        self._all = {each.path: each.modes for each in model.machines}
        self._known: dict[tuple[frozenset[str], ...], Modes] = {}
        self._last_moves: tuple[object, list[tuple[FlatTransition, str]]] = None, []

    def interval(self, term: Term, modes: Modes | None = None) -> Interval:
        """Bounds on the term's value."""
        if term.is_const:
            return term.value, term.value
        return interval_of(term, self._all if modes is None else modes, self._bounds)

    def interval_after_one_reset(self, term: Term) -> Interval:
        """The same, with each variable between its initial value and where one reset would take it from there."""
        return interval_of(term, self.from_start, self._after_one_reset)

    @cached_property
    def _after_one_reset(self) -> dict[str, Interval]:
        start = {each.path: self.interval(each.initial) for each in self.model.variables}
        ends = {path: [*each] for path, each in start.items()}
        for path, new in (reset for each in self.model.transitions for reset in each.resets):
            ends[path] += interval_of(new, self.from_start, start)
        finite = {path: [end for end in each if math.isfinite(end)] or [0.0] for path, each in ends.items()}
        return {path: (min(each), max(each)) for path, each in finite.items()}

    def may_hold(self, condition: Term, modes: Modes) -> bool:
        return self.interval(condition, modes)[1] > 0

    @cached_property
    def from_start(self) -> Modes:
        machines = self.model.machines
        return self.reachable(
            [m for m, w in zip(each.modes, each.initial, strict=True) if w.value] for each in machines
        )

    def reachable(self, start: Iterable[Iterable[str]]) -> Modes:
        """Every mode that may yet be entered from these, which are given in the order of the machines."""
        key = tuple(map(frozenset, start))
        if key not in self._known:
            modes = {path: set(each) for path, each in zip(self._all, key, strict=True)}
            while new := [(each.machine, to) for each, to in self.moves(modes) if to not in modes[each.machine or ""]]:
                for machine, target in new:
                    modes[machine or ""].add(target)
            self._known[key] = modes
        return self._known[key]

    def moves(self, modes: Modes) -> list[tuple[FlatTransition, str]]:
        """The transitions that may be taken in these modes, with their targets."""
        if (key := tuple(map(frozenset, modes.values()))) != self._last_moves[0]:
            self._last_moves = key, self._moves(modes)
        return self._last_moves[1]

    def _moves(self, modes: Modes) -> list[tuple[FlatTransition, str]]:
        active = [each for each in self.model.transitions if each.machine is None or each.source in modes[each.machine]]
        enabled = [each for each in active if self.interval(each.guard, modes)[1]]
        triggered = {each.path for each in enabled if self._may_trigger(each, modes)}
        triggered |= {path for each in enabled if each.path in triggered for path in each.fire}
        return [
            (each, target)
            for each in enabled
            if each.path in triggered
            for target, weight in each.branches
            if self.interval(weight, modes)[1] > 0
        ]

    def _may_trigger(self, transition: FlatTransition, modes: Modes) -> bool:
        if transition.trigger in ("at", "fired"):
            return bool(transition.dates)
        if transition.trigger == "delay":
            return transition.value.value < math.inf
        may_run = self.interval(transition.speed, modes)[1] > 0
        return may_run and (transition.trigger == "law" or self.interval(transition.value, modes)[1] > 0)

    @cached_property
    def classes(self) -> dict[tuple[str, str], int]:
        """Modes of one component have the same class if each may follow the other."""
        modes = [(path, name) for path, names in self._all.items() for name in names]
        index = {each: at for at, each in enumerate(modes)}
        moves = [(each.in_source.value, (each.machine or "", to)) for each, to in self.moves(self.from_start)]
        ends = np.array([(index[source], index[target]) for source, target in moves], int).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(modes) + 1,) * 2)
        return dict(zip(modes, connected_components(graph, connection="strong")[1].tolist(), strict=False))

    def irreversible(self, modes: Modes) -> list[FlatTransition]:
        """The transitions that may be taken in these modes, and never undone."""
        classes = self.classes
        return [
            each for each, to in self.moves(modes) if classes[each.in_source.value] != classes[each.machine or "", to]
        ]

    def escapes(self, goal: Term) -> list[FlatTransition]:
        """The random transitions that may come before the goal, and after which it can never hold."""
        classes, start, found = self.classes, self.from_start, []
        for each, target in self.moves(start):
            machine = each.machine or ""
            is_chance = each.trigger in ("rate", "law") and each.guard.is_const or len(each.branches) > 1
            if not is_chance or classes[each.in_source.value] == classes[machine, target]:
                continue
            before, after = ({**start, machine: [name]} for name in (each.in_source.value[1], target))
            is_reached = self.interval(goal, before)[0] or self.interval(goal, after)[0]
            if not is_reached and not self.may_hold(goal, self.reachable(after.values())):
                found.append(each)
        return found

    def with_any_tail(self) -> list[FlatTransition]:
        """The transitions whose laws may lack a mean or a variance. Only a Hazard or a law from scipy can."""
        timed = (each for each in self.model.transitions if each.trigger == "law")
        return [each for each in timed if each.value.value.family in ("Hazard", "Scipy")]

    def without_mean(self) -> list[FlatTransition]:
        return [each for each in self.with_any_tail() if not law_table(each.value).has_mean]

    def longest_absence(self, machine: str) -> float:
        """Roughly, the longest mean stay of a component in a mode that it does not start in."""
        found, exits = self._machines[machine]
        stays = [
            min((self._mean_wait(each) for each in exits if each.source == name), default=0.0)
            for name, weight in zip(found.modes, found.initial, strict=True)
            if weight.value < 1 and name in self.from_start[machine]
        ]
        return max((stay for stay in stays if stay < math.inf), default=0.0)

    @cached_property
    def _machines(self) -> dict[str, tuple[Machine, list[FlatTransition]]]:
        exits = defaultdict(list)
        for each in self.model.transitions:
            exits[each.machine].append(each)
        return {each.path: (each, exits[each.path]) for each in self.model.machines}

    def _mean_wait(self, transition: FlatTransition) -> float:
        if transition.trigger == "rate":
            fastest = self.interval(transition.value)[1]
            return 1 / fastest if fastest > 0 else math.inf
        if transition.trigger in ("law", "delay"):
            return law_table(transition.value).mean if transition.trigger == "law" else transition.value.value
        return 0.0 if transition.period is None else transition.period.value
