"""Questions about the form of a term that need no calculus."""

from __future__ import annotations

from pdmpdsl.core.terms import COMPARISONS, NOW, ONE, ZERO, Term, make, walk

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


def is_stepped(term: Term, leaf: Term = NOW) -> bool:
    """Whether the leaf enters only through comparisons, whole parts and held tables."""
    if leaf not in term.leaves or term.op in COMPARISONS or (term.op == "table" and not term.value.is_linear):
        return True
    is_whole = term.op == "call" and term.value in ("floor", "ceiling", "sign")
    return is_whole or (bool(term.args) and all(is_stepped(arg, leaf) for arg in term.args))


def is_straight(term: Term, leaf: Term = NOW) -> bool:
    """Whether the term is a straight line in the leaf between its steps and corners."""
    moving = [arg for arg in term.args if not is_stepped(arg, leaf)]
    if not moving or is_stepped(term, leaf):
        return True
    function = term.value if term.op == "call" else term.op
    is_scaled = len(moving) == 1 and (function == "mul" or (function in ("div", "Mod") and moving[0] is term.args[0]))
    keeps_lines = is_scaled or function in ("add", "where", "table") or function in CORNER_FUNCTIONS
    return keeps_lines and all(is_straight(arg, leaf) for arg in moving)


def is_never_negative(term: Term) -> bool:
    """Whether the form of a term shows that it is zero or more."""
    if term.is_const or term.op == "table":
        return bool(term.value >= 0 if term.is_const else term.value.values.min() >= 0)
    function = term.value if term.op == "call" else term.op
    if term.is_condition or function in ("now", "age", "exp", "erfc", "cosh", "Abs"):
        return True
    if function in ("pow", "Mod"):
        return is_never_negative(term.args[function == "Mod"])
    if function == "Max":
        return any(map(is_never_negative, term.args))
    return function in ("add", "mul", "div", "where", "Min", "floor", "ceiling") and all(
        map(is_never_negative, term.args)
    )


def counts_steps(term: Term) -> bool:
    """Whether the term holds a whole part, a remainder or a table."""
    return any(map(is_stepping, walk(term)))


def is_stepping(node: Term) -> bool:
    return node.op == "table" or (node.op == "call" and node.value in ("floor", "ceiling", "Mod"))


def singular_arguments(term: Term) -> list[Term]:
    """The arguments of logarithms and fractional powers, at whose zeros the term is not smooth."""
    return [
        node.args[0]
        for node in walk(term)
        if (node.op == "call" and node.value == "log")
        or (node.op == "pow" and node.args[0].leaves and not (node.args[1].is_const and node.args[1].value % 1 == 0))
    ]
