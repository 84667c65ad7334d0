"""Shocks that fail every working part of a block at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from pdmpdsl.language.component import Component, members
from pdmpdsl.language.inspection import declares
from pdmpdsl.language.members import Jump, Throttle, Transition
from pdmpdsl.language.sites import mistake
from pdmpdsl.library.parts import identity, listed, parts_within
from pdmpdsl.library.proof_tested import ProofTested
from pdmpdsl.library.roles import failures_of

Failure = tuple[Component, Transition]


def declare_beta_factor(block: Component, parts: Sequence[Component], has_second_beta: bool) -> None:
    """Move the share `beta` of each failure rate to a shock. Parts with several ways to fail get a shock for each."""
    failures = _failures(block, parts)
    kinds: dict[tuple[str, bool], list[Failure]] = {}
    single = all(len(named) == 1 for _, named in failures)
    for part, named in failures:
        detected = set(map(identity, listed(part, "detected_failures") or ()))
        for name, failure in named.items():
            kind = "" if single else name, has_second_beta and identity(failure) in detected
            kinds.setdefault(kind, []).append((part, failure))
    shared = {kind: alike for kind, alike in kinds.items() if len(alike) > 1}
    title = type(block).__name__
    if not shared:
        raise mistake(
            f"{title}: beta= needs two parts that fail in the same way, but their failures are "
            f"{', '.join(name for _, named in failures for name in named)}. Give like failures the same name."
        )
    if has_second_beta and not any(is_detected for _, is_detected in shared):
        raise mistake(
            f"{title}: beta_detected= needs two parts with failures that are detected at once, but has none. Give "
            "them detected_life=, or declare detected_failures = [...] in their class."
        )
    betas = {kind: block.beta_detected if kind[1] else block.beta for kind in shared}
    shocks = [shock for kind, alike in shared.items() for shock in _shocks(alike, betas[kind])]
    if strikes := [struck for _, struck in shocks if struck[0]._address.owner is None]:
        block.common_failures = strikes
    block.common_cause = [Jump(rate=rate, fire=struck) for rate, struck in shocks]
    block.own_causes = [Throttle([each for _, each in shared[kind]], speed=1 - beta) for kind, beta in betas.items()]


def _shocks(alike: Sequence[Failure], beta: Any) -> list[tuple[Any, list[Transition]]]:
    """The rate of each shock, and what it fires. One cause gives all channels a fault that the same test finds."""
    failures = [failure for _, failure in alike]
    rate = beta * _geometric_mean(failures)
    depths: list[dict[str, Any]] = [
        part._depths() if _is_hidden_failure(part, failure) else {} for part, failure in alike
    ]
    if len(depths[0]) < 2 or any(each.keys() != depths[0].keys() for each in depths):
        return [(rate, failures)]
    return [
        (rate * sum(each[mode] for each in depths) / len(depths), [p.up.to(getattr(p, mode)) for p, _ in alike])
        for mode in depths[0]
    ]


def _is_hidden_failure(part: Component, failure: Transition) -> bool:
    return isinstance(part, ProofTested) and identity(failure) == (id(part), "fail")


def declare_shock(block: Component, parts: Sequence[Component]) -> None:
    """Add shocks, `shock` apart, to the parts' own failures."""
    block.strike = Jump(
        after=block.shock, fire=[each for _, named in _failures(block, parts) for each in named.values()]
    )


def _geometric_mean(failures: Sequence[Transition]) -> Any:
    return math.prod(failure.rate ** (1 / len(failures)) for failure in failures)


def _failures(block: Component, parts: Sequence[Component]) -> list[tuple[Component, dict[str, Transition]]]:
    found = []
    for part in parts_within(parts):
        if failures := failures_of(part):
            found.append((part, failures))
        elif not any(declares(each, "up") for each in members(part, Component).values()):
            raise mistake(
                f"{type(block).__name__}: a common cause must fail {type(part).__name__}, but no timed transition "
                "takes it from an up mode to a down mode. List its failures in its class: failures = [...]."
            )
    return found
