"""Immutable expression trees.

Models are held as terms rather than sympy expressions because building and substituting sympy conditions costs more
than solving a small model. `sympy_bridge` converts both ways wherever calculus is needed.

Leaves (`value` in brackets): const [float], name [path of a parameter or named expression], var [path],
mode [(component path, mode name)], now, age (inside a Hazard). Conditions are worth 0 or 1.
Branches: add, mul, div, pow, lt, le, eq, and, or, not, where, call [function name], table [Table], law [LawForm].
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from pdmpdsl.core.printing import show

COMPARISONS = frozenset({"lt", "le", "eq"})
LOGIC = frozenset({"and", "or", "not"})
_CONDITIONS = COMPARISONS | LOGIC | {"mode"}
_FIXED = ("const", "law")
_NOTHING: frozenset[Term] = frozenset()

# Keyed by sympy's name for the function.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
    "erf": special.erf, "erfc": special.erfc, "gamma": special.gamma, "loggamma": special.gammaln,
    "floor": np.floor, "ceiling": np.ceil, "Mod": np.mod, "Abs": np.abs, "sign": np.sign,
    "Min": np.minimum, "Max": np.maximum,
}  # fmt: skip


class Term:
    """A node of an expression tree, compared by structure. Build branches with `make`, which simplifies."""

    __slots__ = ("_hash", "_leaves", "args", "is_const", "op", "value")

    def __init__(self, op: str, args: tuple[Term, ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        self.is_const = op == "const"
        self._hash = hash((op, args, value))
        self._leaves: frozenset[Term] | None = None

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Term)
            and self._hash == other._hash
            and self.op == other.op
            and (self.value is other.value or self.value == other.value)
            and self.args == other.args
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # String hashes differ between processes, so the cached one must not travel.
        return Term, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        return show(self)

    @property
    def leaves(self) -> frozenset[Term]:
        """Every leaf but the constants."""
        if self._leaves is None:
            if self.args:
                self._leaves = _NOTHING.union(*[arg.leaves for arg in self.args])
            else:
                self._leaves = _NOTHING if self.op in _FIXED else frozenset((self,))
        return self._leaves

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(leaf.value for leaf in self.leaves if leaf.op == "var")

    @property
    def is_condition(self) -> bool:
        if self.op == "where":
            return self.args[1].is_condition and self.args[2].is_condition
        return self.op in _CONDITIONS or (self.is_const and self.value in (0, 1))


def const(value: float) -> Term:
    return Term("const", (), float(value))


def var(path: str) -> Term:
    return Term("var", (), path)


def name(path: str) -> Term:
    return Term("name", (), path)


def mode(machine: str, mode_name: str) -> Term:
    return Term("mode", (), (machine, mode_name))


ZERO = FALSE = const(0)
ONE = TRUE = const(1)
NOW = Term("now")
AGE = Term("age")


def make(op: str, *args: Term, value: Any = None) -> Term:
    """The branch `op(args)`, with constants folded."""
    if op == "law":
        return Term(op, args, value)
    if op in ("add", "mul"):
        return _sum_or_product(op, args)
    if op in ("and", "or"):
        return _junction(op, args)
    if op == "where":
        if args[0].is_const:
            return args[1] if args[0].value else args[2]
        if args[1] == args[2]:
            return args[1]
    elif op == "not" and args[0].op == "not":
        return args[0].args[0]
    elif len(numbers := [arg.value for arg in args if arg.is_const]) == len(args):
        return const(_fold(op, value, numbers))
    elif (op in ("div", "pow") and args[1] == ONE) or (op == "div" and args[0] == ZERO):
        return args[0]
    return Term(op, args, value)


def call(function: str, *args: Term) -> Term:
    return make("call", *args, value=function)


def negative(term: Term) -> Term:
    return make("mul", const(-1), term)


def subtract(left: Term, right: Term) -> Term:
    return make("add", left, negative(right))


def _fold(op: str, function: Any, numbers: list[float]) -> float:
    if op == "not":
        return not numbers[0]
    if op in COMPARISONS:
        left, right = numbers
        return left < right if op == "lt" else left <= right if op == "le" else left == right
    apply: Any = FUNCTIONS[function] if op == "call" else {"table": function, "div": np.divide, "pow": np.power}[op]
    with np.errstate(all="ignore"):
        return float(apply(*numbers))


def _operands(op: str, args: tuple[Term, ...]) -> tuple[list[float], list[Term]]:
    """The constant operands and the others, with nested uses of `op` opened up."""
    numbers, rest = [], []
    for arg in args:
        for operand in arg.args if arg.op == op else (arg,):
            if operand.is_const:
                numbers.append(operand.value)
            else:
                rest.append(operand)
    return numbers, rest


def _sum_or_product(op: str, args: tuple[Term, ...]) -> Term:
    numbers, rest = _operands(op, args)
    if op == "mul" and 0.0 in numbers and not any(map(math.isnan, numbers)):
        return ZERO
    number, neutral = (sum(numbers), 0) if op == "add" else (math.prod(numbers), 1)
    if not rest:
        return const(number)
    if number != neutral:
        rest.insert(len(rest) if op == "add" else 0, const(number))
    return rest[0] if len(rest) == 1 else Term(op, tuple(rest))


def _junction(op: str, args: tuple[Term, ...]) -> Term:
    decisive = op == "or"
    numbers, others = _operands(op, args)
    if decisive in map(bool, numbers):
        return const(decisive)
    rest = tuple(dict.fromkeys(others))
    if not rest:
        return const(not decisive)
    return rest[0] if len(rest) == 1 else Term(op, rest)


def rewrite(term: Term, leaf: Callable[[Term], Term], memo: dict[Term, Term] | None = None) -> Term:
    """Replace every leaf by `leaf(it)` and simplify. Share `memo` between calls that use the same `leaf`."""
    if not term.args and term.op in _FIXED:
        return term
    memo = {} if memo is None else memo
    done = memo.get(term)
    if done is None:
        if not term.args:
            done = leaf(term)
        else:
            args = [arg if arg.is_const else rewrite(arg, leaf, memo) for arg in term.args]
            done = term if all(map(operator.is_, args, term.args)) else make(term.op, *args, value=term.value)
        memo[term] = done
    return done


def substitute(term: Term, replacements: Mapping[Term, Term]) -> Term:
    """Replace the given leaves."""
    if term.leaves.isdisjoint(replacements):
        return term
    return rewrite(term, lambda leaf: replacements.get(leaf, leaf))


def walk(term: Term) -> Iterator[Term]:
    """Every distinct node, parents first."""
    seen, stack = set(), [term]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            stack.extend(reversed(node.args))


def draws(term: Term) -> list[Term]:
    """The laws in a term, once for each occurrence, since each occurrence is a fresh draw."""
    laws = [term] if term.op == "law" else []
    for arg in term.args:
        if not arg.is_const:
            laws += draws(arg)
    return laws


def is_extremum(term: Term) -> bool:
    return term.op == "call" and term.value in ("Min", "Max")


def is_any_mode(term: Term) -> bool:
    """Whether the term only says that one of some modes is active, which its leaves then tell at once."""
    return term.op == "or" and all(arg.op == "mode" for arg in term.args)


def is_random(term: Term) -> bool:
    return any(node.op == "law" for node in walk(term))
