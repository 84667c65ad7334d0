"""Checks of the arguments that several calls share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.contract import Method
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Measure
from pdmpdsl.process.flattening.flatten import Flattener


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, (bool, np.timedelta64)) and math.isfinite(value)


def is_integer(value: Any, least: int) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, (bool, np.timedelta64)) and int(value) >= least


def is_increasing(values: Any) -> bool:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return False
    return array.ndim == 1 and len(array) > 1 and bool(np.isfinite(array).all() and (np.diff(array) > 0).all())


def whole_number(name: str, value: Any, least: int) -> int | None:
    """The argument as an int, or None if it was left out. A float such as 1e6 will do."""
    if value is not None and not (is_number(value) and value >= least and not value % 1):
        raise ArgumentError(f"{name} must be a whole number, {least} or more, but is {value!r}. Correct or omit it.")
    return None if value is None else int(value)


def at_most(values: Any, most: int, name: str, fix: str) -> Any:
    """The values, if there are no more than `most`. An iterator is read only that far, and comes back as a list."""
    if isinstance(values, Iterator):
        values = list(islice(values, most + 1))
    is_flat = isinstance(values, Sized) and not hasattr(values, "size")
    if (count := len(values) if is_flat else getattr(values, "size", 1)) > most:
        raise ArgumentError(f"{name} may hold at most {most:,} values, but holds {count:,} or more. {fix}")
    return values


def check_method(method: Any) -> None:
    if method is not None and not isinstance(method, Method):
        raise ArgumentError(f"method= must be a method, but is {method!r}. Write FiniteVolume() or MonteCarlo().")


def one_time(at: Any) -> Floats | None:
    """The times of a request, for `at=`."""
    if at is not None and not (is_number(at) and at >= 0):
        raise ArgumentError(f"at= must be one finite time, zero or more, but is {at!r}. Leave it out for the long run.")
    return None if at is None else np.array([float(at)])


def one_measure(measure: Any) -> dict[str, Any]:
    """A name, a measure, or a dict of one of these, in the form of `measures=`."""
    if isinstance(measure, str):
        return {measure: measure}
    if isinstance(measure, Measure):
        return {measure._address.name or "measure": measure}
    if isinstance(measure, Mapping) and len(measure) == 1:
        return dict(measure)
    raise ArgumentError(
        f'the measure must be one name or one measure, but is {measure!r}. Write "unavailability" or Probability(...).'
    )


def check_by_path(model: Any, given: Any, name: str, example: str) -> None:
    """Require a component, and a dict with one or more parameter paths as keys."""
    if not isinstance(model, Component):
        Flattener(model)  # says what is wrong with it
    if not isinstance(given, Mapping) or not given or not all(isinstance(path, str) for path in given):
        raise ArgumentError(f"{name} must be a dict by parameter path, but is {given!r}. Write {example}.")


def moment(times: Floats | None) -> str:
    return "in the long run" if times is None else f"at t = {times[-1]:g}"
