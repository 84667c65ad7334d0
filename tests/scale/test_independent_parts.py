import math
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

from models.voting_pumps import R1
from pdmpdsl import (
    Average,
    Component,
    Cumulative,
    Exponential,
    Flow,
    Frequency,
    Gamma,
    KOutOfN,
    Mean,
    Mode,
    Network,
    Parallel,
    Probability,
    ProofTested,
    Reached,
    Series,
    Unit,
    Variable,
    Weibull,
    explain,
    now,
    solve,
    steady_state,
    where,
)
from pdmpdsl.analysis.solving import make_request
from pdmpdsl.planner.choice import Planner


def unit(down, **options):
    """A unit with this long-run unavailability, and a mean repair of 1."""
    return Unit(life=Exponential(mean=(1 - down) / down), repair=Exponential(mean=1), **options)


def assert_within_error(result, name, exact):
    assert np.all(np.abs(result[name] - exact) <= result.error[name] + 1e-13 * np.abs(exact))


def test_r1_is_one_unit_solved_once():
    result = solve(R1, 2000, rtol=1e-6)
    assert result["unavailability"][0] == pytest.approx(3.8137239e-4, rel=1e-6)
    assert "3 independent parts of 1 kind" in result.notes[0]
    assert explain(R1, 2000).parts == (("parts[0]",), ("parts[1]",), ("parts[2]",))


@pytest.mark.parametrize(("k", "n", "down"), [(95, 100, 0.02), (20, 40, 1e-3), (1, 5, 1e-9), (1050, 1050, 1e-4)])
def test_k_out_of_n_is_binomial_however_rare(k, n, down):
    result = steady_state(KOutOfN(k, [unit(down) for _ in range(n)]), ["unavailability", "failure_frequency"])
    assert result["unavailability"] == pytest.approx(stats.binom.sf(n - k, n, down), rel=1e-9, abs=0)
    frequency = (n - k + 1) * stats.binom.pmf(n - k + 1, n, down)
    assert result["failure_frequency"] == pytest.approx(frequency, rel=1e-9, abs=0)


def test_the_errors_of_many_parts_add_up_with_no_slack():
    def pump():
        return Unit(life=Weibull(shape=2, scale=100), repair=Gamma(shape=2, scale=5))

    model = KOutOfN(50, [pump() for _ in range(60)])
    result = solve(model, [80], {"all": "unavailability", "one": Probability(model.parts[0].up)})
    down, error = 1 - result["one"], result.error["one"]
    assert result.error["all"] == pytest.approx(60 * stats.binom.pmf(10, 59, down) * error, rel=0.01, abs=0)


def test_a_meshed_network_matches_the_sum_over_its_states():
    graph = nx.wheel_graph(5)
    downs = dict(zip(graph.edges, np.linspace(0.05, 0.4, 8), strict=True))
    nx.set_edge_attributes(graph, {edge: unit(down) for edge, down in downs.items()}, "part")
    lost = 0.0
    for ups in product((False, True), repeat=8):
        working = nx.Graph([(1, 1), (3, 3), *(edge for edge, up in zip(downs, ups, strict=True) if up)])
        chance = math.prod(1 - down if up else down for down, up in zip(downs.values(), ups, strict=True))
        lost += chance * (not nx.has_path(working, 1, 3))
    assert steady_state(Network(graph, 1, 3))["unavailability"] == pytest.approx(lost, rel=1e-11)


def test_a_part_seen_in_three_ways_keeps_its_frequency(agrees):
    pair = Parallel([unit(0.1), unit(0.2)], crews=1)
    model = Series([pair, unit(0.3), unit(0.4)])
    first, second = (each.up for each in pair.parts)
    condition = (first & model.parts[1].up) | (second & ~model.parts[2].up)
    found = agrees(model, [0.5, 2], {"entries": Frequency(condition), "chance": Probability(condition)})
    assert "combined from 3 independent parts" in found.notes[0]


