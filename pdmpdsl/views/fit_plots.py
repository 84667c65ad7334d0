"""Probability plots of fitted laws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy import special

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.language import laws
from pdmpdsl.views.axes import legend, prepared, stroke
from pdmpdsl.views.palette import INK, MUTED

if TYPE_CHECKING:
    from pdmpdsl.analysis.fitting import Fit

_PERCENTS = (0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 50, 80, 95, 99, 99.9)
_LAWS_IN_BAND = 400
_TINY = 1e-12


def plotting_positions(failed: Floats, running: Floats) -> tuple[Floats, Floats]:
    """The failures in order, each with the share failed by then: Johnson's adjusted ranks, by Benard's formula."""
    times = np.concatenate([failed, running])
    order = np.argsort(times, kind="stable")
    is_failure, count = order < len(failed), len(times)
    at_risk = (count - np.arange(count))[is_failure]
    ranks = (count + 1) * (1 - np.cumprod(at_risk / (at_risk + 1)))
    return times[order][is_failure], (ranks - 0.3) / (count + 0.4)


def plot_fits(fits: Sequence[Fit], ax: Any) -> Axes:
    """On log-normal paper if the first law is log-normal, and on Weibull paper otherwise."""
    ax, first = prepared(ax, 4.4), fits[0]
    failed, running = first._data
    times, shares = plotting_positions(failed, running)

    def height(share: Any) -> Floats:
        share = np.clip(share, _TINY, 1 - _TINY)
        return special.ndtri(share) if first.family == "LogNormal" else np.log(-np.log1p(-share))

    ages = np.geomspace(times[0] / 1.5, 1.3 * max(times[-1], running.max(initial=0)), 120)
    for index, each in enumerate(fits):
        ax.plot(ages, height(each.law.cdf(ages)), label=each.family, **stroke(index))
    if len(fits) == 1:
        label = f"{100 * first.confidence:g}% band"
        ax.fill_between(ages, *height(_band(first, ages)), color=stroke(0)["color"], alpha=0.15, lw=0, label=label)
    ax.plot(times, height(shares), "o", color=INK, markersize=4 if len(times) < 100 else 2, label="failures")
    low, high = height(shares[0]) - 0.7, height(shares[-1]) + 0.6
    if len(still := running[running >= ages[0]]):
        ax.plot(still, np.full(len(still), low + 0.02 * (high - low)), "|", color=MUTED, label="censored")
    ax.set_yticks(height(np.array(_PERCENTS) / 100), [f"{each:g}" for each in _PERCENTS])
    ax.set(xscale="log", xlim=(ages[0], ages[-1]), ylim=(low, high), xlabel="duration", ylabel="failed by then (%)")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ages[-1] < 2000 * ages[0] else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax)
    return ax


def _band(fit: Fit, ages: Floats) -> Floats:
    """Percentiles of the distribution function, over a lattice of the laws that the data allow."""
    steps = np.arange(_LAWS_IN_BAND) + 0.5
    draws = fit._draws(np.transpose([steps / _LAWS_IN_BAND, steps * (5**0.5 - 1) / 2 % 1]))
    family = getattr(laws, fit.family)
    curves = [family(**dict(zip(draws, row, strict=True))).cdf(ages) for row in zip(*draws.values(), strict=True)]
    return np.quantile(curves, [(1 - fit.confidence) / 2, (1 + fit.confidence) / 2], axis=0)
