import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    KOutOfN,
    Mean,
    Mode,
    ModelError,
    ModelWarning,
    Network,
    Parallel,
    Parameter,
    Series,
    Standby,
    Unit,
    Weibull,
    solve,
    steady_state,
    with_parameters,
)
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import mode
from pdmpdsl.process.flattening.flatten import flatten


def unit(availability=0.9, **options):
    return Unit(life=Exponential(mean=availability), repair=Exponential(mean=1 - availability), **options)


def long_run(model, name="availability"):
    return steady_state(model, measures=[name], rtol=1e-7)[name]


def test_nested_blocks():
    model = Series([KOutOfN(2, [unit(0.9), unit(0.8), Parallel([unit(0.5), unit(0.4)])]), unit(0.95)])
    assert long_run(model) == pytest.approx(0.95 * (0.9 * 0.8 + 0.9 * 0.7 + 0.8 * 0.7 - 2 * 0.9 * 0.8 * 0.7))


def test_one_instance_is_one_part():
    power = unit(0.9)
    assert long_run(Parallel([Series([unit(0.8), power]), Series([unit(0.7), power])])) == pytest.approx(0.9 * 0.94)
    with pytest.warns(ModelWarning, match=r"one instance twice, as \[part\] \* n does"):
        assert long_run(Parallel([power] * 2)) == pytest.approx(0.9)


def test_k_is_a_parameter_and_parts_may_have_names():
    model = KOutOfN(1, {"left": unit(0.9), "right": unit(0.8)})
    changed = with_parameters(model, {"k": 2, "parts.right.repair.mean": 0.8})
    assert long_run(changed) == pytest.approx(0.9 * 0.5)


def test_nesting_has_no_practical_limit():
    model = unit()
    for level in range(150):
        model = (Series, Parallel)[level % 2]([model, unit()])
    assert len(flatten(model).numeric.up.leaves) == 151


def bridge(parts, kind=nx.Graph, **options):
    edges = [("source", 1), ("source", 2), (1, 2), (1, "target"), (2, "target")]
    return Network(kind([(*edge, {"part": part}) for edge, part in zip(edges, parts, strict=True)]), **options)


def test_the_bridge():
    p = 0.9
    assert long_run(bridge([unit(p) for _ in range(5)])) == pytest.approx(2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5)


@pytest.mark.parametrize("seed", range(12))
def test_a_network_is_up_when_networkx_finds_a_path(seed):
    generator = random.Random(seed)
    parts = [unit() for _ in range(6)]
    graph = (nx.MultiGraph, nx.MultiDiGraph)[seed % 2]()
    for edge in [*itertools.pairwise(range(6)), *(generator.sample(range(6), 2) for _ in range(6))]:
        graph.add_edge(*edge, part=generator.choice(parts))
    graph.nodes[generator.randrange(6)]["part"] = parts[0]
    network = Network(graph, source=0, target=5)
    up = flatten(network).numeric.up
    for failed in itertools.chain.from_iterable(itertools.combinations(parts, size) for size in range(7)):
        left = graph.copy()
        left.remove_edges_from([edge[:3] for edge in graph.edges(keys=True, data="part") if edge[3] in failed])
        left.remove_nodes_from([node for node, part in graph.nodes(data="part") if part in failed])
        state = {mode(f"parts[{index}]", "up"): part not in failed for index, part in enumerate(network.parts)}
        assert bool(evaluate(up, state)) == (0 in left and 5 in left and nx.has_path(left, 0, 5))


def test_parts_can_be_the_nodes_of_a_network():
    a, b, c = unit(0.9), unit(0.8), unit(0.7)
    graph = nx.DiGraph([("source", a), ("source", b), (a, c), (b, c), (c, "target")])
    assert long_run(Network(graph)) == pytest.approx(0.98 * 0.7)


def test_a_network_with_a_billion_paths_stays_small():
    ladder = nx.ladder_graph(30)
    nx.set_edge_attributes(ladder, {edge: unit() for edge in ladder.edges}, "part")
    assert len(flatten(Network(ladder, source=0, target=59)).numeric.up.leaves) == 88


def repairable():
    return Unit(life=Exponential(rate=1), repair=Exponential(rate=3))


def test_beta_factor(chain):
    def moves(down):
        yield from [(0.8 * (3 - down), down + 1), (0.2 * (down < 3), 3), (3 * down, down - 1)]

    chain(0, moves, lambda down: down < 2).check(KOutOfN(2, [repairable() for _ in range(3)], beta=0.2))


def test_beta_factor_over_unlike_parts_of_a_users_class():
    class Relay(Component):
        closed = Mode(initial=True)
        burnt = Mode()
        burn = closed.to(burnt, rate=4)
        up = ~burnt

    shock, own = 0.1 * math.sqrt(4 * 1), (0.9 * 4, 0.9 * 1)
    expected = sum(1 / (shock + rate) for rate in own) - 1 / (shock + sum(own))
    assert long_run(Parallel([Relay(), Unit(life=Exponential(mean=1))], beta=0.1), "mttf") == pytest.approx(expected)


def test_shocks_on_wearing_parts():
    times = np.array([0.5, 1.5])
    model = Parallel([Unit(life=Weibull(shape=2, scale=1)) for _ in range(2)], shock=Exponential(rate=0.3))
    expected = np.exp(-0.3 * times) * (1 - (1 - np.exp(-(times**2))) ** 2)
    assert solve(model, times)["availability"] == pytest.approx(expected, abs=1e-4)


