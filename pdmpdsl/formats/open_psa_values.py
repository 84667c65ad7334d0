"""The expressions of Open-PSA: numbers, multiples of the mission time, and probabilities that change with it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

from pdmpdsl.formats.text import decimal
from pdmpdsl.formats.xml_elements import Element
from pdmpdsl.language.expressions import greatest, where
from pdmpdsl.language.laws import Exponential, Hazard, Uniform, Weibull
from pdmpdsl.library.fault_tree_events import BasicEvent

_FREEZE = "Give mission_time= (--read mission_time=T) to take every probability at one time."


class Time(NamedTuple):
    """`factor` times the mission time."""

    factor: float


@dataclass(frozen=True)
class Curve:
    """`share` times the probability that `BasicEvent(**options)` has occurred."""

    options: dict[str, Any]
    share: float = 1.0


Value = float | Time | Curve


def _lognormal_mean(first: float, second: float, level: float | None = None) -> float:
    """With a level, the arguments are the mean and the error factor; without, mu and sigma."""
    if level is not None:
        NormalDist().inv_cdf(level)
    return math.exp(first + second**2 / 2) if level is None else first


def _chained(function: Callable[[float, float], float]) -> Callable[..., float]:
    return lambda first, *rest: reduce(function, rest, first)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "neg": operator.neg, "add": _chained(operator.add), "sub": _chained(operator.sub), "mul": _chained(operator.mul),
    "div": _chained(operator.truediv), "pi": lambda: math.pi, "abs": abs, "mod": math.fmod, "pow": math.pow,
    "min": _chained(min), "max": _chained(max), "mean": lambda *values: sum(values) / len(values),
    "log": lambda value: math.log(value),
    **{name: getattr(math, name) for name in ("exp", "log10", "sqrt", "ceil", "floor", "sin", "cos", "tan")},
    **{name: getattr(math, name) for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh")},
    "not": operator.not_, "and": lambda *values: all(values), "or": lambda *values: any(values),
    "eq": operator.eq, "df": operator.ne, "lt": operator.lt, "gt": operator.gt, "leq": operator.le, "geq": operator.ge,
    "ite": lambda condition, then, otherwise: then if condition else otherwise,
    # A deviate stands for its mean.
    "uniform-deviate": lambda low, high: (low + high) / 2,
    "normal-deviate": lambda mean, deviation: mean,
    "lognormal-deviate": _lognormal_mean,
    "gamma-deviate": operator.mul,
    "beta-deviate": lambda alpha, beta: alpha / (alpha + beta),
}  # fmt: skip
_BUILT_IN = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5)}
"""How many arguments each model of failure may have. The last is the time."""


def literal(element: Element) -> float:
    text = element.required("value")
    value = (
        {"true": 1.0, "false": 0.0, "1": 1.0, "0": 0.0}.get(text)
        if element.tag in ("bool", "constant")
        else decimal(text)
    )
    if value is None:
        wanted = '"true" or "false"' if element.tag in ("bool", "constant") else "a number, such as 0.5 or 1e-4"
        raise element.error(f"has the value {text!r}. Write {wanted}.")
    return value


def evaluate(element: Element, inner: Callable[[Element], Value]) -> Value:
    """The value of an operation, given a function that evaluates its operands."""
    tag = element.tag
    if tag in ("float", "int", "bool"):
        return literal(element)
    if tag not in (*_FUNCTIONS, *_BUILT_IN, "histogram", "switch"):
        raise element.error("is not supported as an expression. Replace it by its value, as <float value=...>.")
    operands = [
        part for each in element.children for part in (each.children if each.tag in ("bin", "case") else [each])
    ]
    values = [*map(inner, operands)]
    try:
        if tag in _BUILT_IN:
            return _built_in(element, values)
        numbers = [each for each in values if isinstance(each, float)]
        if len(numbers) < len(values):
            return _scaled(element, values, numbers)
        found = float(
            _histogram(numbers)
            if tag == "histogram"
            else _switch(numbers)
            if tag == "switch"
            else _FUNCTIONS[tag](*numbers)
        )
    except (TypeError, IndexError):
        raise element.error(f"cannot take {len(values)} arguments. Check them against the standard.") from None
    except (ArithmeticError, ValueError) as error:
        if hasattr(error, "source"):
            raise
        found = math.nan
    if not math.isfinite(found):
        raise element.error(f"has no finite value for the arguments {values}. Correct them.")
    return found


def _histogram(numbers: Sequence[float]) -> float:
    middles, weights = [(low + high) / 2 for low, high in pairwise([numbers[0], *numbers[1::2]])], numbers[2::2]
    return sum(middle * weight for middle, weight in zip(middles, weights, strict=True)) / sum(weights)


def _switch(numbers: Sequence[float]) -> float:
    return next((value for holds, value in zip(numbers[::2], numbers[1::2], strict=False) if holds), numbers[-1])


def _scaled(element: Element, values: Sequence[Value], numbers: Sequence[float]) -> Value:
    moving = [each for each in values if not isinstance(each, float)]
    if len(moving) > 1 or not (element.tag == "mul" or (element.tag == "div" and moving[0] is values[0])):
        raise element.error(f"is supported on the mission time only to multiply or divide it by numbers. {_FREEZE}")
    return times(moving[0], math.prod(numbers) if element.tag == "mul" else 1 / math.prod(numbers))


def times(value: Value, factor: float) -> Value:
    if isinstance(value, float) or not factor:
        return value * factor if isinstance(value, float) else 0.0
    return Time(value.factor * factor) if isinstance(value, Time) else replace(value, share=value.share * factor)


def _built_in(element: Element, values: Sequence[Value]) -> Value:
    if len(values) not in _BUILT_IN[element.tag]:
        counts = " or ".join(map(str, _BUILT_IN[element.tag]))
        raise element.error(f"with {len(values)} arguments is not supported. Use the form with {counts}.")
    *given, time = values
    numbers = [each for each in given if isinstance(each, float)]
    if len(numbers) < len(given) or isinstance(time, Curve):
        raise element.error(f"is supported only with numbers as its arguments, and a time as the last. {_FREEZE}")
    if min(*numbers, time.factor if isinstance(time, Time) else time) < 0:
        raise element.error(f"has a negative argument among {values}. Correct it.")
    if isinstance(time, Time):
        return Curve(_options(element.tag, numbers, time.factor))
    if element.tag == "periodic-test" and len(numbers) == 4:
        return _tested_and_repaired(element, numbers, time)
    return _at(element.tag, numbers, time)


def _options(tag: str, numbers: Sequence[float], pace: float) -> dict[str, Any]:
    """The keywords of the `BasicEvent` that follows a model of failure, whose time runs at `pace`."""
    if tag == "Weibull":
        scale, shape, start = numbers[0] / pace, numbers[1], numbers[2] / pace
        law = Weibull(shape=shape, scale=scale)

        def hazard(age: Any) -> Any:
            return where(age > start, shape / scale * (greatest([age - start, 1e-300]) / scale) ** (shape - 1), 0)

        return {"life": Hazard(hazard) if start else law}
    if tag == "GLM":
        on_demand, rate, repair = numbers
        repaired = {"repair": Exponential(rate=repair * pace)} if repair else {}
        return {"probability": on_demand or None, "life": Exponential(rate=rate * pace), **repaired}
    options: dict[str, Any] = {"life": Exponential(rate=numbers[0] * pace)}
    if tag == "periodic-test":
        options |= {"test_interval": numbers[-2] / pace, "first_test": numbers[-1] / pace}
        options |= {"repair": Exponential(rate=numbers[1] * pace)} if len(numbers) == 4 else {}
    return options


def _at(tag: str, numbers: Sequence[float], time: float) -> float:
    if tag == "Weibull":
        scale, shape, start = numbers
        return -math.expm1(-((max(time - start, 0) / scale) ** shape))
    if tag == "GLM":
        on_demand, rate, repair = numbers
        moved = -math.expm1(-(rate + repair) * time)
        return on_demand * (1 - moved) + (rate / (rate + repair) * moved if rate else 0.0)
    if tag == "periodic-test" and time > numbers[2]:
        time = (time - numbers[2]) % numbers[1]
    elif tag == "periodic-test" and time == numbers[2]:
        time = 0.0
    return -math.expm1(-numbers[0] * time)


def _tested_and_repaired(element: Element, numbers: Sequence[float], time: float) -> float:
    import numpy as np
    from scipy.linalg import expm

    rate, repair, interval, first = numbers
    flow = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])  # up, hidden, under repair
    test = np.array([[1.0, 0, 0], [0, 0, 1], [0, 0, 1]])
    law = expm(flow * min(time, first))[0]
    if time >= first:
        count, rest = divmod(time - first, interval)
        law = law @ test @ np.linalg.matrix_power(expm(flow * interval) @ test, int(count)) @ expm(flow * rest)
    return float(law[1] + law[2])


def leaf(value: Value, element: Element, label: str) -> tuple[BasicEvent, float]:
    """The event with this probability, and the probability of a second event that must occur with it."""
    if isinstance(value, Time):
        if not value.factor > 0:
            raise element.error("has a probability that falls below 0 with time. Correct it.")
        return BasicEvent(life=Uniform(low=0, high=1 / value.factor), label=label), 1.0
    chance = value if isinstance(value, float) else value.share
    start = (value.options.get("probability") or 0) if isinstance(value, Curve) else 0
    if not (0 <= chance <= 1 and start <= 1):
        fix = _FREEZE if isinstance(value, Curve) and chance > 1 else "Correct it."
        raise element.error(f"has the probability or factor {max(chance, start, key=abs):g}, outside 0 to 1. {fix}")
    if isinstance(value, float):
        return BasicEvent(probability=value, label=label), 1.0
    return BasicEvent(**value.options, label=label), chance
