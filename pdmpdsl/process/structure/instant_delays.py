"""Delays of zero, as the forced jumps that they are."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

from pdmpdsl.core.terms import ONE, TRUE, ZERO
from pdmpdsl.process.flat import FlatModel


def without_instant_delays(model: FlatModel) -> FlatModel:
    """A numeric model whose only clocks are delays of zero, as one with none, so that it can be a Markov chain.

    Delays rank after every other forced jump, so they go last.
    """
    timed = [index for index, each in enumerate(model.transitions) if each.trigger in ("law", "delay")]
    delays = [model.transitions[index] for index in timed]
    if not delays or any(each.value != ZERO or each.clock for each in delays):
        return model
    others = [each for each in model.transitions if each.trigger != "delay"]
    forced = [replace(each, trigger="when", value=TRUE, speed=ONE, initial_age=ZERO) for each in delays]
    queues = [replace(each, position=each.position - bisect_left(timed, each.position)) for each in model.queues]
    return replace(model, transitions=(*others, *forced), queues=tuple(queues))