def test_capacities_and_costs(agrees):
    trains = [unit(0.1 * k, capacity=20 + 7 * k, failure_cost=k) for k in (1, 2, 3)]
    model = Series([Parallel(trains), unit(0.05, capacity=80)], demand=70, downtime_cost=5)
    measures = {"production": "production", "cost": "cost", "total": Cumulative(model.cost)}
    assert "combined from 4 independent parts" in agrees(model, [0, 1, 5], measures).notes[0]


class Store(Component):
    level = Variable(initial=0.5, bounds=(0, 1))

    filling = Mode(initial=True)
    draining = Mode()

    turn = filling.to(draining, rate=1)
    turn_back = draining.to(filling, rate=2)
    balance = Flow(level, where(filling, 1, -1))


class Depot(Component):
    a = Store()
    b = Store()
    valve = unit(0.25)


def test_means_of_continuous_parts_multiply_and_the_unwatched_are_left_out():
    model = Depot()
    measures = {"one": Mean(model.a.level), "all": Mean(where(model.valve.up, model.a.level * model.b.level, 2))}
    result = steady_state(model, measures)
    assert result["all"] == pytest.approx(0.75 * result["one"] ** 2 + 0.5, rel=1e-9)
    assert (
        "Left out, since no measure depends on them: b, valve, b.level."
        in explain(model, 1, {"one": measures["one"]}).notes
    )


def test_only_the_parts_that_cannot_be_separated_are_joined():
    model = Depot()
    measures = {"full": Probability((model.a.level + 2 * model.b.level > 1.3) & model.valve.up)}
    assert explain(model, 1, measures).parts == (("a", "b"), ("valve",))


def channel(interval=10, **options):
    return ProofTested(life=Exponential(rate=0.01), test_interval=interval, **options)


def test_the_average_of_parts_tested_together_is_not_the_product_of_their_averages():
    exact = integrate.quad(lambda t: (1 - math.exp(-0.01 * t)) ** 2, 0, 10)[0] / 10
    assert steady_state(Parallel([channel(), channel()]))["unavailability"] == pytest.approx(exact, rel=1e-9)


def test_fixed_cycles_stay_in_step():
    model = Parallel([Unit(life=3, repair=1), Unit(life=3, repair=1), unit(0.5)])
    request = make_request(model, None, None, 1e-4)
    joint = Planner()._split(request).ways["availability"].joint
    assert sorted(sum(kind == "mode" for kind, _ in each.part) for each in joint) == [1, 2]
    assert len(explain(model, 10).parts) == 3


def test_the_average_over_many_calendars():
    intervals = [7, 10, 11, 13, 17, 20]
    model = Series([Parallel([channel(each), channel(each)]) for each in intervals])

    def down(t):
        return 1 - math.prod(1 - math.expm1(-0.01 * (t % each)) ** 2 for each in intervals)

    result = solve(model, [0, 5, 41.5], ["pfd"], rtol=1e-6)
    exact = [0] + [integrate.quad(down, 0, t, points=range(1, int(t)), limit=200)[0] / t for t in (5, 41.5)]
    assert "integrated over time" in result.notes[0]
    assert_within_error(result, "pfd", exact)


def test_the_long_run_of_many_calendars_is_the_average_over_their_common_cycle():
    intervals, misses = [4, 6, 12, 3, 6], [0, 0, 0.6, 0, 0.9]
    pairs = [
        Parallel([channel(each, detection=1 - miss) for _ in range(2)])
        for each, miss in zip(intervals, misses, strict=True)
    ]

    def down(t):
        kept = np.exp(-0.01 * np.array(intervals)) * misses
        after_test = (1 - np.array(misses)) / (1 - kept)
        return 1 - 0.999 * np.prod(1 - (1 - after_test * np.exp(-0.01 * (t % np.array(intervals)))) ** 2)

    result = steady_state(Series([*pairs, unit(0.001)]), ["unavailability"], rtol=1e-6)
    assert "11 independent parts" in result.notes[0]
    assert_within_error(result, "unavailability", integrate.quad(down, 0, 12, points=range(1, 12))[0] / 12)


