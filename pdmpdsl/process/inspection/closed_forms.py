"""Calculus on a velocity field in sympy: its Jacobian, and its flow where that has a closed form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
import sympy

from pdmpdsl.core.timeout import within

SECONDS = 3.0
TIME = sympy.Symbol("now", real=True)
DURATION = sympy.Symbol("dt", positive=True)
_KINKS = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.floor, sympy.ceiling, sympy.Mod)


def jacobian(states: Sequence[Any], velocities: Sequence[Any]) -> Any:
    def derivative(row: int, column: int) -> Any:
        # What sympy leaves unevaluated is the slope of a step, such as floor, which is zero between the steps.
        exact = _without_mod(velocities[row]).diff(states[column])
        return exact.replace(lambda node: isinstance(node, (sympy.Derivative, sympy.Subs, sympy.DiracDelta)), _zero)

    return sympy.Matrix(len(states), len(states), derivative)


def _zero(_: Any) -> Any:
    return sympy.S.Zero


def _without_mod(expression: Any) -> Any:
    return expression.replace(sympy.Mod, lambda left, right: left - right * sympy.floor(left / right))


@lru_cache(maxsize=512)
def closed_flow(states: tuple[Any, ...], velocities: tuple[Any, ...]) -> tuple[Any, ...] | None:
    """The states DURATION after TIME. None if there is no closed form, or if none is found within SECONDS."""
    if not any(each.has(TIME, *states) for each in velocities):
        return tuple(x + velocity * DURATION for x, velocity in zip(states, velocities, strict=True))
    return within(SECONDS, lambda: _solved(states, velocities))


def _solved(states: tuple[Any, ...], velocities: tuple[Any, ...]) -> tuple[Any, ...] | None:
    exact = {number: sympy.Rational(repr(float(number))) for each in velocities for number in each.atoms(sympy.Float)}
    decimals = {number: fraction for number, fraction in exact.items() if fraction.q <= 1000}
    field = {x: velocity.xreplace(decimals) for x, velocity in zip(states, velocities, strict=True)}
    drives = nx.DiGraph({x: [other for other in states if field[other].has(x)] for x in states})
    blocks = nx.condensation(drives)
    flow = {TIME: TIME + DURATION}
    for index in nx.topological_sort(blocks):
        block = [x for x in states if x in blocks.nodes[index]["members"]]
        try:
            found = _block_flow(block, [field[x].xreplace(flow) for x in block])
        except (NotImplementedError, ValueError, TypeError, sympy.PolynomialError):  # sympy's ways of giving up
            return None
        if found is None or any(each.has(sympy.Integral, sympy.RootOf, sympy.I, sympy.nan) for each in found):
            return None
        flow.update(zip(block, found, strict=True))
    solution = tuple(_in_decimals(flow[x]) if exact else flow[x] for x in states)
    return solution if _obeys(states, velocities, solution) else None


def _block_flow(block: list[Any], velocities: list[Any]) -> list[Any] | None:
    """The flow of variables that drive one another, with all that drives them from outside already a known curve."""
    if any(kink.has(DURATION, *block) for each in velocities for kink in each.atoms(*_KINKS)):
        return None
    matrix = sympy.Matrix(velocities).jacobian(block)
    if matrix.has(*block):
        return _bernoulli(block[0], velocities[0]) if len(block) == 1 else None
    forcing = sympy.Matrix(velocities).xreplace(dict.fromkeys(block, sympy.S.Zero))
    if len(block) == 1:
        growth, gain = _linear(matrix[0], forcing[0])
        return [growth * block[0] + gain]
    if matrix.free_symbols:
        return None
    growth, summed = _exponential(matrix)
    if summed is not None and not forcing.has(DURATION):
        return list(growth * sympy.Matrix(block) + summed * forcing)
    return list(
        growth * (sympy.Matrix(block) + (growth.xreplace({DURATION: -DURATION}) * forcing).applyfunc(_integral))
    )


def _exponential(matrix: Any) -> tuple[Any, Any]:
    """exp(matrix DURATION), and its integral where that comes free. Exact roots are slow, so try numerical ones."""
    roots, vectors = np.linalg.eig(np.array(matrix, dtype=float))
    if np.linalg.cond(vectors) > 1e4:
        return (matrix * DURATION).exp().applyfunc(lambda entry: sympy.re(sympy.expand_complex(entry))), None
    growth = summed = sympy.zeros(len(roots))
    for root, column, row in zip(roots + 0j, vectors.T, np.linalg.inv(vectors), strict=True):
        share = np.outer(column, row)
        if abs(root) < 1e-14 * np.abs(roots).max():
            growth, summed = growth + _tidy(share.real), summed + _tidy(share.real) * DURATION
            continue
        decay, turn = _tidy(np.array([root.real, root.imag])) * DURATION
        cosine, sine = sympy.exp(decay) * sympy.cos(turn), sympy.exp(decay) * sympy.sin(turn)
        growth += _tidy(share.real) * cosine - _tidy(share.imag) * sine
        summed += _tidy((share / root).real) * (cosine - 1) - _tidy((share / root).imag) * sine
    return growth, summed


def _tidy(numbers: Any) -> Any:
    """A sympy matrix, in which whole numbers and halves are exact."""
    halves = np.round(2 * numbers)
    close = np.abs(2 * numbers - halves) <= 1e-15 * np.abs(numbers).max()
    entries = [
        sympy.Rational(int(h), 2) if c else x for x, h, c in zip(numbers.flat, halves.flat, close.flat, strict=True)
    ]
    return sympy.Matrix(len(numbers), len(entries) // len(numbers), entries)


def _linear(slope: Any, forcing: Any) -> tuple[Any, Any]:
    """(growth, gain), such that y' = slope y + forcing takes y to growth y + gain."""
    exponent = _integral(slope)
    growth, inverse = (sympy.powsimp(sympy.exp(sympy.expand(each, log=False))) for each in (exponent, -exponent))
    gain = sympy.powsimp(sympy.expand_mul(growth * _integral(inverse * forcing)))
    return growth, sympy.cancel(gain) if gain.is_rational_function() else gain


