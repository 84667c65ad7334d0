"""`Frequency(condition, lasting=)`: a machine that times each stay in the condition, and that nothing else reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from pdmpdsl.core.terms import ONE, ZERO, Term, make
from pdmpdsl.process.flat import FlatModel, FlatTransition, Machine


class Stopwatch(NamedTuple):
    condition: Term
    length: Term


def counting(path: str) -> str:
    """The transition that is taken when a stay reaches its length."""
    return f"{path}.count"


def with_stopwatches(model: FlatModel, stopwatches: Mapping[Stopwatch, str]) -> FlatModel:
    machines, last = list(model.machines), list[FlatTransition]()
    for (condition, length), path in stopwatches.items():
        # A stay that is under way at time 0 has not been entered, so it starts as one that is already counted.
        machines.append(Machine(path, ("counted", "outside", "timing"), (ONE, ZERO, ZERO)))
        ended, outside = make("not", condition), (("outside", ONE),)
        # Forced jumps come before delays, and delays go in order. So the stopwatch sees only settled states, and a stay
        # that ends just as it reaches the length is counted.
        last += [
            FlatTransition(f"{path}.start", path, "outside", (("timing", ONE),), "delay", ZERO, guard=condition),
            FlatTransition(counting(path), path, "timing", (("counted", ONE),), "delay", length),
            FlatTransition(f"{path}.cancel", path, "timing", outside, "delay", ZERO, guard=ended),
            FlatTransition(f"{path}.leave", path, "counted", outside, "delay", ZERO, guard=ended),
        ]
    return replace(model, machines=tuple(machines), transitions=(*model.transitions, *last)) if last else model
