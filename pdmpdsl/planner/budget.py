"""The time limit of a call, and the method that keeps to it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from pdmpdsl.core.deadline import allowing
from pdmpdsl.core.progress import shown
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.arguments import check_method, is_number
from pdmpdsl.engines.contract import DEFAULT_RTOL, SIMULATION, Method, Plan, Request, Solution
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.errors import ArgumentError
from pdmpdsl.planner.choice import FiniteVolume, Planner
from pdmpdsl.planner.derived.solving import plain_request, solve_derived, without_derived


class LeftOut(float):
    """The default of an argument, which can be told from the same number given."""


TIME_LIMIT: float = LeftOut(60)
RTOL: float = LeftOut(DEFAULT_RTOL)


def check_time_limit(time_limit: Any) -> None:
    if time_limit is not None and not ((is_number(time_limit) or time_limit == math.inf) and time_limit > 0):
        raise ArgumentError(
            f"time_limit must be a positive number of seconds, but is {time_limit!r}. Write time_limit=30, or None "
            "for no limit."
        )


@contextmanager
def budget(time_limit: float | None, method: Method | None) -> Iterator[None]:
    """Runs a call within its limit, and shows its progress.

    A limit that was left out never makes the call fail, and does not bind a method that the user gave.
    """
    check_time_limit(time_limit)
    check_method(method)
    is_given = not isinstance(time_limit, LeftOut)
    seconds = math.inf if time_limit is None or (method is not None and not is_given) else float(time_limit)
    with allowing(seconds, is_firm=is_given), shown():
        yield


@dataclass(frozen=True)
class Limited(Method):
    """What the user asked for: a method, or else the planner's choice, with a time limit for each solve.

    Simulations that have no seed of their own start from `seed`.
    """

    method: Method | None
    time_limit: float | None = TIME_LIMIT
    seed: int | None = None
    known: dict[Hashable, Solution] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_time_limit(self.time_limit)
        check_method(self.method)

    @property
    def chosen(self) -> Method:
        if self.method is None or type(self.method) is FiniteVolume:
            return Planner(self.method, self.seed, self.known)
        return self.method._prepared(self.seed, FiniteVolume)

    @deeply
    def _solve(self, request: Request) -> Solution:
        with budget(self.time_limit, self.method):
            solution = solve_derived(request, self.chosen._solve)
        engine = self.chosen._engine
        return (
            solution if solution.engines else replace(solution, engines={"": engine}, statistical=engine == SIMULATION)
        )

    @deeply
    def _plan(self, request: Request) -> Plan:
        with budget(self.time_limit, self.method):
            plan = self.chosen._plan(plain_request(request))
        return plan if plan.engines else replace(plan, engines={"": self.chosen._engine})

    @deeply
    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        with budget(self.time_limit, self.method):
            return self.chosen._marginal(without_derived(request), variables, condition)
