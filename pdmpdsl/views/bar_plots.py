"""Horizontal bars: tornado charts, importance, and long-run figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pdmpdsl.views.axes import entry, is_contrasted, legend, literal, prepared
from pdmpdsl.views.digits import plain, with_error
from pdmpdsl.views.palette import CURVES, INK, MUTED

MOST_BARS = 20
_HATCHES = ("", "///", "...", "xxx", "\\\\\\")


def bars_height(count: int) -> float:
    return 1.0 + 0.28 * min(count, MOST_BARS)


def plot_bars(
    labels: Sequence[str], values: Any, errors: Any = None, xlabel: str = "", ax: Any = None, log: bool = False
) -> Axes:
    """A tornado chart: the largest in size at the top, each with its figure. `log` allows a logarithmic scale."""
    ax, values = prepared(ax, bars_height(len(labels))), np.asarray(values, dtype=float)
    order = _largest(ax, labels, values, xlabel)
    lengths = np.where(np.isfinite(values), values, 0.0)[order]
    spread = None if errors is None else np.nan_to_num(np.asarray(errors, dtype=float)[order], posinf=0.0)
    colours = [CURVES[1 if length < 0 else 0] for length in lengths]
    ax.barh(range(len(order)), lengths, 0.66, xerr=spread, color=colours, error_kw={"ecolor": INK, "elinewidth": 0.8})
    if log and is_contrasted(lengths):
        ax.set_xscale("log")
    else:
        ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.margins(x=0.2)
    for row, (length, value) in enumerate(zip(lengths, values[order], strict=True)):
        side = -1 if length < 0 else 1
        tip = length + side * (0 if spread is None else spread[row]) if length else max(ax.get_xlim()[0], 0)
        place: dict[str, Any] = {"xytext": (4 * side, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(with_error(value, 0, 3)[0], (tip, row), ha="right" if side < 0 else "left", fontsize=8.5, **place)
    return ax


def plot_grouped_bars(labels: Sequence[str], series: Mapping[str, Any], xlabel: str = "", ax: Any = None) -> Axes:
    """For each label, a bar from each series; sorted by the first series. An infinite figure is written out."""
    ax = prepared(ax, bars_height(len(labels)) * max(1, len(series) / 2))
    figures = {name: np.asarray(values, dtype=float) for name, values in series.items()}
    order = _largest(ax, labels, next(iter(figures.values())), xlabel)
    thickness = 0.76 / len(figures)
    for index, (name, values) in enumerate(figures.items()):
        rows = np.arange(len(order)) + (index - (len(figures) - 1) / 2) * thickness
        look = {"color": CURVES[index % len(CURVES)], "hatch": _HATCHES[index % len(_HATCHES)], "edgecolor": "white"}
        lengths = np.where(np.isfinite(values), values, 0.0)[order]
        bars = ax.barh(rows, lengths, thickness, label=entry(name), linewidth=0, **look)
        ax.bar_label(bars, [plain(value, 3) for value in values[order]], padding=3, fontsize=8)
    ax.margins(x=0.15)
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _largest(ax: Axes, labels: Sequence[str], values: Any, xlabel: str) -> Any:
    """Label the rows that are drawn, and return their indices."""
    sizes = np.array([float(f"{abs(value):.4g}") for value in values])  # twins keep their order
    order = np.argsort(-sizes, kind="stable")[:MOST_BARS]
    ax.set_yticks(range(len(order)), [literal(labels[index]) for index in order])
    ax.set_ylim(max(len(order), 1) - 0.4, -0.6)
    ax.grid(False, axis="y")
    ax.set_xlabel(literal(xlabel + f" (the {MOST_BARS} largest of {len(labels)})" * (len(labels) > MOST_BARS)))
    return order
