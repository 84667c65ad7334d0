"""Bounds on the value of a term, by interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache, reduce

import numpy as np

from pdmpdsl.core.terms import FUNCTIONS, Term

Interval = tuple[float, float]
Modes = Mapping[str, Collection[str]]
"""The modes that each component may be in."""

_ANY = (-math.inf, math.inf)
_JOINS: dict[str, Callable[[list[float]], float]] = {"add": sum, "and": min, "or": max}
_RISING = {"exp", "log", "atan", "sinh", "tanh", "asinh", "erf", "floor", "ceiling", "sign", "Min", "Max"}


def interval_of(term: Term, modes: Modes, variables: Mapping[str, Interval]) -> Interval:
    @cache
    def of(node: Term) -> Interval:
        if node.op == "mode":
            options = modes[node.value[0]]
            return float(node.value[1] in options and len(options) == 1), float(node.value[1] in options)
        if node.is_const or node.op == "var":
            return (node.value, node.value) if node.is_const else variables[node.value]
        low, high = _combined(node, [of(arg) for arg in node.args])
        return (low, high) if low <= high else _ANY

    with np.errstate(all="ignore"):
        return of(term)


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def _combined(node: Term, args: list[Interval]) -> Interval:
    op, lows, highs = node.op, [low for low, _ in args], [high for _, high in args]
    if op in _JOINS:
        return float(_JOINS[op](lows)), float(_JOINS[op](highs))
    if op == "mul":
        return reduce(_product, args)
    if op == "div" and (lows[1] > 0 or highs[1] < 0):
        return _product(args[0], (1 / highs[1], 1 / lows[1]))
    if op == "pow" and lows[0] >= 0 and lows[1] == highs[1] > 0:
        return float(np.power(lows[0], lows[1])), float(np.power(highs[0], lows[1]))
    if op == "not":
        return 1 - highs[0], 1 - lows[0]
    if op == "where":
        options = [args[1]] * bool(highs[0]) + [args[2]] * (not lows[0])
        return min(low for low, _ in options), max(high for _, high in options)
    if op in ("lt", "le"):
        holds = np.less if op == "lt" else np.less_equal
        return float(holds(highs[0], lows[1])), float(holds(lows[0], highs[1]))
    if op == "eq":
        return float(min(lows) == max(highs)), float(max(lows) <= min(highs))
    if op == "call":
        return _called(node.value, lows, highs)
    if op == "table":
        return float(node.value.values.min()), float(node.value.values.max())
    if op == "law":
        return _support(node, lows, highs)
    return (0.0, math.inf) if op == "now" else _ANY


def _called(function: str, lows: list[float], highs: list[float]) -> Interval:
    if function in _RISING:
        return float(FUNCTIONS[function](*lows)), float(FUNCTIONS[function](*highs))
    if function == "Mod" and lows[1] > 0:
        return 0.0, highs[1]
    if function == "Abs":
        return 0.0, max(-lows[0], highs[0])
    return (-1.0, 1.0) if function in ("sin", "cos") else _ANY


def _support(law: Term, lows: list[float], highs: list[float]) -> Interval:
    if law.value.family == "Uniform":
        return min(lows), max(highs)
    if law.value.family == "Scipy":
        return law.value.data.support()
    return (law.value.data[0] if law.value.family == "Empirical" else 0.0), math.inf
