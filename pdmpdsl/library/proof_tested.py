"""A part whose failures stay hidden until a periodic test."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import any_of
from pdmpdsl.language.measures import Frequency, Measure
from pdmpdsl.language.members import Every, Jump, Mode, Parameter, Variable
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.costs import COSTS, declare_cost, own_cost
from pdmpdsl.library.options import FRACTION, NOT_NEGATIVE, require, take_options, users_own
from pdmpdsl.library.parts import Holders, declare_role
from pdmpdsl.library.spares import Spares, take_spares

_TEST_OPTIONS: dict[str, dict[str, Any]] = {
    "test_duration": {},
    "test_harm": FRACTION,
    "partial_test_interval": {},
    "first_partial_test": NOT_NEGATIVE,
    "partial_coverage": FRACTION,
    "partial_test_duration": {},
    "partial_test_harm": FRACTION,
    "partial_test_cost": {},
}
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
    **_TEST_OPTIONS,
}
_NEEDS = {
    "detected_life": "repair",
    "overhaul_interval": "coverage",
    "test_harm": "repair",
    **{name: "partial_test_interval" for name in _TEST_OPTIONS if "partial" in name},
    "partial_test_interval": "partial_coverage",
}
_STOPS = {"test_duration", "test_harm", "partial_test_duration", "partial_test_harm"}


class ProofTested(Component):
    """A part that fails unseen after `life`, and is tested every `test_interval`: one channel of a safety function.

    It is down from a failure until a test has found it and it has been repaired, and during tests that take time.

    Args:
        life: The time to a hidden (dangerous undetected) failure.
        test_interval: The time between proof tests.
        first_test: The date of the first; the interval by default. Use it to stagger tests.
        repair: The time to repair a failure that was found; none by default.
        detected_life: The time to a failure that shows at once (dangerous detected). It strikes only a working part.
        detection: The probability that a test finds a failure that it can find. Each test is a new chance.
        coverage: The share of hidden failures that proof tests can find at all.
        overhaul_interval: The period of a complete test that finds every failure.
        test_duration: How long a proof test keeps the part out of service.
        test_harm: The probability that a proof test breaks a working part, which is then repaired.
        partial_test_interval: The time between partial tests, such as partial strokes of a valve.
        first_partial_test: The date of the first; their interval by default.
        partial_coverage: The share of all hidden failures that a partial test can find.
        partial_test_duration: How long a partial test keeps the part out of service.
        partial_test_harm: The probability that a partial test breaks a working part.
        initial_age: The age at time 0.
        spares: The `Spares` from which each repair takes one.
        failure_cost: The cost of each failure.
        test_cost: The cost of each proof test.
        partial_test_cost: The cost of each partial test.
        downtime_cost: The cost of each unit of time that it is down.

    >>> switch = ProofTested(life=Exponential(rate=1e-6), test_interval=8760)
    >>> round(steady_state(switch, ["pfd"])["pfd"], 5)
    0.00437
    """

    _switches = ("spares",)
    _helper_jumps = ("test_due", "partial_test_due")

    _used: Set[str] = frozenset()

    life = Parameter()
    test_interval = Parameter()

    up = Mode(initial=True)
    hidden = Mode()

    @checked("Write ProofTested(life=..., test_interval=...).")
    def __init__(
        self,
        *,
        life: Any = None,
        test_interval: Any = None,
        first_test: Any = None,
        repair: Any = None,
        detected_life: Any = None,
        detection: Any = None,
        coverage: Any = None,
        overhaul_interval: Any = None,
        test_duration: Any = None,
        test_harm: Any = None,
        partial_test_interval: Any = None,
        first_partial_test: Any = None,
        partial_coverage: Any = None,
        partial_test_duration: Any = None,
        partial_test_harm: Any = None,
        initial_age: Any = None,
        spares: Spares | None = None,
        failure_cost: Any = None,
        test_cost: Any = None,
        partial_test_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in _OPTIONS and value is not None}
        own, has_spares = users_own(self, ProofTested, _TEST_OPTIONS), take_spares(self, spares)
        self._used = used = take_options(self, {k: v for k, v in _OPTIONS.items() if k not in own}, given | settings)
        require(self, used, _NEEDS)
        require(self, used, {"partial_test_harm": "repair"})

        self._is_repaired = "repair" in used or has_spares
        if self._is_repaired:
            self.repairing = Mode()
        for mode, option in (("uncovered", "coverage"), ("partly_hidden", "partial_coverage")):
            if option in used:
                setattr(self, mode, Mode())
        for name, member in self._failures_and_repair({}).items():
            setattr(self, name, member)
        if "detected_life" in used:
            declare_role(self, "detected_failures", [self.fail_detected])
        self._declare_proof_tests()
        if "partial_test_interval" in used:
            self._declare_partial_tests()
        if used & _STOPS:
            self.repair_steps = [self.restore] if self._is_repaired else []
        declare_cost(self)

    def _option(self, name: str, otherwise: Any = None) -> Any:
        return getattr(self, name) if name in self._used else otherwise

    def _depths(self) -> dict[str, Any]:
        """The modes that a hidden failure may lead to, by the first test that can find it, with their shares."""
        partial, coverage = self._option("partial_coverage", 0), self._option("coverage", 1)
        shares = {"partly_hidden": partial, "hidden": coverage - partial, "uncovered": 1 - coverage}
        kept = ("partial_coverage" in self._used, True, "coverage" in self._used)
        return {mode: share for (mode, share), is_kept in zip(shares.items(), kept, strict=True) if is_kept}

    def _failures_and_repair(self, clocks: dict[str, Variable]) -> dict[str, Any]:
        renewed = dict.fromkeys(clocks.values(), 0)

        def failure(target: Any, life: str) -> Any:
            ageing = {"clock": clocks[life]} if life in clocks else {"initial_age": self._option("initial_age")}
            return self.up.to(target, after=getattr(self, life), reset=renewed, **ageing)

        declared = {}
        if self._is_repaired:
            declared["restore"] = self.repairing.to(self.up, after=self._option("repair", 0), reset=renewed)
        depths = {getattr(self, mode): share for mode, share in self._depths().items()}
        declared["fail"] = failure(depths if len(depths) > 1 else self.hidden, "life")
        if "detected_life" in self._used:
            declared["fail_detected"] = failure(self.repairing, "detected_life")
        return declared

    def _declare_proof_tests(self) -> None:
        dates = Every(self.test_interval, first=self._option("first_test"))
        found = self._declare_stop("test", "testing", dates)
        self.test = self._finding(self.hidden, found, dates)
        if "partial_coverage" in self._used:
            self.test_partly_hidden = self._finding(self.partly_hidden, found, dates)
        if "overhaul_interval" in self._used:
            overhauls, mended = Every(self.overhaul_interval), self.repairing if self._is_repaired else self.up
            self.overhaul = [getattr(self, mode).to(mended, at=overhauls) for mode in self._depths()]
        if "test_cost" in self._used:
            self.test_due = Jump(at=dates)

    def _declare_partial_tests(self) -> None:
        dates = Every(self.partial_test_interval, first=self._option("first_partial_test"))
        found = self._declare_stop("partial_test", "partly_testing", dates)
        self.partial_test = self._finding(self.partly_hidden, found, dates)
        if "partial_test_cost" in self._used:
            self.partial_test_due = Jump(at=dates)

    def _declare_stop(self, test: str, mode: str, dates: Every) -> Any:
        """Declare what a kind of test does to a working part. Returns where a part goes that it finds failed."""
        harm, duration = self._option(f"{test}_harm"), self._option(f"{test}_duration")
        outcome = self.up if harm is None else {self.up: 1 - harm, self.repairing: harm}
        if duration is not None:
            setattr(self, mode, stop := Mode())
            setattr(self, f"start_{test}", self.up.to(stop, at=dates))
            setattr(self, f"end_{test}", stop.to(outcome, after=duration))
        elif harm is not None:
            setattr(self, f"start_{test}", self.up.to(outcome, at=dates))
        return self.repairing if self._is_repaired else self.up if duration is None else stop

    def _finding(self, failed: Any, found: Any, dates: Every) -> Any:
        chance = self._option("detection")
        return failed.to(found if chance is None else {found: chance, failed: 1 - chance}, at=dates)

    def __connect__(self, holders: Holders) -> dict[str, Any]:
        if (holders.number(self._depths()["hidden"], self) or 0) < 0:
            raise mistake(
                "partial_coverage is above coverage, but a proof test finds all that a partial test does. Lower it."
            )
        # A test that stops a working part does not renew it, so its age must outlast the stop.
        lives = [name for name in ("life", "detected_life") if name in self._used and self._used & _STOPS]
        start = self._option("initial_age", 0)
        clocks = {
            name: Variable(initial=start, bounds=(0, None))
            for name in lives
            if not holders.is_exponential(getattr(self, name), self)
        }
        if not clocks:
            return {}
        return {name.replace("life", "age"): each for name, each in clocks.items()} | self._failures_and_repair(clocks)

    def _own_costs(self) -> list[Measure]:
        depths = [getattr(self, mode) for mode in self._depths()]
        # A common cause takes a part to one of several hidden modes by a transition of its own.
        failures = [self.fail if len(depths) == 1 else any_of(depths)]
        costs = own_cost(self, failures + ([self.fail_detected] if "detected_life" in self._used else []))
        for test in ("test", "partial_test"):
            if f"{test}_cost" in self._used:
                costs.append(getattr(self, f"{test}_cost") * Frequency(getattr(self, f"{test}_due")))
        return costs
