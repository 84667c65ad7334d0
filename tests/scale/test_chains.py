import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats

from models.priority_repair import R5, bank
from models.workstation_cluster import Cluster
from pdmpdsl import (
    Component,
    Cumulative,
    Every,
    FiniteVolume,
    Frequency,
    Jump,
    LimitError,
    Mean,
    MeanTimeTo,
    Mode,
    ModelError,
    Parameter,
    Probability,
    Reached,
    UnsupportedModelError,
    Variable,
    explain,
    solve,
    steady_state,
)
from pdmpdsl.engines import settings
from pdmpdsl.engines.finite_volume.expansion import engine as expansion
from pdmpdsl.engines.markov_chain import chain, transient


def assert_within_error(result, name, exact, rounding=1e-11):
    assert np.all(np.abs(result[name] - exact) <= result.error[name] + rounding * np.abs(exact))


def test_r5():
    assert_within_error(solve(R5, 100), "unavailability", 8.43477508e-4, 1e-9)
    assert_within_error(steady_state(R5, rtol=1e-7), "unavailability", 8.43501662e-4, 1e-9)


@pytest.mark.parametrize(("lump", "states"), [(False, 276), (True, 147)])
def test_r8(lump, states):
    model, method = Cluster(n=2), FiniteVolume(lump=lump)
    assert explain(model, None, ["premium"], method).modes == states
    assert_within_error(steady_state(model, ["premium"], method, 1e-8), "premium", 0.9999615335623628, 1e-15)
    assert_within_error(solve(model, 2000, ["below_minimum"], method), "below_minimum", 0.001158395575, 1e-9)


class Walk(Component):
    """Three coupled counters. The chain is reversible, so its long run is a product of geometric laws."""

    size = Parameter(11)
    load = Parameter(0.05)
    x = Variable(initial=0, bounds=(0, size))
    y = Variable(initial=0, bounds=(0, size))
    z = Variable(initial=0, bounds=(0, size))

    more_x = Jump(rate=load * (1 + y), reset={x: x + 1})
    less_x = Jump(rate=1 + y, reset={x: x - 1})
    more_y = Jump(rate=2 * load * (1 + z), reset={y: y + 1})
    less_y = Jump(rate=2 * (1 + z), reset={y: y - 1})
    more_z = Jump(rate=3 * load * (1 + x), reset={z: z + 1})
    less_z = Jump(rate=3 * (1 + x), reset={z: z - 1})

    full = Probability((x >= size) & (y >= size))
    filling = Frequency(x >= size)
    total = Mean(x + y + z)


