"""A part that fails and may be repaired."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Sequence
from typing import Any

from pdmpdsl.core.terms import is_random
from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Frequency, Measure
from pdmpdsl.language.members import Mode, Parameter, Variable
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.costs import COSTS, declare_cost, own_cost
from pdmpdsl.library.maintenance import Maintenance, declare_maintenance, take_maintenance
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, take_options
from pdmpdsl.library.parts import Holders, declare_role
from pdmpdsl.library.spares import Spares, take_spares

_OPTIONS: dict[str, dict[str, Any]] = {
    "life": {},
    "repair": {},
    "initial_age": NOT_NEGATIVE,
    "replace_at": {},
    "replacement": {},
    "repair_effect": FRACTION,
    "capacity": NOT_NEGATIVE,
    "replacement_cost": {},
    **COSTS,
}
_NEEDS = {
    "replacement": "replace_at",
    "replacement_cost": "replace_at",
    "repair_effect": "repair",
    "kijima": "repair_effect",
}
_UNSEEN_FAILURES = (
    "Unit: with repair=0 the unit is never down, so its availability and reliability are 1, its failure_frequency is 0 "
    "and its mttf is infinite. For these to see each failure, give a repair that is short but not 0, such as "
    "repair=Exponential(mean=1e-6). Frequency(unit.fail) counts the failures either way."
)


class Unit(Component):
    """A part that fails after `life` and is as good as new after `repair`. Without `repair` it stays failed.

    Durations are laws or fixed numbers. Each number or law that is given is a parameter of the same name.

    Args:
        life: The time to failure.
        repair: The time to repair.
        initial_age: The age at time 0.
        replace_at: The age at which a working unit is renewed.
        replacement: The down time of that planned stop.
        repair_effect: The share of the virtual age that a repair removes: 1 is as good as new, and 0 as bad as old.
        kijima: 2, the default, for that share of the whole age; 1 for that of the age gained since the last repair.
        capacity: What the unit delivers while it is up.
        spares: The `Spares` from which each repair and replacement takes one. With no `repair`, it is fitted at once.
        maintenance: A `Maintenance`, or a list of them.
        failure_cost: The cost of each failure.
        replacement_cost: The cost of each planned replacement.
        downtime_cost: The cost of each unit of time that it is down.

    >>> pump = Unit(life=Weibull(shape=2, mean=900), repair=LogNormal(mean=100, cv=0.8))
    >>> round(steady_state(pump)["availability"], 4)
    0.9
    """

    _switches = ("kijima", "spares", "maintenance")

    _used: Collection[str] = ()
    _is_type_one = False

    life = Parameter()

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, after=life)

    @checked("Write Unit(life=..., repair=...).")
    def __init__(
        self,
        *,
        life: Any = None,
        repair: Any = None,
        initial_age: Any = None,
        replace_at: Any = None,
        replacement: Any = None,
        repair_effect: Any = None,
        kijima: int | None = None,
        capacity: Any = None,
        spares: Spares | None = None,
        maintenance: Maintenance | Sequence[Maintenance] | None = None,
        failure_cost: Any = None,
        replacement_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        has_spares, tasks = take_spares(self, spares), take_maintenance(self, maintenance)
        used = take_options(self, _OPTIONS, given | settings)
        if kijima is not None and not (isinstance(kijima, numbers.Real) and kijima in (1, 2)):
            raise mistake(f"Unit: kijima= names the model of virtual age, 1 or 2, but is {kijima!r}.")
        require(self, used | ({"kijima"} if kijima else set()), _NEEDS)
        # With spares it can be down all the same, and with a cost it is the failures that are being counted.
        if isinstance(repair, numbers.Real) and repair == 0 and not has_spares and "failure_cost" not in used:
            caution(_UNSEEN_FAILURES)
        self._used, self._has_spares, self._is_type_one = used, has_spares, kijima == 1

        ageing: dict[str, Any] = {"initial_age": self.initial_age} if "initial_age" in used else {}
        is_partial = "repair_effect" in used or any(task._is_partial for task in tasks)
        self._has_age = is_partial or (has_spares and "replace_at" in used)
        if self._has_age:
            self._declare_age(ageing.get("initial_age", 0))
            ageing = {"clock": self.age}
        if ageing:
            self.fail = self.up.to(self.down, after=self.life, **ageing)
        steps = self._declare_repair() + self._declare_replacement(ageing)
        if tasks:
            self.repair_steps = steps + declare_maintenance(self, tasks, self._renewal, is_repaired=self._is_repaired)
        if stops := [*([self.replace] if "replace_at" in used else []), *(self.maintain if tasks else [])]:
            declare_role(self, "planned_stops", stops)
        if "capacity" in used:
            self.output = self.capacity * self.up
        self._task_count = len(tasks)
        declare_cost(self)

    @property
    def _is_repaired(self) -> bool:
        return "repair" in self._used or self._has_spares

    def _declare_age(self, start: Any) -> None:
        self.age = Variable(initial=start, bounds=(0, None))
        if self._is_type_one:
            self.age_at_repair = Variable(initial=start, bounds=(0, None))

    def _renewal(self, effect: Any = None) -> dict[Any, Any]:
        """The resets that remove a share of the virtual age; without `effect`, all of it."""
        if not self._has_age:
            return {}
        left = 0 if effect is None else (1 - effect) * self.age
        return dict.fromkeys([self.age, self.age_at_repair] if self._is_type_one else [self.age], left)

    def _declare_repair(self) -> list[Any]:
        if not self._is_repaired:
            return []
        repaired = self._renewal(self.repair_effect if "repair_effect" in self._used else None)
        if self._is_type_one:
            repaired = dict.fromkeys(repaired, self.age - self.repair_effect * (self.age - self.age_at_repair))
        self.restore = self.down.to(self.up, after=self.repair if "repair" in self._used else 0, reset=repaired)
        return [self.restore]

    def _declare_replacement(self, ageing: dict[str, Any]) -> list[Any]:
        if "replace_at" not in self._used:
            return []
        self.failures = [self.fail]
        if "replacement" not in self._used and not self._has_spares:
            self.replace = self.up.to(self.up, after=self.replace_at, reset=self._renewal(), **ageing)
            return []
        self.replacing = Mode()
        self.resume = self.replacing.to(self.up, after=self.replacement if "replacement" in self._used else 0)
        trigger = {"after": self.replace_at, **ageing}
        if self._has_spares:  # a working unit is not stopped until its spare is there
            trigger = {"when": (self.age >= self.replace_at) & (self.spares.unclaimed >= 1)}
        self.replace = self.up.to(self.replacing, reset=self._renewal(), **trigger)
        return [self.resume]

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        age = holders.value(self.initial_age, self) if self._is_type_one and "initial_age" in self._used else None
        if age is not None and is_random(age):
            raise mistake("kijima=1 needs a number as initial_age, but it is a law. Give a number, or kijima=2.")
        return {}

    def _own_costs(self) -> list[Measure]:
        costs = own_cost(self, [self.fail])
        if "replacement_cost" in self._used:
            costs.append(self.replacement_cost * Frequency(self.replace))
        for index in range(self._task_count):
            if self.maintenance[index]._has_cost:
                starts = [self.maintain] if self._is_repaired else [self.maintain, self.maintain_failed]
                costs += [self.maintenance[index].cost * Frequency(each[index]) for each in starts]
        return costs
