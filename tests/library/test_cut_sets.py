import itertools
import random

import networkx as nx
import pytest

from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    KOutOfN,
    LimitError,
    Network,
    Parallel,
    Series,
    Standby,
    at_least,
    minimal_cut_sets,
    where,
)
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import mode
from pdmpdsl.process.flattening.flatten import flatten


class Five(Component):
    def __init__(self, rule):
        self.p = [Pump() for _ in range(5)]
        self.up = rule(*self.p)


def by_enumeration(model):
    flat = flatten(model).numeric
    paths, cuts = [machine.path for machine in flat.machines], []
    for size in range(len(paths) + 1):
        for failed in map(set, itertools.combinations(paths, size)):
            state = {
                mode(path, name): (path in failed) == (name == "down") for path in paths for name in ("up", "down")
            }
            if not evaluate(flat.up, state) and not any(cut <= failed for cut in cuts):
                cuts.append(failed)
    return set(map(frozenset, cuts))


@pytest.mark.parametrize("seed", range(15))
def test_random_blocks_with_shared_parts(seed):
    generator, pool = random.Random(seed), [Pump() for _ in range(7)]

    def block(depth):
        parts = [block(depth - 1) for _ in range(3)] if depth else generator.sample(pool, 3)
        return generator.choice([Series, Parallel, lambda parts: KOutOfN(2, parts)])(parts)

    model = block(2)
    expected = by_enumeration(model)
    assert set(map(frozenset, minimal_cut_sets(model))) == expected
    assert set(map(frozenset, minimal_cut_sets(model, max_order=2))) == {cut for cut in expected if len(cut) <= 2}


@pytest.mark.parametrize(
    "rule",
    [
        lambda a, b, c, d, e: ~(a.down & b.down | c.down),
        lambda a, b, c, d, e: 0.1 * a.up + 0.2 * b.up + 0.3 * c.up + 0.4 * (d.up | e.up) >= 0.65,
        lambda a, b, c, d, e: a.down + b.down + 2 * c.down < 2,
        lambda a, b, c, d, e: ~at_least(2, a.down, b.down, c.down & d.down),
        lambda a, b, c, d, e: where(a.up, b.up, c.up & d.up),
        lambda a, b, c, d, e: (a.up + b.up) * (c.up + d.up) / 2 >= 1,
        lambda a, b, c, d, e: (a.up == b.up) & e.up,
    ],
)
def test_any_condition_on_parts(rule):
    assert set(map(frozenset, minimal_cut_sets(Five(rule)))) == by_enumeration(Five(rule))


def bridge():
    edges = [("source", 1), ("source", 2), (1, 2), (1, "target"), (2, "target")]
    return Network(
        nx.Graph([(*edge, {"part": Pump(), "name": name}) for edge, name in zip(edges, "abcde", strict=True)])
    )


def test_the_bridge_smallest_first():
    assert ["".join(path[6] for path in cut) for cut in minimal_cut_sets(bridge())] == ["ab", "de", "ace", "bcd"]


def test_conditions_that_are_not_parts_are_events():
    assert minimal_cut_sets(GasPlant()) == [("a", "level <= 0"), ("b", "level <= 0")]
    assert minimal_cut_sets(Standby([Pump(), Pump()], switch_failure=0.01)) == [
        ("parts[0]", "parts[1]"),
        ("parts[0]", "duties[0].stuck"),
        ("parts[1]", "duties[1].stuck"),
    ]


def test_an_order_limit_tames_a_large_system():
    model = Series([Pump(), KOutOfN(20, [Pump() for _ in range(40)])])
    assert minimal_cut_sets(model, max_order=2) == [("parts[0]",)]
    with pytest.raises(LimitError, match="max_order="):
        minimal_cut_sets(model)
    with pytest.raises(ArgumentError, match="max_order must be a whole number"):
        minimal_cut_sets(model, max_order=0)
