"""Random numbers: a stream for each history, and uniform, exponential and normal draws from it.

The stream is xoshiro256++ (Blackman and Vigna 2021). The last two draws use the ziggurat of Marsaglia and Tsang (2000),
which covers a density with layers of equal area.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.engines.simulation.kernels.numba_extension import (
    inlined,
    rotate,
    shift_right,
    wrapping_add,
    wrapping_multiply,
)
from pdmpdsl.engines.simulation.kernels.record import Sim

# The constants of SplitMix64, as signed words.
GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_FIRST_MIXER, _SECOND_MIXER = 0xBF58476D1CE4E5B9 - 2**64, 0x94D049BB133111EB - 2**64
_UNIT = 2.0**-52

_LAYERS = 256
_EDGES = _LAYERS + 1
# Where the tails begin, for that many layers.
_EXPONENTIAL_TAIL, _NORMAL_TAIL = 7.69711747013104972, 3.6541528853610088


@inlined
def open_stream(sim: Sim, history: int) -> None:
    """Fill the state with four SplitMix64 outputs that no other history of this seed uses."""
    for word in range(4):
        z = wrapping_add(sim.seed, wrapping_multiply(4 * history + word + 1, GOLDEN))
        z = wrapping_multiply(z ^ shift_right(z, 30), _FIRST_MIXER)
        z = wrapping_multiply(z ^ shift_right(z, 27), _SECOND_MIXER)
        sim.stream[word] = z ^ shift_right(z, 31)


@inlined
def _word(sim: Sim) -> int:
    state = sim.stream
    a, b, c, d = state[0], state[1], state[2] ^ state[0], state[3] ^ state[1]
    word = wrapping_add(rotate(wrapping_add(a, state[3]), 23), a)
    state[0], state[1], state[2], state[3] = a ^ d, b ^ c, c ^ (b << 17), rotate(d, 45)
    sim.draws += 1
    return word


@inlined
def uniform(sim: Sim) -> float:
    """Strictly between 0 and 1."""
    return (shift_right(_word(sim), 12) + 0.5) * _UNIT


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
    while len(edges) < _LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return edges + [density(edge) for edge in edges]


@inlined
def _standard(sim: Sim, is_normal: int) -> float:
    """A standard exponential or normal number."""
    table, edges = sim.ziggurat, 2 * _EDGES * is_normal
    beyond = 0.0
    while True:
        word = _word(sim)
        layer = word & (_LAYERS - 1)
        sign = 1 - 2 * (shift_right(word, 11) & is_normal)
        x = (shift_right(word, 12) + 0.5) * _UNIT * table[edges + layer]
        if x < table[edges + layer + 1]:
            return sign * (beyond + x)
        if layer > 0:
            low, high = table[edges + _EDGES + layer], table[edges + _EDGES + layer + 1]
            if low + uniform(sim) * (high - low) < math.exp(-0.5 * x * x if is_normal else -x):
                return sign * (beyond + x)
        elif not is_normal:
            beyond += table[1]
        else:
            while True:
                x = -math.log(uniform(sim)) / table[edges + 1]
                if -2 * math.log(uniform(sim)) > x * x:
                    return sign * (table[edges + 1] + x)


@inlined
def exponential(sim: Sim) -> float:
    return _standard(sim, 0)


@inlined
def normal(sim: Sim) -> float:
    return _standard(sim, 1)
