"""The method of stages: an age becomes a counter of the ticks of a Poisson process."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, const, make, var
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable

_MOST_STAGES = 20  # Of one law. With more, a mesh axis has fewer unknowns.
_MOST_IN_CHAIN, _MOST_BESIDE_AXES = 300_000, 32  # Combinations of stages: in arrays, and listed one by one for a mesh.


class Ticker(NamedTuple):
    """A Poisson process, and the transitions that count its ticks: each with its stages, and when it counts."""

    rate: Term
    counting: Sequence[tuple[FlatTransition, int, Term]]


def with_stages(model: FlatModel, tickers: Sequence[Ticker]) -> FlatModel:
    """Each counting transition is forced by its last tick. Delays go last, since conditions come before them."""
    counters = {each.path: (f"{each.path} (stage)", n) for ticker in tickers for each, n, _ in ticker.counting}
    timed = [each for each in model.transitions if each.path in counters]

    def changed(each: FlatTransition) -> FlatTransition:
        restarted = [(counters[other.path][0], ZERO) for other in timed if shares_age(each, other)]
        each = replace(each, resets=(*each.resets, *restarted))
        if each.path in counters:
            name, stages = counters[each.path]
            return replace(each, trigger="when", value=make("le", const(stages), var(name)), speed=ONE)
        return each

    def tick(ticker: Ticker) -> FlatTransition:
        steps = [(counters[each.path][0], counts) for each, _, counts in ticker.counting]
        resets = tuple((name, make("add", var(name), counts)) for name, counts in steps)
        guard = make("or", *(counts for _, counts in steps))
        return FlatTransition(f"{steps[0][0]} (tick)", None, None, (), "rate", ticker.rate, guard, resets=resets)

    ordered = sorted(model.transitions, key=lambda each: each.trigger == "delay")
    return replace(
        model,
        variables=(*model.variables, *(FlatVariable(v, ZERO, ZERO, const(n), ZERO) for v, n in counters.values())),
        transitions=(*map(changed, ordered), *map(tick, tickers)),
        queues=(),
    )


def shares_age(one: FlatTransition, other: FlatTransition) -> bool:
    """Whether taking one ends the wait for the other."""
    return one.path == other.path or (one.machine is not None and one.in_source == other.in_source)


def with_erlang_stages(model: FlatModel) -> FlatModel:
    """The same process, with gamma laws of whole shape as stages, where that saves their axes at a fair price."""
    timed = [each for each in model.transitions if each.trigger in ("law", "delay")]
    if not any(map(_stages, timed)):
        return model
    others = [each for each in timed if not _stages(each)]
    staged = [each for each in timed if not any(shares_age(each, other) for other in others)]
    is_chain = not others and all(each.velocity == ZERO for each in model.variables)
    # A part has one age at a time, so the stages of its modes add up.
    by_part = {each.machine or each.path: 0 for each in staged}
    for each in staged:
        by_part[each.machine or each.path] += _stages(each)
    if not staged or math.prod(by_part.values()) > (_MOST_IN_CHAIN if is_chain else _MOST_BESIDE_AXES):
        return model
    rates = [make("div", each.speed, canonical_arguments(each.value)[1]) for each in staged]
    return with_stages(model, [Ticker(r, [(t, _stages(t), t.enabled)]) for r, t in zip(rates, staged, strict=True)])


def _stages(each: FlatTransition) -> int:
    """Zero, unless the transition waits for an Erlang law from age 0."""
    if each.trigger != "law" or each.value.value.family != "Gamma" or each.clock or each.initial_age != ZERO:
        return 0
    shape = canonical_arguments(each.value)[0].value
    return int(shape) if shape % 1 == 0 and shape <= _MOST_STAGES else 0


def pace(speed: Term) -> tuple[float, Term] | None:
    """A speed as one number and the condition under which it applies, if it is zero otherwise."""
    if speed.is_const or speed.is_condition:
        return (speed.value, TRUE) if speed.is_const else (1.0, speed)
    factors = (
        speed.args if speed.op == "mul" else speed.args[:2] if speed.op == "where" and speed.args[2] == ZERO else ()
    )
    paces = [each for factor in factors if (each := pace(factor))]
    if not factors or len(paces) < len(factors):
        return None
    return math.prod(number for number, _ in paces), make("and", *(condition for _, condition in paces))
