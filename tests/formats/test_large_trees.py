"""Modules, decision diagrams and families of cut sets, against sums over every state."""

import itertools
import math
import random

import numpy as np
import pytest

from pdmpdsl import (
    BasicEvent,
    Component,
    Exponential,
    FaultTree,
    Gate,
    KOutOfN,
    LimitError,
    Mode,
    Parallel,
    Series,
    Unit,
    cut_sets,
    importance,
    minimal_cut_sets,
    solve,
    steady_state,
)
from pdmpdsl.analysis.decisions import top_event
from pdmpdsl.core import binary_diagrams

COUNT = 15
STATES = (np.arange(2**COUNT)[:, None] >> np.arange(COUNT) & 1).astype(bool)
RATES = 0.02 * np.arange(1, COUNT + 1)
DOWN = RATES / (RATES + 1)
WEIGHTS = np.where(STATES, DOWN, 1 - DOWN).prod(axis=1)


@pytest.fixture(params=["oxidd", "python"])
def builder(request, monkeypatch):
    if request.param == "oxidd":
        pytest.importorskip("oxidd")
    monkeypatch.setattr(binary_diagrams, "_FEW_INPUTS", 0 if request.param == "oxidd" else math.inf)


def random_tree(seed, kinds=("and", "or", "or", "vote")):
    """A tree with shared events and gates, and whether its top event holds in each state."""
    generator, holds, gates = random.Random(seed), {f"e{n}": STATES[:, n] for n in range(COUNT)}, {}
    unused = list(holds)
    while len(unused) > 1:
        generator.shuffle(unused)
        kind = generator.choice(kinds)
        inputs = list(
            dict.fromkeys([unused.pop(), unused.pop(), *generator.sample(list(holds), generator.randrange(3))])
        )
        inputs = inputs[:2] if kind == "xor" else inputs
        votes, name = sum(holds[each].astype(int) for each in inputs), f"g{len(gates)}"
        holds[name] = votes == 1 if kind == "xor" else votes >= {"and": len(inputs), "or": 1, "vote": 2}[kind]
        gates[name] = Gate(kind, inputs, k=2 if kind == "vote" else None)
        unused.append(name)
    leaves = {f"e{n}": BasicEvent(life=Exponential(rate=r), repair=Exponential(rate=1)) for n, r in enumerate(RATES)}
    return FaultTree(gates, leaves, top=name), holds[name]


def minimal_states(holds):
    above = holds.copy()
    for n in range(COUNT):
        above |= STATES[:, n] & above[np.arange(2**COUNT) ^ 1 << n]
    has_smaller = np.any([STATES[:, n] & above[np.arange(2**COUNT) ^ 1 << n] for n in range(COUNT)], axis=0)
    return [tuple(np.flatnonzero(state)) for state in STATES[holds & ~has_smaller]]


def paths(cut):
    return tuple(f"parts[e{n}]" for n in cut)


@pytest.mark.parametrize("seed", range(8))
def test_probability_frequency_and_cut_sets(seed, builder):
    tree, holds = random_tree(seed, ("and", "or", "or", "vote", *["xor"] * (seed % 2)))
    flips = [(~holds & holds[np.arange(2**COUNT) ^ 1 << n]) * np.where(STATES[:, n], 1, RATES[n]) for n in range(COUNT)]
    result = steady_state(tree, ["unavailability", "failure_frequency"])
    assert result["unavailability"] == pytest.approx(WEIGHTS @ holds, rel=1e-9)
    assert result["failure_frequency"] == pytest.approx(WEIGHTS @ sum(flips), rel=1e-9)
    cuts = sorted(minimal_states(holds), key=lambda cut: (len(cut), cut))
    assert minimal_cut_sets(tree) == [*map(paths, cuts)]
    small = sorted((DOWN[list(cut)].prod() for cut in cuts if len(cut) <= 3), reverse=True)
    found = cut_sets(tree, top=5, max_order=3)
    assert (found.count, found.probabilities) == (len(small), pytest.approx(small[:5]))


