"""How a numeric model unfolds in time, as far as its declarations show. Every test errs on the cautious side."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdmpdsl.core.cycles import cycle_of
from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.shapes import is_never_negative
from pdmpdsl.core.steps import TooManySteps
from pdmpdsl.core.terms import NOW, TRUE, ZERO, Term, const, is_extremum, make, mode, substitute
from pdmpdsl.core.timetables import breakpoints, parts_in
from pdmpdsl.errors import LimitError
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.calendar import all_terms, make_calendar
from pdmpdsl.process.structure.dependence import clusters, members_in
from pdmpdsl.process.structure.pools import drains, find_pool

_MOST_SUMS = 100
_MOST_BENDS = 3000
"""More bends than this, as from an hourly load, are each too slight to be worth a panel of quadrature."""
MOST_INSTANTS = 10_000_000
"""Of one calendar in one history, which then takes the simulator about a second."""


def may_cycle(model: FlatModel) -> bool:
    """Whether the probabilities may keep oscillating for ever instead of settling."""
    if any(each.period is not None for each in model.transitions) or _is_steered_by_time(model):
        return True
    if any(each.velocity.variables - {each.path} for each in model.variables):
        return True
    resting = pool.clocks if (pool := find_pool(model)) and drains(model, pool) else ()
    return any(
        each.machine is None or each.clock or (not _has_random_rival(model, each) and _recurs(model, each))
        for each in _delays(model)
        if each.machine not in resting
    )


def has_fixed_instants(model: FlatModel) -> bool:
    """Whether something may happen at one exact time with a positive probability."""
    is_flowing = any(each.velocity != ZERO for each in model.variables)
    if is_flowing or any(each.dates for each in model.transitions) or _is_steered_by_time(model):
        return True
    certain = _certain(model)
    starts = {
        each.path: [m for m, w in zip(each.modes, each.initial, strict=True) if w != ZERO] for each in model.machines
    }
    return any(
        each.machine is None or each.clock or each.source in _modes_reached(certain, each.machine, starts[each.machine])
        for each in _delays(model)
    )


def may_be_entered_on_time(model: FlatModel, condition: Term) -> bool:
    """Whether the condition may begin to hold at one exact time with a positive probability."""
    without_chance = replace(model, transitions=tuple(_certain(model)))
    return has_fixed_instants(model) and not Trends(without_chance).is_monotone(condition, -1)


def _delays(model: FlatModel) -> list[FlatTransition]:
    return [each for each in model.transitions if each.trigger == "delay" and each.value.value < math.inf]


def _is_steered_by_time(model: FlatModel) -> bool:
    flowing = {each.path for each in model.variables if each.velocity != ZERO}
    forced = [each for each in model.transitions if each.trigger in ("when", "delay")]
    if any(
        flowing & make("and", each.guard, each.value if each.trigger == "when" else TRUE).variables for each in forced
    ):
        return True
    return any(NOW in term.leaves for term in all_terms(model))


def _has_random_rival(model: FlatModel, delay: FlatTransition) -> bool:
    for each in model.transitions:
        if (each.in_source, each.guard, each.speed, each.clock) == (delay.in_source, delay.guard, delay.speed, None):
            if each.trigger == "rate" and each.value.is_const and each.value.value > 0:
                return True
            if each.trigger == "law" and distribution(each.value).cdf(delay.value.value) > 0:
                return True
    return False


def _recurs(model: FlatModel, delay: FlatTransition) -> bool:
    """Whether the delay may come round again without passing a point at which chance can shift the cycle."""
    steady = [each for each in _certain(model) if each.trigger != "delay" or not _is_raced(model, each)]
    return delay.source in _modes_reached(steady, delay.machine, [target for target, _ in delay.branches])


def _is_raced(model: FlatModel, delay: FlatTransition) -> bool:
    is_fired = any(delay.path in each.fire for each in model.transitions)
    return not is_fired and not delay.clock and _has_random_rival(model, delay)


def _certain(model: FlatModel) -> list[FlatTransition]:
    """The transitions that may be taken with no random wait."""
    certain = [each for each in model.transitions if each.trigger in ("when", "delay", "at")]
    fired = {path for each in certain for path in each.fire}
    return certain + [each for each in model.transitions if each.path in fired]


def _modes_reached(transitions: list[FlatTransition], machine: str | None, starts: Iterable[str]) -> set[str]:
    import networkx

    graph = networkx.DiGraph(
        (each.source, to) for each in transitions if each.machine == machine for to, _ in each.branches
    )
    return {
        found for start in starts for found in (start, *(networkx.descendants(graph, start) if start in graph else ()))
    }


def time_scales(model: FlatModel) -> list[float]:
    """The typical waits of the transitions that have one."""
    waits = [float(distribution(each.value).quantile(0.5)) for each in model.transitions if each.trigger == "law"]
    rates = [each.value.value for each in model.transitions if each.trigger == "rate" and each.value.is_const]
    waits += [1 / rate for rate in rates if rate] + [each.value.value for each in _delays(model)]
    return [wait for wait in waits if 0 < wait < math.inf]


def refuse_dense_calendar(model: FlatModel, horizon: float | None) -> None:
    """Refuse to simulate a numeric model if one history would pass too many instants of a calendar."""
    measures = model.measures.values()
    reach = horizon or 0.0
    if horizon is None or all(each.is_first_passage for each in measures):  # a history may end on its first jump
        reach = min(min(time_scales(model), default=0.0), math.inf if horizon is None else horizon)
    counts = {each.path: (reach - each.dates[0].value) / each.period.value for each in model.transitions if each.period}
    followed = {name: each for name, each in model.measures.items() if each.is_first_passage or each.over != "instant"}
    for part in parts_in(all_terms(replace(model, parts=(), measures=followed))):
        counts[f"`{part}`"] = reach / cycle.period if (cycle := cycle_of(part)) and cycle.period else 0.0
    for subject, count in counts.items():
        if count > MOST_INSTANTS:
            raise LimitError(
                f"{model.name}: {subject} comes round {count:.3g} times by t = {reach:g}, and the limit is "
                f"{MOST_INSTANTS:,} in one history. Check its unit of time; for a jump taken at once, write when=."
            )


def likely_steps(model: FlatModel, horizon: float) -> list[float]:
    """Times at which curves may jump or bend: dates, steps in `now`, and the first sums of fixed delays."""
    delays = {each.value.value for each in _delays(model)} - {0.0}
    latest = {0.0, *(-each.initial_age.value for each in _delays(model) if each.initial_age.is_const)}
    sums: set[float] = set()
    while latest and len(sums) < _MOST_SUMS:
        latest = {start + delay for start in latest for delay in delays if start + delay < horizon} - sums
        sums |= latest
    dates = [time for time, _ in make_calendar(model, (), horizon).calendar_events]
    return dates + _steps_in_time(model, horizon) + [time for time in sums if time > 0]


def _steps_in_time(model: FlatModel, horizon: float) -> list[float]:
    """Those at which a jump may be forced, with the ends of the delays that it starts; and the others if few."""
    forced = [term for each in model.transitions if each.trigger == "when" for term in (each.value, each.guard)]
    jumps, bends = np.empty(0), np.empty(0)
    with suppress(TooManySteps):
        jumps = breakpoints(forced, horizon)
        bends = breakpoints(all_terms(model), horizon)
    ends = np.add.outer(jumps, [0.0, *{each.value.value for each in _delays(model)}])
    return [*ends[ends < horizon], *(bends if len(bends) <= _MOST_BENDS else ())]


class Trends:
    """Tells which terms can only rise, or only fall, along every history."""

    def __init__(self, model: FlatModel) -> None:
        self.model = model
        self._known: dict[tuple[Term, int], bool] = {}

    @cached_property
    def _moves(self) -> dict[str | None, set[tuple[str | None, str]]]:
        moves: dict[str | None, set[tuple[str | None, str]]] = defaultdict(set)
        for each in self.model.transitions:
            moves[each.machine] |= {(each.source, target) for target, weight in each.branches if weight != ZERO}
        return moves

    @cached_property
    def _growing(self) -> set[str]:
        reset = {path for each in self.model.transitions for path, _ in each.resets}
        return {each.path for each in self.model.variables if is_never_negative(each.velocity)} - reset

    def is_monotone(self, term: Term, sign: int = 1) -> bool:
        """Whether `sign` times the term never falls."""
        if (term, sign) not in self._known:
            self._known[term, sign] = self._is_monotone(term, sign)
        return self._known[term, sign]

    def _is_monotone(self, term: Term, sign: int) -> bool:
        members = set(members_in(term))
        if not term.leaves or NOW in term.leaves:
            return not term.leaves
        if term.op == "var":
            return sign > 0 and term.value in self._growing
        if len(members) == 1 and not term.variables:
            machine = members.pop()[1]

            def at(name: str | None) -> float:
                return substitute(term, {leaf: const(leaf == mode(machine, name or "")) for leaf in term.leaves}).value

            return all(sign * at(source) <= sign * at(target) for source, target in self._moves[machine])
        if term.op in ("and", "or", "add"):
            groups = clusters(term.args, [[frozenset(members_in(arg))] for arg in term.args])
            operands = term.args if len(groups) == 1 else [make(term.op, *group) for group in groups]
            return all(self.is_monotone(each, sign) for each in operands)
        if term.op in ("not", "lt", "le"):
            return self.is_monotone(term.args[0], -sign) and all(self.is_monotone(a, sign) for a in term.args[1:])
        if term.op == "where" and term.args[2] == ZERO:
            return self.is_monotone(make("mul", *term.args[:2]), sign)
        is_increasing = is_extremum(term) or (term.op == "mul" and is_never_negative(term))
        return is_increasing and all(self.is_monotone(each, sign) for each in term.args)
