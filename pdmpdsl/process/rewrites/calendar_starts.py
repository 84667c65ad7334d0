"""A fixed delay that starts at a calendar instant ends at one. A tag remembers which, and its clock then stands still.

The same delay may also start at random times, as a repair does after a test and after a failure that shows itself.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from pdmpdsl.core.terms import FALSE, ZERO, Term, const, make, var
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition, FlatVariable
from pdmpdsl.process.structure.dependence import changed_by, members_in
from pdmpdsl.process.structure.scheduled_delays import Schedule, is_fixed

_MOST_SCHEDULES = 12  # Of one delay. Starts at further ones, at the end of a long chain, are left to its clock.
_START = Schedule((0.0,))

Origin = Schedule | str
"""When something may happen: on a schedule, or a fixed time after the random transition with this path."""


def is_delay(each: FlatTransition) -> bool:
    return each.trigger == "delay" and 0 < each.value.value < math.inf


class Origins(NamedTuple):
    """By path, and erring towards more: when each transition may be taken, and each delay may start or resume."""

    taken: Mapping[str, Collection[Origin]]
    starts: Mapping[str, Sequence[Origin]]


def origins(model: FlatModel) -> Origins:
    """A chain of delays is followed for as many steps as there are delays."""
    causes, delays = _causes(model), [each for each in model.transitions if is_delay(each)]
    taken: dict[str, dict[Origin, None]] = {each.path: {} for each in model.transitions}
    for each in model.transitions:
        if each.trigger in ("at", "rate", "law"):
            taken[each.path][Schedule.of(each) if each.trigger == "at" else each.path] = None
    initial = {(m.path, name) for m in model.machines for name, w in zip(m.modes, m.initial, strict=True) if w != ZERO}
    starts: dict[str, list[Origin]] = {
        t.path: [_START] * (t.machine is None or (t.machine, t.source) in initial) for t in delays
    }
    at_once = [each.path for each in model.transitions if not is_delay(each)]
    for _ in delays:
        count = -1
        while count < (count := sum(map(len, taken.values()))):
            for path in at_once:
                taken[path] |= {origin: None for cause in causes[path] for origin in taken[cause]}
        for each in delays:
            found = [*starts[each.path], *(origin for cause in causes[each.path] for origin in taken[cause])]
            starts[each.path] = own = list(dict.fromkeys(found))
            ends = [origin.after(each.value.value) for origin in own if isinstance(origin, Schedule)]
            taken[each.path] |= dict.fromkeys([*ends[:_MOST_SCHEDULES], *(o for o in own if isinstance(o, str))])
    return Origins(taken, starts)


def _causes(model: FlatModel) -> dict[str, list[str]]:
    """For a forced transition or a delay, those that may enable it. For any other, those that fire it."""
    by_effect, causes = defaultdict[object, list[str]](list), defaultdict[str, list[str]](list)
    for each in model.transitions:
        for effect in [*changed_by(each), *((each.machine, target, None) for target, _ in each.branches)]:
            by_effect[effect].append(each.path)
        for path in each.fire:
            causes[path].append(each.path)
    for each in (each for each in model.transitions if each.trigger in ("when", "delay")):
        effects = [(each.machine, each.source, None), *sorted(members_in(each.value, each.guard, each.speed))]
        causes[each.path] += [path for effect in effects for path in by_effect[effect]]
        causes[each.path] += [each.path] * (each.machine is None and is_delay(each))
    return causes


def with_calendar_starts(model: FlatModel) -> FlatModel:
    """The same process. It stays as it is if a delay could end on a calendar jump, which it must precede."""
    delays = [each for each in model.transitions if is_delay(each)]
    dated = {Schedule.of(each) for each in model.transitions if each.trigger == "at"}
    if not dated or not delays or not all(is_fixed(each) and each.machine is not None for each in delays):
        return model
    found = origins(model)
    starts = {t: [o for o in found.starts[t.path] if isinstance(o, Schedule)][:_MOST_SCHEDULES] for t in delays}
    for delay, own in starts.items():
        length = delay.value.value
        if any(length >= s.shortest_gap * (1 - 1e-9) or any(map(s.after(length).meets, dated)) for s in own):
            return model
    return _tagged(model, {delay: own for delay, own in starts.items() if own}, found)


def _tagged(model: FlatModel, starts: Mapping[FlatTransition, Sequence[Schedule]], found: Origins) -> FlatModel:
    """A calendar jump into a delay sets its tag. Any other copies a marker, which is set while the instant lasts."""
    variables, before, ends, after = list(model.variables), list[FlatTransition](), [], list[FlatTransition]()
    fired = {path for each in model.transitions for path in each.fire}
    for delay, schedules in starts.items():
        tag, marker, most = _tag(delay), _marker(delay), const(len(schedules))
        variables.append(FlatVariable(tag, const(schedules[0] == _START), ZERO, most, ZERO))
        variables.append(FlatVariable(marker, ZERO, ZERO, most, ZERO))
        is_stale = make("and", make("not", delay.in_source), make("lt", ZERO, var(tag)))
        after.append(_jump(f"{tag} cleared", "when", is_stale, {tag: ZERO}))
        forced = [
            t
            for t in model.transitions
            if _enters(t, delay) and (t.path in fired or t.trigger != "at" and not is_delay(t))
        ]
        for number, schedule in enumerate(schedules, 1):
            if any(schedule in found.taken[each.path] for each in forced):
                before.append(schedule.dating(_jump(f"{marker} {number}", "at", FALSE, {marker: const(number)})))
                after.append(schedule.dating(_jump(f"{marker} {number} over", "at", FALSE, {marker: ZERO})))
            guard = make("eq", var(tag), const(number))
            end = replace(delay, path=f"{delay.path} ({number})", trigger="at", value=ZERO, guard=guard)
            ends.append(schedule.after(delay.value.value).dating(end))

    def number_of(each: FlatTransition, delay: FlatTransition) -> Term:
        is_direct = each.trigger == "at" and each.path not in fired and Schedule.of(each) in starts[delay]
        return const(starts[delay].index(Schedule.of(each)) + 1) if is_direct else var(_marker(delay))

    def changed(each: FlatTransition) -> FlatTransition:
        tags = [(_tag(delay), number_of(each, delay)) for delay in starts if _enters(each, delay)]
        speed = make("eq", var(_tag(each)), ZERO) if each in starts else each.speed
        return replace(each, speed=speed, resets=(*each.resets, *tags))

    def counting_ends(measure: FlatMeasure) -> FlatMeasure:
        return replace(measure, firings=tuple(_with_copies(measure, starts)))

    return replace(
        model,
        variables=tuple(variables),
        transitions=(*before, *map(changed, [*ends, *model.transitions]), *after),
        measures={name: counting_ends(each) for name, each in model.measures.items()},
        queues=(),
    )


def _with_copies(
    measure: FlatMeasure, starts: Mapping[FlatTransition, Sequence[Schedule]]
) -> Iterator[tuple[Term, str]]:
    counts = {delay.path: len(own) for delay, own in starts.items()}
    for weight, path in measure.firings:
        yield weight, path
        yield from ((weight, f"{path} ({number + 1})") for number in range(counts.get(path, 0)))


def _enters(each: FlatTransition, delay: FlatTransition) -> bool:
    return each.machine == delay.machine and delay.source in dict(each.branches)


def _tag(delay: FlatTransition) -> str:
    return f"{delay.path} (start)"


def _marker(delay: FlatTransition) -> str:
    return f"{delay.path} (instant)"


def _jump(path: str, trigger: Literal["when", "at"], value: Term, resets: Mapping[str, Term]) -> FlatTransition:
    return FlatTransition(path, None, None, (), trigger, value, resets=tuple(resets.items()))
