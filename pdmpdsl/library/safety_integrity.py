"""The safety integrity levels of IEC 61508."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from pdmpdsl.core.notices import warn
from pdmpdsl.errors import ArgumentError, ConvergenceWarning

# A figure below the first limit is in the band of SIL 1, below the second in that of SIL 2, and so on.
_LIMITS = {"pfd": (1e-1, 1e-2, 1e-3, 1e-4), "pfh": (1e-5, 1e-6, 1e-7, 1e-8)}


def sil(figures: Any, measure: str | None = None) -> int:
    """The safety integrity level, 1 to 4, in whose band a PFD or a PFH lies; 0 if it is in none.

    This is the band of the figure alone. The standard also limits a claim by architecture and systematic capability.

    Args:
        figures: A result that holds "pfd" or "pfh", or the number itself. Of a curve, the last time counts. The error
            is added to the figure, with a warning if that lowers the level.
        measure: "pfd" for low demand; "pfh", per hour, for high demand. It may be left out if a result has only one.

    >>> switch = ProofTested(life=Exponential(rate=1e-6), test_interval=8760)
    >>> sil(steady_state(switch, ["pfd"])), sil(3e-8, "pfh")
    (2, 3)
    """
    is_result = hasattr(figures, "error")
    held = [name for name in _LIMITS if is_result and name in figures.error]
    if measure is None and len(held) == 1:
        (measure,) = held
    if is_result and (not held or (measure in _LIMITS and measure not in held)):
        name = measure or "pfd"
        raise ArgumentError(f'sil() needs "{name}", which this result lacks. Ask for it: measures=["{name}"].')
    if measure not in _LIMITS:
        raise ArgumentError(
            f'sil() needs measure="pfd" for low demand or measure="pfh" for high demand, but it is {measure!r}.'
        )
    if not is_result:
        if isinstance(figures, bool) or not isinstance(figures, numbers.Real) or not float(figures) >= 0:
            raise ArgumentError(f"sil() takes a result or a number, 0 or more, but got {figures!r}. Correct it.")
        return _band(float(figures), measure)
    last = 0 if figures.times is None else int(np.argmax(figures.times))
    value, error = (float(np.ravel(each[measure])[last]) for each in (figures, figures.error))
    if (level := _band(value + error, measure)) != _band(value - error, measure):
        warn(
            f"{measure} is {value:.4g} with an error of {error:.1g}, which spans two bands, so the lower, SIL {level}, "
            "is given. Solve with a smaller rtol to tell.",
            ConvergenceWarning,
        )
    return level


def _band(figure: float, measure: str) -> int:
    return sum(figure < limit for limit in _LIMITS[measure])
