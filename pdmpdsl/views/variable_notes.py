"""Where each variable starts, and what bounds it."""

from __future__ import annotations

import math

from pdmpdsl.process.flat import FlatModel
from pdmpdsl.views.notation import Notation


def variable_lines(model: FlatModel, notation: Notation) -> list[str]:
    lines = []
    for each in model.variables:
        if each.path not in notation.ages:
            low = f"{notation.text(each.low)} ≤ " if math.isfinite(each.low.value) else ""
            high = f" ≤ {notation.text(each.high)}" if math.isfinite(each.high.value) else ""
            name = f"{low}{notation.path(each.path)}{high}"
            lines.append(f"{name}{',' if low or high else ''} starts at {notation.text(each.initial)}")
    return lines