def test_load_sharing(chain):
    def moves(down):
        yield from [((3 - down) * (3 / max(3 - down, 1)) ** 1.5, down + 1), (3 * down, down - 1)]

    chain(0, moves, lambda down: down < 3).check(Parallel([repairable() for _ in range(3)], load_sharing=1.5))


def test_load_sharing_speeds_up_ageing():
    # With the total pace constant, the block lasts half the sum of the two lives.
    model = Parallel([Unit(life=Weibull(shape=2, mean=10)), Unit(life=Weibull(shape=3, mean=30))], load_sharing=1)
    assert steady_state(model, measures=["mttf"])["mttf"] == pytest.approx(20, rel=1e-4)


def test_parts_that_stop_ageing_while_the_system_is_down():
    # Barlow and Proschan's formula holds for any laws.
    parts = [Unit(life=Weibull(shape=2, mean=mean), repair=Exponential(mean=2)) for mean in (10, 25)]
    result = steady_state(Series(parts, ageing_while_down=False))
    assert result["availability"] == pytest.approx(1 / (1 + 2 / 10 + 2 / 25), rel=1e-4)


def test_production_availability():
    trains = Parallel([unit(0.9, capacity=60), Series([unit(0.8, capacity=70), unit(1 / 2, capacity=50)])])
    model = Series([trains, unit(0.95)], demand=100)
    assert long_run(model, "production") == pytest.approx(0.95 * (0.9 * 0.4 + 0.9 * 0.6 * 0.6 + 0.1 * 0.4 * 0.5))


def test_a_voting_block_delivers_nothing_while_it_is_down():
    model = KOutOfN(2, [unit(0.9, capacity=40) for _ in range(3)], demand=100)
    assert long_run(model, "production") == pytest.approx(0.9**3 + 3 * 0.81 * 0.1 * 0.8)


def test_only_the_running_part_of_a_standby_delivers():
    model = Standby([unit(0.9, capacity=80), unit(0.8, capacity=50)], dormancy=1, switch_back=True, demand=100)
    assert long_run(model, "production") == pytest.approx(0.9 * 0.8 + 0.1 * 0.8 * 0.5)


def test_a_network_delivers_its_greatest_flow():
    capacities, expected = [60, 30, 20, 25, 70], 0
    edges = [("source", 1), ("source", 2), (1, 2), (1, "target"), (2, "target")]
    for ups in itertools.product([0, 1], repeat=5):
        graph = nx.Graph([(*edge, {"capacity": c * up}) for edge, c, up in zip(edges, capacities, ups, strict=True)])
        expected += 0.9 ** sum(ups) * 0.1 ** (5 - sum(ups)) * min(nx.maximum_flow_value(graph, "source", "target"), 70)
    graph = nx.Graph([(*edge, {"part": unit(capacity=c)}) for edge, c in zip(edges, capacities, strict=True)])
    assert long_run(Network(graph, demand=70), "production") == pytest.approx(expected / 70)


def test_a_shared_capacity_is_never_counted_twice():
    feed = unit(capacity=50)
    with pytest.raises(ModelError, match="lies on two branches"):
        Parallel([Series([unit(), feed]), Series([unit(), feed])], demand=100)


def test_costs_add_up_with_shared_parts_counted_once():
    shared = unit(0.9, failure_cost=7, downtime_cost=100)  # it fails once an hour
    left = Series([shared, unit(0.5)], downtime_cost=20)
    model = Parallel([left, Series([shared])], failure_cost=1000)
    assert long_run(model, "cost") == pytest.approx(7 + 10 + 20 * 0.55 + 1000)


def test_cost_over_a_mission():
    model = Series([Unit(life=Exponential(rate=1), failure_cost=5, downtime_cost=2)])
    failed = 1 - math.exp(-3)
    result = solve(model, 3, measures={"total": Cumulative(model.cost)})
    assert result["total"] == pytest.approx([5 * failed + 2 * (3 - failed)], rel=1e-4)


def test_a_plain_block_adds_nothing_to_its_parts():
    flat = flatten(Series([KOutOfN(2, [unit(), unit(), unit()]), unit()])).numeric
    assert (len(flat.machines), flat.variables, list(flat.measures)) == (4, (), ["availability", "unavailability"])
    assert not any(term.leaves for each in flat.transitions for term in (each.value, each.guard, each.speed))


def test_the_cost_of_a_users_part_is_included():
    class Rented(Component):
        up = Mode(initial=True)
        rent = Parameter(4)
        cost = Mean(rent)

    assert long_run(Series([Rented()]), "cost") == 4
    assert long_run(
        Series([Parallel([Rented(), Rented(rent=1)]), unit(0.9, downtime_cost=10)]), "cost"
    ) == pytest.approx(6)


def test_shocks_come_no_faster_under_load_and_cause_no_planned_stop():
    parts = [Unit(life=Exponential(rate=1), replace_at=5) for _ in range(2)]
    flat = flatten(Parallel(parts, shock=Exponential(rate=0.3), load_sharing=1)).numeric
    (shock,) = [each for each in flat.transitions if each.fire]
    assert (shock.speed.value, shock.fire) == (1, ("parts[0].fail", "parts[1].fail"))