@pytest.fixture(params=["direct", "iterative"])
def either_solver(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(chain, "_CHEAP_ELIMINATION", 0)


@pytest.mark.parametrize("load", [0.05, 0.9, 8])
def test_rare_probabilities_keep_their_digits_in_the_long_run(load, either_solver):
    law = load ** np.arange(12.0) / np.sum(load ** np.arange(12.0))
    result, mean = steady_state(Walk(load=load), rtol=1e-6), law @ np.arange(12)
    assert_within_error(result, "full", law[-1] ** 2)
    assert_within_error(result, "total", 3 * mean)
    assert_within_error(result, "filling", law[-1] * (1 + mean))


def test_a_mean_time_of_1e13_and_a_race(either_solver, plain):
    model = Walk(size=5, load=0.003)
    measures = {"time": MeanTimeTo(model.x >= 5), "race": Reached(model.x >= 5, before=model.y >= 5)}
    found = steady_state(model, measures, rtol=1e-7)
    expected = plain(model, None, measures)
    assert found["time"] > 1e12
    assert_within_error(found, "time", expected["time"], 1e-10)
    assert_within_error(found, "race", expected["race"], 1e-10)


class Fated(Walk):
    """It ends in one of two closed classes."""

    undecided = Mode(initial=True)
    calm = Mode()
    wild = Mode()
    settle = undecided.to({calm: 0.3, wild: 0.7}, rate=lambda walk: 0.01 * (1 + walk.x))
    load = Parameter(lambda walk: 0.5 + 0.4 * walk.wild)
    never = MeanTimeTo(lambda walk: walk.calm & (walk.x >= 4))


def test_several_closed_classes_count_with_their_chances(either_solver):
    means = [np.average(np.arange(5), weights=load ** np.arange(5)) for load in (0.5, 0.9)]
    result = steady_state(Fated(size=4), ["total", "never"], rtol=1e-7)
    assert_within_error(result, "total", 3 * (0.3 * means[0] + 0.7 * means[1]))
    assert result["never"] == np.inf


class Arrivals(Component):
    count = Variable(initial=0, bounds=(0, 400))
    arrive = Jump(rate=2, reset={count: count + 1})
    clear = Jump(at=Every(10), reset={count: 0})


def test_uniformisation_gives_rare_tails_and_counts_across_a_calendar():
    model, times = Arrivals(), np.array([0, 4, 10, 19.5])
    measures = {
        "many": Probability(model.count >= 90),
        "events": Cumulative(Frequency(model.arrive) + Frequency(model.clear)),
    }
    result = solve(model, times, measures, rtol=1e-8)
    assert "uniformisation" in result.notes[0]
    assert_within_error(result, "many", stats.poisson.sf(89, 2 * (times % 10)))
    assert_within_error(result, "events", 2 * times + times // 10)
    assert_within_error(steady_state(model, {"count": Mean(model.count)}), "count", 10)


class Stiff(Component):
    """A count that drifts slowly, beside a switch that flips a million times faster."""

    count = Variable(initial=0, bounds=(0, 1500))
    on = Mode(initial=True)
    off = Mode()
    flip = on.to(off, rate=1e4)
    flop = off.to(on, rate=1e4 + count)
    grow = Jump(rate=0.02 * on, reset={count: count + 1})
    shrink = Jump(rate=0.02 * count, reset={count: count - 1})
    many = Probability(count >= 4)


@cache
def stiff_reference(time, size=25):
    count = np.arange(size)
    rates = np.kron(np.diag(0.02 * count[1:], -1), np.eye(2)) + np.kron(np.eye(size, k=1), [[0.02, 0], [0, 0]])
    rates += np.kron(np.eye(size), [[0, 1e4], [0, 0]]) + np.kron(np.diag(1e4 + count), [[0, 0], [1, 0]])
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0, 8:].sum()


@pytest.mark.parametrize("truncates", [True, False])
def test_a_stiff_chain_takes_implicit_steps(truncates, monkeypatch):
    if not truncates:
        monkeypatch.setattr(transient, "_likely_states", lambda *_: ())
    result = solve(Stiff(), [30, 200])
    assert ("likeliest" in result.notes[0]) == truncates
    assert_within_error(result, "many", [stiff_reference(30), stiff_reference(200)], 1e-8)


@pytest.mark.parametrize(("limit", "value"), [("max_modes", 5000), ("max_memory", 3e6)])
def test_limits_are_met_before_the_memory_is_taken(limit, value, monkeypatch):
    monkeypatch.setattr(expansion, "obstacle", lambda _: "it would keep only the likely states.")
    with pytest.raises(LimitError, match=limit):
        steady_state(bank(38, 40), method=FiniteVolume(**{limit: value}))


def test_a_negative_rate_names_its_transition_and_state():
    class Wrong(Component):
        count = Variable(initial=0, bounds=(0, 100))
        grow = Jump(rate=40.5 - count, reset={count: count + 1})
        level = Mean(count)

    with pytest.raises(ModelError, match=r"Wrong.grow: its rate .* is negative .*count = 41"):
        solve(Wrong(), 1)


def test_an_endless_loop_names_its_jumps():
    class Restless(Arrivals):
        here = Mode(initial=True)
        there = Mode()
        go = here.to(there, when=lambda self: self.count > 50)
        come = there.to(here, when=lambda self: self.count > 50)
        away = Probability(there)

    with pytest.raises(ModelError, match="go, come set each other off"):
        solve(Restless(), 1)


def test_a_small_chain_does_not_import_numba():
    code = "import sys, pdmpdsl; from models.priority_repair import bank; pdmpdsl.steady_state(bank(7, 9)); "
    code += "pdmpdsl.solve(bank(7, 9), 100); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=__file__.rpartition("tests")[0]).returncode == 0


class Refill(Component):
    """Forced jumps put back the stock one item at a time."""

    idle = Mode(initial=True)
    filling = Mode()
    stock = Variable(initial=0, bounds=(0, 500))
    wanted = Parameter(500)

    order = idle.to(filling, rate=1, guard=stock == 0)
    add_one = filling.to(filling, when=stock < wanted, reset={stock: stock + 1})
    finish = filling.to(idle, when=stock >= wanted)

    level = Mean(stock)


def test_a_long_chain_of_forced_jumps_is_told_from_an_endless_one():
    assert_within_error(solve(Refill(), 1, method=FiniteVolume()), "level", 500 * (1 - np.exp(-1)))
    with pytest.raises(ModelError, match="the forced jumps add_one set each other off"):
        solve(Refill(wanted=501), 1, method=FiniteVolume())


def test_retries_that_branch_within_one_instant_are_refused():
    class Starter(Component):
        idle = Mode(initial=True)
        trying = Mode()
        stalled = Mode()
        flooded = Mode()
        starts = Variable(initial=0, bounds=(0, 50))

        call = idle.to(trying, rate=1, reset={starts: starts + 1})
        attempt = trying.to({stalled: 0.3, flooded: 0.3, idle: 0.4}, when=True)
        retry = stalled.to(trying, when=True)
        drain = flooded.to(trying, when=True)

        count = Mean(starts)

    with pytest.raises(UnsupportedModelError, match="can repeat within one instant"):
        solve(Starter(), 1, method=FiniteVolume())


def test_exploring_ends_near_the_time_limit(monkeypatch):
    monkeypatch.setattr(settings, "_LEAST_SECONDS", 0)
    with pytest.raises(LimitError, match="time_limit"):
        solve(Walk(size=100), 1, {"x": Mean(lambda walk: walk.x)}, FiniteVolume(time_limit=0.01))
