"""Terms as text, spelt as in the language."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pdmpdsl.core.terms import Term

_OR, _AND, _COMPARE, _SUM, _PRODUCT, _POWER, _ATOM = range(7)
_SIGNS = {"lt": ("<", ">"), "le": ("<=", ">="), "eq": ("==", "==")}


def join_path(parent: str, child: str) -> str:
    return f"{parent}.{child}" if parent and child else parent or child


def show(term: Term) -> str:
    return _show(term)[0]


def _wrapped(term: Term, level: int) -> str:
    text, own = _show(term)
    return f"({text})" if own < level else text


def _show(term: Term) -> tuple[str, int]:
    op, args = term.op, term.args
    if op == "const":
        return f"{term.value:.6g}", _ATOM if term.value >= 0 else _PRODUCT
    if op == "law":
        written = [f"{keyword}={show(arg)}" for keyword, arg in zip(term.value.keywords, args, strict=True)]
        return f"{term.value.title}({', '.join(written) or term.value.summary})", _ATOM
    if not args:
        return (join_path(*term.value) if op == "mode" else op if term.value is None else str(term.value)), _ATOM
    if op in _SIGNS:
        flipped = args[0].is_const
        left, right = reversed(args) if flipped else args
        return f"{_wrapped(left, _SUM)} {_SIGNS[op][flipped]} {_wrapped(right, _SUM)}", _COMPARE
    if op in ("and", "or"):
        return (" & " if op == "and" else " | ").join(_wrapped(arg, _SUM) for arg in args), _AND if op == "and" else _OR
    if op == "not":
        return f"~{_wrapped(args[0], _ATOM)}", _POWER
    if op == "add":
        return " + ".join(_wrapped(arg, _SUM) for arg in args).replace(" + -", " - "), _SUM
    if op == "mul":
        is_negated = args[0].is_const and args[0].value == -1
        return "-" * is_negated + " * ".join(_wrapped(arg, _PRODUCT) for arg in args[is_negated:]), _PRODUCT
    if op == "div":
        return f"{_wrapped(args[0], _PRODUCT)} / {_wrapped(args[1], _POWER)}", _PRODUCT
    if op == "pow":
        return f"{_wrapped(args[0], _ATOM)} ** {_wrapped(args[1], _ATOM)}", _POWER
    return f"{term.value or op}({', '.join(map(show, args))})", _ATOM
