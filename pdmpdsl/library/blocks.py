"""Blocks whose parts all run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component
from pdmpdsl.language.expressions import all_of, any_of, at_least, least
from pdmpdsl.language.members import Parameter
from pdmpdsl.language.signatures import checked
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.block import Block, Parts, given, one_list
from pdmpdsl.library.options import rounded

_K_FIRST = "KOutOfN takes k and then the list of parts, and options by keyword. Write KOutOfN(2, [a, b, c])."


class _OfParts(Block):
    """A block that takes its parts and the common options, and nothing else."""

    @checked(lambda title, *_: one_list(title))
    def __init__(
        self,
        parts: Parts,
        *,
        crews: Any = None,
        beta: Any = None,
        beta_detected: Any = None,
        shock: Any = None,
        load_sharing: Any = None,
        ageing_while_down: bool = True,
        demand: Any = None,
        failure_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        super().__init__(parts, **given(locals()))


class Series(_OfParts):
    """Up while all of its parts are.

    Args:
        parts: A list of components that define `up`, or a dict of them by name.
        crews: A number of repair crews, or a `Crew`. Without it every part has its own.
        beta: The share of each exponential failure rate that is common to all parts.
        beta_detected: That share for failures that are detected at once; `beta` by default.
        shock: The time between shocks that fail every working part.
        load_sharing: With m of the n parts up, they age at the speed (n / m) ** load_sharing.
        ageing_while_down: Whether the parts go on ageing while the block is down.
        demand: What the block should deliver. It gives the block `output` and the measure `production`.
        failure_cost: The cost of each failure of the block.
        downtime_cost: The cost of each unit of time that it is down.

    >>> pumps = [Unit(life=Exponential(mean=90), repair=Exponential(mean=10)) for _ in range(2)]
    >>> round(steady_state(Series(pumps))["availability"], 4)
    0.81
    """

    def _structure(self, parts: Sequence[Component]) -> Any:
        return all_of(part.up for part in parts)

    def _combined(self, outputs: Sequence[Any]) -> Any:
        return least(outputs)

    def _check_counted_once(self) -> None:
        """The least of the outputs is right however often a part appears."""


class Parallel(_OfParts):
    """Up while any of its parts is.

    Args:
        parts: A list of components that define `up`, or a dict of them by name.
        crews: A number of repair crews, or a `Crew`. Without it every part has its own.
        beta: The share of each exponential failure rate that is common to all parts.
        beta_detected: That share for failures that are detected at once; `beta` by default.
        shock: The time between shocks that fail every working part.
        load_sharing: With m of the n parts up, they age at the speed (n / m) ** load_sharing.
        ageing_while_down: Whether the parts go on ageing while the block is down.
        demand: What the block should deliver. It gives the block `output` and the measure `production`.
        failure_cost: The cost of each failure of the block.
        downtime_cost: The cost of each unit of time that it is down.

    >>> pumps = [Unit(life=Exponential(mean=90), repair=Exponential(mean=10)) for _ in range(2)]
    >>> round(steady_state(Parallel(pumps))["availability"], 4)
    0.99
    """

    def _structure(self, parts: Sequence[Component]) -> Any:
        return any_of(part.up for part in parts)


class KOutOfN(Block):
    """Up while at least `k` of its parts are.

    Args:
        k: How many parts are needed.
        parts: A list of components that define `up`, or a dict of them by name.
        crews: A number of repair crews, or a `Crew`. Without it every part has its own.
        beta: The share of each exponential failure rate that is common to all parts.
        beta_detected: That share for failures that are detected at once; `beta` by default.
        shock: The time between shocks that fail every working part.
        load_sharing: With m of the n parts up, they age at the speed (n / m) ** load_sharing.
        ageing_while_down: Whether the parts go on ageing while the block is down.
        demand: What the block should deliver. It gives the block `output` and the measure `production`.
        failure_cost: The cost of each failure of the block.
        downtime_cost: The cost of each unit of time that it is down.

    >>> pumps = [Unit(life=Exponential(mean=90), repair=Exponential(mean=10)) for _ in range(3)]
    >>> round(steady_state(KOutOfN(2, pumps))["availability"], 4)
    0.972
    """

    @checked(lambda *_: _K_FIRST)
    def __init__(
        self,
        k: Any,
        parts: Parts,
        *,
        crews: Any = None,
        beta: Any = None,
        beta_detected: Any = None,
        shock: Any = None,
        load_sharing: Any = None,
        ageing_while_down: bool = True,
        demand: Any = None,
        failure_cost: Any = None,
        downtime_cost: Any = None,
        **settings: Any,
    ) -> None:
        if isinstance(k, (list, tuple, dict)) or isinstance(parts, int):
            raise mistake(_K_FIRST)
        vars(self)["_k"] = k  # not a member yet: its bounds come with the parts
        super().__init__(parts, **given(locals(), "k"))

    def _structure(self, parts: Sequence[Component]) -> Any:
        if isinstance(self._k, (int, float)) and self._k not in range(1, len(parts) + 1):
            raise mistake(f"KOutOfN needs a whole k from 1 to its {len(parts)} parts, but k is {self._k}. Correct it.")
        self.k = Parameter(bounds=(1, len(parts)), integer=True)
        self.k = self._k
        return at_least(rounded(self.k), [part.up for part in parts])
