"""The exceptions and warnings of the package."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

Source = tuple[str, int]


class PdmpError(Exception):
    """Base of every error raised on purpose. `source` is the file and line at fault, where one is known."""

    def __init__(self, message: str, source: Source | None = None) -> None:
        super().__init__(message)
        self.source = source

    def __str__(self) -> str:
        return str(self.args[0])


class ModelError(PdmpError, ValueError):
    """The model breaks a rule of the language."""


class UnknownMemberError(ModelError, AttributeError):
    """A component has no member of that name."""


class ArgumentError(PdmpError, ValueError):
    """A function or a method was given an argument that it cannot use."""


class UnknownNameError(ArgumentError, KeyError):
    """A model or a result has no measure, parameter or variable of that name."""


class UnsupportedModelError(PdmpError):
    """The model is valid, but outside the class that the chosen method serves."""


class LimitError(UnsupportedModelError):
    """The model needs more modes or memory than the method is allowed."""


class SolverError(PdmpError):
    """The computation could not give a number."""


class NoSteadyStateError(SolverError):
    """The long-run value that was asked for does not exist."""


class PdmpWarning(UserWarning):
    """Base of every warning of the package."""


class ConvergenceWarning(PdmpWarning):
    """The result does not meet `rtol`."""


class ModelWarning(PdmpWarning):
    """The model is valid but probably not what was meant."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the known ones."""
    names = list(known)
    if close := difflib.get_close_matches(str(name), names, n=1):
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
