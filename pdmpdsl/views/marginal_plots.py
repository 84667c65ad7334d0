"""Densities in one and two dimensions. An atom is a probability, not a density, so it is drawn apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from pdmpdsl.views.axes import literal, prepared
from pdmpdsl.views.digits import plain
from pdmpdsl.views.palette import CURVES

if TYPE_CHECKING:
    from pdmpdsl.analysis.marginal import Marginal

_SPREAD, _ATOM = CURVES[:2]
_MOST_LABELS = 6
_TAIL = 1e-3


def plot_marginal(marginal: Marginal, ax: Any = None) -> Axes:
    ax = prepared(ax)
    (_plot_line if len(marginal.variables) == 1 else _plot_plane)(marginal, ax)
    ax.set_xlabel(literal(marginal.variables[0]))
    when = "in the long run" if marginal.time is None else f"at t = {plain(marginal.time)}"
    ax.set_title(literal(f"{' and '.join(marginal.variables)} {when}"), loc="left", fontsize=10)
    return ax


def _plot_line(marginal: Marginal, ax: Axes) -> None:
    has_spread = marginal.masses.sum() > 1e-14 * marginal.total
    stems = ax
    if has_spread:
        edges, densities = marginal.edges[0], np.maximum(marginal.densities, 0)
        ax.stairs(densities, edges, fill=True, color=_SPREAD, alpha=0.18)
        ax.stairs(densities, edges, baseline=None, color=_SPREAD, linewidth=1.5, label="density")
        ax.set_ylabel("density", color=_SPREAD if marginal.atoms else None)
        low, high = _extent(edges, marginal.masses, list(marginal.atoms))
        ax.set_xlim(low, high)
        # An unbounded density would flatten all the rest, so its tallest slivers leave the frame.
        heights = np.sort(np.interp(np.linspace(low, high, 400), (edges[1:] + edges[:-1]) / 2, densities, 0, 0))
        ax.set_ylim(0, 1.08 * min(densities.max(), 3 * heights[-3]) or None)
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
        # Mass that lies along a line fills a sliver of a bin, and must not set the scale.
        ceiling = np.quantile(densities[masses > 1e-6 * masses.max()], 0.99)
        mesh = ax.pcolormesh(*marginal.edges, densities.T, cmap="Blues", vmin=0, vmax=ceiling, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="density", extend="max")
        ax.set_xlim(_extent(marginal.edges[0], masses.sum(axis=1), points[:, 0]))
        ax.set_ylim(_extent(marginal.edges[1], masses.sum(axis=0), points[:, 1]))
    if marginal.atoms:
        weights = np.array(list(marginal.atoms.values()))
        sizes = 20 + 160 * weights / (weights.max() or 1)
        ax.scatter(points[:, 0], points[:, 1], sizes, _ATOM, edgecolors="white", clip_on=False, zorder=3, label="atoms")
        _label_atoms(ax, points, weights)
    ax.set_ylabel(literal(marginal.variables[1]))
    ax.grid(False)


def _extent(edges: Any, masses: Any, atoms: Any) -> tuple[float, float]:
    """The range that holds the atoms, and the spread part but for far tails."""
    shares = np.concatenate([[0], np.cumsum(np.maximum(masses, 0))]) / np.maximum(masses, 0).sum()
    low = min([edges[np.searchsorted(shares, _TAIL) - 1], *atoms])
    high = max([edges[np.searchsorted(shares, 1 - _TAIL)], *atoms])
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _label_atoms(ax: Axes, points: Any, masses: Any) -> None:
    middle = sum(ax.get_xlim()) / 2
    for index in np.argsort(-masses)[:_MOST_LABELS]:
        side = -1 if points[index, 0] > middle else 1
        place: dict[str, Any] = {"xytext": (7 * side, 5), "textcoords": "offset points"}
        label = f"P = {plain(masses[index], 4)}"
        ax.annotate(label, tuple(points[index]), ha="right" if side < 0 else "left", color=_ATOM, fontsize=9, **place)