def test_a_frequency_that_starts_infinite():
    def early():
        return Unit(life=Weibull(shape=0.5, scale=100))

    assert (
        solve(Series([early(), early()]), [0, 1], ["failure_frequency"], rtol=1e-2)["failure_frequency"][0] == math.inf
    )
    assert solve(Parallel([early(), early()]), [0, 1], ["failure_frequency"], rtol=1e-2)["failure_frequency"][0] == 0


def test_a_narrow_pulse_between_the_nodes_is_not_missed():
    class Window(Component):
        shut = Mode(initial=True)
        ajar = Mode()
        over = Mode()
        open = shut.to(ajar, when=now >= 61.2)
        close = ajar.to(over, when=now >= 61.3)
        part, twin, third = (Unit(life=Weibull(shape=2, scale=100)) for _ in range(3))

    model = Window()
    result = solve(
        model,
        100,
        {"time": Cumulative(Probability(model.ajar & model.part.up & model.twin.up & model.third.up))},
        rtol=1e-3,
    )
    assert "integrated over time" in result.notes[0]
    assert_within_error(result, "time", integrate.quad(lambda t: math.exp(-3 * (t / 100) ** 2), 61.2, 61.3)[0])


def test_parts_that_never_come_back_give_reliability_and_mttf():
    scales = np.arange(10, 16)
    model = KOutOfN(5, [Unit(life=Weibull(shape=2, scale=scale)) for scale in scales.tolist()])

    def reliability(t):
        alive = np.exp(-((t / scales) ** 2))
        return alive.prod() + sum((1 - alive[k]) * np.delete(alive, k).prod() for k in range(6))

    assert_within_error(solve(model, [3, 9], ["reliability"]), "reliability", [reliability(3), reliability(9)])
    assert_within_error(steady_state(model, ["mttf"]), "mttf", integrate.quad(reliability, 0, 200, epsabs=1e-12)[0])


def test_a_rare_long_life_counts_in_the_mttf():
    class Lucky(Component):
        usual = Mode(initial=1 - 1e-6)
        lucky = Mode(initial=1e-6)
        down = Mode()
        fail = usual.to(down, after=Gamma(shape=2, scale=1))
        fail_late = lucky.to(down, rate=1e-6)
        up = ~down

    brief = [Unit(life=Weibull(shape=2, scale=1e-6)) for _ in range(2)]  # too many clocks to solve together
    result = steady_state(Parallel([Lucky(), Unit(life=Exponential(rate=1)), *brief]), ["mttf"], rtol=1e-3)
    assert "integrated over time" in result.notes[0]
    assert_within_error(result, "mttf", (1 - 1e-6) * 2.25 + 1e-6 * (1e6 + 1 - 1 / (1 + 1e-6)))


def test_mttf_is_infinite_if_a_part_may_never_fail():
    model = Parallel([*(Unit(life=Weibull(shape=2, scale=1)) for _ in range(3)), Unit(life=Exponential(rate=0))])
    assert steady_state(model, ["mttf"])["mttf"] == math.inf


def test_reliability_of_repairable_parts_factors_only_in_series(agrees):
    model = Series([Parallel([unit(0.1), unit(0.2)]), Parallel([unit(0.3), unit(0.3)])])
    measures = {"reliability": "reliability", "mean": Average(Reached(~model.up))}
    agrees(model, [1, 6], measures)
    assert sorted(map(len, explain(model, 6, ["reliability"]).parts)) == [2, 2]
    raced = {"first": Reached(~model.parts[0].up, before=~model.parts[1].up)}
    assert len(explain(model, 6, raced).parts) <= 1
