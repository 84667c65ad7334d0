"""A part that wears at random until it fails, and whose wear is seen at inspections."""

from __future__ import annotations

from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.measures import Frequency, Measure
from pdmpdsl.language.members import Every, Jump, Mode, Named, Parameter, Variable
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import caution, mistake
from pdmpdsl.library.costs import COSTS, declare_cost, own_cost
from pdmpdsl.library.gamma_process import GammaProcess, unit_jumps
from pdmpdsl.library.options import NOT_NEGATIVE, require, take_options
from pdmpdsl.library.parts import Holders
from pdmpdsl.library.spares import Spares, take_spares

_OPTIONS: dict[str, dict[str, Any]] = {
    "failure_at": NOT_NEGATIVE,
    "inspect_every": {},
    "first_inspection": NOT_NEGATIVE,
    "replace_at": NOT_NEGATIVE,
    "repair": {},
    "replacement": {},
    "initial_wear": {},
    "inspection_cost": {},
    "replacement_cost": {},
    **COSTS,
}
_NEEDS = {
    "first_inspection": "inspect_every",
    "inspection_cost": "inspect_every",
    "replacement": "replace_at",
    "replacement_cost": "replace_at",
}


class Degrading(Component):
    """A part whose wear, the variable `level`, grows at random. It fails when that reaches `failure_at`.

    With `inspect_every`, neither wear nor failure is seen between inspections, and the part is down from its failure
    until it has been found and replaced. Without it, both are seen at once.

    Args:
        wear: How the wear grows: a `GammaProcess`.
        failure_at: The wear at which the part fails.
        inspect_every: The time between inspections, which take no time.
        first_inspection: The date of the first; `inspect_every` by default.
        replace_at: The wear from which a working part is replaced when it is seen.
        repair: The time to replace a failed part. Left out, an inspection replaces it at once, and nothing else does.
        replacement: The time to replace a working part; none by default.
        initial_wear: The wear at time 0, as a number or a law.
        spares: The `Spares` from which each new part comes.
        inspection_cost: The cost of each inspection.
        failure_cost: The cost of each failure, paid when it is found.
        replacement_cost: The cost of replacing a working part.
        downtime_cost: The cost of each unit of time that it is down.

    >>> liner = Degrading(wear=GammaProcess(shape=2, scale=0.5), failure_at=20)
    >>> round(steady_state(liner, ["mttf"])["mttf"], 2)
    20.25
    """

    _switches = ("wear", "spares")
    _helper_jumps = ("wear_on", "inspection")

    wear: GammaProcess
    failure_at = Parameter(**NOT_NEGATIVE)

    up = Mode(initial=True)
    down: Any = Mode()

    @checked("Write Degrading(wear=GammaProcess(shape=..., scale=...), failure_at=...).")
    def __init__(
        self,
        *,
        wear: GammaProcess | None = None,
        failure_at: Any = None,
        inspect_every: Any = None,
        first_inspection: Any = None,
        replace_at: Any = None,
        repair: Any = None,
        replacement: Any = None,
        initial_wear: Any = None,
        spares: Spares | None = None,
        inspection_cost: Any = None,
        failure_cost: Any = None,
        replacement_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        if not isinstance(self.wear if wear is None and declares(self, "wear") else wear, GammaProcess):
            raise mistake(f"Degrading: wear= must be a GammaProcess(shape=..., scale=...), but is {wear!r}.")
        if wear is not None:
            self.wear = wear
        self._has_spares = take_spares(self, spares)
        self._used = used = take_options(self, _OPTIONS, given | settings)
        require(self, used, _NEEDS)

        self.level = Variable(initial=self.initial_wear if "initial_wear" in used else 0, bounds=(0, self.failure_at))
        # Defined once the thresholds are known.
        self.jump_rate, self.jump_size = Named(0), Named(0)
        worn = {self.level: self.level + self.wear.scale * self.jump_size}
        self.wear_on = Jump(rate=self.wear.shape * self.jump_rate, guard=self.up, reset=worn)
        self.ageing = [self.wear_on]
        self.repair_steps = self._declare_failure() + self._declare_replacement()
        if "inspection_cost" in used:
            self.inspection = Jump(at=self._inspections())
        declare_cost(self)

    def _inspections(self) -> Every:
        return Every(self.inspect_every, first=self.first_inspection if "first_inspection" in self._used else None)

    def _declare_failure(self) -> list[Any]:
        used, renewed = self._used, {self.level: 0}
        takes_time = "repair" in used or self._has_spares
        if "inspect_every" in used:
            self.hidden = Mode()
            self.fail = self.up.to(self.hidden, when=self.level >= self.failure_at)
            found = {"target": self.down} if takes_time else {"target": self.up, "reset": renewed}
            self.find = self.hidden.to(at=self._inspections(), **found)
            if not takes_time:
                self.down = None
        else:
            self.fail = self.up.to(self.down, when=self.level >= self.failure_at)
        self.failures = [self.fail]
        if not takes_time:
            return []
        self.restore = self.down.to(self.up, after=self.repair if "repair" in used else 0, reset=renewed)
        return [self.restore]

    def _declare_replacement(self) -> list[Any]:
        used, renewed = self._used, {self.level: 0}
        if "replace_at" not in used:
            return []
        is_due = self.level >= self.replace_at
        if self._has_spares:  # a working part is not stopped unless its spare is there
            is_due = is_due & (self.spares.unclaimed >= 1)
        trigger = {"at": self._inspections(), "guard": is_due} if "inspect_every" in used else {"when": is_due}
        if "replacement" not in used and not self._has_spares:
            self.replace = self.up.to(self.up, reset=renewed, **trigger)
            return []
        self.replacing = Mode()
        self.replace = self.up.to(self.replacing, reset=renewed, **trigger)
        self.resume = self.replacing.to(self.up, after=self.replacement if "replacement" in used else 0)
        return [self.resume]

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        def in_scales(name: str) -> float | None:
            return holders.number(getattr(self, name) / self.wear.scale, self) if declares(self, name) else None

        failure, replace, start = map(in_scales, ("failure_at", "replace_at", "initial_wear"))
        if failure is not None and replace is not None and replace > failure:
            found = holders.number(self.replace_at, self)
            caution(f"replace_at is {found:g}, above failure_at, so it is never reached. Lower it, or leave it out.")
        levels = sorted({0.0, *(each for each in (failure, replace, start) if each is not None)})
        rate, size = unit_jumps(min((high - low for low, high in zip(levels, levels[1:], strict=False)), default=0.0))
        return {"jump_rate": Named(rate), "jump_size": Named(size)}

    def _own_costs(self) -> list[Measure]:
        costs = own_cost(self, [self.find if "inspect_every" in self._used else self.fail])
        if "inspection_cost" in self._used:
            costs.append(self.inspection_cost * Frequency(self.inspection))
        if "replacement_cost" in self._used:
            costs.append(self.replacement_cost * Frequency(self.replace))
        return costs
