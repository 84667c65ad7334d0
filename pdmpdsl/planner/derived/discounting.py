"""Discounted totals, from the plain total C. By parts, D(t) = exp(-r t) C(t) + the integral of r exp(-r s) C(s).

So every engine serves them, with the costs of events too. C is asked for at the nodes of panels, and is taken for a
polynomial on each.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pdmpdsl.core.deadline import OutOfTime, seconds_left
from pdmpdsl.core.distributions import gauss_rule
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import ZERO
from pdmpdsl.engines.contract import Estimate, Request, Solution
from pdmpdsl.errors import NoSteadyStateError
from pdmpdsl.process.flat import FlatModel

_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
"""Lobatto's rule. It has a node at each edge, so no jump can hide there."""
_JUST_BEFORE = 1 - 1e-9
_PANELS, _EARLY_PANELS = 24, 6
"""Even ones over the horizon, and ones that halve towards time 0, where a model settles."""
_LAST_EXPONENT = 40.0
"""Where the discount factor is below exp(-this), one panel will do."""
_MOST_DATES, _MOST_REPEATS = 5000, 50
"""Totals jump at calendar dates, and at the multiples of a fixed delay. So many of each become edges of panels."""
_ROUNDS, _PIECES, _MOST_SPLITS = 4, 8, 200
"""A jump elsewhere is closed in on by solving again, with its panel in so many pieces."""
_TAIL_SHARE = 1e-3
"""Of `rtol`, the discount factor at which an endless horizon is cut."""


class _Discounted(NamedTuple):
    estimate: Estimate
    misfits: Floats
    """The part of the error that each panel's polynomial is to blame for."""


def plain(request: Request) -> Request:
    """The undiscounted totals, at the times that the first round needs."""
    edges, dates = _first_edges(request)
    return _undiscounted(request, _nodes(edges, dates), edges[-1:])


def solve(request: Request, solver: Callable[[Request], Solution]) -> Solution:
    edges, dates = _first_edges(request)
    solution, rough = _round(request, solver, edges, dates)
    for _ in range(_ROUNDS - 1):
        if not rough.size or seconds_left() <= 0:
            break
        edges = np.union1d(edges, np.linspace(edges[rough], edges[rough + 1], _PIECES + 1)[1:-1])
        try:
            solution, rough = _round(request, solver, edges, dates)
        except OutOfTime:
            break
    advice = "The total jumps at too many times for its discounting to be exact. Accept the error, or loosen rtol."
    return replace(solution, advice=solution.advice or advice) if rough.size else solution


def _round(
    request: Request, solver: Callable[[Request], Solution], edges: Floats, dates: Floats
) -> tuple[Solution, Floats]:
    """The discounted totals, and the panels that are too wide for `rtol`."""
    nodes = _nodes(edges, dates)
    asked = _undiscounted(request, nodes, edges[-1:])
    solution, times = solver(asked), edges[-1:] if request.times is None else request.times
    estimates, rough = {}, np.zeros(len(edges) - 1)
    for name, rate in _rates(request).items():
        total = solution.estimates[name]
        estimate, misfits = _discounted(rate, total, np.asarray(asked.times), edges, nodes, times)
        if request.steady:
            estimate = replace(estimate, error=estimate.error + math.exp(-rate * edges[-1]) * np.abs(total.value).max())
        estimates[name] = estimate
        allowed = estimate.allowed_error(request.model.measures[name], solution.rtol or request.rtol)
        if (misfit := misfits.sum()) > max(allowed, estimate.error.max() - misfit):
            rough = np.maximum(rough, misfits * len(misfits) / misfit)
    worst = np.argsort(-rough)[:_MOST_SPLITS]
    return replace(solution, estimates=estimates), worst[rough[worst] > 0.1]


def _rates(request: Request) -> dict[str, float]:
    inline = request.model.inliner()
    rates = {name: inline(each.discount).value for name, each in request.model.measures.items()}
    for name, rate in rates.items():
        if request.steady and rate <= 0:
            raise NoSteadyStateError(
                f"{request.model.name}: {name} has a long-run value only if discount= is positive, but it is {rate:g}. "
                "Ask for it in solve()."
            )
    return rates


