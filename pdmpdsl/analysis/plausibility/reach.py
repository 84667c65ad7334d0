"""What a model can do at most. Whatever is not proved impossible counts as possible, so no alarm is false."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import product

from pdmpdsl.analysis.plausibility.times import has_a_date, has_a_time
from pdmpdsl.core.terms import COMPARISONS, FALSE, ONE, TRUE, ZERO, Term, const, make, substitute, walk
from pdmpdsl.engines.simulation.compiler.intervals import Interval, interval_of
from pdmpdsl.errors import PdmpError
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.modes import ModeGraph

_MOST_CASES, _MOST_LEAVES = 256, 12
"""A larger condition is not taken apart."""
_MOST_MACHINES, _MOST_MODES = 8, 128
"""In a larger model, the components are only looked at one by one."""


def trigger_condition(transition: FlatTransition) -> Term:
    """What must hold, beside its source mode, for it to be taken."""
    is_steady = transition.trigger != "rate" or (transition.value.is_const and transition.value.value > 0)
    if is_steady and transition.speed is ONE and transition.trigger != "when":
        return transition.guard
    needs = [transition.guard]
    if transition.trigger == "when":
        needs.append(transition.value)
    elif transition.trigger == "rate":
        needs += [make("lt", ZERO, transition.value), make("lt", ZERO, transition.speed)]
    elif transition.trigger == "law" or (transition.trigger == "delay" and transition.value != ZERO):
        needs.append(TRUE if transition.clock else make("lt", ZERO, transition.speed))
    return make("and", *needs)


def _is_switched_off(transition: FlatTransition, condition: Term) -> bool:
    """A rate of 0, a guard that is False or an infinite threshold says plainly that it is not wanted."""
    if condition == FALSE or (transition.trigger == "at" and not transition.dates):
        return True
    if transition.trigger == "delay" and math.isinf(transition.value.value):
        return True
    is_small = bool(condition.args) and len(condition.leaves) <= _MOST_LEAVES
    return is_small and any(each.is_const and math.isinf(each.value) for each in walk(condition))


def _ranges_of_variables(model: FlatModel) -> dict[str, Interval]:
    """The bounds; but a variable that is never reset stays on the side of its start to which it flows."""
    reset, ranges = {path for each in model.transitions for path, _ in each.resets}, {}
    modes = {each.path: each.modes for each in model.machines}
    bounds = {each.path: (each.low.value, each.high.value) for each in model.variables}
    for each in model.variables:
        low, high = bounds[each.path]
        if each.initial.is_const and each.path not in reset:
            slowest, fastest = interval_of(each.velocity, modes, bounds)
            low, high = each.initial.value if slowest >= 0 else low, each.initial.value if fastest <= 0 else high
        ranges[each.path] = low, high
    return ranges


class Reach:
    """`blocked` are the transitions whose own conditions cannot hold, and `modes` those that each machine may enter."""

    def __init__(self, declared: FlatModel) -> None:
        self.declared, self.model = declared, declared.compact
        self.hidden = {path for each in self.model.queues for path in each.tickets}
        self._bounds = _ranges_of_variables(self.model)
        self.modes: Mapping[str, Collection[str]] = {each.path: each.modes for each in self.model.machines}
        self.conditions = {each.path: trigger_condition(each) for each in self.model.transitions}
        self.is_adjustable = any(not each.is_const for machine in declared.machines for each in machine.initial)
        """Whether something is switched off, or started elsewhere, by a setting. Much may then be idle on purpose."""
        self.blocked: list[FlatTransition] = []
        for each in self.model.transitions:
            if _is_switched_off(each, condition := self.conditions[each.path]):
                self.is_adjustable = True
            elif not self._is_plainly_possible(each, condition):
                is_possible = self.may_hold(make("and", each.in_source, condition)) and has_a_date(each)
                self.blocked += [each] * (not is_possible)
        self.modes = self._entered()

    def _is_plainly_possible(self, transition: FlatTransition, condition: Term) -> bool:
        is_others_mode = condition.op == "mode" and condition.value[0] != transition.machine
        return condition.is_const or is_others_mode or len(condition.leaves) > _MOST_LEAVES

    def _entered(self) -> dict[str, Collection[str]]:
        """Blocked transitions count too, so that one mistake gives one warning."""
        targets: dict[tuple[str | None, str | None], list[str]] = defaultdict(list)
        for each in self.model.transitions:
            targets[each.machine, each.source] += [target for target, _ in each.branches]
        entered: dict[str, Collection[str]] = {path: self.modes[path] for path in self.hidden}
        for machine in self.declared.machines:
            if machine.path not in self.hidden:
                found = [name for name, weight in zip(machine.modes, machine.initial, strict=True) if weight != ZERO]
                for name in found:
                    found += [each for each in dict.fromkeys(targets[machine.path, name]) if each not in found]
                entered[machine.path] = found
        return entered

    def may_hold(self, condition: Term) -> bool:
        """By interval arithmetic, on each combination of modes and of ranges between the thresholds."""
        if not has_a_time(condition):
            return False
        if condition.is_const or len(condition.leaves) > _MOST_LEAVES:
            return interval_of(condition, self.modes, self._bounds)[1] > 0
        machines = sorted({leaf.value[0] for leaf in condition.leaves if leaf.op == "mode"})
        ranges = [[(path, each) for each in self._ranges(condition, path)] for path in sorted(condition.variables)]
        modes = [[(path, [name]) for name in self.modes[path]][::-1] for path in machines]
        if math.prod([*map(len, modes), *map(len, ranges)]) > _MOST_CASES:
            return interval_of(condition, self.modes, self._bounds)[1] > 0
        cases = product(product(*modes), product(*ranges))
        return any(interval_of(condition, dict(active), dict(within))[1] > 0 for active, within in cases)

    def _ranges(self, condition: Term, path: str) -> Iterator[Interval]:
        low, high = self._bounds[path]
        comparisons = (node.args for node in walk(condition) if node.op in COMPARISONS and node.variables == {path})
        for cut in sorted(
            {arg.value for args in comparisons for arg in args if arg.is_const and low < arg.value < high}
        ):
            yield low, math.nextafter(cut, -math.inf)
            yield cut, cut
            low = math.nextafter(cut, math.inf)
        yield low, high

    def holds_in(self, condition: Term, machine: str, active: str) -> Term:
        """The condition, with one machine's mode filled in."""
        own = [leaf for leaf in condition.leaves if leaf.op == "mode" and leaf.value[0] == machine]
        return substitute(condition, {leaf: const(leaf.value[1] == active) for leaf in own})

    @cached_property
    def reads_modes(self) -> bool:
        """Whether some transition waits on a mode, other than for a crew."""
        leaves = (leaf for each in set(self.conditions.values()) for leaf in each.leaves)
        return any(leaf.op == "mode" and leaf.value[0] not in self.hidden for leaf in leaves)

    @cached_property
    def graph(self) -> ModeGraph | None:
        """The modes of the whole, where they are few, and can tell more than those of each component."""
        if self.is_adjustable or self.blocked or len(self.modes) > _MOST_MACHINES:
            return None
        forced = (self.conditions[each.path] for each in self.model.transitions if each.trigger == "when")
        if not (self.reads_modes or TRUE in forced):
            return None
        try:
            return ModeGraph(self.declared.numeric, max_modes=_MOST_MODES)
        except PdmpError:
            return None
