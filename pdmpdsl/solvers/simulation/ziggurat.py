"""The layers of equal area that cover the exponential and normal densities."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

LAYERS = 256
# Where the tails begin, for 256 layers (Marsaglia and Tsang 2000).
_EXPONENTIAL_TAIL, _NORMAL_TAIL = 7.69711747013104972, 3.6541528853610088


@cache
def ziggurat() -> NDArray[np.float64]:
    """The layers' edges and the density there: for the exponential law, then for the normal."""
    normal_tail = math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2))
    return np.array(
        _layers(lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL))
        + _layers(lambda x: math.exp(-x * x / 2), lambda y: math.sqrt(-2 * math.log(y)), _NORMAL_TAIL, normal_tail)
    )


def _layers(
    density: Callable[[float], float], inverse: Callable[[float], float], start: float, tail: float
) -> list[float]:
    area = start * density(start) + tail
    edges = [area / density(start), start]
    while len(edges) < LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return edges + [density(edge) for edge in edges]
