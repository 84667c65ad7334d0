"""The time that a chain spends in each state before it returns to a hub or leaves, with a proven bound on the error.

Cutting histories at a much visited hub keeps the linear system well conditioned however rare leaving is. Its inverse
has no negative entry, so a residual r changes an output by at most |r| times what a start in each state would gather.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.engines.markov_chain.chain import is_narrow
from pdmpdsl.numerics.linear.gmres import gmres

_RESTART = 40
_FINEST = 1e-14
_ROUNDING = 1e-15
_MOST_STALLS = _MOST_ROUNDS = 6
_MOST_SWEEPS = 50
_RARE = 1e-9
"""An output that takes less than this share of the time needs every small entry solved to its own scale."""

Solve = Callable[[Floats, Floats | None, float, float], Floats]
"""From a right-hand side, a guess, a relative tolerance, and the share of the largest entry that still matters."""


class Excursions:
    """`exits` count the jumps that leave these states too. Work stops at the CPU time `deadline`."""

    def __init__(self, flows: Any, exits: Floats, deadline: float) -> None:
        self.exits, self.deadline, self.is_direct = exits, deadline, is_narrow(flows)
        self.hub = self._busiest(flows)
        self.returns = flows[[self.hub]].toarray()[0]
        """The rate from each state to the hub."""
        self.flows = flows.copy()
        self.flows.data[flows.indptr[self.hub] : flows.indptr[self.hub + 1]] = 0
        if self.is_direct:
            factors = _factors(self.flows, exits)
            self._forward: Solve = lambda inflow, *_: factors.solve(inflow)
            self._backward: Solve = lambda gains, *_: factors.solve(gains, "T")
        else:
            self._forward, self._backward = self._iterative(self.flows, self.exits), self._homeward(flows)

    def _busiest(self, flows: Any) -> int:
        """The state that is entered most often, roughly."""
        even = np.ones(len(self.exits))
        if self.is_direct:
            return int(np.argmax(self.exits * _factors(flows, self.exits * (1 + 1e-10)).solve(even)))
        from pdmpdsl.engines.markov_chain.gauss_seidel import sweeper

        sweep, times, hubs = sweeper(flows, self.exits), even, [-1]
        while len(hubs) < 4 or (hubs[-1] != hubs[-3] and len(hubs) < _MOST_SWEEPS):
            times = sweep(1e-30 * self.exits, times / times.max())
            hubs.append(int(np.argmax(self.exits * times)))
        return hubs[-1]

    def _homeward(self, flows: Any) -> Solve:
        """The backward solve, with states in the order of their distance to the hub.

        One sweep then follows the whole way back, however long it is. In the order of exploration it may take one step.
        """
        from scipy.sparse.csgraph import breadth_first_order

        leading = breadth_first_order(flows, self.hub, return_predecessors=False)
        order = np.append(leading, np.setdiff1d(np.arange(len(self.exits)), leading, assume_unique=True))
        solve, back = self._iterative(self.flows[order].T.tocsr()[order], self.exits[order]), np.argsort(order)
        return lambda gains, guess, *aims: solve(gains[order], None if guess is None else guess[order], *aims)[back]

    def _iterative(self, flows: Any, exits: Floats) -> Solve:
        from pdmpdsl.engines.markov_chain.gauss_seidel import sweeper

        sweep, nothing = sweeper(flows, exits), np.zeros(len(exits))

        def solve(inflow: Floats, guess: Floats | None, tolerance: float, share: float) -> Floats:
            times, best, stalls = sweep(inflow, nothing) if guess is None else guess, np.inf, 0
            while stalls < _MOST_STALLS and time.thread_time() < self.deadline:
                report(f"Balancing {len(times):,} states")
                scale = times + share * times.max() + 1e-300
                step, left = gmres(
                    lambda y, scale=scale: y - sweep(nothing, y * scale) / scale,  # type: ignore[misc]
                    (sweep(inflow, times) - times) / scale,
                    tolerance,
                    _RESTART,
                )
                times = sweep(inflow, np.maximum(times + step * scale, 0))
                if left <= tolerance:
                    break
                stalls, best = (stalls + 1, best) if left > 0.9 * best else (0, left)
            return times

        return solve

    def _excess(self, gains: Floats, totals: Floats) -> Floats:
        """By how much `totals` may fall short of their equations."""
        kept, passed = self.exits * totals, self.flows.T @ totals
        return gains + passed - kept + _ROUNDING * kept

    @cached_property
    def _durations(self) -> Floats:
        """For each state, at least the mean time until the excursion ends."""
        ones, durations, tolerance = np.ones(len(self.exits)), None, 0.1
        for _ in range(_MOST_ROUNDS):
            durations = self._backward(ones, durations, tolerance, 1.0)
            if (excess := float(self._excess(ones, durations).max())) < 0.7:
                return np.abs(durations) / (1 - max(excess, 0))
            tolerance = max(tolerance * min(0.1 / excess, 0.03), _FINEST)
        return np.full(len(ones), np.inf)

    def _gathered(self, gains: Floats, share: float) -> Floats:
        """For each state, at least what it gathers of `gains` until the excursion ends."""
        totals, negligible = np.zeros(len(gains)), share * gains.max()
        for _ in range(2 * _MOST_ROUNDS):  # each pass gathers what rounding left of the one before
            more = np.abs(self._backward(gains, None, 100 * _FINEST, share))
            totals, gains = totals + more, np.maximum(self._excess(gains, more), 0)
            if gains.max() <= negligible:
                break
        return totals + max(float(gains.max()), 1e-300) * self._durations

    def totals(self, inflow: Floats, rows: Floats, rtol: float) -> tuple[Floats, Floats]:
        """The integrals of the rows over one excursion from `inflow`, and bounds on their errors."""
        sizes = np.abs(rows).max(axis=1)
        guess, tolerance, share = None, max(1e-4 * rtol, _FINEST), 1.0
        # The bound from the durations serves all rows. Where it is too coarse, a row gets its own.
        sharper: dict[int, Floats] = {}
        for _ in range(_MOST_ROUNDS):
            guess = times = np.abs(self._forward(inflow, guess, tolerance, share))
            residual = np.abs(inflow + self.flows @ times - self.exits * times) + _ROUNDING * self.exits * times
            magnitudes = np.abs(rows) @ times
            with np.errstate(invalid="ignore"):
                errors = np.nan_to_num(sizes * float((residual + 1e-320) @ self._durations), posinf=np.inf)
            share = max(float((magnitudes[sizes > 0] / sizes[sizes > 0]).min(initial=1e300) / times.sum()), 1e-200)
            if self.is_direct or tolerance <= _FINEST:
                for row in set(np.flatnonzero(errors > rtol * magnitudes).tolist()) - set(sharper):
                    sharper[row] = self._gathered(np.abs(rows[row]), share)
            for row, gathered in sharper.items():
                errors[row] = min(errors[row], float((residual + 1e-320) @ gathered))
            shortfall = float((errors / (rtol * magnitudes + 1e-300)).max())
            if shortfall <= 1 or self.is_direct or not np.isfinite(self._durations[0]):
                break
            tolerance = max(tolerance * 0.03 / shortfall, _FINEST)
            share = min(share, 1.0) if sharper or share < _RARE else 1.0
        return rows @ times, errors + 1e-14 * magnitudes


def _factors(flows: Any, exits: Floats) -> Any:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    # With pivots on the diagonal, the factors keep the signs that let small probabilities keep their digits.
    matrix = (diags_array(exits * (1 + 2.3e-16)) - flows).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
