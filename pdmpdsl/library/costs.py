"""Costs per event and per hour, as measures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Frequency, Measure, Probability

COSTS: dict[str, dict[str, Any]] = {"failure_cost": {}, "downtime_cost": {}}


def own_cost(component: Component, failures: Sequence[Any]) -> list[Measure]:
    """The terms of the cost per hour that come from `failure_cost` and `downtime_cost`."""
    costs = []
    if declares(component, "failure_cost"):
        costs += [component.failure_cost * Frequency(failure) for failure in failures]
    if declares(component, "downtime_cost"):
        costs.append(component.downtime_cost * Probability(~component.up))
    return costs
