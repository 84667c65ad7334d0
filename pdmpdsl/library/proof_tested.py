"""A part whose failures stay hidden until a periodic test."""

from __future__ import annotations

from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Frequency
from pdmpdsl.language.members import Every, Jump, Mode, Parameter
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.costs import COSTS, own_cost
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, take_options

_OPTIONS: dict[str, dict[str, Any]] = {
    "life": {},
    "test_interval": {},
    "first_test": NOT_NEGATIVE,
    "repair": {},
    "detected_life": {},
    "detection": FRACTION,
    "coverage": FRACTION,
    "overhaul_interval": {},
    "initial_age": NOT_NEGATIVE,
    "test_cost": {},
    **COSTS,
}


class ProofTested(Component):
    """A part that fails unseen after `life`, and is tested every `test_interval`.

    A failure that a test finds is mended after `repair`, or at once if there is none.
    """

    life = Parameter()
    test_interval = Parameter()

    up = Mode(initial=True)
    hidden = Mode()

    def __init__(
        self,
        *positional: Any,
        life: Any = None,
        test_interval: Any = None,
        first_test: Any = None,
        repair: Any = None,
        detected_life: Any = None,
        detection: Any = None,
        coverage: Any = None,
        overhaul_interval: Any = None,
        initial_age: Any = None,
        failure_cost: Any = None,
        test_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        """Each option is described in docs/redundancy.md."""
        given = {name: value for name, value in locals().items() if name in _OPTIONS}
        if positional:
            raise mistake(
                f"ProofTested takes keywords only, but got {positional[0]!r}. "
                "Write ProofTested(life=..., test_interval=...)."
            )
        used = take_options(self, _OPTIONS, given | settings)
        require(self, used, {"detected_life": "repair", "overhaul_interval": "coverage"})
        age = self.initial_age if "initial_age" in used else None

        found = self.up
        if "repair" in used:
            self.repairing = found = Mode()
            self.restore = self.repairing.to(self.up, after=self.repair)
        unseen: Any = self.hidden
        if "coverage" in used:
            self.uncovered = Mode()
            unseen = {self.hidden: self.coverage, self.uncovered: 1 - self.coverage}
        self.fail = self.up.to(unseen, after=self.life, initial_age=age)
        failures = [self.fail]
        if "detected_life" in used:
            self.fail_detected = self.up.to(found, after=self.detected_life, initial_age=age)
            failures.append(self.fail_detected)

        tests = Every(self.test_interval, first=self.first_test if "first_test" in used else None)
        outcome = {found: self.detection, self.hidden: 1 - self.detection} if "detection" in used else found
        self.test = self.hidden.to(outcome, at=tests)
        if "overhaul_interval" in used:
            overhauls = Every(self.overhaul_interval)
            self.overhaul = [mode.to(found, at=overhauls) for mode in (self.hidden, self.uncovered)]

        costs = own_cost(self, failures)
        if "test_cost" in used:
            self.test_due = Jump(at=tests)
            costs.append(self.test_cost * Frequency(self.test_due))
        if costs:
            self.cost = sum(costs)
