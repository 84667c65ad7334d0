"""Where a large chain ends up, and what it gathers on the way."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.markov_chain.chain import Chain, Figures
from pdmpdsl.engines.markov_chain.excursions import Excursions
from pdmpdsl.numerics.system import Integers


def limits(chain: Chain, rtol: float, deadline: float, needs_integrals: bool) -> Figures:
    """The limits of the outputs, and their integrals over the states that are left for good."""
    flows, outputs, count = chain.flows, chain.outputs, len(chain.outputs)
    is_closed, classes = _closed_classes(flows)
    passing = np.flatnonzero(~is_closed)
    # For each closed state, the limit from there and its error.
    ends, doubts = outputs * is_closed, np.zeros_like(outputs)
    for kept in classes:
        excursions = Excursions(_among(flows, kept), chain.exits[kept], deadline)
        found = _cycle(excursions, outputs[:, kept], np.ones(len(kept)), rtol / 4)
        ends[:, kept], doubts[:, kept] = (figures[:, None] for figures in found)
    values, errors = np.zeros((2, 2, count))
    values[0], errors[0] = ends @ chain.initial, doubts @ chain.initial
    lowest, highest = ends[:, is_closed].min(axis=1), ends[:, is_closed].max(axis=1)
    is_open = lowest < highest  # the limit depends on where the chain ends
    if len(passing) and (needs_integrals or is_open.any()):
        onward = flows[:, passing].T
        rows = [(onward @ ends.T).T * is_open[:, None], outputs[:, passing] * needs_integrals, (onward @ doubts.T).T]
        excursions = Excursions(_among(flows, passing), chain.exits[passing], deadline)
        found = _until_left(excursions, chain.initial[passing], onward @ is_closed, np.vstack(rows), rtol / 8)
        totals, bounds = (figures.reshape(3, count) for figures in found)
        values += totals[:2]
        errors += bounds[:2]
        errors[0] += totals[2] + bounds[2]
    values[0], errors[0] = np.where(is_open, values[0], lowest), np.where(is_open, errors[0], doubts.max(axis=1))
    return Figures(values[..., None], errors[..., None], "with a bound on the error from its residual")


def _closed_classes(flows: Any) -> tuple[Any, list[Integers]]:
    """Whether each state is in a class that is never left, and those classes that have several states."""
    from scipy.sparse.csgraph import connected_components

    count, label = connected_components(flows, connection="strong")
    is_left = np.zeros(count, dtype=bool)
    if count > 1:
        sources, targets = label[flows.indices], np.repeat(label, np.diff(flows.indptr))
        is_left[sources[sources != targets]] = True
    sizes = np.bincount(label)
    order, firsts = np.argsort(label, kind="stable"), np.cumsum(sizes) - sizes
    classes = [order[firsts[each] : firsts[each] + sizes[each]] for each in np.flatnonzero(~is_left & (sizes > 1))]
    return ~is_left[label], classes


def _among(flows: Any, kept: Integers) -> Any:
    return flows if len(kept) == flows.shape[0] else flows[kept][:, kept]


def _cycle(excursions: Excursions, rows: Floats, per: Floats, rtol: float) -> tuple[Floats, Floats]:
    """What one excursion from the hub gathers of the rows, over what it gathers of `per`."""
    inflow = np.zeros(len(per))
    inflow[excursions.hub] = 1
    totals, errors = excursions.totals(inflow, np.vstack([rows, per]), rtol)
    ratios, least = totals[:-1] / totals[-1], totals[-1] - errors[-1]
    return ratios, (errors[:-1] + np.abs(ratios) * errors[-1]) / least if least > 0 else np.full(len(rows), np.inf)


def _until_left(
    excursions: Excursions, initial: Floats, leak: Floats, rows: Floats, rtol: float
) -> tuple[Floats, Floats]:
    """What is gathered of the rows before the states are left: on the way to the hub, and from there on."""
    from_hub, doubt = _cycle(excursions, rows, leak, rtol)
    reaching, elsewhere = initial[excursions.hub], initial * (np.arange(len(initial)) != excursions.hub)
    totals, errors = np.zeros((2, len(rows) + 1))
    if elsewhere.any():
        totals, errors = excursions.totals(elsewhere, np.vstack([rows, excursions.returns]), rtol)
    reaching += totals[-1]
    error_from_hub = (reaching + errors[-1]) * doubt + errors[-1] * np.abs(from_hub)
    return totals[:-1] + reaching * from_hub, errors[:-1] + error_from_hub
