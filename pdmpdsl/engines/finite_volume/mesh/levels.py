"""The order and the fineness of each mesh in a refinement."""

from __future__ import annotations

import math

from pdmpdsl.engines.finite_volume import tuning
from pdmpdsl.engines.finite_volume.mesh.mesher import Resolution

FINEST_RTOL = 1e-10
"""Below this, rounding grows as fast as refinement gains."""

# By the number of axes: the first orders and densities, and the growth of the density after them.
_SEQUENCES = {
    0: ([(0, 1.0)], 1.0),
    1: ([(5, 0.45), (6, 0.52), (7, 0.62), (8, 0.8)], 1.55),
    2: ([(2, 0.6), (3, 0.7), (4, 0.8), (5, 1.0)], 1.45),
    3: ([(1, 0.5), (2, 0.6), (3, 0.7), (4, 0.8), (5, 0.92)], 1.3),
    4: ([(1, 0.3), (2, 0.35), (3, 0.4), (4, 0.47)], 1.25),
}
_SHARP_SEQUENCE = ([(2, 1.2), (3, 1.8), (4, 2.7)], 1.8)


def resolution(level: int, dimension: int, has_kinks: bool, rtol: float, fixed_order: int | None) -> Resolution:
    """Smooth problems gain most from a higher order, and those with kinks from more cells."""
    depth = level + max(round(math.log10(tuning.USUAL_RTOL / max(rtol, FINEST_RTOL))), 0)
    if fixed_order is not None:
        first, growth = tuning.FIXED_ORDER_LINE if dimension <= 1 else tuning.FIXED_ORDER_GRID
        return Resolution(fixed_order, first / (fixed_order + 1) * growth**level, depth)
    sequence, growth = _SHARP_SEQUENCE if has_kinks and dimension == 1 else _SEQUENCES[min(dimension, 4)]
    rise = tuning.FRONT_GROWTH_PLANE if dimension == 2 else tuning.FRONT_GROWTH
    boost = tuning.FRONT_BOOST * rise ** min(level, 3) if has_kinks and dimension > 1 else 1.0
    step = level + (dimension > 1 and rtol < tuning.SKIPS_COARSEST)
    order, density = sequence[min(step, len(sequence) - 1)]
    return Resolution(order, density * growth ** max(step + 1 - len(sequence), 0), depth, boost)