def test_a_curve(builder):
    (tree, holds), times = random_tree(2), np.array([0, 0.5, 3])
    down = DOWN * -np.expm1(-np.outer(times, RATES + 1))
    exact = [np.where(STATES, each, 1 - each).prod(axis=1) @ holds for each in down]
    assert solve(tree, times)["unavailability"] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_importance_from_one_pass(seed, monkeypatch):
    monkeypatch.setattr(top_event, "_FEW_CUTS", 0)
    tree, holds = random_tree(seed)
    ranked, total, cuts = importance(tree), WEIGHTS @ holds, minimal_states(holds)
    assert "middle of its bounds" in ranked.notes[1]
    for n, path in enumerate(paths(range(COUNT))):
        given_down, given_up = (WEIGHTS @ (holds & case) / (WEIGHTS @ case) for case in (STATES[:, n], ~STATES[:, n]))
        found = [ranked[path][index] for index in ("birnbaum", "risk_achievement", "risk_reduction")]
        assert found == pytest.approx(
            [given_down - given_up, given_down / total, total / given_up if given_up else math.inf]
        )
        failed = sum(STATES[:, list(cut)].all(axis=1) for cut in cuts if n in cut) + np.zeros(2**COUNT) > 0
        assert abs(ranked.fussell_vesely[path] - WEIGHTS @ failed / total) <= ranked.error[path]["fussell_vesely"]


def test_parts_that_are_read_in_several_ways(builder):
    class Valve(Component):
        good, shut, leaking = Mode(initial=0.7), Mode(initial=0.2), Mode(initial=0.1)

    class Ring(Component):
        def __init__(self):
            self.valves = valves = [Valve() for _ in range(14)]
            self.up = ~np.bitwise_or.reduce(
                [np.array(a.shut & b.leaking, object) for a, b in itertools.pairwise(valves)]
            )

    step = np.array([[0.7, 0.2, 0.1], [0.7, 0.2, 0], [0.7, 0.2, 0.1]])
    assert steady_state(Ring())["availability"] == pytest.approx(np.linalg.matrix_power(step, 14)[0].sum())


def test_cut_sets_are_counted_without_being_listed():
    model = Parallel([Series([BasicEvent(probability=0.01 * (n + 1)) for n in range(10)]) for _ in range(12)])
    found = cut_sets(model, cutoff=0.085 * 0.1**11)
    assert (found.count, found.count_by_order, len(found.sets)) == (10**12, {12: 10**12}, 13)
    assert found.probabilities[0] == pytest.approx(1e-12)
    with pytest.raises(LimitError, match="1,000,000,000,000 cut sets"):
        minimal_cut_sets(model)


def test_the_events_of_a_cut_set_may_depend_on_one_another():
    pumps = KOutOfN(2, [Unit(life=Exponential(rate=0.1), repair=Exponential(rate=1)) for _ in range(3)], crews=1)
    by_count = np.array([1, 0.3, 0.06, 0.006]) / 1.366
    assert cut_sets(pumps).probabilities == pytest.approx([by_count[2] / 3 + by_count[3]] * 3)


def test_a_diagram_that_is_too_large_goes_to_simulation(monkeypatch):
    pytest.importorskip("oxidd")
    monkeypatch.setattr(binary_diagrams, "_FEW_INPUTS", 0)
    monkeypatch.setattr(binary_diagrams, "_MOST_NODES", -1)
    tree, holds = random_tree(2)
    down = DOWN * -np.expm1(-(RATES + 1))
    result = solve(tree, 1, ["unavailability"], rtol=0.1)
    assert "decision diagram" in " ".join(result.notes) and set(result.engines.values()) == {"simulation"}
    exact = np.where(STATES, down, 1 - down).prod(axis=1) @ holds
    assert abs(result["unavailability"][0] - exact) <= 3 * result.error["unavailability"][0]
    with pytest.raises(LimitError, match="too large"):
        minimal_cut_sets(tree)
