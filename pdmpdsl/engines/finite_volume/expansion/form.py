"""What the form of a model says about the expansion: whether it can serve, and roughly at what cost."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import FALSE, NOW, Term
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.finite_volume.expansion.clocks import clocks_of
from pdmpdsl.engines.settings import Settings
from pdmpdsl.process.flat import FlatModel, FlatQueue, FlatTransition
from pdmpdsl.process.structure.calendar import all_terms
from pdmpdsl.process.structure.discrete_variables import whole_ranges

_BUSY, _FEW_JOBS = 0.6, 6
"""The share of the time at work past which long queues are likely; the jobs whose every order can be kept."""
_MOST_OUT, _FEW_MACHINES = 2.0, 12
"""The most components that may be out of their longest mode on average, unless there are only so many."""
_LEAST_SECONDS, _SECONDS_BY_CLOCK, _OVER_TIME = 0.3, 0.04, 4.0
"""The cost of a long run at rtol = 1e-3 with few units out, and how many times that following time costs."""
_USUAL_OUT = 0.05
"""The mean number of units out at which the cost is doubled."""


def obstacle(request: Request, stop: Term, settings: Settings) -> str | None:
    """Why the expansion cannot serve a numeric request, if its form shows that."""
    model = request.model.compact
    if settings.order is not None or settings.cells is not None or settings.domain:
        return "a mesh was given."
    if request.times is not None and not request.times[-1] > 0:
        return "only time 0 was asked for."
    if any(each.kind == "mean_time" and each.before != FALSE for each in model.measures.values()):
        return "a mean time may be infinite."
    return _continuous_part(model, stop) or _crowding(model)


def _continuous_part(model: FlatModel, stop: Term) -> str | None:
    counters = whole_ranges(model)
    for variable in model.variables:
        if variable.path not in counters:
            return f"{variable.path} is not a whole number between bounds."
    for each in model.transitions:
        if each.trigger == "at":
            return f"{each.path} follows a calendar."
        if each.clock or (each.trigger in ("law", "delay") and (each.value.leaves or not each.initial_age.is_const)):
            return f"the age or the law of {each.path} depends on the state."
    return "it depends on `now`." if any(NOW in each.leaves for each in (stop, *all_terms(model))) else None


def _rate(transition: FlatTransition) -> float:
    """One over its mean time; 0 where the form does not say."""
    if transition.trigger == "law":
        return 1 / distribution(transition.value).mean()
    if not transition.value.is_const or transition.trigger not in ("rate", "delay"):
        return 0.0
    return transition.value.value if transition.trigger == "rate" else 1 / (transition.value.value + 1e-300)


def _sojourns(model: FlatModel) -> dict[str | None, dict[str | None, tuple[float, list[FlatTransition]]]]:
    """By machine and by mode, the mean stay at full speed, and the timed ways out."""
    ways: dict[str | None, dict[str | None, list[FlatTransition]]] = defaultdict(lambda: defaultdict(list))
    for each in model.transitions:
        if each.machine is not None and _rate(each) > 0:
            ways[each.machine][each.source].append(each)
    return {
        machine: {source: (1 / sum(map(_rate, listed)), listed) for source, listed in modes.items()}
        for machine, modes in ways.items()
    }


def _load(queue: FlatQueue, sojourns: dict) -> float:
    """The mean number of its jobs that would be in service if none had to wait."""
    load = 0.0
    for ticket, pending in zip(queue.tickets, queue.pending, strict=True):
        machines = {leaf.value[0] for leaf in pending.leaves if leaf.op == "mode"}
        stays = [stay for machine in machines for stay in sojourns.get(machine, {}).values()]
        served = [mean for mean, ways in stays if any(_mentions(each, ticket) for each in ways)]
        if len(served) < len(stays):
            load += sum(served) / sum(mean for mean, _ in stays)
    return load


def waiting_units(model: FlatModel) -> float:
    """The number of units in queues, each times about the chance that it finds every crew at work."""
    sojourns = _sojourns(model)
    queues = [each for each in model.queues if each.size.is_const and each.size.value >= 1]
    return sum(
        len(each.tickets) * min(_load(each, sojourns) / each.size.value, 1) ** each.size.value for each in queues
    )


def _mentions(transition: FlatTransition, machine: str) -> bool:
    return any(leaf.op == "mode" and leaf.value[0] == machine for leaf in transition.guard.leaves)


def _mean_out(sojourns: dict) -> float:
    stays: Sequence[list[float]] = [[mean for mean, _ in modes.values()] for modes in sojourns.values()]
    return sum(1 - max(each) / sum(each) for each in stays)


def _crowding(model: FlatModel) -> str | None:
    sojourns = _sojourns(model)
    for queue in model.queues:
        is_long = queue.first_come and len(queue.tickets) > _FEW_JOBS and queue.size.is_const
        if is_long and (load := _load(queue, sojourns)) > _BUSY * queue.size.value:
            return f"its crews have work for {load:.2g} on average and are {queue.size.value:g}, so queues grow long."
    if len(sojourns) > _FEW_MACHINES and (out := _mean_out(sojourns)) > _MOST_OUT:
        return f"{out:.2g} of its components are out at once on average, so no few modes are likely."
    return None


def seconds(request: Request, stop: Term, settings: Settings) -> float:
    """About how long the expansion takes to meet rtol, on a typical core."""
    model = request.model.compact
    clocks, triggers = (
        len(clocks_of(model)),
        sum(each.trigger in ("rate", "law", "delay") for each in model.transitions),
    )
    is_timed = request.times is not None or (stop != FALSE and clocks > 0)
    size = (clocks + 0.2 * triggers) * math.sqrt(1 + triggers / 60)
    # The modes that matter are at most all of them, however busy a few units are.
    crowding = 1 + min(_mean_out(_sojourns(model)) / _USUAL_OUT, triggers / 4)
    accuracy = max(1e-3 / request.rtol, 0.1) ** (0.3 if triggers < 12 else 0.8)
    return _LEAST_SECONDS + _SECONDS_BY_CLOCK * size * crowding * accuracy * (_OVER_TIME if is_timed else 1) / 2
