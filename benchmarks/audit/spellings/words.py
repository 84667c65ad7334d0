"""Equivalent source text for comparisons, choices and functions. H is the length of an hour."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from benchmarks.audit.cases import Answer, Case

Option = TypeVar("Option")
Truth = Callable[[str, np.ndarray | None], np.ndarray | float]

_MEASURES = {
    "unavailability": (
        '"unavailability"',
        "Probability(~model.up)",
        "Mean(1 - model.up)",
        "Mean(where(model.up, 0, 1))",
    ),
    "reliability": ('"reliability"',),
    "unreliability": ('"unreliability"', "Reached(~model.up)"),
    "mttf": ('"mttf"', "MeanTimeTo(~model.up)"),
    "total": ('Cumulative("unavailability")', "Cumulative(Probability(~model.up))"),
    "failure_frequency": ('"failure_frequency"', "Frequency(~model.up)"),
}
_REFERENCE_ERROR = 1e-9


def hours(value: float) -> str:
    return f"({value!r} * H)"


def per_hour(value: float) -> str:
    return f"({value!r} / H)"


def component(*members: str, base: str = "Component") -> str:
    """A class with these lines in its body, and `model`, an instance of it."""
    body = "".join(f"    {line}\n" for member in members for line in member.splitlines())
    return f"class Model({base}):\n{body}\nmodel = Model()"


class Speller(random.Random):
    def pick(self, *options: Option) -> Option:
        return self.choice(options)

    def rate(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self.random():.2g}")

    def less(self, left: object, right: object) -> str:
        return self.pick(
            f"({left} < {right})",
            f"({right} > {left})",
            f"(~({left} >= {right}))",
            f"({left} - {right} < 0)",
            f"np.less({left}, {right})",
            f"(({left} <= {right}) & ({left} != {right}))",
        )

    def at_most(self, left: object, right: object) -> str:
        return self.pick(
            f"({left} <= {right})",
            f"({right} >= {left})",
            f"(~({left} > {right}))",
            f"np.logical_not({right} < {left})",
            f"(({left} < {right}) | ({left} == {right}))",
        )

    def below(self, left: object, right: object) -> str:
        """A comparison whose edge does not matter."""
        return self.pick(self.less, self.at_most)(left, right)

    def equal(self, left: object, right: object) -> str:
        return self.pick(
            f"({left} == {right})",
            f"(~({left} != {right}))",
            f"(({left} >= {right}) & ({left} <= {right}))",
            f"np.equal({left}, {right})",
        )

    def whole_below(self, whole: str, count: int) -> str:
        return self.pick(self.less(whole, count), self.at_most(whole, count - 1), self.below(whole, count - 0.5))

    def both(self, first: str, second: str) -> str:
        return self.pick(
            f"({first} & {second})",
            f"(~(~{first} | ~{second}))",
            f"np.logical_and({first}, {second})",
            f"at_least(2, {first}, {second})",
        )

    def where(self, condition: str, then: object, otherwise: object) -> str:
        return self.pick(
            f"where({condition}, {then}, {otherwise})",
            f"np.where({condition}, {then}, {otherwise})",
            f"where(~{condition}, {otherwise}, {then})",
            f"({then} * {condition} + {otherwise} * ~{condition})",
            f"np.select([{condition}], [{then}], {otherwise})",
        )

    def whole(self, x: str, step: object) -> str:
        """How many whole steps fit in x."""
        return self.pick(
            f"({x} // {step})",
            f"({x} // {step})",
            f"np.floor({x} / {step})",
            f"({x} * 0 + sympy.floor({x} / {step}))",
            f"math.floor({x} / {step})",
            f"(-np.ceil(-{x} / {step}))",
            f"np.floor_divide({x}, {step})",
            f"divmod({x}, {step})[0]",
        )

    def remainder(self, x: str, period: object) -> str:
        return self.pick(
            f"({x} % {period})",
            f"({x} % {period})",
            f"np.mod({x}, {period})",
            f"({x} - {period} * {self.whole(x, period)})",
            f"({period} * ({x} / {period} % 1))",
        )

    def least(self, first: object, second: object) -> str:
        return self.pick(
            f"np.minimum({first}, {second})",
            f"sympy.Min({first}, {second})",
            f"np.clip({first}, None, {second})",
            f"np.fmin({first}, {second})",
            self.where(self.below(first, second), first, second),
            f"(({first} + {second} - abs({first} - {second})) / 2)",
        )

    def exp(self, x: str) -> str:
        return self.pick(f"np.exp({x})", f"sympy.exp({x})", f"(math.e ** ({x}))", f"(1 + np.expm1({x}))")

    def exponential(self, rate: float) -> str:
        """A law."""
        return self.pick(
            f"Exponential(rate={per_hour(rate)})",
            f"Exponential(mean={hours(1 / rate)})",
            f"stats.expon(scale={hours(1 / rate)})",
        )

    def at_rate(self, rate: float) -> str:
        """The trigger of a transition."""
        return self.pick(f"rate={per_hour(rate)}", f"after={self.exponential(rate)}")

    def case(
        self, definition: str, truth: Truth, curves: Sequence[str], limits: Sequence[str], times: list[float]
    ) -> Case:
        """Asks for one or two of the curves at the times, or of the long-run values."""
        is_long_run = self.random() < len(limits) / (len(limits) + len(curves))
        names = self.choices(limits if is_long_run else curves, k=self.pick(1, 2))
        measures = {name: self.choice(_MEASURES[name]) for name in names}

        def reference(name: str, at: np.ndarray | None) -> Answer:
            value = np.asarray(truth(name, at))
            return Answer(value, _REFERENCE_ERROR * np.abs(value) + 1e-13)

        return Case(f"import math\n\n{definition}", measures, None if is_long_run else tuple(times), reference)
