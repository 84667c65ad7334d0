"""Costs per event and per hour, as measures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Frequency, Measure, Probability
from pdmpdsl.library.parts import distinct
from pdmpdsl.library.spares import stores_of

COSTS: dict[str, dict[str, Any]] = {"failure_cost": {}, "downtime_cost": {}}


def own_cost(component: Component, failures: Sequence[Any]) -> list[Measure]:
    """The terms of the cost per hour that come from `failure_cost` and `downtime_cost`."""
    costs = []
    if declares(component, "failure_cost"):
        costs += [component.failure_cost * Frequency(failure) for failure in failures]
    if declares(component, "downtime_cost"):
        costs.append(component.downtime_cost * Probability(~component.up))
    return costs


def has_cost(part: Component) -> bool:
    return declares(part, "cost") and "cost" in members(part, Measure)


def declare_cost(part: Component) -> None:
    """Give one of the library's parts the measure `cost`, with that of its spares, if it has any cost."""
    if costs := part._own_costs() + [store.cost for store in _costly_stores([part])]:
        part.cost = sum(costs)
        vars(part)["_summed_cost"] = part._anatomy.members["cost"]


def costs_of(parts: Sequence[Component]) -> list[Measure]:
    """The costs of parts, in which a store that several share counts once."""
    costs: list[Measure] = []
    stocked = []
    for part in parts:
        is_ours = vars(part).get("_summed_cost") is part._anatomy.members["cost"]
        if is_ours and _costly_stores([part]):
            costs += part._own_costs()
            stocked.append(part)
        else:
            costs.append(members(part, Measure)["cost"])
    return costs + [store.cost for store in _costly_stores(stocked)]


def _costly_stores(parts: Iterable[Component]) -> list[Component]:
    return [store for store in distinct(store for part in parts for store in stores_of(part)) if has_cost(store)]
