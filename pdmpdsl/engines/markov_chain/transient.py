"""Chooses how to follow a large chain through time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.markov_chain.chain import DENSE_STATES, Chain, Figures
from pdmpdsl.engines.markov_chain.uniformisation import largest, uniformised, work
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.system import Integers
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.numerics.time.transient import decay_rounding, evolve

_CHEAP_WORK = 3e8
_IMPLICIT_PRODUCTS = 20_000
"""About how many products with the generator implicit steps cost, whatever the stiffness."""
_TOLERANCES = 0.1 * 0.03 ** np.arange(4)
"""Those of successive runs of implicit steps, over rtol."""
_FINEST, _ROUNDING = 1e-12, 1e-14
_POISSON_TAILS = (1e-16, 1e-80)
_OCCUPATION_SWEEPS = 40
_WORTH_LEAVING_OUT = 0.4
"""The least share of the states that a restricted chain must be without."""


class Goal(NamedTuple):
    """When to stop: once figures are accurate enough, or at the CPU time `deadline`."""

    rtol: float
    is_enough: Callable[[Figures], bool]
    deadline: float

    def best_of(self, attempts: Iterator[Figures]) -> Figures:
        """The first of ever better attempts that will do. If one cannot be finished, the one before stands."""
        found = next(attempts)
        with suppress(UnsupportedModelError):
            while not self.is_enough(found) and time.thread_time() <= self.deadline:
                if (better := next(attempts, None)) is None:
                    break
                found = better
        return found


def curves(chain: Chain, times: Floats, goal: Goal) -> Figures:
    """Where the whole chain is costly, first try it without its least likely states."""

    def attempts() -> Iterator[Figures]:
        if chain.size > 10 * DENSE_STATES and not chain.jumps and work(chain, times[-1]) > _CHEAP_WORK:
            for kept in _likely_states(chain, float(times[-1]), goal.rtol):
                yield _followed_within(chain, kept, times, goal)
        yield _followed(chain, times, goal)

    return goal.best_of(attempts())


def _followed_within(chain: Chain, kept: Integers, times: Floats, goal: Goal) -> Figures:
    """The figures of the kept states, with the probability of having left them added to the errors."""

    def own(found: Figures) -> Figures:
        return Figures(found.values[:, :-1], found.errors[:, :-1], found.how)

    found = _followed(_restricted(chain, kept), times, goal._replace(is_enough=lambda each: goal.is_enough(own(each))))
    lost = np.maximum.accumulate(found.values[0, -1] + found.errors[0, -1])
    values, errors, how = own(found)
    how += f", on the {len(kept):,} likeliest, with a bound for the rest"
    return Figures(values, errors + lost * largest(chain, times), how)


def _followed(chain: Chain, times: Floats, goal: Goal) -> Figures:
    implicit_work = _IMPLICIT_PRODUCTS * chain.flows.nnz * (1 + len(chain.schedule))
    if chain.size > DENSE_STATES and work(chain, times[-1]) < max(_CHEAP_WORK, implicit_work):
        return goal.best_of(uniformised(chain, times, tail) for tail in _POISSON_TAILS)
    system = chain.system()

    def run(accuracy: Accuracy) -> Floats:
        found = evolve(system, times, accuracy)
        return np.array([found.values, found.integrals])

    found = by_tolerances(chain, run, goal)
    found.errors[0] += decay_rounding(system, found.values[0], found.values[1], float(times[-1]))[:, None]
    return found


def by_tolerances(chain: Chain, run: Callable[[Accuracy], Floats], goal: Goal) -> Figures:
    """Figures from the solvers of finite volumes, with their error from the change as the tolerance tightens."""
    return goal.best_of(_ever_tighter(chain, run, goal.rtol))


def _ever_tighter(chain: Chain, run: Callable[[Accuracy], Floats], rtol: float) -> Iterator[Figures]:
    earlier, scales = None, None
    for tolerance in np.maximum(rtol * _TOLERANCES, _FINEST):
        try:
            latest = run(Accuracy(float(tolerance), scales))
        except IterationFailed as error:
            raise UnsupportedModelError(str(error)) from None
        sizes = np.abs(latest).max(axis=2, keepdims=True)
        if chain.size <= DENSE_STATES:
            yield Figures(latest, _FINEST * np.abs(latest) + _ROUNDING * sizes, "solved exactly")
            return
        scales = np.maximum(sizes[0, :, 0], _ROUNDING * np.abs(chain.outputs).max(axis=1)) + 1e-300
        if earlier is not None:
            change = np.abs(latest - earlier)
            change[0], change[1] = change[0].max(axis=1, keepdims=True), np.maximum.accumulate(change[1], axis=1)
            # Two runs may happen to take the same steps, so the error is never put below the tolerance.
            yield Figures(latest, 2 * change + 3 * tolerance * sizes, "by implicit steps")
        earlier = latest


def _likely_states(chain: Chain, horizon: float, rtol: float) -> Iterator[Integers]:
    """Ever larger sets of states, without those that a rough occupation says are too seldom visited to matter."""
    from pdmpdsl.engines.markov_chain.gauss_seidel import sweeper

    sweep, times = sweeper(chain.flows, chain.exits + 1 / horizon), np.zeros(chain.size)
    for _ in range(_OCCUPATION_SWEEPS):
        times = sweep(chain.initial, times)
    times *= horizon / times.sum()
    visits = chain.initial + chain.flows @ times
    order = np.argsort(visits)
    sizes = np.abs(chain.outputs).max(axis=1)
    shares = (np.abs(chain.outputs) @ times)[sizes > 0] / sizes[sizes > 0] / horizon
    negligible = 1e-2 * rtol * shares.min(initial=1.0)
    for left_out in np.searchsorted(np.cumsum(visits[order]), negligible * np.array([1, 1e-5, 1e-15])):
        if left_out > _WORTH_LEAVING_OUT * chain.size:
            yield np.sort(order[left_out:])


def _restricted(chain: Chain, kept: Integers) -> Chain:
    """The chain on these states and one more, which takes all that leaves them and has the last output to itself."""
    from scipy.sparse import block_array, csr_array

    is_outside = np.ones(chain.size)
    is_outside[kept] = 0
    leaks = csr_array((chain.flows.T @ is_outside)[None, kept])
    flows = block_array([[chain.flows[kept][:, kept], None], [leaks, csr_array((1, 1))]], format="csr")
    outputs = np.pad(chain.outputs[:, kept], ((0, 1), (0, 1)))
    outputs[-1, -1] = 1
    return replace(
        chain,
        flows=flows,
        exits=np.append(chain.exits[kept], 0),
        initial=np.append(chain.initial[kept], chain.initial @ is_outside),
        outputs=outputs,
        wave=np.append(chain.wave[kept], chain.wave[-1]),
        initial_counts=np.append(chain.initial_counts, 0),
    )