def _integral(integrand: Any) -> Any:
    if not integrand.has(DURATION):
        return integrand * DURATION
    integrand = sympy.powsimp(sympy.expand_mul(integrand))
    moment = sympy.Dummy("s", positive=True)
    primitive = sympy.integrate(integrand.xreplace({DURATION: moment}), moment, meijerg=False, risch=False)
    return primitive.xreplace({moment: DURATION}) - primitive.xreplace({moment: sympy.S.Zero})


def _bernoulli(x: Any, velocity: Any) -> list[Any] | None:
    """The flow of x' = a x + b x^n, which is linear in x^(1 - n): crack growth, draining tanks, logistic growth."""
    factors: dict[Any, Any] = {}
    for part in sympy.Add.make_args(sympy.expand(velocity)):
        factor, power = sympy.expand_power_base(part, force=True).as_coeff_exponent(x)
        factors[power] = factors.get(power, 0) + factor
    slope = factors.pop(sympy.S.One, sympy.S.Zero)
    if len(factors) != 1:
        return None
    [(power, factor)] = factors.items()
    if factor.has(x) or slope.has(x) or not power.is_number or (power.is_integer and power < 1):
        return None
    growth, gain = _linear((1 - power) * slope, (1 - power) * factor)
    if power > 1:
        return [x * (growth + gain * x ** (power - 1)) ** (1 / (1 - power))]
    return [sympy.Max(growth * x ** (1 - power) + gain, 0) ** (1 / (1 - power))]  # it may run dry, and then stays so


def _in_decimals(expression: Any) -> Any:
    """Long fractions back as decimals."""
    long = [each for each in expression.atoms(sympy.Rational) if each.q > 4]
    return expression.xreplace({each: sympy.Float(each) for each in long})


def _obeys(states: tuple[Any, ...], velocities: tuple[Any, ...], flow: tuple[Any, ...]) -> bool:
    """Whether the flow starts where it should and then follows the field, at a point picked at random."""
    moved = dict(zip(states, flow, strict=True)) | {TIME: TIME + DURATION}
    pairs = [(x, each.xreplace({DURATION: sympy.S.Zero})) for x, each in zip(states, flow, strict=True)]
    pairs += [(v.xreplace(moved), each.diff(DURATION)) for v, each in zip(velocities, flow, strict=True)]
    symbols = sorted({symbol for pair in pairs for side in pair for symbol in side.free_symbols}, key=str)
    draws = np.random.default_rng(0).uniform(0.5, 1, len(symbols))
    point = {symbol: sympy.Float(draw, 30) for symbol, draw in zip(symbols, draws, strict=True)}
    point[DURATION] = sympy.Float(1e-3, 30)
    values = [[side.xreplace(point).evalf() for side in pair] for pair in pairs]
    if not all(side.is_number and side.is_finite for pair in values for side in pair):
        return False
    return all(abs(complex(left - right)) <= 1e-7 * (1 + abs(complex(left))) for left, right in values)
