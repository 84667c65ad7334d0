"""Tables and pictures for the page."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from pdmpdsl import Marginal, Result
from pdmpdsl.views.files import write_file
from pdmpdsl.views.palette import CURVES, INK, RULE

DOCS = Path(__file__).resolve().parents[2] / "docs"
EXACT = {"color": INK, "linestyle": "--", "linewidth": 1}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def figure_of(result: Result, name: str, form: str = ".6g", scale: float = 1.0, at: int = -1) -> str:
    """A figure with its error."""
    value, error = (scale * np.ravel(each[name])[at] for each in (result, result.error))
    return f"{value:{form}} ± {error:.1e}"


def panels(*titles: str, columns: int | None = None, height: float = 3.0, width: float = 9.0) -> list[Any]:
    columns = columns or len(titles)
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=10)
        ax.set_prop_cycle(color=CURVES)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color=RULE, linewidth=0.4)
    return axes


def steps(ax: Any, marginal: Marginal, label: str, **style: Any) -> None:
    """A density, with its atoms as marked stems."""
    (line,) = ax.plot(np.repeat(marginal.edges[0], 2)[1:-1], np.repeat(marginal.densities, 2), label=label, **style)
    for position, mass in marginal.atoms.items():
        ax.annotate(
            f"atom of {mass:.3g}",
            (position, 0),
            (position, 0.45),
            xycoords=ax.get_xaxis_transform(),
            textcoords=ax.get_xaxis_transform(),
            arrowprops={"arrowstyle": "<-", "color": line.get_color()},
            ha="center",
            fontsize=8,
        )


def picture(axes: Sequence[Any], path: str, description: str) -> str:
    """Save under docs/images, in few colours to keep the file small, and return the Markdown that shows it."""
    for ax in axes:
        if ax.get_legend_handles_labels()[0] and not ax.get_legend():
            ax.legend(fontsize=8, frameon=False)
    drawn, small = io.BytesIO(), io.BytesIO()
    axes[0].figure.savefig(drawn, format="png", dpi=100)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
    target = DOCS / "images" / f"{path}.png"
    target.parent.mkdir(parents=True, exist_ok=True)
    write_file(target, small.getvalue())
    return f"![{description}](images/{path}.png)"
