"""Laws of durations and of random values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pdmpdsl.core.distributions import Distribution, distribution
from pdmpdsl.core.law_forms import FORMS, LawForm, broken_rule
from pdmpdsl.core.terms import AGE, Term
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.expressions import Expression, as_term
from pdmpdsl.language.sites import mistake

_FORM_BY_KEYWORDS = {(family, frozenset(form)): form for family, forms in FORMS.items() for form in forms}


class Law(Expression):
    """A probability law. In `after=` it is a duration; in a reset or an initial value, a fresh draw."""

    def __init__(self, term: Term) -> None:
        if rule := broken_rule(term):
            raise mistake(rule)
        super().__init__(term)

    def _numerical(self) -> Distribution:
        if self._term.leaves - {AGE}:
            raise ArgumentError(f"{self} depends on members of a model, so it has no values alone. Give it numbers.")
        return distribution(self._term)

    def mean(self) -> float:
        return self._numerical().mean()

    def hazard(self, age: Any) -> Any:
        return self._numerical().hazard(np.asarray(age, dtype=float))[()]

    def survival(self, age: Any) -> Any:
        return self._numerical().survival(np.asarray(age, dtype=float))[()]

    def cdf(self, age: Any) -> Any:
        return self._numerical().cdf(np.asarray(age, dtype=float))[()]

    def density(self, age: Any) -> Any:
        return self._numerical().density(np.asarray(age, dtype=float))[()]

    def quantile(self, probability: Any) -> Any:
        return self._numerical().quantile(probability)[()]


class _NamedLaw(Law):
    _family: str

    def __init__(self, *positional: Any, **keywords: Any) -> None:
        family = self._family
        form = _FORM_BY_KEYWORDS.get((family, frozenset(keywords)))
        if positional or form is None:
            given = ", ".join([*map(repr, positional), *(f"{key}={value!r}" for key, value in keywords.items())])
            forms = " or ".join(f"{family}({', '.join(key + '=' for key in form)})" for form in FORMS[family])
            raise mistake(f"{family}({given}) is not a form of this law, which takes keywords only. Write {forms}.")
        arguments = tuple(as_term(keywords[key], f"the {key} of {family}") for key in form)
        super().__init__(Term("law", arguments, LawForm(family, form)))


class Exponential(_NamedLaw):
    """`Exponential(rate=)` or `Exponential(mean=)`."""

    _family = "Exponential"


class Weibull(_NamedLaw):
    """`Weibull(shape=, scale=)` or `Weibull(shape=, mean=)`."""

    _family = "Weibull"


class LogNormal(_NamedLaw):
    """`LogNormal(mu=, sigma=)`, `LogNormal(mean=, cv=)` or `LogNormal(median=, error_factor=)`."""

    _family = "LogNormal"


class Gamma(_NamedLaw):
    """`Gamma(shape=, scale=)` or `Gamma(shape=, mean=)`."""

    _family = "Gamma"


class Uniform(_NamedLaw):
    """`Uniform(low=, high=)`."""

    _family = "Uniform"


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # built in, with no signature to check
        pass
    return True


class Hazard(Law):
    """The law whose hazard rate is `function(age)`."""

    def __init__(self, function: Callable[[Expression], Any]) -> None:
        if not _takes_one_argument(function):
            raise mistake(f"Hazard takes a function of age, but got {function!r}. Write Hazard(lambda age: ...).")
        try:
            hazard = as_term(function(Expression(AGE)), "the value of a Hazard")
        except NameError as error:
            raise mistake(
                f"in the function of a Hazard, {error}. Python hides a class's members from a lambda in its body, so "
                f"for a member write `lambda self: Hazard(lambda age: ... self.{error.name} ...)`."
            ) from error
        super().__init__(Term("law", (hazard,), LawForm("Hazard", ("hazard",))))


class Empirical(Law):
    """The continuous law that interpolates observed values and has their mean."""

    def __init__(self, samples: Iterable[float]) -> None:
        try:
            values = np.sort(np.array(list(samples), dtype=float))
        except (TypeError, ValueError):
            raise mistake(f"Empirical takes a list of numbers, but got {samples!r}.") from None
        if values.ndim != 1 or not np.isfinite(values).all():
            raise mistake(f"Empirical takes a flat list of finite numbers, but got {values}. Remove the others.")
        if len(np.unique(values)) < 2:
            raise mistake(f"Empirical needs two different samples, but got {values}. For one value, give the number.")
        super().__init__(Term("law", (), LawForm("Empirical", data=tuple(values.tolist()))))
