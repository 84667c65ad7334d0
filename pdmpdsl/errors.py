"""The exceptions and warnings of the package."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

Source = tuple[str, int]


class PdmpError(Exception):
    """The base of every error that is raised on purpose.

    Args:
        message: What is wrong and how to mend it.
        source: The file and line at fault, where one is known.

    >>> try:
    ...     solve(Unit(life=100), times=-1)
    ... except PdmpError as error:
    ...     print(str(error).split(",")[0])
    times must be finite
    """

    def __init__(self, message: str, source: Source | None = None) -> None:
        super().__init__(message)
        self.source = source

    def __str__(self) -> str:
        return str(self.args[0])


class ModelError(PdmpError, ValueError):
    """The model breaks a rule of the language.

    >>> solve(Unit(life=Weibull(shape=-2, scale=100)), 10)
    Traceback (most recent call last):
    pdmpdsl.errors.ModelError: ...
    """


class UnknownMemberError(ModelError, AttributeError):
    """A component has no member of that name."""


class ArgumentError(PdmpError, ValueError):
    """A function or a method was given an argument that it cannot use.

    >>> solve(Unit(life=100), 10, rtol=5)
    Traceback (most recent call last):
    pdmpdsl.errors.ArgumentError: ...
    """


class UnknownNameError(ArgumentError, KeyError):
    """A model or a result has no measure, parameter or variable of that name.

    >>> solve(Unit(life=100), 10, ["reliabilty"])
    Traceback (most recent call last):
    pdmpdsl.errors.UnknownNameError: ...Did you mean 'reliability'?
    """


class UnsupportedModelError(PdmpError):
    """The model is valid, but outside the class that the chosen method serves.

    >>> pumps = [Unit(life=Weibull(shape=2, scale=scale), repair=5) for scale in (100, 200)]
    >>> steady_state(Parallel(pumps), method=SemiMarkov())
    Traceback (most recent call last):
    pdmpdsl.errors.UnsupportedModelError: ...
    """


class LimitError(UnsupportedModelError):
    """The model needs more modes, memory or time than the call is allowed.

    >>> pump = Unit(life=Weibull(shape=2, scale=100), repair=Weibull(shape=2, scale=5))
    >>> steady_state(pump, method=FiniteVolume(order=3, max_memory=1000))
    Traceback (most recent call last):
    pdmpdsl.errors.LimitError: ...
    """


class SolverError(PdmpError):
    """The computation could not give a number.

    >>> sensitivity(Unit(life=Exponential(rate=0)), "mttf")
    Traceback (most recent call last):
    pdmpdsl.errors.SolverError: ...
    """


class NoSteadyStateError(SolverError):
    """The long-run value that was asked for does not exist.

    >>> class Meter(Component):
    ...     hours = Variable()
    ...     running = Flow(hours, 1)
    ...     reading = Mean(hours)
    >>> steady_state(Meter())
    Traceback (most recent call last):
    pdmpdsl.errors.NoSteadyStateError: ...
    """


class PdmpWarning(UserWarning):
    """The base of every warning of the package.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PdmpWarning)  # so that nothing doubtful goes unseen
    ...     steady_state(Unit(life=Exponential(mean=99), repair=Exponential(mean=1))).converged
    True
    """


class ConvergenceWarning(PdmpWarning):
    """The result does not meet `rtol`. Its error still says how good it is.

    >>> import warnings
    >>> pump = Unit(life=Weibull(shape=2, scale=100), repair=Weibull(shape=2, scale=5))
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ConvergenceWarning)
    ...     steady_state(pump, rtol=1e-17).converged
    False
    """


class ModelWarning(PdmpWarning):
    """The model is valid, but probably not what was meant.

    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = solve(Series([Unit(life=Exponential(mean=100))], crews=1), 10)  # the crew has nothing to repair
    >>> caught[0].category is ModelWarning
    True
    """


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the known ones."""
    names = list(known)
    if close := difflib.get_close_matches(str(name), names, n=1):
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
