"""A model with no clocks and no flows needs no mesh: it is a Markov chain, explored and solved in arrays."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from pdmpdsl.core.deadline import OutOfTime, ending_by, seconds_left
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term
from pdmpdsl.engines.contract import Estimate, Plan, Request
from pdmpdsl.engines.markov_chain.chain import DENSE_STATES, Figures
from pdmpdsl.engines.markov_chain.exploration import Exploration
from pdmpdsl.engines.markov_chain.stationary import limits
from pdmpdsl.engines.markov_chain.transient import Goal, by_tolerances, curves
from pdmpdsl.engines.readings import probability_estimate, read
from pdmpdsl.engines.settings import MAX_CHAIN_STATES, Settings, most_seconds
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import LimitError
from pdmpdsl.numerics.stationary import long_run
from pdmpdsl.numerics.system import Curves
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.discrete_variables import chain_bound

NAME = "markov_chain"
_SECONDS_BY_STATE, _SECONDS_BY_STATE_AND_JUMP = 5e-6, 1e-7
_LEAST_SCOUTING, _MOST_SCOUTING = 4.0, 8.0
"""The seconds to stake on a chain that may be far too large: before the expansion, and before simulation."""


def obstacle(task: Task) -> str | None:
    return None if task.is_for_arrays else "it is no large Markov chain."


def seconds(task: Task, ceiling: float) -> float:
    """Where the form allows too many states, few may still be reachable: only exploring can tell."""
    model, most = task.request.model, task.settings.max_modes or MAX_CHAIN_STATES
    if (chain_bound(model) or 0) <= most or ceiling == math.inf:
        return 0.0
    by_state = _SECONDS_BY_STATE + _SECONDS_BY_STATE_AND_JUMP * len(model.transitions)
    if task.chain is None:
        affordable = int(min(max(ceiling, _LEAST_SCOUTING), _MOST_SCOUTING) / by_state)
        if affordable <= task.fewest_states:
            return math.inf
        try:
            task.chain = _problem(task, replace(task.settings, max_modes=min(most, affordable)))
        except LimitError as refusal:
            if affordable >= most or isinstance(refusal, OutOfTime):
                raise
            task.fewest_states = affordable
            return math.inf
    return 0.0  # exploring was most of its cost


def plan(task: Task) -> Plan:
    found = _problem(task, task.settings).exploration
    note = "A Markov chain, explored in arrays; a mode here includes the values of its counters."
    return Plan(None, found.chain.size, unknowns=found.chain.size, memory=found.memory, notes=(note,))


def solve(task: Task) -> Found:
    return _problem(task, task.settings).solve()


def _problem(task: Task, settings: Settings) -> ChainProblem:
    return task.chain or ChainProblem(task.request, task.stop, settings, task.symmetries)


class ChainProblem:
    """A numeric request whose measures share the condition `stop`."""

    def __init__(self, request: Request, stop: Term, settings: Settings, symmetries: Symmetries) -> None:
        self.request, started = request, time.thread_time()
        self._deadline = started + min(settings.time_limit, seconds_left())
        self._cutoff = started + most_seconds(settings.time_limit, has_figures=False)
        horizon = None if request.times is None else float(request.times[-1])
        with ending_by(self._cutoff):
            self.exploration = Exploration(
                request.model, stop, symmetries, horizon, (settings.max_modes or MAX_CHAIN_STATES, settings.max_memory)
            )
        self.chain = self.exploration.chain

    def solve(self) -> Found:
        found = self._figures()
        advice = "" if self._is_enough(found) else self._advice()
        return Found(self._estimates(found), f"a Markov chain of {self.chain.size:,} states, {found.how}.", advice)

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
            cause = "Solving the Markov chain passed the time limit."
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
