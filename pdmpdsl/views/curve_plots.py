"""Measures over time, and over a grid of parameters."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from pdmpdsl.errors import ArgumentError
from pdmpdsl.views.axes import Painter, curve, is_contrasted, legend, literal, prepared, stroke
from pdmpdsl.views.bar_plots import bars_height, plot_bars
from pdmpdsl.views.digits import plain
from pdmpdsl.views.palette import CURVES, LOOKS, RULE
from pdmpdsl.views.tables import telling_measures

if TYPE_CHECKING:
    from pdmpdsl.analysis.result import Result

_MOST_NAMED = 12


def plot_result(result: Result, names: Sequence[str] = (), ax: Any = None) -> Axes:
    """Curves within their error bands, or bars in the long run. Very different sizes get a logarithmic scale."""
    if stray := [name for name in names if not isinstance(name, str)]:
        raise ArgumentError(f"plot() takes the names of measures, but got {stray[0]!r}. Give axes by keyword: ax=ax.")
    values = {name: result[name] for name in names or telling_measures(result)}
    if result.times is None:
        errors = [result.error[name] for name in values]
        ax = prepared(ax, bars_height(len(values)))
        return plot_bars(list(values), list(values.values()), errors, "long-run value", ax, log=True)
    ax, order = prepared(ax), np.argsort(result.times)
    peaks = {name: float(each.max() if each.min() >= 0 else each.min()) for name, each in values.items()}
    named = sorted(peaks, key=lambda name: -abs(peaks[name]))[:_MOST_NAMED]
    for name in values:
        if name in named:
            curve(ax, result.times[order], values[name][order], result.error[name][order], name)
    for name in values.keys() - named:
        ax.plot(result.times[order], values[name][order], color=RULE, linewidth=0.8, zorder=1)
    if is_contrasted([peaks[name] for name in named]):
        ax.set_yscale("log")
        ax.set_ylim(min(peaks[name] for name in named if peaks[name] > 0) / 30, 2 * max(peaks.values()))
    else:
        _whole_numbers_on(ax)
    ax.margins(x=0.01 if len(order) > 1 else None)
    ax.set_xlabel("time")
    if len(ax.get_legend_handles_labels()[1]) > 1:
        ax.set_ylabel("")
        legend(ax)
    else:
        ax.set_ylabel(literal(named[0]))
    return ax


def _whole_numbers_on(ax: Axes) -> None:
    """An offset would turn 0.9999 into a puzzle."""
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 7), useMathText=True)


def result_panels(result: Result) -> list[Painter]:
    """A panel for each curve, as their units differ."""
    if result.times is None:
        return [partial(plot_result, result, ())]
    return [partial(plot_result, result, (name,)) for name in telling_measures(result)]


def plot_grid(grid: Mapping[str, Sequence[Any]], measure: str, values: Any, errors: Any, ax: Any = None) -> Axes:
    """A measure against the first parameter, with a curve for each value of the others; a map if those are many.

    `values` and `errors` have one axis for each parameter. A failed point is nan, and is marked with a cross.
    """
    ax, paths = prepared(ax), list(grid)
    values, errors = (np.asarray(each, dtype=float).reshape(len(grid[paths[0]]), -1) for each in (values, errors))
    x = _positions(ax.xaxis, grid[paths[0]])
    ax.set_xlabel(literal(paths[0]))
    if len(paths) == 2 and values.shape[1] > len(CURVES):
        return _map(ax, x, _positions(ax.yaxis, grid[paths[1]]), values, paths[1], measure)
    order = np.argsort(x)
    for column, place in enumerate(np.ndindex(*(len(grid[path]) for path in paths[1:]))):
        label = ", ".join(f"{path} = {_spelt(grid[path][at])}" for path, at in zip(paths[1:], place, strict=True))
        look = stroke(column) | ({"marker": "o", "markersize": 3.5} if len(x) > 1 else {})
        curve(ax, x[order], values[order, column], errors[order, column], label or measure, **look)
    if (failed := np.isnan(values).any(axis=1)).any():
        ax.plot(
            x[failed],
            np.full(failed.sum(), 0.03),
            "x",
            color=LOOKS["down"][0],
            label="failed",
            transform=ax.get_xaxis_transform(),
        )
    if is_contrasted(values) and np.nanmin(values) > 0:
        ax.set_yscale("log")
    _whole_numbers_on(ax)
    ax.set_ylabel(literal(measure))
    if len(paths) > 1 or failed.any():
        legend(ax)
    return ax


def _spelt(value: Any) -> str:
    return plain(float(value)) if isinstance(value, numbers.Real) else str(value)


def _positions(axis: Any, values: Sequence[Any]) -> Any:
    """Numbers stand where they belong, on a log scale if they are spaced so; laws stand in a row."""
    if not all(isinstance(each, numbers.Real) and np.isfinite(float(each)) for each in values):
        axis.set_ticks(range(len(values)), [literal(_spelt(each)).replace("(", "\n(", 1) for each in values])
        return np.arange(len(values), dtype=float)
    positions = np.array(values, dtype=float)
    if positions.min() > 0 and is_contrasted(positions) and np.median(positions) < positions.max() / 4:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    return positions


def _map(ax: Axes, x: Any, y: Any, values: Any, path: str, measure: str) -> Axes:
    across, up = np.argsort(x), np.argsort(y)
    norm = "log" if is_contrasted(values) and np.nanmin(values) > 0 else None
    mesh = ax.pcolormesh(x[across], y[up], np.ma.masked_invalid(values[np.ix_(across, up)].T), norm=norm)
    ax.figure.colorbar(mesh, ax=ax, label=literal(measure))
    failed = np.argwhere(np.isnan(values))
    ax.plot(x[failed[:, 0]], y[failed[:, 1]], "x", color=LOOKS["down"][0])
    ax.set_ylabel(literal(path))
    ax.grid(False)
    return ax
