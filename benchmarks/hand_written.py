"""A simulator written by hand for one kind of plant, as the yardstick of the general one.

Units with Weibull lives and log-normal repairs stand in voting groups in series, and share crews that serve first come.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from benchmarks.study_models import PLANT

_MOST_SCANNED = 32
"""Up to so many units, a scan finds the next event sooner than a heap does."""


def _log_normal(mean, cv):
    variance = math.log1p(cv * cv)
    return math.log(mean) - variance / 2, math.sqrt(variance)


def pairs(units):
    """The laws, groups and spare units of `groups(units / 2, 2)`."""
    shapes = [1.5 + 0.25 * (i % 4) for i in range(units)]
    laws = [
        (shape, 8000 * (1 + 0.1 * i) / math.gamma(1 + 1 / shape), *_log_normal(24 + 2 * (i % 5), 0.8))
        for i, shape in enumerate(shapes)
    ]
    return np.array(laws), np.arange(units) // 2, np.ones(units // 2, np.int64)


def plant():
    """The same for `plant()`."""
    counts = [row[1] for row in PLANT]
    laws = np.repeat([(shape, scale, *_log_normal(mean, cv)) for *_, shape, scale, mean, cv in PLANT], counts, axis=0)
    return laws, np.repeat(np.arange(len(PLANT)), counts), np.array([row[1] - row[2] for row in PLANT])


@numba.njit(inline="always")
def _sift(due, heap, place, unit):
    """Move a unit up or down the heap to where its date belongs."""
    at, date = place[unit], due[unit]
    while at > 0 and due[heap[(at - 1) >> 1]] > date:
        heap[at] = heap[(at - 1) >> 1]
        place[heap[at]] = at
        at = (at - 1) >> 1
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        child += child + 1 < len(heap) and due[heap[child + 1]] < due[heap[child]]
        if due[heap[child]] >= date:
            break
        heap[at] = heap[child]
        place[heap[at]] = at
        at = child
    heap[at], place[unit] = unit, at


@numba.njit(error_model="numpy")
def simulate(laws, group, spares, crews, until, histories, random):
    """The number of failures and repairs, and the share of the time that the plant was down."""
    units, events, downtime = len(laws), 0, 0.0
    has_heap, due, line = units > _MOST_SCANNED, np.empty(units), np.empty(units, np.int64)
    for _ in range(histories):
        for unit in range(units):
            due[unit] = laws[unit, 1] * random.standard_exponential() ** (1 / laws[unit, 0])
        heap = np.argsort(due)
        place, is_down, left = np.argsort(heap), np.zeros(units, np.bool_), spares.copy()
        now, busy, head, waiting, groups_down = 0.0, 0, 0, 0, 0
        while True:
            unit = heap[0]
            if not has_heap:
                least = due[unit]
                for other in range(units):
                    unit, least = (other, due[other]) if due[other] < least else (unit, least)
            downtime += (min(due[unit], until) - now) * (groups_down > 0)
            if due[unit] > until:
                break
            now, events = due[unit], events + 1
            is_down[unit] = not is_down[unit]
            if is_down[unit]:
                left[group[unit]] -= 1
                groups_down += left[group[unit]] == -1
                tail = head + waiting
                line[tail - units if tail >= units else tail], due[unit] = unit, np.inf
                waiting += 1
            else:
                left[group[unit]] += 1
                groups_down -= left[group[unit]] == 0
                due[unit] = now + laws[unit, 1] * random.standard_exponential() ** (1 / laws[unit, 0])
                busy -= 1
            called = -1
            if waiting and busy < crews:
                called = line[head]
                head, waiting, busy = 0 if head + 1 == units else head + 1, waiting - 1, busy + 1
            if has_heap and called != unit:
                _sift(due, heap, place, unit)
            if called >= 0:
                due[called] = now + math.exp(laws[called, 2] + laws[called, 3] * random.standard_normal())
                if has_heap:
                    _sift(due, heap, place, called)
    return events, downtime / (histories * until)
