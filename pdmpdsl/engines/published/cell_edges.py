"""The cells of one coordinate between two thresholds, numbered along it."""

from __future__ import annotations

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import LimitError
from pdmpdsl.numerics.system import Integers

FAR = 2**40
"""No cell has a larger number."""
_SLIVER = 1e-9
_MOST_OVERLAPS = 2e7


class Ruler:
    """Past an end that `extends`, cells as wide as the outermost go on for ever. Other end cells take all beyond."""

    def __init__(self, edges: Floats, extends: tuple[bool, bool] = (False, False)) -> None:
        self.edges, self.count = edges, len(edges) - 1
        self.first, self.last = -FAR if extends[0] else 0, FAR if extends[1] else self.count - 1
        self._outer_widths = edges[1] - edges[0], edges[-1] - edges[-2]

    def edge(self, cells: Integers) -> Floats:
        """The lower edge of each cell."""
        inside = np.clip(cells, 0, self.count)
        return self.edges[inside] + (cells - inside) * np.where(cells < 0, *self._outer_widths)

    def _position(self, x: Floats) -> Floats:
        """In cells from the first edge; a whole number where only rounding keeps it from one."""
        inside = np.clip(np.searchsorted(self.edges, x) - 1, 0, self.count - 1)
        position = inside + (x - self.edges[inside]) / (self.edges[inside + 1] - self.edges[inside])
        nearest = np.rint(position)
        return np.where(np.abs(position - nearest) < _SLIVER, nearest, position)

    def reach(self, low: Floats, high: Floats) -> tuple[Integers, Integers]:
        """The first and the last cell of each interval. A point on an edge belongs to the cell above it."""
        first = np.clip(np.floor(self._position(low)), self.first, self.last).astype(np.int64)
        return first, np.clip(np.ceil(self._position(high)) - 1, first, self.last).astype(np.int64)

    def overlaps(self, low: Floats, high: Floats) -> tuple[Integers, Integers, Floats]:
        """Each pair of an interval and a cell that it meets, with the share of the interval that lies in the cell."""
        first, last = self.reach(low, high)
        counts = last - first + 1
        require_few(counts.sum(dtype=float))
        which = np.repeat(np.arange(len(low)), counts)
        cells = np.arange(len(which)) + (first - np.cumsum(counts) + counts)[which]
        bottom = np.where(cells == first[which], low[which], self.edge(cells))
        top = np.where(cells == last[which], high[which], self.edge(cells + 1))
        is_whole = counts[which] == 1
        return which, cells, np.where(is_whole, 1.0, (top - bottom) / np.where(is_whole, 1.0, (high - low)[which]))


def require_few(overlaps: float) -> None:
    if overlaps > _MOST_OVERLAPS:
        raise LimitError(
            f"one step or jump spreads probability over {overlaps:.2g} cells, above the limit of {_MOST_OVERLAPS:.0g}. "
            "Use larger cells, or give the variable bounds=."
        )
