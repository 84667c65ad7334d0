"""Where a large chain ends up, and what it gathers on the way."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.solvers.chains.chain import Chain, Figures
from pdmpdsl.solvers.chains.excursions import Excursions
from pdmpdsl.solvers.system import Integers


def limits(chain: Chain, rtol: float, deadline: float, needs_integrals: bool) -> Figures:
    """The limits of the outputs, and their integrals over the states that are left for good."""
    from scipy.sparse.csgraph import connected_components

    flows, outputs = chain.flows, chain.outputs
    count, label = connected_components(flows, connection="strong")
    is_left = np.zeros(count, dtype=bool)
    if count > 1:
        sources, targets = label[flows.indices], np.repeat(label, np.diff(flows.indptr))
        is_left[sources[sources != targets]] = True
    passing, is_closed = np.flatnonzero(is_left[label]), ~is_left[label]
    # For each closed state, the limit from there and its error.
    ends, doubts = outputs * is_closed, np.zeros_like(outputs)
    sizes = np.bincount(label)
    order, firsts = np.argsort(label, kind="stable"), np.cumsum(sizes) - sizes
    for each in np.flatnonzero(~is_left & (sizes > 1)):
        kept = order[firsts[each] : firsts[each] + sizes[each]]
        found = _stationary(Excursions(_among(flows, kept), chain.exits[kept], deadline), outputs[:, kept], rtol / 4)
        ends[:, kept], doubts[:, kept] = (figures[:, None] for figures in found)
    values, errors = np.zeros((2, 2, len(outputs)))
    lowest, highest = ends[:, is_closed].min(axis=1), ends[:, is_closed].max(axis=1)
    values[0], errors[0] = ends @ chain.initial, doubts @ chain.initial
    is_open = lowest < highest
    if len(passing) and (needs_integrals or is_open.any()):
        onward = flows[:, passing].T
        rows = np.vstack(
            [(onward @ ends.T).T * is_open[:, None], outputs[:, passing] * needs_integrals, (onward @ doubts.T).T]
        )
        excursions = Excursions(_among(flows, passing), chain.exits[passing], deadline)
        totals, bounds = _until_left(excursions, chain.initial[passing], onward @ is_closed, rows, rtol / 8)
        count = len(outputs)
        values += totals[: 2 * count].reshape(2, count)
        errors += bounds[: 2 * count].reshape(2, count)
        errors[0] += (totals + bounds)[2 * count :]
    values[0], errors[0] = np.where(is_open, values[0], lowest), np.where(is_open, errors[0], doubts.max(axis=1))
    return Figures(values[..., None], errors[..., None], "with a bound on the error from its residual")


def _among(flows: Any, kept: Integers) -> Any:
    return flows if len(kept) == flows.shape[0] else flows[kept][:, kept]


def _cycle(excursions: Excursions, rows: Floats, per: Floats, rtol: float) -> tuple[Floats, Floats]:
    """What one excursion from the hub gathers of the rows, over what it gathers of `per`."""
    inflow = np.zeros(len(per))
    inflow[excursions.hub] = 1
    totals, errors = excursions.totals(inflow, np.vstack([rows, per]), rtol)
    ratios, least = totals[:-1] / totals[-1], totals[-1] - errors[-1]
    return ratios, (errors[:-1] + np.abs(ratios) * errors[-1]) / least if least > 0 else np.full(len(rows), np.inf)


def _stationary(excursions: Excursions, rows: Floats, rtol: float) -> tuple[Floats, Floats]:
    return _cycle(excursions, rows, np.ones(rows.shape[1]), rtol)


def _until_left(
    excursions: Excursions, initial: Floats, leak: Floats, rows: Floats, rtol: float
) -> tuple[Floats, Floats]:
    from_hub, doubt = _cycle(excursions, rows, leak, rtol)
    reaching, elsewhere = initial[excursions.hub], initial * (np.arange(len(initial)) != excursions.hub)
    totals, errors = np.zeros((2, len(rows) + 1))
    if elsewhere.any():
        totals, errors = excursions.totals(elsewhere, np.vstack([rows, excursions.returns]), rtol)
    reaching += totals[-1]
    return totals[:-1] + reaching * from_hub, errors[:-1] + (reaching + errors[-1]) * doubt + errors[-1] * np.abs(
        from_hub
    )
