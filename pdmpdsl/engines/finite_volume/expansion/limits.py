"""The models that the expansion cannot serve."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdmpdsl.engines.finite_volume.expansion.ages import lifetime
from pdmpdsl.engines.finite_volume.expansion.clocks import Clock
from pdmpdsl.engines.finite_volume.expansion.pilot import Pilot
from pdmpdsl.errors import UnsupportedModelError

_LEAST_VARIATION = 0.12
"""Lives that vary less than this keep in step with one another for too long."""
_OLDEST = 1e-5
"""The least chance to reach an initial age."""
_SLOWEST_AGEING = 3e-5
"""Over the pace of events. What changes more slowly is lost in the tolerance of the iteration."""


def require_visible_ageing(clock: Clock, speed: float, pilot: Pilot) -> None:
    """For a clock that starts later, and so has no course of its own to depart from. `speed` is its mean speed."""
    setting = pilot.setting
    ending = setting.discount or float(pilot.outputs[:2].sum())
    if speed and speed / lifetime(clock.risks).mean + ending < _SLOWEST_AGEING * (pilot.exits @ pilot.masses):
        raise UnsupportedModelError(f"{clock.path} runs so seldom that the expansion cannot follow its age.")


def require_smooth(lasting: Sequence[Clock], is_timed: bool) -> None:
    """A few smooth functions of each age cannot follow a sharp front, nor two ages that keep a fixed distance."""
    lives = [lifetime(each.risks) for each in lasting]
    regular = [
        clock.path
        for clock, life in zip(lasting, lives, strict=True)
        if life.fixed is not None and math.isfinite(life.end) or life.variation < _LEAST_VARIATION
    ]
    if len(regular) > (not is_timed):
        raise UnsupportedModelError(f"the long delay of {regular[0]} is fixed or nearly so.")
    for clock, life in zip(lasting, lives, strict=True) if is_timed else ():
        if life.kinks:
            raise UnsupportedModelError(f"the law of {clock.path} has a corner at {life.kinks[0]:g}.")
        if life.survival(np.array([clock.initial_age]))[0] < _OLDEST:
            raise UnsupportedModelError(f"{clock.path} starts at an age that its law all but rules out.")
