"""The equations of one mode, and calculus on a field. Import this module only where needed, as it loads sympy.

A field is a dict from a variable's path to its velocity, a term in variables and NOW with the modes filled in.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.sympy_bridge import from_sympy, to_sympy
from pdmpdsl.core.terms import AGE, NOW, ZERO, Term, call, make, substitute, var
from pdmpdsl.errors import ModelError
from pdmpdsl.process.flat import FlatTransition
from pdmpdsl.process.inspection.closed_forms import DURATION, TIME, closed_flow, jacobian
from pdmpdsl.process.inspection.equation_text import Statement, aligned
from pdmpdsl.process.inspection.state_graph import LastingGraph, pace
from pdmpdsl.process.structure.transitions import Modes

ELAPSED = Term("elapsed")
"""The time for which a flow is followed."""


def flow_terms(field: Mapping[str, Term]) -> dict[str, Term] | None:
    """Where the variables are ELAPSED after NOW, in terms of their values at NOW; None without a closed form.

    Bounds are ignored, and outside the field's natural domain a logarithm or a root may give nan.
    """
    symbols = _symbols(field)
    states = tuple(symbols[var(path)] for path in field)
    flow = closed_flow(states, tuple(to_sympy(each, symbols.__getitem__) for each in field.values()))
    leaves = {symbol: leaf for leaf, symbol in symbols.items()}
    try:
        return None if flow is None else {path: from_sympy(x, leaves) for path, x in zip(field, flow, strict=True)}
    except ModelError:  # a special function that terms cannot hold
        return None


def _symbols(field: Mapping[str, Term]) -> dict[Term, Any]:
    leaves = {*map(var, field)}.union(*(each.leaves for each in field.values()))
    return {leaf: sympy.Symbol(repr(leaf), real=True) for leaf in leaves} | {NOW: TIME, ELAPSED: DURATION}


@dataclass(frozen=True, repr=False)
class ModeEquations:
    """d`variables`/dt = `field`. Each jump, by its path, has one of `rates` or is `forced` when a condition holds.

    The age of the `after=` transition `fail` is the variable `age(fail)`. `time` is the symbol for `now`.
    """

    variables: tuple[Any, ...]
    field: Any
    rates: Mapping[str, Any]
    forced: Mapping[str, Any]

    time = TIME
    elapsed = DURATION

    @cached_property
    def jacobian(self) -> Any:
        return jacobian(self.variables, self.field)

    @property
    def divergence(self) -> Any:
        return self.jacobian.trace()

    @cached_property
    def flow(self) -> Any:
        """The variables `elapsed` later, until a bound or a jump is met; None if no closed form is found."""
        flow = closed_flow(self.variables, tuple(self.field))
        return None if flow is None else sympy.Matrix(len(flow), 1, flow)

    def _statements(self) -> list[Statement]:
        lines = [Statement("velocity", x, each) for x, each in zip(self.variables, self.field, strict=True)]
        if self.variables and not self.jacobian.is_zero_matrix:
            lines += [Statement("Jacobian", "", self.jacobian), Statement("divergence", "", self.divergence)]
            if self.flow is not None:  # that of a constant velocity goes without saying
                lines += [Statement("flow", x, each) for x, each in zip(self.variables, self.flow, strict=True)]
        lines += [Statement("rate", path, rate) for path, rate in self.rates.items()]
        return lines + [Statement("forced", path, condition) for path, condition in self.forced.items()]

    def _repr_latex_(self) -> str:
        return aligned([each.latex() for each in self._statements()])

    def __repr__(self) -> str:
        return "\n".join(each.text() for each in self._statements())


def mode_field(graph: LastingGraph, modes: Modes) -> dict[str, Term]:
    """The velocities of the variables that move or matter in a mode, and of its clocks."""
    velocities = {each.path: graph.stepper.at(each.velocity, modes) for each in graph.model.variables}
    kept = {path for path, velocity in velocities.items() if velocity != ZERO} | graph.live[modes]
    kept = kept.union(*(velocity.variables for velocity in velocities.values()))
    field = {path: velocity for path, velocity in velocities.items() if path in kept}
    return field | {each.path: graph.stepper.at(pace(each), modes) for each in graph.clocks[modes]}


def mode_equations(graph: LastingGraph, modes: Modes) -> ModeEquations:
    def symbol(leaf: Term) -> Any:
        is_age = leaf.op == "var" and leaf.value in graph.stepper.transitions
        return sympy.Symbol(f"age({leaf})" if is_age else str(leaf), real=True)

    def convert(term: Term) -> Any:
        return to_sympy(graph.stepper.at(term, modes), symbol)

    field = mode_field(graph, modes)
    rates, forced = {}, {}
    for each in dict.fromkeys(move.transition for move in graph.moves[modes]):
        age = var(each.clock or each.path)
        if each.trigger == "rate":
            rates[each.path] = convert(make("mul", pace(each), each.value))
        elif each.trigger == "law":
            ageing = call("Max", field[each.clock], ZERO) if each.clock else pace(each)
            rates[each.path] = convert(ageing) * _hazard(each.value, age, convert)
        elif each.trigger == "at":
            forced[each.path] = _calendar(each) & _condition(convert(each.guard))
        else:
            due = each.value if each.trigger == "when" else make("le", each.value, age)
            forced[each.path] = _condition(convert(make("and", each.guard, due)))
    velocities = sympy.Matrix(len(field), 1, [convert(velocity) for velocity in field.values()])
    return ModeEquations(tuple(symbol(var(path)) for path in field), velocities, rates, forced)


def _condition(indicator: Any) -> Any:
    if isinstance(indicator, sympy.Piecewise) and [value for value, _ in indicator.args] == [1, 0]:
        return indicator.args[0].cond
    return sympy.Ne(indicator, 0)


def _calendar(transition: FlatTransition) -> Any:
    dates = [to_sympy(date) for date in transition.dates]
    if transition.period is None:
        return sympy.Or(*(sympy.Eq(TIME, date) for date in dates))
    return sympy.Eq(sympy.Mod(TIME - dates[0], to_sympy(transition.period)), 0) & (dates[0] <= TIME)


def _hazard(law: Term, clock: Term, convert: Callable[[Term], Any]) -> Any:
    """A law's hazard rate. That of a law with no formula is an undefined function, such as `h_Empirical`."""
    family, age = law.value.family, convert(clock)
    if family == "Hazard":
        return convert(substitute(law.args[0], {AGE: clock}))
    if family in ("Empirical", "Scipy"):
        return sympy.Function(f"h_{law.value.title}")(age)
    first, second = map(convert, canonical_arguments(law))
    if family == "Weibull":
        return first / second * (age / second) ** (first - 1)
    if family == "Gamma":
        tail = sympy.uppergamma(sympy.Float(first), age / second)  # a whole shape would be written out as a series
        return (age / second) ** (first - 1) * sympy.exp(-age / second) / (second * tail)
    if family == "Uniform":
        return sympy.Piecewise((0, age < first), (1 / (second - age), True))
    score = (sympy.log(age) - first) / sympy.N(second * sympy.sqrt(2))
    return sympy.N(sympy.sqrt(2 / sympy.pi) / second) * sympy.exp(-(score**2)) / (age * sympy.erfc(score))
