"""Questions about the form of a term that need no calculus."""

from __future__ import annotations

from pdmpdsl.core.terms import COMPARISONS, ONE, ZERO, Term, make, walk

STEP_FUNCTIONS = frozenset({"floor", "ceiling", "Mod", "sign"})
CORNER_FUNCTIONS = frozenset({"Abs", "Min", "Max"})


def affine(term: Term, unknown: Term) -> tuple[Term, Term] | None:
    """(offset, slope) such that term = offset + slope * unknown, or None. `unknown` is a leaf or a law."""
    if term == unknown:
        return ZERO, ONE
    if not any(node == unknown for node in walk(term)):
        return term, ZERO
    parts = [affine(arg, unknown) for arg in term.args] if term.op in ("add", "mul", "div") else [None]
    forms = [part for part in parts if part is not None]
    if len(forms) < len(parts):
        return None
    if term.op == "add":
        return make("add", *(offset for offset, _ in forms)), make("add", *(slope for _, slope in forms))
    moving = [index for index, (_, slope) in enumerate(forms) if slope != ZERO]
    if len(moving) > 1 or (term.op == "div" and moving == [1]):
        return None
    index = moving[0] if moving else 0
    before, after = [offset for offset, _ in forms[:index]], [offset for offset, _ in forms[index + 1 :]]
    return make(term.op, *before, forms[index][0], *after), make(term.op, *before, forms[index][1], *after)


def factors(term: Term) -> list[Term]:
    """Terms whose signs multiply to the sign of `term`."""
    return [inner for arg in term.args for inner in factors(arg)] if term.op in ("mul", "div") else [term]


def is_piecewise(term: Term) -> bool:
    """Whether the term may have a step or a corner."""
    return any(
        node.op in COMPARISONS
        or node.op == "table"
        or (node.op == "call" and node.value in STEP_FUNCTIONS | CORNER_FUNCTIONS)
        for node in walk(term)
    )


def singular_arguments(term: Term) -> list[Term]:
    """The arguments of logarithms and fractional powers, at whose zeros the term is not smooth."""
    return [
        node.args[0]
        for node in walk(term)
        if (node.op == "call" and node.value == "log")
        or (node.op == "pow" and node.args[0].leaves and not (node.args[1].is_const and node.args[1].value % 1 == 0))
    ]
