"""What a model can and cannot do, by interval arithmetic and one component at a time.

Sampling never shows that something is impossible, nor that a component will not yet change for good. These bounds can.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache, cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pdmpdsl.compiler.simulation.law_tables import law_table
from pdmpdsl.core.terms import FUNCTIONS, Term
from pdmpdsl.process.flat import FlatModel, FlatTransition

Interval = tuple[float, float]
Modes = Mapping[str, Collection[str]]
"""The modes that each component may be in."""

_ANY = (-math.inf, math.inf)
_RISING = {"exp", "log", "atan", "sinh", "tanh", "asinh", "erf", "floor", "ceiling", "sign", "Min", "Max"}


class Possibilities:
    def __init__(self, model: FlatModel) -> None:
        self.model = model = model.numeric
        self._bounds = {each.path: (each.low.value, each.high.value) for each in model.variables}
        self._all = {each.path: each.modes for each in model.machines}
        self._known: dict[tuple[frozenset[str], ...], Modes] = {}

    def interval(self, term: Term, modes: Modes | None = None) -> Interval:
        """Bounds on the term's value."""
        allowed = self._all if modes is None else modes

        @cache
        def of(node: Term) -> Interval:
            if node.op == "mode":
                options = allowed[node.value[0]]
                return float(node.value[1] in options and len(options) == 1), float(node.value[1] in options)
            if node.is_const or node.op == "var":
                return (node.value, node.value) if node.is_const else self._bounds[node.value]
            low, high = _combined(node, [of(arg) for arg in node.args])
            return (low, high) if low <= high else _ANY

        with np.errstate(all="ignore"):
            return of(term)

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
        enabled = [each for each in self.model.transitions if self.interval(each.enabled, modes)[1]]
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
            if not (self.interval(goal, before)[0] or self.interval(goal, after)[0]):
                found += [each] * (not self.interval(goal, self.reachable(after.values()))[1])
        return found

    def longest_absence(self, machine: str) -> float:
        """Roughly, the longest mean stay of a component in a mode that it does not start in."""
        (found,) = (each for each in self.model.machines if each.path == machine)
        exits = [each for each in self.model.transitions if each.machine == machine]
        stays = [
            min((self._mean_wait(each) for each in exits if each.source == name), default=0.0)
            for name, weight in zip(found.modes, found.initial, strict=True)
            if weight.value < 1 and name in self.from_start[machine]
        ]
        return max((stay for stay in stays if stay < math.inf), default=0.0)

    def _mean_wait(self, transition: FlatTransition) -> float:
        if transition.trigger == "rate":
            fastest = self.interval(transition.value)[1]
            return 1 / fastest if fastest > 0 else math.inf
        if transition.trigger in ("law", "delay"):
            return law_table(transition.value).mean if transition.trigger == "law" else transition.value.value
        return 0.0 if transition.period is None else transition.period.value


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def _combined(node: Term, args: list[Interval]) -> Interval:
    op, lows, highs = node.op, [low for low, _ in args], [high for _, high in args]
    if op in ("add", "and", "or") or (op == "call" and node.value in _RISING):
        join = {"add": sum, "and": min, "or": max}.get(op) or (lambda ends: FUNCTIONS[node.value](*ends))
        return float(join(lows)), float(join(highs))  # type: ignore[operator]
    if op == "mul":
        total = (1.0, 1.0)
        for each in args:
            total = _product(total, each)
        return total
    if op == "div" and (lows[1] > 0 or highs[1] < 0):
        return _product(args[0], (1 / highs[1], 1 / lows[1]))
    if op == "pow" and lows[0] >= 0 and lows[1] == highs[1] > 0:
        return float(np.power(lows[0], lows[1])), float(np.power(highs[0], lows[1]))
    if op == "not":
        return 1 - highs[0], 1 - lows[0]
    if op == "where":
        options = [args[1]] * bool(highs[0]) + [args[2]] * (not lows[0])
        return min(low for low, _ in options), max(high for _, high in options)
    if op in ("lt", "le"):
        holds = np.less if op == "lt" else np.less_equal
        return float(holds(highs[0], lows[1])), float(holds(lows[0], highs[1]))
    if op == "eq":
        return float(min(lows) == max(highs)), float(max(lows) <= min(highs))
    if op == "call" and node.value in ("sin", "cos", "Abs"):
        return (0.0, max(-lows[0], highs[0])) if node.value == "Abs" else (-1.0, 1.0)
    return (0.0, math.inf) if op == "now" else _ANY
