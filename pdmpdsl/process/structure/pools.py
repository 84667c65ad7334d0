"""Finds clocks that only time the items of a counter, as the orders under way, and puts one rate in their place."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import ONE, TRUE, ZERO, Term, const, make, substitute, subtract, var
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.instant_delays import without_instant_delays


@dataclass(frozen=True)
class Pool:
    """Each rise of `counter` starts one of the `clocks`, and each that runs out does the same, and lowers it by one."""

    counter: str
    clocks: frozenset[str]
    ending: FlatTransition
    mean: float


def find_pool(model: FlatModel) -> Pool | None:
    """The pool that all the laws and delays of a numeric model make up, if they do. Delays of 0 are left aside."""
    endings = [each for each in model.transitions if each.trigger in ("law", "delay") and each.value != ZERO]
    clocks = frozenset(each.machine for each in endings if each.machine is not None)
    if len(endings) < 2 or len(clocks) < len(endings):
        return None
    first = endings[0]
    starts = [each for each in model.transitions if each.machine in clocks and each.trigger not in ("law", "delay")]
    condition = starts[0].value if starts else ZERO
    if condition.op != "lt" or condition.args[1].op != "var" or len(starts) != len(endings):
        return None
    counter, idle = condition.args[1].value, starts[0].source
    start = FlatTransition("", "", idle, ((str(first.source), ONE),), "when", condition)
    end = FlatTransition("", "", first.source, ((str(idle), ONE),), first.trigger, first.value, resets=first.resets)
    is_pool = (
        condition.args[0] == make("add", *[each.in_source for each in endings])
        and dict(first.resets).get(counter) == subtract(var(counter), ONE)
        and {replace(each, path="", machine="") for each in starts} == {start}
        and {replace(each, path="", machine="") for each in endings} == {end}
        and {each.machine for each in starts} == clocks
        and all(each.initial[each.modes.index(str(idle))] == ONE for each in model.machines if each.path in clocks)
        and _is_left_alone(model, counter, clocks)
    )
    if not is_pool:
        return None
    mean = first.value.value if first.trigger == "delay" else distribution(first.value).mean()
    return Pool(counter, clocks, first, mean) if math.isfinite(mean) else None


def _is_left_alone(model: FlatModel, counter: str, clocks: frozenset[str]) -> bool:
    """Whether the rest of the model never reads the clocks and only adds to the counter, and clocks never run short."""
    rest, leaves = _without(model, clocks), set[Term]()

    def noted(term: Term) -> Term:
        leaves.update(term.leaves)
        return term

    replace(rest, parts=()).mapped(noted)
    own = {each.path for each in model.transitions if each.machine in clocks}
    named = {path for each in rest.transitions for path in each.fire}
    named |= {path for each in rest.measures.values() for _, path in each.firings}
    changes = {value for each in rest.transitions for path, value in each.resets if path == counter}
    (count,) = (each for each in model.variables if each.path == counter)
    return (
        not any(leaf.op == "mode" and leaf.value[0] in clocks for leaf in leaves)
        and own.isdisjoint(named)
        and changes <= {make("add", var(counter), ONE)}
        and count.high.value <= len(clocks)
    )


def pooled_clocks(model: FlatModel) -> int:
    """The most clocks that one counter keeps running. Unlike ages, none of them need run at the start."""
    timed = {each.in_source for each in model.transitions if each.trigger in ("law", "delay") and each.value != ZERO}
    starts = {each.value for each in model.transitions if each.trigger == "when" and each.value.op == "lt"}
    sums = (each.args[0] for each in starts if each.args[0].op == "add" and each.args[1].op == "var")
    return max((len(each.args) for each in sums if timed.issuperset(each.args)), default=0)


def drains(model: FlatModel, pool: Pool) -> bool:
    """Whether the end of one of the pool's clocks never calls for another, as a delivery never sets off an order."""
    ended = {var(path): value for path, value in pool.ending.resets}

    def is_unmoved(cause: FlatTransition) -> bool:
        if cause.trigger != "when":
            return cause.trigger == "rate"
        margin = subtract(*cause.value.args) if cause.value.op in ("lt", "le") else cause.value
        change = subtract(substitute(margin, ended), margin)
        points = {leaf: np.arange(8) * (2 + rank) % 11 for rank, leaf in enumerate(sorted(change.leaves, key=repr))}
        return cause.guard.leaves.isdisjoint(ended) and not evaluate(change, points).any()

    others = (each for each in model.transitions if each.machine not in pool.clocks)
    return all(is_unmoved(each) for each in others if pool.counter in dict(each.resets))


def _without(model: FlatModel, clocks: frozenset[str]) -> FlatModel:
    def position(before: int) -> int:
        return sum(each.machine not in clocks for each in model.transitions[:before])

    return replace(
        model,
        machines=tuple(each for each in model.machines if each.path not in clocks),
        transitions=tuple(each for each in model.transitions if each.machine not in clocks),
        queues=tuple(replace(each, position=position(each.position)) for each in model.queues),
    )


def with_exponential_clocks(model: FlatModel, pool: Pool) -> FlatModel:
    """The model as it would be if the pool's law were exponential, with the same mean."""
    rest, rate = _without(model, pool.clocks), make("mul", const(1 / pool.mean), var(pool.counter))
    ending = FlatTransition(pool.ending.path, None, None, (), "rate", rate, TRUE, resets=pool.ending.resets)
    return without_instant_delays(replace(rest, transitions=(*rest.transitions, ending)))
