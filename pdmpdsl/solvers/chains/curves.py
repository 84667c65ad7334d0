"""Chooses how to follow a large chain through time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.solvers.chains.chain import DENSE_STATES, Chain, Figures
from pdmpdsl.solvers.chains.uniformisation import largest, uniformised, work
from pdmpdsl.solvers.linear import IterationFailed
from pdmpdsl.solvers.stepping import Accuracy
from pdmpdsl.solvers.system import Integers
from pdmpdsl.solvers.transient import decay_rounding, evolve

_CHEAP_WORK = 3e8
_IMPLICIT_PRODUCTS = 20_000
"""About how many products with the generator implicit steps cost, whatever the stiffness."""

Judge = Callable[[Figures], bool]
"""Whether figures are accurate enough."""


def curves(chain: Chain, times: Floats, rtol: float, is_enough: Judge, deadline: float) -> Figures:
    """Where the whole chain is costly, first try it without its least likely states."""
    if chain.size > 10 * DENSE_STATES and not chain.jumps and work(chain, times[-1]) > _CHEAP_WORK:
        for kept in _likely_states(chain, float(times[-1]), rtol):

            def charged(found: Figures, count: int = len(kept)) -> Figures:
                lost = np.maximum.accumulate(found.values[0, -1] + found.errors[0, -1])
                how = f"{found.how}, on the {count:,} likeliest, with a bound for the rest"
                return Figures(found.values[:, :-1], found.errors[:, :-1] + lost * largest(chain, times), how)

            def is_settled(found: Figures) -> bool:
                return is_enough(Figures(found.values[:, :-1], found.errors[:, :-1], ""))

            found = charged(_followed(_restricted(chain, kept), times, rtol, is_settled, deadline))
            if is_enough(found) or time.thread_time() > deadline:
                return found
    return _followed(chain, times, rtol, is_enough, deadline)


def _followed(chain: Chain, times: Floats, rtol: float, is_enough: Judge, deadline: float) -> Figures:
    needed = work(chain, times[-1])
    if chain.size > DENSE_STATES and needed < max(
        _CHEAP_WORK, _IMPLICIT_PRODUCTS * chain.flows.nnz * (1 + len(chain.schedule))
    ):
        found = uniformised(chain, times, 1e-16)
        return found if is_enough(found) else uniformised(chain, times, 1e-80)
    system = chain.system()

    def run(accuracy: Accuracy) -> Floats:
        found = evolve(system, times, accuracy)
        return np.array([found.values, found.integrals])

    found = by_tolerances(chain, run, rtol, is_enough, deadline)
    found.errors[0] += decay_rounding(system, found.values[0], found.values[1], float(times[-1]))[:, None]
    return found


def by_tolerances(
    chain: Chain, run: Callable[[Accuracy], Floats], rtol: float, is_enough: Judge, deadline: float
) -> Figures:
    """Figures from the solvers of finite volumes, with their error from the change as the tolerance tightens."""
    runs, found, scales = [], None, None
    for tolerance in np.maximum(0.1 * rtol * 0.03 ** np.arange(4), 1e-12):
        try:
            runs.append(run(Accuracy(float(tolerance), scales)))
        except IterationFailed as error:
            if found is None:
                raise UnsupportedModelError(str(error)) from None
            break
        sizes = np.abs(runs[-1]).max(axis=2, keepdims=True)
        if chain.size <= DENSE_STATES:
            return Figures(runs[-1], 1e-12 * np.abs(runs[-1]) + 1e-14 * sizes, "solved exactly")
        scales = np.maximum(sizes[0, :, 0], 1e-14 * np.abs(chain.outputs).max(axis=1)) + 1e-300
        if len(runs) > 1:
            change = np.abs(runs[-1] - runs[-2])
            change = np.array(
                [change[0].max(axis=1, keepdims=True) + 0 * change[0], np.maximum.accumulate(change[1], axis=1)]
            )
            # Two runs may happen to take the same steps, so the error is never put below the tolerance.
            found = Figures(runs[-1], 2 * change + 3 * tolerance * sizes, "by implicit steps")
            if is_enough(found) or time.thread_time() > deadline:
                break
    assert found is not None
    return found


def _likely_states(chain: Chain, horizon: float, rtol: float) -> Iterator[Integers]:
    """Ever larger sets of states, without those that a rough occupation says are too seldom visited to matter."""
    from pdmpdsl.solvers.chains.relaxation import sweeper

    sweep, times = sweeper(chain.flows, chain.exits + 1 / horizon), np.zeros(chain.size)
    for _ in range(40):
        times = sweep(chain.initial, times)
    times *= horizon / times.sum()
    visits = chain.initial + chain.flows @ times
    order = np.argsort(visits)
    sizes = np.abs(chain.outputs).max(axis=1)
    shares = (np.abs(chain.outputs) @ times)[sizes > 0] / sizes[sizes > 0] / horizon
    negligible = 1e-2 * rtol * shares.min(initial=1.0)
    for left_out in np.searchsorted(np.cumsum(visits[order]), negligible * np.array([1, 1e-5, 1e-15])):
        if left_out > 0.4 * chain.size:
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
