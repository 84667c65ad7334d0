"""Densities in one and two dimensions. An atom is a probability, not a density, so it is drawn apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from pdmpdsl.views.axes import literal, prepared
from pdmpdsl.views.digits import plain, with_error
from pdmpdsl.views.palette import CURVES

if TYPE_CHECKING:
    from pdmpdsl.engines.marginal import Marginal

_SPREAD, _ATOM = CURVES[:2]
_MOST_LABELS = 6
_TAIL = 1e-3


def plot_marginal(marginal: Marginal, ax: Any = None) -> Axes:
    ax = prepared(ax)
    (_plot_line if len(marginal.variables) == 1 else _plot_plane)(marginal, ax)
    ax.set_xlabel(literal(marginal.variables[0]))
    when = "in the long run" if marginal.time is None else f"at t = {plain(marginal.time)}"
    title = f"{' and '.join(marginal.variables)} {when} (probabilities ± {with_error(0, marginal.error)[1]})"
    ax.set_title(literal(title), loc="right", fontsize=9)
    return ax


def _plot_line(marginal: Marginal, ax: Axes) -> None:
    has_spread = marginal.masses.sum() > 1e-14 * marginal.total
    stems = ax
    if has_spread:
        edges, densities = marginal.edges[0], np.maximum(marginal.densities, 0)
        ax.stairs(densities, edges, fill=True, color=_SPREAD, alpha=0.18)
        ax.stairs(densities, edges, baseline=None, color=_SPREAD, linewidth=1.5, label="density")
        ax.set_ylabel("density", color=_SPREAD)
        _frame(ax.xaxis, edges, marginal.masses, list(marginal.atoms))
        if ax.get_xscale() == "log":
            seen = densities[(edges[1:] > ax.get_xlim()[0]) & (edges[:-1] < ax.get_xlim()[1]) & (densities > 0)]
            ax.set(yscale="log", ylim=(max(seen.min(), 1e-12 * seen.max()), 2 * seen.max()))
        else:  # an unbounded density would flatten all the rest, so its tallest slivers leave the frame
            heights = np.sort(
                np.interp(np.linspace(*ax.get_xlim(), 400), (edges[1:] + edges[:-1]) / 2, densities, 0, 0)
            )
            ax.set_ylim(0, 1.08 * min(densities.max(), 3 * heights[-8]) or None)
        stems = ax.twinx() if marginal.atoms else ax
    if not marginal.atoms:
        return
    positions, masses = np.array(list(marginal.atoms.items())).T
    stems.vlines(positions, 0, masses, color=_ATOM, linewidth=2)
    stems.plot(positions, masses, "o", color=_ATOM, clip_on=False, label="atoms")
    stems.set_ylim(0, 1.15 * masses.max() or None)
    stems.set_ylabel("probability of an atom", color=_ATOM)
    stems.spines["top"].set_visible(False)
    stems.tick_params(labelsize=9)
    _label_atoms(stems, np.column_stack([positions, masses]), masses)


def _plot_plane(marginal: Marginal, ax: Axes) -> None:
    points = np.array(list(marginal.atoms), dtype=float).reshape(-1, 2)
    if marginal.masses.sum() > 1e-14 * marginal.total:
        densities, masses = marginal.densities, np.maximum(marginal.masses, 0)
        _frame(ax.xaxis, marginal.edges[0], masses.sum(axis=1), points[:, 0])
        _frame(ax.yaxis, marginal.edges[1], masses.sum(axis=0), points[:, 1])
        # The scale spans the densities at which the mass lies, so that neither slivers nor far tails set it.
        low, middle, high = np.quantile(densities, [0.01, 0.25, 0.99], weights=masses, method="inverted_cdf")
        norm = LogNorm(low / 10, high) if high > 30 * middle else Normalize(0, high)
        mesh = ax.pcolormesh(*marginal.edges, densities.T, cmap="Blues", norm=norm, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="density", extend="max")
    if marginal.atoms:
        weights = np.array(list(marginal.atoms.values()))
        sizes = 20 + 160 * weights / (weights.max() or 1)
        ax.scatter(points[:, 0], points[:, 1], sizes, _ATOM, edgecolors="white", clip_on=False, zorder=3, label="atoms")
        _label_atoms(ax, points, weights)
    ax.set_ylabel(literal(marginal.variables[1]))
    ax.grid(False)


def _frame(axis: Any, edges: Any, masses: Any, atoms: Any) -> None:
    """Show the atoms, and the spread part but for its far tails. A heavy tail gets a logarithmic scale."""
    shares = np.concatenate([[0], np.cumsum(np.maximum(masses, 0))]) / np.maximum(masses, 0).sum()
    first, median, last = np.searchsorted(shares, [_TAIL, 0.5, 1 - _TAIL])
    low, high = min([edges[first - 1], *atoms]), max([edges[last], *atoms])
    is_positive = low >= 0 and all(atom > 0 for atom in atoms) and shares[first] < 0.2
    if is_positive and edges[last] > 60 * edges[median]:
        limits, scale = (min([edges[first], *atoms]) / 1.5, high * 1.5), "log"
    else:
        limits, scale = (low - 0.04 * (high - low), high + 0.04 * (high - low)), "linear"
    axis.axes.set(**{f"{axis.axis_name}scale": scale, f"{axis.axis_name}lim": limits})


def _label_atoms(ax: Axes, points: Any, masses: Any) -> None:
    middle, (bottom, top) = sum(ax.get_xlim()) / 2, ax.get_ylim()
    for index in np.argsort(-masses)[:_MOST_LABELS]:
        side = -1 if points[index, 0] > middle else 1
        place: dict[str, Any] = {
            "xytext": (9 * side, -6 if points[index, 1] > top - (top - bottom) / 10 else 4),
            "textcoords": "offset points",
        }
        label = f"P = {plain(masses[index], 4)}"
        ax.annotate(label, tuple(points[index]), ha="right" if side < 0 else "left", color=_ATOM, fontsize=9, **place)
