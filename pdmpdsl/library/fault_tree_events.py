"""The usual leaf of a fault tree."""

from __future__ import annotations

from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.members import Every, Mode, Parameter
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake


class BasicEvent(Component):
    """A failure with a fixed probability, or after a life of any law, which may be repaired and inspected.

    Args:
        probability: The probability that it has already occurred at time 0, as for a failure on demand.
        life: The time to failure.
        repair: The time to repair. Without it, a failure lasts; or, if a test finds it, it is mended at once.
        test_interval: The time between tests. A failure then stays hidden until the next.
        first_test: The time of the first test, if it is not `test_interval`.
        label: A description, for the drawing.

    >>> valve = BasicEvent(probability=0.01, life=Exponential(rate=1e-4))
    >>> print(f"{solve(valve, 100)['unavailability'][0]:.5f}")
    0.01985
    """

    @checked("Write BasicEvent(probability=0.01) or BasicEvent(life=Exponential(rate=1e-4)).")
    def __init__(
        self,
        *,
        probability: Any = None,
        life: Any = None,
        repair: Any = None,
        test_interval: Any = None,
        first_test: Any = None,
        label: str = "",
    ) -> None:
        if probability is None and life is None:
            raise mistake("BasicEvent needs probability= or life=, but has neither. Give one or both.")
        if first_test is not None and test_interval is None:
            raise mistake("BasicEvent: first_test= has no effect without test_interval=. Give both or neither.")
        vars(self)["label"] = str(label)
        failed = 0 if probability is None else self._take("probability", probability, (0, 1))
        self.up = up = Mode(initial=1 - failed)
        self.down = down = Mode(initial=failed)
        if life is not None:
            self.fail = up.to(down, after=self._take("life", life))
        known = down
        if test_interval is not None:
            first = None if first_test is None else self._take("first_test", first_test, (0, None))
            if repair is not None:
                self.repairing = known = Mode()
            tests = Every(self._take("test_interval", test_interval), first=first)
            self.test = down.to(up if repair is None else known, at=tests)
        if repair is not None:
            self.restore = known.to(up, after=self._take("repair", repair))

    def _take(self, name: str, value: Any, bounds: Any = None) -> Parameter:
        setattr(self, name, parameter := Parameter(bounds=bounds))
        setattr(self, name, value)
        return parameter
