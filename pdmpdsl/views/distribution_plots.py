"""The law of a total. Its distribution function shows atoms and spread values alike, and reads as a risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pdmpdsl.views.axes import literal, prepared
from pdmpdsl.views.digits import plain, with_error
from pdmpdsl.views.palette import CURVES, INK

if TYPE_CHECKING:
    from pdmpdsl.analysis.distributions import Distribution

_MARKED_LEVELS = (0.1, 0.5, 0.9)
_TAIL, _POINTS = 0.005, 600


def plot_distribution(law: Distribution, ax: Any = None) -> Axes:
    ax = prepared(ax)
    x = _abscissae(law)
    chances, errors = law.cdf(x), law.cdf_error(x)
    ax.step(x, chances, where="post", color=CURVES[0], linewidth=1.6)
    band = np.clip([chances - errors, chances + errors], 0, 1)
    ax.fill_between(x, *band, step="post", color=CURVES[0], alpha=0.2, linewidth=0)
    for level in _MARKED_LEVELS:
        value = law.quantile(level)
        side = -1 if value > x[0] + 0.7 * (x[-1] - x[0]) else 1
        text = f"{level:.0%}: {' ± '.join(with_error(value, law.quantile_error(level), 6))}"
        if law.quantile_error(level) <= 1e-9 * abs(value):
            text = f"{level:.0%}: {plain(value)}"
        ax.plot(value, level, "o", color=INK, markersize=4)
        place: dict[str, Any] = {"xytext": (8 * side, -9 * side), "textcoords": "offset points", "va": "center"}
        place["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.annotate(text, (value, level), ha="left" if side > 0 else "right", fontsize=9, **place)
    mean = f"mean: {' ± '.join(with_error(law.mean, law.mean_error, 6))}"
    ax.axvline(law.mean, color=CURVES[1], linestyle="--", linewidth=1.2, label=mean)
    ax.legend(frameon=False, fontsize=9, loc="lower right" if law.mean < (x[0] + x[-1]) / 2 else "upper left")
    ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.02), ylabel="probability of no more than this")
    ax.set_xlabel(literal(f"{law.name} until t = {plain(law.until)}"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _abscissae(law: Distribution) -> Any:
    """All but the far tails. Where nearly every total is the same, the tails are of the others."""
    shares = [law.cdf(np.nextafter(law.quantile(0.5), -np.inf) - 1e-8 * abs(law.mean)), 1 - law.cdf(law.quantile(0.5))]
    low, high = law.quantile([2 * _TAIL * shares[0], 1 - 2 * _TAIL * shares[1]])
    margin = 0.03 * (high - low) or 0.1 * abs(low) or 1.0
    steps = law.quantile(np.linspace(_TAIL, 1 - _TAIL, _POINTS))
    return np.union1d(np.linspace(low - margin, high + margin, _POINTS), steps[(steps >= low) & (steps <= high)])
