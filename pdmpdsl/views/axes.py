"""The look that all plots share, and figures as files."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pdmpdsl.errors import ArgumentError
from pdmpdsl.views.palette import CURVES, MUTED, RULE
from pdmpdsl.views.sketch import printable

Painter = Callable[[Axes], object]

_DASHES = ("-", "--", "-.", ":")


def prepared(ax: Any, height: float = 3.8) -> Axes:
    """The user's axes as they are, or new ones in a pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return _styled(pyplot.subplots(figsize=(6.8, height), layout="constrained")[1])
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax= must be matplotlib axes, but is {ax!r}. Write fig, ax = plt.subplots().")
    return ax


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelsize=9)
    ax.grid(color=RULE, linewidth=0.5, alpha=0.7)
    ax.set_axisbelow(True)
    return ax


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def entry(text: object) -> str:
    """The same for a legend, from which matplotlib leaves out any label that starts with an underscore."""
    return re.sub("^_", " _", literal(text))


def stroke(index: int) -> dict[str, Any]:
    return {"color": CURVES[index % len(CURVES)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.6}


def curve(ax: Axes, x: Any, values: Any, errors: Any, label: str, **look: Any) -> None:
    """A line within its band of error; a lone point has a bar."""
    look = stroke(len(ax.lines)) | look
    if len(x) == 1:
        ax.errorbar(x, values, errors, marker="o", capsize=3, label=entry(label), **look)
        return
    ax.plot(x, values, label=entry(label), **look)
    with np.errstate(invalid="ignore"):
        ax.fill_between(x, values - errors, values + errors, color=look["color"], alpha=0.2, linewidth=0)


def legend(ax: Axes, **options: Any) -> None:
    beside = len(ax.get_legend_handles_labels()[1]) > 4
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    ax.legend(frameon=False, fontsize=8.5, **place | options)


def is_contrasted(sizes: Any) -> bool:
    """Whether a linear scale would flatten the smallest of these."""
    sizes = np.asarray(sizes)
    positive = sizes[np.isfinite(sizes) & (sizes > 0)]
    return bool(positive.size and not (sizes < 0).any() and positive.max() > 50 * positive.min())


def picture(painters: Sequence[Painter], picture_format: str, height: float = 2.7, title: str = "") -> bytes:
    """One panel for each painter, as "svg", "png" or "pdf". Pyplot is not involved, so no window opens."""
    columns = 1 if len(painters) == 1 else 2
    rows = -(-len(painters) // columns)
    figure = Figure(figsize=(7.2 if columns == 1 else 9, height * rows + 0.3), layout="constrained")
    for index, paint in enumerate(painters, 1):
        paint(_styled(figure.add_subplot(rows, columns, index)))
    if title:
        figure.suptitle(literal(title), x=0.01, ha="left", fontweight="bold")
    unstamped = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pdmpdsl"}):
        figure.savefig(content, format=picture_format, dpi=160, metadata=unstamped.get(picture_format))
    return content.getvalue()


def inline_svg(painters: Sequence[Painter], height: float = 2.7) -> str:
    svg = picture(painters, "svg", height).decode()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
