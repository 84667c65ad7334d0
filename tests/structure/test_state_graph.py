import networkx as nx
import numpy as np
import pytest

from models import cold_standby, voting_pumps
from models.gas_plant import GasPlant
from models.hidden_failure import HiddenFailure
from models.shot_noise import ShotNoise
from pdmpdsl import (
    ArgumentError,
    Component,
    Flow,
    KOutOfN,
    LimitError,
    Mode,
    ModelError,
    ModelWarning,
    Unit,
    Variable,
    Weibull,
    state_graph,
)

pytestmark = pytest.mark.filterwarnings("error::pdmpdsl.ModelWarning")


def outcomes(graph, source):
    return {target: data["probability"] for _, target, data in graph.out_edges(source, data=True)}


def test_the_gas_plant_has_four_modes_with_one_two_two_and_three_axes():
    graph = state_graph(GasPlant())
    axes = {label: len(data["variables"] + data["clocks"]) for label, data in graph.nodes(data=True)}
    assert axes == {"a.up, b.up": 1, "a.down, b.up": 2, "a.up, b.down": 2, "a.down, b.down": 3}
    assert graph.number_of_edges() == 8
    assert graph.graph == {"name": "GasPlant", "absorbing_classes": [], "unreachable": ()}


def test_nodes_and_edges_carry_what_the_model_says():
    graph = state_graph(GasPlant())
    start, alone = graph.nodes["a.up, b.up"], graph.nodes["a.down, b.up"]
    assert (start["status"], start["initial"]) == ("up", 1)
    assert (alone["status"], alone["up_when"], alone["initial"]) == ("depends", "level > 0", 0)
    assert alone["modes"] == {"a": "down", "b": "up"}
    assert graph.edges["a.down, b.up", "a.down, b.down", "b.fail"]["rate"] == 10 / 400
    assert graph.edges["a.down, b.up", "a.up, b.up", "a.repair"]["value"] == "LogNormal(mu=0.23, sigma=2.25)"


def test_rates_make_the_generator_of_a_markov_model():
    class Shocked(Component):
        up, slow, down = Mode(initial=True), Mode(), Mode()
        shock = up.to({slow: 0.75, down: 0.25}, rate=2, speed=2)
        mend = slow.to(up, rate=5)

    rates = nx.to_numpy_array(state_graph(Shocked()), ["up", "slow", "down"], weight="rate")
    np.testing.assert_array_equal(rates, [[0, 3, 1], [5, 0, 0], [0, 0, 0]])


def test_absorbing_classes():
    graph = state_graph(HiddenFailure())
    assert sorted(graph.graph["absorbing_classes"]) == [("both_failed",), ("unseen",)]
    assert {label for label, absorbing in graph.nodes(data="absorbing") if absorbing} == {"both_failed", "unseen"}


def test_a_model_without_modes_is_one_node():
    graph = state_graph(ShotNoise())
    assert list(graph.edges) == [("always", "always", "shock")]
    assert graph.nodes["always"]["status"] is None


def test_unreachable_modes_are_flagged():
    class Forgetful(Component):
        up, down, spare = Mode(initial=True), Mode(), Mode()
        fail = up.to(down, rate=1)
        never = up.to(spare, rate=1, guard=down)

    with pytest.warns(ModelWarning, match="never enter spare"):
        graph = state_graph(Forgetful())
    assert set(graph) == {"up", "down"}
    assert graph.graph["unreachable"] == ("spare",)


def test_unused_places_in_a_crews_queue_are_not_the_users_mistake():
    units = [Unit(life=Weibull(shape=2, scale=9), repair=1) for _ in range(3)]
    assert state_graph(KOutOfN(2, units, crews=2)).graph["unreachable"] == ()


def test_the_order_of_the_queue_tells_modes_apart():
    assert len(state_graph(voting_pumps.R2)) == 1 + 3 + 3 * 2 + 3 * 2 * 1


def test_a_cold_spare_and_a_queued_repair_keep_no_clock():
    graph = state_graph(cold_standby.R3)
    assert sorted(len(clocks) for _, clocks in graph.nodes(data="clocks")) == [1, 1, 1, 1, 2, 2]


def test_modes_that_last_no_time_are_folded_with_their_retries():
    class Diesel(Component):
        idle, starting, running, dead = Mode(initial=True), Mode(), Mode(), Mode()
        demand = idle.to(starting, rate=2)
        attempt = starting.to({running: 0.6, starting: 0.2, dead: 0.2}, when=True)

    graph = state_graph(Diesel())
    assert "starting" not in graph and graph.graph["unreachable"] == ()
    assert outcomes(graph, "idle") == pytest.approx({"running": 0.75, "dead": 0.25})
    assert graph.edges["idle", "dead", "demand"]["transitions"] == ("demand", "attempt")


def test_an_earlier_forced_jump_takes_its_share_by_the_state_after_the_reset():
    class Sorter(Component):
        x = Variable(initial=7)
        grow = Flow(x, 1)
        sorting, high, low = Mode(initial=True), Mode(), Mode()
        large = sorting.to(high, when=x > 5)
        other = sorting.to(low, when=True)
        halve = high.to(sorting, rate=1, reset={x: x / 2})
        empty = low.to(sorting, rate=1, reset={x: 0})

    graph = state_graph(Sorter())
    assert dict(graph.nodes(data="initial")) == {"high": 1, "low": 0}
    assert outcomes(graph, "high") == {"high": "x / 2 > 5", "low": "~(x / 2 > 5)"}
    assert outcomes(graph, "low") == {"low": 1}


def test_a_cycle_of_forced_jumps_is_named():
    class Spinning(Component):
        a, b = Mode(initial=True), Mode()
        forth = a.to(b, when=True)
        back = b.to(a, when=True)

    with pytest.raises(ModelError, match="forth, back"):
        state_graph(Spinning())


def test_the_limit_of_modes_is_stated_and_adjustable():
    with pytest.raises(LimitError, match="more than 3 reachable modes.*max_modes="):
        state_graph(GasPlant(), max_modes=3)
    assert len(state_graph(GasPlant(), max_modes=4)) == 4
    for wrong in (0, "many", float("nan")):
        with pytest.raises(ArgumentError, match="max_modes must be"):
            state_graph(GasPlant(), max_modes=wrong)
