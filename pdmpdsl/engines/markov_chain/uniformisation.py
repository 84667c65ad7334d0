"""Curves of a chain by uniformisation (Jensen, 1953): sums of positive terms, so rare events keep their digits."""

from __future__ import annotations

import math

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.markov_chain.chain import Chain, Figures

_SAME_TIME = 1e-11
_STEPS_BETWEEN_REPORTS = 64
_STEPS_BY_STRETCH, _STEP_OVERHEAD = 40, 10_000


def _window(mean: float, tail: float) -> tuple[int, int]:
    """The counts outside which a Poisson law has less than `tail` on each side, by Bernstein's inequality."""
    depth = -math.log(tail)
    below, above = math.sqrt(2 * depth * mean), depth / 3 + math.sqrt(depth**2 / 9 + 2 * depth * mean)
    return max(int(mean - below), 0), int(mean + above) + 1


def _poisson(mean: float, tail: float) -> tuple[slice, Floats]:
    first, last = _window(mean, tail) if mean else (0, 0)
    logs = np.append(0, np.cumsum(np.log(mean / np.arange(first + 1, last + 1))))
    weights = np.exp(logs - logs.max())
    return slice(first, last + 1), weights / weights.sum()


def work(chain: Chain, horizon: float) -> float:
    """About how many multiplications it takes, counting the overhead of each step."""
    steps = float(chain.exits.max()) * horizon + _STEPS_BY_STRETCH * (1 + len(chain.schedule))
    return steps * (chain.flows.nnz + chain.size * (1 + len(chain.outputs) / 4) + _STEP_OVERHEAD)


def uniformised(chain: Chain, times: Floats, tail: float) -> Figures:
    """The outputs at the sorted times, leaving out Poisson weights that sum to `tail` in each stretch."""
    from scipy.sparse import diags_array

    rate, horizon = float(chain.exits.max()) or 1.0, float(times[-1])
    step = ((chain.flows + diags_array(rate - chain.exits)) / rate).tocsr()
    figures = np.zeros((2, len(chain.outputs), len(times)))
    state, total, now, done, steps = chain.initial, chain.initial_counts, 0.0, 0, 0
    due = [(min(time, horizon), kind) for time, kind in chain.schedule if time <= horizon * (1 + _SAME_TIME)]
    for end, kind in [*due, (horizon, None)]:
        span, weights = _poisson(rate * (end - now), tail)
        seen, at_end = np.empty((span.stop, len(chain.outputs))), np.zeros(chain.size)
        for count in range(span.stop):
            seen[count] = chain.outputs @ state
            if kind is not None and count >= span.start:
                at_end += weights[count - span.start] * state
            state = step @ state
            if not count % _STEPS_BETWEEN_REPORTS:
                check_deadline()
                report(f"Stepping {chain.size:,} states", (now + count / rate) / (horizon + span.stop / rate / 10))
        # The outputs after each number of steps, and their integrals: a step takes 1 / rate on average.
        series = np.array([seen, total + np.cumsum(np.vstack([0 * seen[0], seen[:-1]]), axis=0) / rate])
        reached = len(times) if kind is None else max(int(np.searchsorted(times, end * (1 - _SAME_TIME))), done)
        for position in range(done, reached):
            own_span, own_weights = _poisson(rate * max(times[position] - now, 0), tail)
            figures[..., position] = own_weights @ series[:, own_span]
        if kind is not None:
            total = weights @ series[1, span] + chain.jumps[kind].counts @ at_end
            state = chain.jumps[kind].matrix @ at_end
        now, done, steps = end, reached, steps + span.stop
    errors = 1e-15 * (20 + steps) * np.abs(figures) + 4 * tail * (1 + len(due)) * largest(chain, times) * (times > 0)
    return Figures(figures, errors, f"by uniformisation in {steps:,} steps")


def largest(chain: Chain, times: Floats) -> Floats:
    """The most that the outputs and their integrals can be."""
    sizes = np.abs(chain.outputs).max(axis=1)[:, None]
    counted = sum((np.abs(each.counts).max(axis=1)[:, None] for each in chain.jumps), 0 * sizes) * len(chain.schedule)
    return np.array([sizes + 0 * times, sizes * times + counted])
