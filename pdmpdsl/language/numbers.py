"""Plain numbers, told from what numpy would turn into numbers without a word: dates, durations, text and labels."""

from __future__ import annotations

import datetime
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import ArgumentError, LimitError

MOST_GENERATED = 1_000_000


def is_real(value: Any) -> bool:
    """Whether it is one number. numpy files its durations under the integers."""
    if isinstance(value, np.ndarray):
        return not value.ndim and value.dtype.kind in "biuf" and not np.ma.is_masked(value) and not _has_unit(value)
    return isinstance(value, (int, float, np.bool_, numbers.Real)) and not isinstance(value, np.timedelta64)


def is_boolean(value: Any) -> bool:
    return isinstance(value, (bool, np.bool_))


def _has_unit(value: Any) -> bool:
    """Whether it is a quantity of pint or astropy."""
    return not hasattr(value, "index") and (hasattr(value, "to_base_units") or hasattr(value, "to_value"))


def conversion_hint(value: Any) -> str:
    """A sentence that says how to make a number of the value, if it is of a kind that passes for one."""
    value = value[()] if type(value) is np.ndarray and not value.ndim else value
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        return ' A model has no unit of time, so divide a duration by yours: duration / np.timedelta64(1, "h").'
    if isinstance(value, (datetime.date, np.datetime64)):
        return ' Count from the start, in your unit of time: (date - start) / np.timedelta64(1, "h").'
    if isinstance(value, (str, bytes)):
        return " Write it without quotes, or convert it with float()."
    if isinstance(value, Mapping):
        return " For the values of a dict, write list(d.values())."
    if hasattr(type(value), "columns"):
        return ' Give one column of the table: table["name"].'
    return " Give its magnitude, in the model's units." if _has_unit(value) else ""


def written_out(values: Any, slot: str) -> Any:
    """A range or an iterator as a list, if it is not too long to hold. Anything else is left as it is."""
    if not isinstance(values, (range, Iterator)):
        return values
    is_endless = isinstance(values, range) and bool(values[MOST_GENERATED:])
    if is_endless or len(values := list(islice(values, MOST_GENERATED + 1))) > MOST_GENERATED:
        raise LimitError(
            f"{slot} may take at most {MOST_GENERATED:,} values from a range or a generator, but has more. "
            "End it sooner; for a calendar, write Every(period) or now % period."
        )
    return values


def plain_numbers(values: Any, slot: str) -> Floats:
    """A number or a collection of them, as floats of the same shape. A table must be one row or one column."""
    is_table = hasattr(type(values), "columns")
    if isinstance(values, (str, bytes, Mapping)) or _has_unit(values) or (is_table and 1 not in values.shape):
        raise _not_numbers(slot, "is", values)
    if np.ma.is_masked(values):
        raise ArgumentError(f"{slot} must be numbers, but some are masked. Leave them out with .compressed().")
    values = written_out(values, slot)
    listed = list(values) if isinstance(values, Iterable) and not hasattr(values, "__array__") else values
    try:
        array = np.asarray(listed)
    except ValueError:
        raise ArgumentError(f"{slot} must be numbers, but is {reprlib.repr(values)}. Give a flat list.") from None
    if array.dtype.kind not in "iuf":
        for item in listed if isinstance(listed, list) and array.ndim == 1 else array.flat:
            is_number = is_real(item) or isinstance(item, Decimal) or getattr(item, "is_comparable", False) is True
            if not is_number or is_boolean(item):
                raise _not_numbers(slot, "holds" if array.ndim else "is", item)
    return (array.ravel() if is_table else array).astype(float)


def probabilities(values: Any) -> Floats:
    levels = plain_numbers(values, "the probability")
    if (wrong := levels[~((levels >= 0) & (levels <= 1))]).size:
        raise ArgumentError(f"the probability must lie between 0 and 1, but is {wrong[0]:g}. Write 0.9 for 90%.")
    return levels


def _not_numbers(slot: str, verb: str, value: Any) -> ArgumentError:
    shown = f"a table of shape {value.shape}" if hasattr(type(value), "columns") else _BRIEF.repr(value)
    return ArgumentError(f"{slot} must be numbers, but {verb} {shown}.{conversion_hint(value) or ' Correct it.'}")


_BRIEF = reprlib.Repr()
_BRIEF.maxother = _BRIEF.maxstring = 60
