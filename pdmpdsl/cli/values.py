"""Numbers, laws, grids and methods, as typed in options. They are parsed, never evaluated as Python."""

from __future__ import annotations

import ast
import inspect
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import pdmpdsl
from pdmpdsl.errors import ArgumentError, PdmpError, suggest

LAWS = ("Exponential", "Weibull", "LogNormal", "Gamma", "Uniform", "Empirical")
METHODS = {
    "finite-volume": "FiniteVolume",
    "monte-carlo": "MonteCarlo",
    "semi-markov": "SemiMarkov",
    "characteristics": "Characteristics",
    "implicit": "Implicit",
}
_MOST_VALUES = 100_000
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip


class _Unreadable(Exception):
    """The text is not of the few forms that are read."""


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    example = "a.failure_rate=1e-3 or 'life=Weibull(shape=2, mean=900)'"
    return _by_path("--set", texts, example, lambda text: _quantity(_tree(text)))


def parse_grid(texts: Iterable[str]) -> dict[str, list[Any]]:
    return _by_path("--vary", texts, "capacity=1e5,2e5,4e5 or capacity=1e5:4e5:7 or rate=1e-4:1e-2:5:log", _axis)


def parse_method(text: str) -> tuple[str, dict[str, Any]]:
    """The name of a method's class and its keywords, from `monte-carlo` or `SemiMarkov(step=0.5)`."""
    name, bracket, rest = text.strip().partition("(")
    spellings = {each.lower(): each for each in METHODS.values()} | METHODS
    if (kind := spellings.get(name.strip().lower())) is None:
        raise ArgumentError(f"--method must name a method, but is {name!r}. {suggest(name, METHODS)}")
    try:
        call = _tree(f"method{bracket}{rest}" if bracket else "method()")
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise _Unreadable
        return kind, _keywords(call)
    except (_Unreadable, ArithmeticError, TypeError, ValueError):
        raise ArgumentError(f"--method cannot read {text!r}. Write keywords, as in 'SemiMarkov(step=0.5)'.") from None


def make_method(kind: str, keywords: dict[str, Any]) -> Any:
    maker = getattr(pdmpdsl, kind)
    signature = inspect.signature(maker)
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise ArgumentError(
            f"--method {kind}: {error}. Its keywords are {', '.join(signature.parameters)}; "
            f"write them as --method '{kind}(keyword=value)'."
        ) from None
    return maker(**keywords)


def _by_path(option: str, texts: Iterable[str], example: str, read: Callable[[str], Any]) -> dict[str, Any]:
    values = {}
    for text in texts:
        path, _, value = (piece.strip() for piece in text.partition("="))
        if path in values:
            raise ArgumentError(f"{option} gives {path} twice. Keep one.")
        try:
            if not path:
                raise _Unreadable
            values[path] = read(value)
        except PdmpError as error:
            raise ArgumentError(f"{option} {path}: {error}") from None
        except (_Unreadable, ArithmeticError, TypeError, ValueError):
            raise ArgumentError(f"{option} cannot read {text!r}. It takes numbers and laws: {example}.") from None
    return values


def _tree(text: str) -> ast.expr:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _Unreadable from None


def _quantity(node: ast.expr) -> Any:
    """A number or a law."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return _number(node)
    if node.func.id not in LAWS:
        raise ArgumentError(f"{node.func.id!r} is not a law. {suggest(node.func.id, LAWS)}")
    return getattr(pdmpdsl, node.func.id)(*map(_argument, node.args), **_keywords(node))


def _number(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Name(id="inf"):
            return math.inf
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](_number(node.operand))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](_number(node.left), _number(node.right))
    raise _Unreadable


def _argument(node: ast.expr) -> Any:
    match node:
        case ast.List() | ast.Tuple():
            return [_argument(each) for each in node.elts]
        case ast.Dict() if all(node.keys):
            return {_argument(key): _argument(value) for key, value in zip(node.keys, node.values, strict=True) if key}
        case ast.Constant(value=str() | None):
            return node.value
    return _number(node)


def _keywords(call: ast.Call) -> dict[str, Any]:
    keywords = {each.arg: _argument(each.value) for each in call.keywords if each.arg}
    if len(keywords) < len(call.keywords):
        raise _Unreadable
    return keywords


def _axis(text: str) -> list[Any]:
    if ":" not in text:
        tree = _tree(text)
        return [
            _quantity(each) for each in (tree.elts if isinstance(tree, (ast.Tuple, ast.List)) and tree.elts else [tree])
        ]
    spread = np.geomspace if text.endswith(":log") else np.linspace
    low, high, count = (_number(_tree(piece)) for piece in text.removesuffix(":log").split(":"))
    if not (2 <= count <= _MOST_VALUES and count == int(count) and math.isfinite(high - low)):
        raise ArgumentError(
            f"LOW:HIGH:COUNT needs finite ends and a whole COUNT from 2 to {_MOST_VALUES:,}, but is {text}."
        )
    if spread is np.geomspace and min(low, high) <= 0:
        raise ArgumentError(f"a logarithmic range needs positive ends, but is {text}. Correct them, or drop :log.")
    return [float(f"{value:.12g}") for value in spread(low, high, int(count))]
