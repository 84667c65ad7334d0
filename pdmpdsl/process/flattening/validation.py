"""The rules that can be checked once every parameter has a value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.law_forms import broken_rule
from pdmpdsl.core.terms import AGE, LOGIC, Term, walk
from pdmpdsl.errors import ModelError
from pdmpdsl.process.flat import FlatMeasure, FlatModel, FlatTransition, FlatVariable, Machine, Rewriter

_ROUNDING = 1e-12


def validate(model: FlatModel) -> None:
    """Raise a ModelError for the first rule that the model breaks."""
    rules = _Rules(model.compact)
    inline, laws = model.inliner(), set[Term]()
    for path, definition in model.definitions.items():
        if definition.is_const and math.isnan(definition.value):
            raise model.error(path, "it must be a number, but is nan. Check where the value comes from.")
        if definition.op == "law" and (law := inline(definition)) not in laws:
            laws.add(law)
            if rule := broken_rule(law):
                raise model.error(path, rule)
    for machine in model.compact.machines:
        rules.machine(machine)
    for variable in model.compact.variables:
        rules.variable(variable)
    for transition in model.compact.transitions:
        rules.transition(transition)
    for part in model.compact.parts:
        if part.up is not None:
            rules.condition(f"{part.path}.up".lstrip("."), "`up`", part.up)
    for name, measure in model.compact.measures.items():
        rules.measure(name, measure)


def check_logic(model: FlatModel, formulas: Iterable[tuple[str, Term]]) -> None:
    """Refuse a number that is used as a condition, which is how `level > limit & up` is read."""
    inline = model.inliner()
    seen: set[Term] = set()
    for place, formula in formulas:
        stack = [formula]
        while stack:
            if (node := stack.pop()) in seen or not node.args:
                continue
            seen.add(node)
            stack += node.args
            if complaint := _misread(node, inline):
                raise model.error(place, complaint)


def _misread(node: Term, inline: Rewriter) -> str | None:
    """What shows that parentheses are missing at this node, if anything does."""
    if node.op in LOGIC or node.op == "where":
        for operand in node.args if node.op in LOGIC else node.args[:1]:
            if not inline(operand).is_condition:
                return (
                    f"`{operand}` is a number, used as a condition in `{node}`. & and | bind more tightly than "
                    f"comparisons, so put each comparison in parentheses: ({operand} > 0) & (...)."
                )
    elif node.op in ("lt", "le"):
        for side, other in (node.args, node.args[::-1]):
            # A parameter of 0 or 1 passes for a condition, but not if the result is compared with a variable.
            is_suspect = side.op in ("and", "or") and (inline(side.args[0]).is_const or inline(side.args[-1]).is_const)
            if is_suspect and other is not side and not inline(other).is_const:
                return (
                    f"`{node}` compares a number with a condition. & and | bind more tightly than comparisons, "
                    "so use parentheses: (level > limit) & up."
                )
    return None


class _Rules:
    def __init__(self, model: FlatModel) -> None:
        self.error = model.error
        self._sound: set[tuple[Term, bool]] = set()
        self._durations: set[tuple[Term, float]] = set()
        self.transitions = {each.path: each for each in model.transitions}
        self.fired = {path for each in model.transitions for path in each.fire}

    def expression(self, path: str, slot: str, term: Term, may_draw: bool = False) -> None:
        if (term.is_const and not math.isnan(term.value)) or (term, may_draw) in self._sound:
            return
        for node in walk(term):
            if node.op == "law":
                if not may_draw:
                    raise self.error(
                        path,
                        f"{slot} cannot hold the law {node}. A law stands alone in after=, or in reset= or initial=. "
                        "To scale a duration use speed=; to add two, put a mode between them.",
                    )
                if rule := broken_rule(node):
                    raise self.error(path, rule)
            elif node.is_const and math.isnan(node.value):
                raise self.error(path, f"{slot} must be a number, but comes to nan. Check its parameters.")
        self._sound.add((term, may_draw))

    def condition(self, path: str, slot: str, term: Term) -> None:
        self.expression(path, slot, term)
        if not term.is_condition:
            raise self.error(
                path,
                f"{slot} must be a condition, but is `{term}`. Write a mode or a comparison, joined by &, | and ~.",
            )

    def constant(self, path: str, slot: str, term: Term) -> float:
        self.expression(path, slot, term)
        if not term.is_const:
            raise self.error(
                path, f"{slot} must be fixed by numbers and parameters, but `{term}` changes with the state."
            )
        return term.value

    def finite(self, path: str, slot: str, term: Term, may_draw: bool = False) -> None:
        self.expression(path, slot, term, may_draw)
        if term.is_const and math.isinf(term.value):
            raise self.error(path, f"{slot} must be finite, but is {term}. Look for a division by zero.")

    def not_negative(self, path: str, slot: str, term: Term, may_be_infinite: bool = False) -> None:
        self.expression(path, slot, term)
        if term.is_const and (term.value < 0 or (math.isinf(term.value) and not may_be_infinite)):
            rule = "zero or more" if may_be_infinite else "finite, and zero or more"
            raise self.error(path, f"{slot} must be {rule}, but is {term}. Correct it.")

    def probabilities(self, path: str, what: str, weights: Sequence[tuple[str, Term]], fix: str) -> None:
        for name, weight in weights:
            self.expression(path, what, weight)
            if weight.is_const and not -_ROUNDING <= weight.value <= 1 + _ROUNDING:
                raise self.error(
                    path, f"{what} must lie between 0 and 1, but that of {name} is {weight}. Write 0.8 for 80%."
                )
        if all(weight.is_const for _, weight in weights):
            total = sum(weight.value for _, weight in weights)
            if abs(total - 1) > 1e-9:
                raise self.error(path, f"{what} must sum to 1, but sum to {total:.10g}. {fix}")

    def machine(self, machine: Machine) -> None:
        for weight in machine.initial:
            self.constant(machine.path, "initial=", weight)
        weights = list(zip(machine.modes, machine.initial, strict=True))
        fix = f"Mark one of {', '.join(machine.modes)} with initial=True."
        self.probabilities(machine.path, "the initial probabilities of the modes", weights, fix)

    def variable(self, variable: FlatVariable) -> None:
        path, initial = variable.path, variable.initial
        low, high = (self.constant(path, "a bound", bound) for bound in (variable.low, variable.high))
        if low > high:
            raise self.error(path, f"bounds= must be (low, high) in that order, but is ({low:g}, {high:g}).")
        self.expression(path, "initial=", initial, may_draw=True)
        if initial.leaves - {AGE}:
            raise self.error(path, f"initial= must be fixed by numbers, laws and parameters, but is `{initial}`.")
        if initial.is_const and not (low <= initial.value <= high and math.isfinite(initial.value)):
            raise self.error(
                path,
                f"initial= must be finite and within the bounds ({low:g}, {high:g}), but is {initial}. Correct one.",
            )
        self.finite(path, "the sum of its flows", variable.velocity)

    def transition(self, transition: FlatTransition) -> None:
        path, value = transition.path, transition.value
        self.condition(path, "guard=", transition.guard)
        self.not_negative(path, "speed=", transition.speed)
        self.constant(path, "initial_age=", transition.initial_age)
        self.not_negative(path, "initial_age=", transition.initial_age)
        if transition.branches:
            self.probabilities(path, "the weights of a random target", transition.branches, "Write the last as 1 - p.")
        for variable, reset in transition.resets:
            self.finite(path, f"the reset of {variable}", reset, may_draw=True)
        for fired in transition.fire:
            if fired == path:
                raise self.error(path, "it lists itself in fire=. Remove it from the list.")
            if self.transitions[fired].fire:
                raise self.error(path, f"it fires {fired}, which has a fire= of its own. List them all here instead.")
        if transition.trigger == "rate":
            self.not_negative(path, "the rate", value)
        elif transition.trigger == "when":
            self.condition(path, "when=", value)
        elif transition.trigger == "delay":
            self.not_negative(path, "the delay after=", value, may_be_infinite=True)
            self.constant(path, "the delay after= (use speed= to vary it)", value)
        elif transition.trigger == "law":
            self.duration(transition)
        elif transition.trigger == "at":
            self.calendar(transition)
        elif path not in self.fired:
            raise self.error(path, "it has no trigger. Give rate=, after=, when= or at=, or list it in a fire=.")

    def duration(self, transition: FlatTransition) -> None:
        path, law = transition.path, transition.value
        if (law, transition.initial_age.value) in self._durations:
            return
        self._durations.add((law, transition.initial_age.value))
        self.expression(path, "after=", law, may_draw=True)
        for argument in law.args:
            self.expression(path, "the argument of a law", argument)
        try:
            numerical = distribution(law)
            exhausted = transition.initial_age.value > 0 or law.value.family == "Hazard"
            exhausted = exhausted and math.isinf(numerical.cumulative_hazard(transition.initial_age.value))
        except ModelError as error:
            raise self.error(path, str(error)) from None
        if numerical.support[0] < 0:
            raise self.error(
                path,
                f"a duration cannot be negative, but {law} starts at {numerical.support[0]:g}. "
                "Use a law on [0, inf), such as scipy.stats.truncnorm or LogNormal.",
            )
        if exhausted:
            raise self.error(path, f"nothing survives to initial_age={transition.initial_age} under {law}. Lower it.")

    def calendar(self, transition: FlatTransition) -> None:
        for date in transition.dates:
            self.constant(transition.path, "a time in at=", date)
            self.not_negative(transition.path, "a time in at=", date)
        if transition.period is not None:
            period = self.constant(transition.path, "the period of Every", transition.period)
            if not 0 < period < math.inf:
                raise self.error(
                    transition.path, f"the period of Every must be positive and finite, but is {period:g}."
                )

    def measure(self, name: str, measure: FlatMeasure) -> None:
        if measure.kind == "mean":
            self.expression(name, "a Mean", measure.value)
        else:
            self.condition(name, "the argument of this measure", measure.value)
        self.condition(name, "before=", measure.before)
        self.constant(name, "discount=", measure.discount)
        self.finite(name, "discount=", measure.discount)
        for _, _, length in measure.stays:
            self.constant(name, "lasting=", length)
            self.not_negative(name, "lasting=", length)
        entries = [*measure.entries, *(stay[:2] for stay in measure.stays)]
        for _, condition in entries:
            self.condition(name, "the argument of Frequency", condition)
        for weight, _ in (*entries, *measure.firings):
            self.constant(name, "the factor of a Frequency", weight)
