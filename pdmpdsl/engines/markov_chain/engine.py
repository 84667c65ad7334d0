"""A model with no clocks and no flows needs no mesh: it is a Markov chain, explored and solved in arrays."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from pdmpdsl.core.deadline import ending_by
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Method, Plan, Request
from pdmpdsl.engines.markov_chain.chain import DENSE_STATES, Figures
from pdmpdsl.engines.markov_chain.exploration import Exploration
from pdmpdsl.engines.markov_chain.stationary import limits
from pdmpdsl.engines.markov_chain.transient import Goal, by_tolerances, curves
from pdmpdsl.engines.readings import probability_estimate, read
from pdmpdsl.engines.settings import MAX_CHAIN_STATES, Settings, most_seconds
from pdmpdsl.numerics.stationary import long_run
from pdmpdsl.numerics.system import Curves
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.discrete_variables import chain_bound

FEWEST_STATES = 32
"""A chain that cannot have more states than this is quicker one state at a time."""


def is_large_chain(model: FlatModel) -> bool:
    return (chain_bound(model) or 0) > FEWEST_STATES


class ChainProblem:
    """A numeric request whose measures share the condition `stop`."""

    def __init__(self, request: Request, stop: Term, settings: Settings, symmetries: Symmetries) -> None:
        self.request, started = request, time.thread_time()
        self._deadline = started + settings.time_limit
        self._cutoff = started + most_seconds(settings.time_limit, has_figures=False)
        horizon = None if request.times is None else float(request.times[-1])
        with ending_by(self._cutoff):
            self.exploration = Exploration(
                request.model, stop, symmetries, horizon, (settings.max_modes or MAX_CHAIN_STATES, settings.max_memory)
            )
        self.chain = self.exploration.chain

    def solve(self) -> tuple[dict[str, Estimate], str, str]:
        """The estimates, how they were obtained, and why they miss `rtol` if they do."""
        found = self._figures()
        advice = "" if self._is_enough(found) else self._advice()
        return self._estimates(found), f"a Markov chain of {self.chain.size:,} states, {found.how}.", advice

    def _figures(self) -> Figures:
        request, chain = self.request, self.chain
        goal = Goal(request.rtol, self._is_enough, self._deadline)
        if request.times is None and chain.size > DENSE_STATES and not chain.schedule:
            needs_integrals = any(each.kind == "mean_time" for each in request.model.measures.values())
            return limits(chain, request.rtol, self._deadline, needs_integrals)
        with ending_by(self._cutoff):
            return (
                by_tolerances(chain, self._long_run, goal)
                if request.times is None
                else curves(chain, request.times, goal)
            )

    def _advice(self) -> str:
        cause = "The solver of the Markov chain could do no better, as happens where the value is zero or terms cancel."
        if time.thread_time() > self._deadline:
            cause = "Solving the Markov chain passed FiniteVolume(time_limit=), in seconds."
        return f"{cause} Accept the error shown, loosen rtol, or use method=MonteCarlo()."

    def _long_run(self, accuracy: Accuracy) -> Floats:
        calendar = self.exploration.calendar
        found = long_run(self.chain.system(), accuracy, calendar.settled, calendar.period)
        return np.array([found.values, found.integrals])[..., None]

    def _is_enough(self, found: Figures) -> bool:
        measures, rtol = self.request.model.measures, self.request.rtol
        return all(each.shortfall(measures[name], rtol) <= 1 for name, each in self._estimates(found).items())

    def _estimates(self, found: Figures) -> dict[str, Estimate]:
        estimates = {}
        for name, measure in self.request.model.measures.items():
            (value, other), (error, other_error) = (
                read(measure, name, self.exploration.index, Curves(each[0], each[1], np.empty(0)), self.request.times)
                for each in (found.values, found.errors)
            )
            if other is None or other_error is None:
                estimates[name] = Estimate(value, error)
            elif measure.kind == "mean_time":
                estimates[name] = Estimate(np.array([np.inf]), np.zeros(1)) if other[0] > 0 else Estimate(value, error)
            else:
                if measure.is_first_passage and measure.over == "instant":
                    rising, falling = (value, other) if measure.kind == "reached" else (other, value)
                    rising[:], falling[:] = np.maximum.accumulate(rising), np.minimum.accumulate(falling)
                estimates[name] = probability_estimate(value, other, np.where(value < other, error, other_error))
        return estimates


def chain_plan(method: Method, problems: Sequence[ChainProblem]) -> Plan:
    states, memory = max((each.exploration.chain.size, each.exploration.memory) for each in problems)
    note = "A Markov chain, explored in arrays; a mode here includes the values of its counters."
    return Plan(method, states, unknowns=states, memory=memory, notes=(note,))