def _first_edges(request: Request) -> tuple[Floats, Floats]:
    rates = _rates(request).values()
    end = -math.log(_TAIL_SHARE * request.rtol) / min(rates) if request.times is None else request.times[-1] or 1.0
    reaches = [min(end, _LAST_EXPONENT / rate) if rate > 0 else end for rate in rates]
    shares = np.r_[np.linspace(0, 1, _PANELS + 1), 0.25 ** np.arange(1, _EARLY_PANELS + 1) / _PANELS]
    dates = _likely_jumps(request.model.compact, max(reaches))
    edges = np.union1d(np.outer(reaches, shares), dates)
    edges = edges[(np.diff(edges, prepend=-end) > 1e-7 * edges) & (edges < end * (1 - 1e-7))]
    return np.r_[edges, end], dates


def _likely_jumps(model: FlatModel, end: float) -> Floats:
    found = [np.zeros(1)]
    calendars = {(date.value, each.period) for each in model.transitions for date in each.dates}
    for first, period in calendars:
        count = 1 if period is None else int((end - first) / period.value) + 1
        found.append(first + (period or ZERO).value * np.arange(count if count <= _MOST_DATES else 0))
    for delay in {each.value.value for each in model.transitions if each.trigger == "delay"}:
        found.append(delay * np.arange(1, _MOST_REPEATS + 1))
    dates = np.unique(np.concatenate(found))
    return dates[dates <= end / _JUST_BEFORE][:_MOST_DATES]


def _nodes(edges: Floats, dates: Floats) -> Floats:
    """By panel. What happens on a date belongs to the panel that starts there."""
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
    is_date = np.searchsorted(dates, edges[1:] * _JUST_BEFORE) < np.searchsorted(dates, edges[1:] / _JUST_BEFORE)
    nodes[:, -1] = np.where(is_date, edges[1:] * _JUST_BEFORE, edges[1:])
    return nodes


def _undiscounted(request: Request, nodes: Floats, end: Floats) -> Request:
    measures = {name: replace(each, discount=ZERO) for name, each in request.model.measures.items()}
    return replace(request.asking(measures), times=np.union1d(nodes, end if request.times is None else request.times))


def _discounted(rate: float, total: Estimate, grid: Floats, edges: Floats, nodes: Floats, times: Floats) -> _Discounted:
    """`total` is given on `grid`, which holds `nodes` and `times`."""
    at_nodes = np.searchsorted(grid, nodes)
    series = legendre.legfit(2 * _NODES - 1, total.value[at_nodes].T, len(_NODES) - 1)
    factors = np.abs(np.exp(-rate * edges[:-1]) * np.expm1(-rate * np.diff(edges)))
    # Half the last two coefficients is more than a jump anywhere in the panel can cost.
    misfits = factors * 0.5 * np.abs(series[-2:]).sum(axis=0)
    doubts = misfits + factors * (total.error[at_nodes] @ _WEIGHTS + (1 - _JUST_BEFORE) * np.abs(series[0]))

    def integral(panel: Floats, end: Floats) -> Floats:
        fine, fine_weights = gauss_rule(3 * len(_NODES))
        ages = edges[panel] + fine[:, None] * (end - edges[panel])
        values = legendre.legval(2 * (ages - edges[panel]) / np.diff(edges)[panel] - 1, series[:, panel], tensor=False)
        return (end - edges[panel]) * (fine_weights @ (rate * np.exp(-rate * ages) * values))

    panel, at_times = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2), np.searchsorted(grid, times)
    before = np.r_[0, np.cumsum(integral(np.arange(len(edges) - 1), edges[1:]))][panel]
    value = np.exp(-rate * times) * total.value[at_times] + before + integral(panel, times)
    error = np.exp(-rate * times) * total.error[at_times] + np.cumsum(doubts)[panel] * (times > 0)
    return _Discounted(Estimate(value, error + 1e-14 * np.abs(value)), misfits)
