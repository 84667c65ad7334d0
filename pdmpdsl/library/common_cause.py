"""Shocks that fail every working part of a block at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Jump, Throttle, Transition
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.roles import failures_of, parts_within


def declare_beta_factor(block: Component, parts: Sequence[Component]) -> None:
    """Move the share `beta` of each failure rate to a shock. Parts with several ways to fail get a shock for each."""
    failures = _failures(block, parts)
    kinds: dict[str, list[Transition]] = {}
    single = all(len(each) == 1 for each in failures)
    for each in failures:
        for name, failure in each.items():
            kinds.setdefault("" if single else name, []).append(failure)
    shared = [kind for kind in kinds.values() if len(kind) > 1]
    if not shared:
        raise mistake(
            f"{type(block).__name__}: beta= needs two parts that fail in the same way, but their failures are "
            f"{', '.join(name for each in failures for name in each)}. Give like failures the same name."
        )
    block.common_cause = [Jump(rate=block.beta * _geometric_mean(kind), fire=kind) for kind in shared]
    block.own_causes = Throttle([failure for kind in shared for failure in kind], speed=1 - block.beta)


def declare_shock(block: Component, parts: Sequence[Component]) -> None:
    """Add shocks, `shock` apart, to the parts' own failures."""
    block.strike = Jump(after=block.shock, fire=[each for part in _failures(block, parts) for each in part.values()])


def _geometric_mean(failures: Sequence[Transition]) -> Any:
    return math.prod(failure.rate ** (1 / len(failures)) for failure in failures)


def _failures(block: Component, parts: Sequence[Component]) -> list[dict[str, Transition]]:
    found = []
    for part in parts_within(parts):
        if failures := failures_of(part):
            found.append(failures)
        elif not any(declares(each, "up") for each in members(part, Component).values()):
            raise mistake(
                f"{type(block).__name__}: a common cause must fail {type(part).__name__}, but no timed transition "
                "takes it from an up mode to a down mode. List its failures in its class: failures = [...]."
            )
    return found
