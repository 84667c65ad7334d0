"""Compiled passes over all the unknowns, each of which would take numpy several. They are by [row, column, lane]."""

from __future__ import annotations

from typing import Any

import numpy as np

from pdmpdsl.engines.finite_volume.expansion.kernel import compiled


@compiled
def weighted_sum(x: Any, rows: Any, weights: Any) -> Any:
    """By [column, lane], the sum over some rows. `weights` are by [one of those rows, lane]."""
    total = np.zeros(x.shape[1:])
    for at, row in enumerate(rows):
        for column in range(x.shape[1]):
            for lane in range(x.shape[2]):
                total[column, lane] += weights[at, lane] * x[row, column, lane]
    return total


@compiled
def combine(into: Any, x: Any, growth: Any, refill: Any, pull: Any, shape: Any, returned: Any) -> None:
    """Arrays are by [row, column and lane], factors by column and lane, and `shape` by row."""
    for row in range(len(x)):
        for j in range(x.shape[1]):
            into[row, j] = growth[j] * x[row, j] + pull[j] * refill[row, j] + returned[j] * shape[row]


@compiled
def add_drift(into: Any, x: Any, first_rows: Any, unusual: Any, drift: Any, digits: Any, stride: int) -> None:
    """For one axis. `unusual` is by [mode, lane], `drift` by [function, lane], and `digits` by column."""
    for mode in range(len(unusual)):
        for row in range(first_rows[mode], first_rows[mode + 1]):
            for column, k in enumerate(digits):
                for lane in range(x.shape[2]):
                    into[row, column, lane] += unusual[mode, lane] * drift[k, lane] * x[row, column - k * stride, lane]


@compiled
def scaled_change(before: Any, after: Any, scales: Any, shape: Any, slow: Any) -> Any:
    """What is lost from `before`, which is scaled already. Indices are as for `combine`."""
    change = np.empty_like(before)
    for row in range(len(before)):
        inverse = 1 / scales[row]
        for j in range(before.shape[1]):
            change[row, j] = before[row, j] - (after[row, j] + slow[j] * shape[row]) * inverse
    return change
