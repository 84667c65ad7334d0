"""The long run of a model whose only clocks time orders under way, where it is insensitive to their law.

Take the Markov chain that an exponential law of the same mean would give. If each of its states is left by deliveries
as often as it is entered by new orders (partial balance), its long-run law holds for every law, by Matthes's theorem.
That is so for a stock that is reordered one for one and fitted at once. It is checked on the chain, state by state.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import FALSE, var
from pdmpdsl.engines.contract import Plan
from pdmpdsl.engines.markov_chain.engine import ChainProblem
from pdmpdsl.engines.task import Found, Task
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.discrete_variables import chain_bound
from pdmpdsl.process.structure.pools import Pool, find_pool, with_exponential_clocks

NAME = "markov_chain"

_COUNT = "(orders under way)"
_MOST_STATES = 200_000
"""A larger chain is left to simulation: it would cost seconds to learn that it is not in partial balance."""
_MOST_UNLUMPED = 6
"""Up to so many units have some 2,000 orders of waiting, which are quicker to list than to prove alike."""
_BALANCE = 1e-10
"""How closely each state's flows must balance, relative to their size: rounding, and no more."""


def obstacle(task: Task) -> str | None:
    if not task.request.steady or task.stop != FALSE or task.settings.names_axes:
        return "only the long run can be insensitive to a law."
    model = task.request.model
    if (pool := find_pool(model)) is None or any(each.trigger == "at" for each in model.transitions):
        return "its clocks are not just those of orders under way."
    return None if chain_bound(with_exponential_clocks(model, pool)) else "it has variables that move."


def seconds(task: Task, ceiling: float) -> float:
    _balanced_chain(task)
    return 0.0


def plan(task: Task) -> Plan:
    size = _balanced_chain(task).chain.size
    return Plan(None, size, unknowns=size, notes=("A Markov chain, since only the mean of the lead time matters.",))


def solve(task: Task) -> Found:
    estimates, account, advice = _balanced_chain(task).solve()[:3]
    account = f"{account} It is in partial balance, so only the mean of the lead time matters."
    return Found({name: each for name, each in estimates.items() if name != _COUNT}, account, advice)


def _balanced_chain(task: Task) -> ChainProblem:
    if "_balanced_chain" not in vars(task):
        pool = find_pool(task.request.model)
        assert pool is not None
        problem = _exponential_twin(task, pool)
        counts = np.rint(problem.chain.outputs[problem.exploration.index[_COUNT, "value"]]).astype(int)
        if not _is_in_partial_balance(problem.chain.flows, problem.chain.exits, counts, pool.mean):
            raise UnsupportedModelError(
                f"the law of {pool.ending.path} matters here, and up to {len(pool.clocks)} of its clocks run at once."
            )
        vars(task)["_balanced_chain"] = problem
    return vars(task)["_balanced_chain"]


def _exponential_twin(task: Task, pool: Pool) -> ChainProblem:
    model = with_exponential_clocks(task.request.model, pool)
    model = replace(model, measures={**model.measures, _COUNT: FlatMeasure("mean", var(pool.counter))})
    settings = replace(task.settings, max_modes=task.settings.max_modes or _MOST_STATES)
    if sum(len(each.tickets) for each in model.queues) <= _MOST_UNLUMPED:
        settings = replace(settings, lump=False)
    twin = Task(replace(task.request, model=model), task.stop, settings)
    return ChainProblem(twin.request, twin.stop, settings, twin.symmetries)


def _is_in_partial_balance(flows: Any, exits: Floats, counts: Any, mean: float) -> bool:
    """Builds the law that partial balance implies, level by level of the count, and tests it for global balance.

    No subtraction is involved above level 0, so the rarest state is tested as closely as the likeliest.
    """
    chances = _with_none_under_way(flows, exits, counts, mean)
    for level in range(1, counts.max() + 1):
        ordered = flows @ np.where(counts == level - 1, chances, 0.0)
        chances = np.where(counts == level, ordered * mean / level, chances)
    leaving = exits * chances
    return bool(leaving.any() and np.all(np.abs(flows @ chances - leaving) <= _BALANCE * leaving + 1e-300))


def _with_none_under_way(flows: Any, exits: Floats, counts: Any, mean: float) -> Floats:
    """The long-run weights of the states at level 0, given that those at level 1 are in partial balance."""
    from scipy.sparse import diags_array
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    none, one, chances = np.flatnonzero(counts == 0), np.flatnonzero(counts == 1), np.zeros(len(counts))
    # With several closed classes, the law could change which of them is reached.
    if len(none) and connected_components(flows, connection="strong")[0] == 1:
        by_way_of_one = mean * (flows[none][:, one] @ flows[one][:, none])
        balance = (diags_array(exits[none]) - flows[none][:, none] - by_way_of_one).tocsc()
        rest = spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()) if len(none) > 1 else []
        chances[none] = np.r_[1.0, rest]
    return chances
