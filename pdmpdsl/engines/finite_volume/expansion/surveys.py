"""Ever larger graphs of one model, each with its sample of excursions."""

from __future__ import annotations

from pdmpdsl.engines.finite_volume.expansion.dynamics import Dynamics
from pdmpdsl.engines.finite_volume.expansion.excursions import Astray, Survey, surveyed
from pdmpdsl.engines.finite_volume.expansion.likely_modes import LikelyModes
from pdmpdsl.engines.finite_volume.expansion.pilot import Setting

GRAPH_GROWTH = 3
"""Each level has so many times the likely modes and excursions of the one before."""
_FIRST_MODES, _MODES_BY_CLOCK, _PATHS_BY_MODE = 150, 3, 1.0
_FEWEST_PATHS, _MOST_RETRIES = 200, 3


class Surveys:
    """The graphs of one model, level by level."""

    def __init__(self, dynamics: Dynamics, setting: Setting) -> None:
        self._likely, self._found = LikelyModes(dynamics, setting), list[Survey]()
        self.dynamics, self._size = dynamics, first_size(dynamics)

    def __getitem__(self, level: int) -> Survey:
        while len(self._found) <= level and not self.is_complete(len(self._found) - 1):
            self._found.append(self._next())
        return self._found[min(level, len(self._found) - 1)]

    @property
    def known(self) -> int:
        return len(self._found)

    def is_complete(self, level: int) -> bool:
        """Whether that level is known to have all the modes."""
        return bool(self._found) and level >= len(self._found) - 1 and not self._found[-1].paths

    def _next(self) -> Survey:
        for retries_left in range(0 if self._found else _MOST_RETRIES, -1, -1):
            size, self._size = self._size, self._size * GRAPH_GROWTH
            self._likely.grow(size)
            paths = max(int(_PATHS_BY_MODE * size), _FEWEST_PATHS)
            try:
                return surveyed(self._likely, paths, len(self._found), not self._likely.setting.discount)
            except Astray:
                if not retries_left:
                    raise
        raise AssertionError


def first_size(dynamics: Dynamics) -> int:
    return max(_FIRST_MODES, _MODES_BY_CLOCK * len(dynamics.clocks))
