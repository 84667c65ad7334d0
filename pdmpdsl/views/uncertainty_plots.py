"""The spread of a measure under uncertain parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from pdmpdsl.views.axes import curve, is_contrasted, legend, literal, prepared, stroke
from pdmpdsl.views.digits import plain
from pdmpdsl.views.palette import INK

if TYPE_CHECKING:
    from pdmpdsl.analysis.uncertainty import Uncertainty


def plot_uncertainty(spread: Uncertainty, name: str, ax: Any = None) -> Axes:
    """A curve for each percentile over time; at one time, the distribution function with the percentiles on it."""
    values, errors, ax = spread[name], spread.error[name], prepared(ax)
    if spread.times is not None and len(spread.times) > 1:
        order = np.argsort(spread.times)
        for row, level in enumerate(spread.percentiles):
            curve(ax, spread.times[order], values[row, order], errors[row, order], f"{level:g}%", **stroke(row))
        ax.set(xlabel="time", ylabel=literal(name))
        legend(ax, title="percentile")
        return ax
    samples, values, errors = spread.samples[name].ravel(), values.ravel(), errors.ravel()
    samples = np.sort(samples[~np.isnan(samples)])
    ax.step(samples, 100 * np.arange(1, len(samples) + 1) / len(samples), where="post", **stroke(0))
    bars = np.where(np.isfinite(errors), errors, 0.0)
    ax.errorbar(values, spread.percentiles, xerr=bars, fmt="o", color=INK, markersize=4, capsize=3, elinewidth=0.8)
    for value, level in zip(values, spread.percentiles, strict=True):
        label = f"{level:g}%: {plain(value, 3)}"
        ax.annotate(label, (value, level), xytext=(8, -13), textcoords="offset points", fontsize=8.5)
    if is_contrasted(samples) and samples[0] > 0:
        ax.set_xscale("log")
    ax.set(xlabel=literal(name), ylabel="share of samples at or below (%)", ylim=(-5, 103))
    return ax
