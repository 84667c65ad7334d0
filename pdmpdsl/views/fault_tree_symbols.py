"""Paints the branches of a fault tree with the symbols of the Fault Tree Handbook. Lengths are in points, downward."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.views.axes import literal
from pdmpdsl.views.palette import INK, LOOKS, MUTED

if TYPE_CHECKING:
    from pdmpdsl.views.fault_tree_diagrams import Box

_COLUMN, _ROW, _MARGIN, _HEAD = 92, 96, 14, 30
_BOX_WIDTH, _BOX_HEIGHT, _STEM, _SYMBOL = 84, 38, 8, 30
_LETTERS, _LINES = 17, 3
"""What a box holds."""
_PAGE = 9
_WORDS = {"spare": "SPARE", "dependency": "FDEP", "sequence": "SEQ", "mutex": "MUTEX"}


def _curve(*points: tuple[float, float]) -> Floats:
    """A quadratic Bézier curve."""
    t = np.linspace(0, 1, 14)[:, None]
    return (1 - t) ** 2 * points[0] + 2 * t * (1 - t) * points[1] + t**2 * points[2]


def _arc(x: float, y: float, radius: float, turns: float = 1.0) -> Floats:
    angles = np.linspace(0, 2 * np.pi * turns, 40)
    return np.transpose([x + radius * np.cos(angles), y - radius * np.sin(angles)])


def _rectangle(width: float, height: float) -> Floats:
    return np.array([(-width / 2, 0), (width / 2, 0), (width / 2, height), (-width / 2, height)])


_AND = np.vstack([_arc(0, 14, 14, 0.5), [(-14, 30), (14, 30)]])
_OR = np.vstack(
    [_curve((0, 0), (15, 9), (15, 30)), _curve((15, 30), (0, 20), (-15, 30)), _curve((-15, 30), (-15, 9), (0, 0))]
)
_CHEVRON = np.array([(-14, 30), (0, 1), (14, 30)])
_TRIANGLE = np.array([(0, 0), (15, 26), (-15, 26)])
_SHAPES: dict[str, tuple[list[Floats], list[Floats]]] = {
    "and": ([_AND], []),
    "or": ([_OR], []),
    "vote": ([_OR], []),
    "xor": ([_OR], [_CHEVRON]),
    "priority-and": ([_AND], [_CHEVRON]),
    "priority-or": ([_OR], [np.array([(-13, 20), (13, 20)])]),
    "not": ([_arc(0, 4, 4), np.array([(0, 8), (13, 30), (-13, 30)])], []),
    **dict.fromkeys(_WORDS, ([_rectangle(46, _SYMBOL)], [])),
    "basic": ([_arc(0, 12, 12)], []),
    "house": ([np.array([(0, 0), (12, 10), (12, 24), (-12, 24), (-12, 10)])], []),
    "transfer": ([_TRIANGLE], []),
    "undeveloped": ([np.array([(0, 0), (18, 12), (0, 24), (-18, 12)])], []),
}
"""The outlines of each symbol, and the strokes inside it."""


class _Canvas:
    def __init__(self) -> None:
        self.shapes: list[tuple[Floats, str]] = []
        self.wires: list[Any] = []
        self.strokes: list[Floats] = []
        self.texts: list[tuple[float, float, str, dict[str, Any]]] = []

    def write(self, x: float, y: float, text: str, size: float, **look: Any) -> None:
        if text:
            self.texts.append((x, y, literal(text), {"fontsize": size, "ha": "center", "color": INK} | look))

    def tree(self, box: Box, left: float, top: float) -> float:
        """Draw a box with all under it, and return where its middle is."""
        middles, edge = [], left
        for each in box.inputs:
            middles.append(self.tree(each, edge, top + _ROW))
            edge += each.width * _COLUMN
        x = (middles[0] + middles[-1]) / 2 if middles else left + _COLUMN / 2
        symbol_top, bus = top + _BOX_HEIGHT + _STEM, top + _ROW - 9
        self.wires.append([(x, top + _BOX_HEIGHT), (x, bus if middles else symbol_top)])
        self.wires += [[(x, bus), (each, bus), (each, top + _ROW)] for each in middles]
        self._box(box, x, top)
        self._symbol(box, x, symbol_top)
        return x

    def _box(self, box: Box, x: float, top: float) -> None:
        self.shapes.append((_rectangle(_BOX_WIDTH, _BOX_HEIGHT) + (x, top), LOOKS["plain"][1]))
        names = _wrapped(box.name, _LETTERS - 2, 1 if box.label else _LINES)
        lines = [*names, *_wrapped(box.label, _LETTERS + 2, _LINES - len(names))]
        for row, line in enumerate(lines):
            look = {"fontweight": "bold"} if row < len(names) else {}
            self.write(x, top + _BOX_HEIGHT / 2 + 10.5 * (row - (len(lines) - 1) / 2), line, 7.5, **look)
        if box.transfer:
            self.wires.append([(x, top), (x, top - 6)])
            self.shapes.append((0.8 * _TRIANGLE + (x, top - 27), "white"))
            self.write(x, top - 12, box.transfer, 7)

    def _symbol(self, box: Box, x: float, top: float) -> None:
        outlines, strokes = _SHAPES[box.symbol]
        self.shapes += [(each + (x, top), LOOKS["depends"][1] if box.inputs else "white") for each in outlines]
        self.strokes += [each + (x, top) for each in strokes]
        if box.symbol in _WORDS:
            self.write(x, top + 15 - 5 * bool(box.mark), _WORDS[box.symbol], 7.5)
        height = {"basic": 12.5, "transfer": 18, "vote": 17}.get(box.symbol, 21)
        self.write(x, top + height, box.mark, 7.5 if len(box.mark) < 5 else 6)
        for row, fact in enumerate(box.facts):
            self.write(x, top + 32 + 9 * row, _wrapped(fact, 24, 1)[0], 6.5, color=MUTED)


def _wrapped(text: str, width: int, most_lines: int) -> list[str]:
    if max(map(len, text.split()), default=0) > width and most_lines > 1:  # break a long name where its words meet
        text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[_.])", " ", text)
    lines = textwrap.wrap(text[:500], width if most_lines > 1 else 500)
    if len(lines) > most_lines or (lines and len(lines[-1]) > width):
        return [*lines[: most_lines - 1], lines[most_lines - 1][: width - 1] + "…"]
    return lines


def painted(branches: Sequence[Box], title: str, caption: Sequence[str], picture_format: str) -> bytes:
    """Branches are set side by side while they fit, and then below."""
    canvas, column, columns = _Canvas(), 0.0, 0.0
    canvas.write(_MARGIN, 18, title[:100], 13, ha="left", fontweight="bold")
    for row, line in enumerate(caption):
        canvas.write(_MARGIN, 36 + 12 * row, line, 8, ha="left", color=MUTED)
    top = bottom = 40.0 + 12 * len(caption)
    for each in branches:
        if column and column + each.width > _PAGE:
            column, top = 0, bottom
        head = _HEAD * (each is not branches[0])
        canvas.tree(each, _MARGIN + column * _COLUMN, top + head)
        column += each.width
        columns, bottom = max(columns, column), max(bottom, top + head + each.depth * _ROW + 16)
    width = max(columns * _COLUMN, 4.4 * max(map(len, caption), default=0), 9 * len(title[:100])) + 2 * _MARGIN
    return _saved(canvas, width, bottom, picture_format)


def _saved(canvas: _Canvas, width: float, height: float, picture_format: str) -> bytes:
    figure = Figure(figsize=(width / 72, height / 72))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    ax.set_axis_off()
    outlines, fills = zip(*canvas.shapes, strict=True)
    look: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.9}
    ax.add_collection(PolyCollection(canvas.wires, closed=False, facecolors="none", **look))
    ax.add_collection(PolyCollection(outlines, facecolors=fills, **look))
    ax.add_collection(PolyCollection(canvas.strokes, closed=False, facecolors="none", **look))
    for x, y, text, options in canvas.texts:
        ax.text(x, y, text, va="center", **options)
    unstamped = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}
    content = io.BytesIO()
    # Names stay text in SVG, so that they can be searched for.
    with matplotlib.rc_context({"svg.hashsalt": "pdmpdsl", "svg.fonttype": "none"}):
        figure.savefig(content, format=picture_format, dpi=144, metadata=unstamped.get(picture_format))
    if picture_format != "svg":
        return content.getvalue()
    svg = content.getvalue().decode()
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]).encode()
