"""The method that simulates histories."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pdmpdsl.core.deadline import allowance
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.arguments import is_number, whole_number
from pdmpdsl.engines.contract import SIMULATION_RTOL, Estimate, Method, Plan, Request, Solution
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.errors import ArgumentError
from pdmpdsl.numerics.executors import check_placement, is_open

if TYPE_CHECKING:
    from pdmpdsl.engines.simulation.estimators.runs import Campaign
    from pdmpdsl.engines.simulation.rare_events.choice import Plain

_SPARE_EVENTS = 3e7
"""The work, a few seconds' worth, up to which it goes on if it can do better than the default `rtol`."""
_EVENTS_A_SECOND, _UNTIMED_SECONDS = 2e7, 60.0
"""With `max_events` left out, a run that can reach `rtol` may take about what two cores do in its time limit."""


class _LeftOut(float):
    """A default that can be told from the same number given."""


_DEFAULT_EVENTS = _LeftOut(2e8)


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarlo(Method):
    """Compiled simulation, for any model and any measure. Errors are 95% half-widths.

    Args:
        histories: How many histories to run. Left out, it runs until `rtol` holds or `max_events` are spent.
        seed: The same seed gives the same result wherever it runs. `result.method.seed` is the one that was used.
        workers: The local cores to use; all by default.
        executor: A `concurrent.futures` executor or a Dask client to run on instead.
        max_events: The budget of work, in events of a small model. Left out, it is 2e8, or more if `rtol` is then seen
            to be within reach in the time limit.
        variance_reduction: Whether to reach rare events by importance sampling and splitting. "auto" does so where a
            pilot run shows that it pays, unless `histories` is given.

    >>> pump = Unit(life=Exponential(mean=99), repair=Exponential(mean=1))
    >>> result = steady_state(pump, ["unavailability"], MonteCarlo(seed=1), rtol=0.01)
    >>> print(f"{result['unavailability']:.3f}")
    0.010
    """

    histories: int | None = None
    seed: int | None = None
    workers: int | None = None
    executor: Any = field(default=None, compare=False)
    max_events: float = _DEFAULT_EVENTS
    variance_reduction: bool | Literal["auto"] = "auto"
    _seed_was_drawn: bool = field(default=False, init=False, compare=False)
    _has_run: bool = field(default=False, init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "histories", whole_number("histories", self.histories, 1))
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        check_placement(self.workers, self.executor)
        limit = self.max_events
        if not (is_number(limit) and limit >= 1000):
            raise ArgumentError(f"max_events must be a finite number, 1000 or more, but is {limit!r}. Write 1e9.")
        if not (isinstance(self.variance_reduction, (bool, np.bool_)) or str(self.variance_reduction) == "auto"):
            raise ArgumentError(
                f'variance_reduction must be "auto", True or False, but is {self.variance_reduction!r}. Leave it out '
                "to have it wherever it pays."
            )

    def __repr__(self) -> str:
        given = [each.name for each in fields(self) if each.compare and getattr(self, each.name) != each.default]
        return f"MonteCarlo({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def __eq__(self, other: object) -> bool:
        """The method of a result equals the one that was asked for, although it holds the seed that was drawn."""
        if not isinstance(other, MonteCarlo):
            return NotImplemented
        asked = [None if each._seed_was_drawn else each.seed for each in (self, other)]
        is_free = None in (self.seed, other.seed) and asked == [None, None]
        return self._effort == other._effort and (self.seed == other.seed or is_free)

    def __hash__(self) -> int:
        return hash(self._effort)

    def __getstate__(self) -> dict[str, Any]:
        """An executor cannot travel. A copy runs on local cores, which gives the same figures."""
        return vars(self) | {"executor": None}

    @property
    def _effort(self) -> tuple[object, ...]:
        return self.histories, self.workers, self.max_events, self.variance_reduction

    def _seeded(self, seed: int | None = None) -> MonteCarlo:
        """The method with a seed: its own, or else that one, or else a fresh one."""
        if self.seed is not None:
            return self
        seeded = replace(self, seed=secrets.randbits(32) if seed is None else seed)
        object.__setattr__(seeded, "_seed_was_drawn", True)
        return seeded

    def _prepared(self, seed: int | None, reference: Callable[..., Method]) -> Method:
        return self if seed is None else self._seeded(seed)

    def _as_run(self, seed: int) -> MonteCarlo:
        """The method for a result, whose later questions may come when the executor is closed."""
        method = replace(self, seed=seed)
        object.__setattr__(method, "_seed_was_drawn", self.seed is None or self._seed_was_drawn)
        object.__setattr__(method, "_has_run", True)
        return method

    def _campaign(self, request: Request) -> Campaign:
        from pdmpdsl.engines.simulation.compiler.program import compile_ahead
        from pdmpdsl.engines.simulation.estimators.runs import Campaign
        from pdmpdsl.process.structure.periodicity import refuse_dense_calendar

        if self.workers != 1:
            compile_ahead(request.model)
        refuse_dense_calendar(request.model.compact, None if request.times is None else float(request.times[-1]))
        seed = secrets.randbits(32) if self.seed is None else self.seed
        is_closed = self._has_run and self.executor is not None and not is_open(self.executor)
        executor = None if is_closed else self.executor
        campaign = Campaign(seed, self.histories, float(self.max_events), request.rtol, self.workers, executor)
        if isinstance(self.max_events, _LeftOut):
            seconds = allowance() if allowance() < math.inf else _UNTIMED_SECONDS
            campaign.reserve = max(_EVENTS_A_SECOND * seconds - campaign.budget, 0.0)
        if not request.is_rtol_given:
            campaign.rtol, campaign.finest_rtol = max(SIMULATION_RTOL, request.rtol), request.rtol
            campaign.spare_budget = _SPARE_EVENTS if isinstance(self.max_events, _LeftOut) else self.max_events
        return campaign

    @deeply
    def _solve(self, request: Request) -> Solution:
        from pdmpdsl.engines.simulation.estimators.curves import simulate_curves
        from pdmpdsl.engines.simulation.estimators.first_passage import simulate_passages
        from pdmpdsl.engines.simulation.estimators.long_run import simulate_long_run
        from pdmpdsl.engines.simulation.estimators.runs import CUT_BY_TIME, sharing_time

        model, estimates, campaign = request.model, dict[str, Estimate](), self._campaign(request)
        if request.times is not None:
            estimates = self._simulate(partial(simulate_curves, times=request.times), campaign, request)
        else:
            passages = {name: each for name, each in model.measures.items() if each.is_first_passage}
            averages = {name: each for name, each in model.measures.items() if name not in passages}
            part = 0.5 if passages and averages else 1.0
            if passages:
                with sharing_time(part):
                    estimates |= self._simulate(simulate_passages, campaign.share(part), request.asking(passages))
            if averages:
                estimates |= self._simulate(simulate_long_run, campaign.share(part), request.asking(averages))
        notes, advice = (*campaign.notes, "Errors are 95% half-widths."), " ".join(campaign.advice)
        is_as_asked = self.histories is not None and CUT_BY_TIME not in notes
        method = self._as_run(campaign.seed)
        return Solution(estimates, method, notes, advice, is_as_asked, statistical=True, rtol=campaign.rtol)

    def _simulate(self, plain: Plain, campaign: Campaign, request: Request) -> dict[str, Estimate]:
        from pdmpdsl.engines.simulation.rare_events.choice import simulate

        is_auto = self.variance_reduction == "auto"
        if not self.variance_reduction or (is_auto and self.histories):
            return plain(campaign, request.model)
        return simulate(plain, campaign, request.model, request.times, is_forced=not is_auto)

    @deeply
    def _plan(self, request: Request) -> Plan:
        from pdmpdsl.engines.simulation.compiler.program import compile_model

        program = compile_model(request.model)
        tables = program.executable.tables
        effort = (
            f"{self.histories:,} histories" if self.histories else f"until rtol holds, or {self.max_events:.2g} events"
        )
        groups = {
            "Followed in closed form": program.variables[: tables["closed"]],
            "Integrated with adaptive steps": program.components[: tables["first_gap"]],
        }
        named = {how: [name for name in names if not name.startswith("#")] for how, names in groups.items()}
        notes = [
            f"{how}: {', '.join(names[:12])}{', ...' * (len(names) > 12)}." for how, names in named.items() if names
        ]
        memory = sum(getattr(each, "nbytes", 8) for each in (*tables.values(), *program.executable.state.values()))
        return Plan(self, memory=memory, notes=(f"Simulates the components, with no state graph: {effort}.", *notes))

    @deeply
    def _marginal(self, request: Request, variables: tuple[str, ...], condition: Term) -> Marginal:
        from pdmpdsl.engines.simulation.estimators.marginals import simulate_marginal

        time = None if request.times is None else float(request.times[-1])
        return simulate_marginal(self._campaign(request), request.model, time, variables, condition)
