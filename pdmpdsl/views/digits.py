"""Numbers as text, to the digits that their error justifies."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Decimal

_MOST_DIGITS = 10


def plain(value: float, digits: int = 6) -> str:
    """A number with at most `digits` significant digits, such as 220000, 0.903 or 1.5e-7."""
    if not math.isfinite(value):
        return str(float(value))
    return _spelt(Decimal(f"{value + 0.0:.{digits - 1}e}").normalize())


def with_error(value: float, error: float, most_digits: int = _MOST_DIGITS) -> tuple[str, str]:
    """The value and its error. The error is rounded up, and takes in the rounding of the value, so it still holds."""
    value, error = float(value), float(error)
    if not (math.isfinite(value) and math.isfinite(error)):
        return plain(value, 3), plain(error, 2)
    exact, bound = Decimal(repr(value + 0.0)), Decimal(repr(error))
    # The digits of a probability near one are those of its complement.
    finest = (1 - exact if 0.9 < value < 1 else exact).adjusted() - most_digits + 1 if value else -400
    place = max(finest, _last_place(bound) if error else finest)
    shown = exact.quantize(Decimal(1).scaleb(place)) if value else Decimal(0)
    bound += abs(shown - exact)
    if bound < Decimal(1).scaleb(place - 2):  # the figure is round in its own right
        shown = shown.normalize()
    if bound:
        bound = bound.quantize(Decimal(1).scaleb(_last_place(bound)), ROUND_CEILING)
    return _spelt(shown), _spelt(bound)


def _last_place(error: Decimal) -> int:
    """Two digits of an error that starts with 1 or 2, else one."""
    return error.adjusted() - (error.as_tuple().digits[0] < 3)


def _spelt(number: Decimal) -> str:
    if not number:
        return "0"
    return f"{number:f}" if -4 <= number.adjusted() < 7 else f"{number:e}".replace("e+", "e")


def byte_size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{plain(count, 3)} {unit}"
