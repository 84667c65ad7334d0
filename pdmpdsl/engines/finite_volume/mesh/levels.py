"""The order and the fineness of each mesh in a refinement."""

from __future__ import annotations

import math

from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution

FINEST_RTOL = 1e-10
"""Below this, rounding grows as fast as refinement gains."""

# By the number of axes: the first orders and densities, and the growth of the density after them.
_LEVEL_RUNS = {
    0: ([(0, 1.0)], 1.0),
    1: ([(5, 0.45), (6, 0.52), (7, 0.62), (8, 0.8)], 1.55),
    2: ([(2, 0.6), (3, 0.7), (4, 0.8), (5, 1.0)], 1.45),
    3: ([(1, 0.5), (2, 0.6), (3, 0.7), (4, 0.8), (5, 0.92)], 1.3),
    4: ([(1, 0.3), (2, 0.35), (3, 0.4), (4, 0.47)], 1.25),
}
_SHARP_LEVEL_RUNS = ([(2, 1.2), (3, 1.8), (4, 2.7)], 1.8)


def resolution(level: int, dimension: int, has_kinks: bool, rtol: float, fixed_order: int | None) -> Resolution:
    """Smooth problems gain most from a higher order, and those with kinks from more cells."""
    depth = level + max(round(math.log10(1e-4 / max(rtol, FINEST_RTOL))), 0)
    if fixed_order is not None:
        first, growth = (3, 2.0) if dimension <= 1 else (1.5, 1.5)
        return Resolution(fixed_order, first / (fixed_order + 1) * growth**level, depth)
    level_runs, growth = _SHARP_LEVEL_RUNS if has_kinks and dimension == 1 else _LEVEL_RUNS[min(dimension, 4)]
    # Fronts that cross a variable's cells can leave a plateau in the error, which only more cells get past.
    boost = 1.1 * (1.25 if dimension == 2 else 1.12) ** min(level, 3) if has_kinks and dimension > 1 else 1.0
    level_run = (
        level + 1 if dimension > 1 and rtol < 3e-4 else level
    )  # the first is too coarse to help with four digits
    order, density = level_runs[min(level_run, len(level_runs) - 1)]
    return Resolution(order, density * growth ** max(level_run + 1 - len(level_runs), 0), depth, boost)
