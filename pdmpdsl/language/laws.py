"""Laws of durations and of random values."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from pdmpdsl.core.distributions import Distribution, distribution
from pdmpdsl.core.law_forms import FORMS, LawForm, broken_rule
from pdmpdsl.core.terms import AGE, Term
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.expressions import Expression, as_amount, as_term
from pdmpdsl.language.numbers import plain_numbers, probabilities, written_out
from pdmpdsl.language.signatures import Function, checked
from pdmpdsl.language.sites import caution, mistake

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
        """The expected value."""
        return self._numerical().mean()

    def hazard(self, age: Any) -> Any:
        """The hazard rate at an age, or at each of several."""
        return self._numerical().hazard(plain_numbers(age, "the age"))[()]

    def survival(self, age: Any) -> Any:
        """The probability of a value above `age`."""
        return self._numerical().survival(plain_numbers(age, "the age"))[()]

    def cdf(self, age: Any) -> Any:
        """The probability of a value of at most `age`."""
        return self._numerical().cdf(plain_numbers(age, "the age"))[()]

    def density(self, age: Any) -> Any:
        """The probability density at `age`."""
        return self._numerical().density(plain_numbers(age, "the age"))[()]

    def quantile(self, probability: Any) -> Any:
        """The value that is not exceeded with this probability."""
        return self._numerical().quantile(probabilities(probability))[()]


def _not_a_form(family: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    given = ", ".join([*map(repr, positional), *(f"{key}={value!r}" for key, value in keywords.items())])
    forms = " or ".join(f"{family}({', '.join(key + '=' for key in form)})" for form in FORMS[family])
    return f"{family}({given}) is not a form of this law, which takes keywords only. Write {forms}."


def _named_term(family: str, **keywords: Any) -> Term:
    given = {key: value for key, value in keywords.items() if value is not None}
    form = _FORM_BY_KEYWORDS.get((family, frozenset(given)))
    if form is None:
        raise mistake(_not_a_form(family, (), given))
    return Term("law", tuple(as_amount(given[key], f"the {key} of {family}") for key in form), LawForm(family, form))


def _forms_of(family: str) -> Callable[[Function], Function]:
    return checked(lambda _, positional, keywords: _not_a_form(family, positional, keywords))


class Exponential(Law):
    """The law with a constant hazard rate: a part that does not age. Give `rate` or `mean`.

    Args:
        rate: The hazard rate.
        mean: The mean, which is 1 / rate.

    >>> Exponential(rate=0.001).mean()
    1000.0
    """

    @_forms_of("Exponential")
    def __init__(self, *, rate: Any = None, mean: Any = None) -> None:
        super().__init__(_named_term("Exponential", rate=rate, mean=mean))


class Weibull(Law):
    """The law with survival exp(-(t / scale) ** shape). Give `shape`, with `scale` or `mean`.

    Args:
        shape: Above 1 for wear, below 1 for early failures. It is often written beta.
        scale: The age by which 63.2% have failed. It is often written eta.
        mean: The mean.

    >>> round(Weibull(shape=2, scale=1000).mean(), 1)
    886.2
    """

    @_forms_of("Weibull")
    def __init__(self, *, shape: Any, scale: Any = None, mean: Any = None) -> None:
        super().__init__(_named_term("Weibull", shape=shape, scale=scale, mean=mean))


class LogNormal(Law):
    """The law whose logarithm is normal, usual for repair times. Give one of the three pairs of arguments.

    Args:
        mu: The mean of the logarithm, with `sigma`.
        sigma: The standard deviation of the logarithm.
        mean: The mean, with `cv`.
        cv: The coefficient of variation: the standard deviation over the mean.
        median: The median, with `error_factor`.
        error_factor: The 95th percentile over the median.

    >>> print(round(LogNormal(median=8, error_factor=3).quantile(0.95), 3))
    24.0
    """

    @_forms_of("LogNormal")
    def __init__(
        self,
        *,
        mu: Any = None,
        sigma: Any = None,
        mean: Any = None,
        cv: Any = None,
        median: Any = None,
        error_factor: Any = None,
    ) -> None:
        super().__init__(
            _named_term("LogNormal", mu=mu, sigma=sigma, mean=mean, cv=cv, median=median, error_factor=error_factor)
        )


class Gamma(Law):
    """The gamma law. With a whole `shape` it is a sum of exponential stages. Give `shape`, with `scale` or `mean`.

    Args:
        shape: The shape, or the number of stages.
        scale: The mean of one stage.
        mean: The mean, which is shape * scale.

    >>> Gamma(shape=3, scale=4).mean()
    12.0
    """

    @_forms_of("Gamma")
    def __init__(self, *, shape: Any, scale: Any = None, mean: Any = None) -> None:
        super().__init__(_named_term("Gamma", shape=shape, scale=scale, mean=mean))


class Uniform(Law):
    """The law under which all values in a range are equally likely.

    Args:
        low: The lowest value.
        high: The highest value.

    >>> Uniform(low=4, high=12).mean()
    8.0
    """

    @_forms_of("Uniform")
    def __init__(self, *, low: Any, high: Any) -> None:
        super().__init__(_named_term("Uniform", low=low, high=high))


def _takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # built in, with no signature to check
        pass
    return True


class Hazard(Law):
    """The law that has a given hazard rate, such as a bathtub curve.

    Args:
        function: Gives the hazard rate from the age, with arithmetic, `where`, and numpy's or sympy's functions.

    >>> round(Hazard(lambda age: where(age < 100, 0, 0.01)).mean(), 3)
    200.0
    """

    @checked("Write Hazard(lambda age: ...).")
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
    """The continuous law that interpolates observed values and has their mean.

    Args:
        samples: The observed numbers: a list, an array, or one column of a table.

    >>> Empirical([4, 6, 6, 9, 15]).mean()
    8.0
    """

    @checked("Write Empirical([4, 6, 9]).")
    def __init__(self, samples: Iterable[float]) -> None:
        try:
            values = plain_numbers(_read_if_text(samples), "the samples of Empirical")
        except ArgumentError as error:
            raise mistake(str(error)) from None
        values = np.sort(values.ravel() if values.ndim == 2 and 1 in values.shape else np.atleast_1d(values))
        if values.ndim != 1 or not np.isfinite(values).all():
            raise mistake(f"Empirical takes a flat list of finite numbers, but got {values}. Remove the others.")
        if len(np.unique(values)) < 2:
            raise mistake(f"Empirical needs two different samples, but got {values}. For one value, give the number.")
        super().__init__(Term("law", (), LawForm("Empirical", data=tuple(values.tolist()))))


def _read_if_text(samples: Any) -> Any:
    """Samples that are numbers written as text, as a CSV reader gives them, are read with a warning."""
    if isinstance(samples, (str, Mapping)) or hasattr(type(samples), "columns") or not isinstance(samples, Iterable):
        return samples
    samples = written_out(samples, "Empirical")
    if not (texts := [each for each in samples if isinstance(each, str)]):
        return samples
    try:
        read = [float(each) if isinstance(each, str) else each for each in samples]
    except ValueError as error:
        raise mistake(f"the samples of Empirical must be numbers, but Python {error}. Correct or remove it.") from None
    caution(f"Empirical was given text, such as {texts[0]!r}, and reads it as numbers. Convert it with float() first.")
    return read
