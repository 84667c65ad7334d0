"""The keyword forms of the laws, their rules, and their reduction to one form for each family."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pdmpdsl.core.terms import ONE, Term, call, const, make, subtract

FORMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "Exponential": (("rate",), ("mean",)),
    "Weibull": (("shape", "scale"), ("shape", "mean")),
    "LogNormal": (("mu", "sigma"), ("mean", "cv"), ("median", "error_factor")),
    "Gamma": (("shape", "scale"), ("shape", "mean")),
    "Uniform": (("low", "high"),),
}

# An error factor is the ratio of the 95th percentile to the median.
_NORMAL_95TH_PERCENTILE = 1.6448536269514722


@dataclass(frozen=True)
class LawForm:
    """The `value` of a law term, whose arguments follow `keywords`.

    `family` is a key of FORMS, "Hazard" (one argument, a term in AGE), "Empirical" (`data` is the sorted samples) or
    "Scipy" (`data` is a ScipyLaw).
    """

    family: str
    keywords: tuple[str, ...] = ()
    data: Any = None

    @property
    def title(self) -> str:
        return str(self.data.name) if self.family == "Scipy" else self.family

    @property
    def summary(self) -> str:
        return f"{len(self.data)} samples" if self.family == "Empirical" else str(self.data.summary)


def canonical_arguments(law: Term) -> tuple[Term, ...]:
    """The arguments in the family's first form, such as (shape, scale) for a Weibull law given by its mean."""
    family, keywords = law.value.family, law.value.keywords
    if family not in FORMS or keywords == FORMS[family][0]:
        return law.args
    if family == "Exponential":
        return (make("div", ONE, law.args[0]),)
    first, second = law.args
    if family == "Weibull":
        return first, make("div", second, call("gamma", make("add", ONE, make("div", ONE, first))))
    if family == "Gamma":
        return first, make("div", second, first)
    if keywords[0] == "median":
        return call("log", first), make("div", call("log", second), const(_NORMAL_95TH_PERCENTILE))
    variance = call("log", make("add", ONE, make("mul", second, second)))
    return subtract(call("log", first), make("mul", const(0.5), variance)), make("pow", variance, const(0.5))


def broken_rule(law: Term) -> str | None:
    """What is wrong with the law's constant arguments, if anything."""
    family = law.value.family
    given = {key: arg.value for key, arg in zip(law.value.keywords, law.args, strict=True) if arg.is_const}
    for keyword, value in given.items():
        rule = None
        if not math.isfinite(value):
            rule = "a finite number"
        elif keyword in ("rate", "hazard"):
            rule = "zero or more" if value < 0 else None
        elif keyword == "error_factor":
            rule = "above 1 (it is the 95th percentile over the median)" if value <= 1 else None
        elif keyword not in ("mu", "low", "high") and value <= 0:
            rule = "positive"
        if rule:
            return f"the {keyword} of {family} must be {rule}, but is {value:g}. Correct {keyword}=."
    if given.get("low", -math.inf) >= given.get("high", math.inf):
        return (
            f"Uniform needs low below high, but has low={given['low']:g} and high={given['high']:g}. "
            "For a fixed value, give the number itself."
        )
    return None
