"""A part that fails and may be repaired."""

from __future__ import annotations

from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Frequency
from pdmpdsl.language.members import Mode, Parameter, Variable
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.costs import COSTS, own_cost
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, take_options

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


class Unit(Component):
    """A part that fails after `life` and is as good as new after `repair`. Without `repair` it stays failed."""

    _switches = ("kijima",)

    life = Parameter()

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, after=life)

    def __init__(
        self,
        *positional: Any,
        life: Any = None,
        repair: Any = None,
        initial_age: Any = None,
        replace_at: Any = None,
        replacement: Any = None,
        repair_effect: Any = None,
        kijima: int | None = None,
        capacity: Any = None,
        failure_cost: Any = None,
        replacement_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        """Each option is described in docs/redundancy.md."""
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        if positional:
            raise mistake(f"Unit takes keywords only, but got {positional[0]!r}. Write Unit(life=..., repair=...).")
        used = take_options(self, _OPTIONS, given | settings)
        if kijima not in (None, 1, 2):
            raise mistake(f"Unit: kijima= names the model of virtual age, 1 or 2, but is {kijima!r}.")
        needs = {"replacement": "replace_at", "replacement_cost": "replace_at", "repair_effect": "repair"}
        require(self, used | ({"kijima"} if kijima else set()), needs | {"kijima": "repair_effect"})

        ageing: dict[str, Any] = {"initial_age": self.initial_age} if "initial_age" in used else {}
        repaired: dict[Any, Any] = {}
        if "repair_effect" in used:
            repaired = self._virtual_age(ageing.get("initial_age", 0), since_last_repair=kijima == 1)
            ageing = {"clock": self.age}
        if ageing:
            self.fail = self.up.to(self.down, after=self.life, **ageing)
        if "repair" in used:
            self.restore = self.down.to(self.up, after=self.repair, reset=repaired)
        if "replace_at" in used:
            self._replace_by_age("replacement" in used, dict.fromkeys(repaired, 0), ageing)
        if "capacity" in used:
            self.output = self.capacity * self.up
        costs = own_cost(self, [self.fail])
        if "replacement_cost" in used:
            costs.append(self.replacement_cost * Frequency(self.replace))
        if costs:
            self.cost = sum(costs)

    def _virtual_age(self, start: Any, since_last_repair: bool) -> dict[Any, Any]:
        """Declare the age, and return what a repair does to it."""
        self.age = Variable(initial=start, bounds=(0, None))
        if not since_last_repair:
            return {self.age: (1 - self.repair_effect) * self.age}
        self.age_at_repair = Variable(initial=start, bounds=(0, None))
        left = self.age - self.repair_effect * (self.age - self.age_at_repair)
        return {self.age: left, self.age_at_repair: left}

    def _replace_by_age(self, takes_time: bool, renewed: dict[Any, Any], ageing: dict[str, Any]) -> None:
        if takes_time:
            self.replacing = Mode()
            self.resume = self.replacing.to(self.up, after=self.replacement)
        target = self.replacing if takes_time else self.up
        self.replace = self.up.to(target, after=self.replace_at, reset=renewed, **ageing)
        self.failures = [self.fail]
