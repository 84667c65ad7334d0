"""Flows, bounds and resets against closed forms."""

import math

import numpy as np
import pytest
import scipy.stats
import sympy
from scipy.integrate import quad
from scipy.linalg import expm

from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    Flow,
    Frequency,
    Jump,
    Mean,
    MeanTimeTo,
    Mode,
    Probability,
    Reached,
    Uniform,
    Variable,
    Weibull,
    now,
    solve,
    steady_state,
    where,
)


def test_a_damped_rotation_that_does_not_separate(keeps_promise):
    class Spiral(Component):
        x = Variable(initial=Uniform(low=0.5, high=1.5))
        y = Variable(initial=0)
        turn_x = Flow(x, -y - 0.2 * x)
        turn_y = Flow(y, x - 0.2 * y)
        restart = Jump(rate=0.3, reset={x: 1, y: 0})
        mean_x = Mean(x)

    times = np.array([1.0, 2.5])
    moments = np.array([[-0.5, -1, 0.3], [1, -0.5, 0], [0, 0, 0]])
    keeps_promise(solve(Spiral(), times, rtol=1e-3), "mean_x", [(expm(moments * t) @ [1, 0, 1])[0] for t in times])


def test_a_store_has_atoms_at_both_bounds(keeps_promise):
    class Store(Component):
        level = Variable(initial=0, bounds=(0, 3))
        filling = Mode(initial=True)
        draining = Mode()
        turn_down = filling.to(draining, rate=1)
        turn_up = draining.to(filling, rate=1)
        balance = Flow(level, where(filling, 1, -1))
        empty = Probability(level <= 0)
        not_negative = Probability(level >= 0)
        runs_dry = Frequency(level <= 0)
        time_to_fill = MeanTimeTo(level >= 3)

    # The density is flat, and equal in each mode to the mass of each atom.
    result = steady_state(Store())
    keeps_promise(result, "empty", 1 / 8)
    keeps_promise(result, "not_negative", 1)
    keeps_promise(result, "runs_dry", 1 / 8)
    keeps_promise(result, "time_to_fill", 3**2 + 2 * 3)
    assert result.marginal("level").atoms == pytest.approx({0: 1 / 8, 3: 1 / 8})


def test_a_variable_stays_on_a_threshold_that_the_flow_points_at(keeps_promise):
    class Regulated(Component):
        x = Variable(initial=Uniform(low=0, high=4))
        control = Flow(x, where(x < 1, 1, -2))
        on_target = Probability(x == 1)

    times = np.array([0.25, 0.5, 1.25, 2])
    keeps_promise(
        solve(Regulated(), times, rtol=1e-3), "on_target", (np.minimum(times, 1) + np.minimum(2 * times, 3)) / 4
    )


def test_a_draining_tank_does_empty(keeps_promise):
    class Torricelli(Component):
        level = Variable(initial=1, bounds=(0, 1))
        drain = Flow(level, -sympy.sqrt(level))
        refill = Jump(rate=0.5, reset={level: 1})
        empty = Probability(level <= 0)

    keeps_promise(steady_state(Torricelli(), rtol=1e-3), "empty", math.exp(-0.5 * 2))


def test_shocks_that_add_up_to_a_failure(keeps_promise):
    class Shocks(Component):
        damage = Variable(initial=0)
        up = Mode(initial=True)
        down = Mode()
        shock = Jump(rate=2, reset={damage: damage + Exponential(mean=1)})
        fail = up.to(down, when=damage > 4)

    times, counts = np.array([1.0, 3]), np.arange(1, 80)
    expected = [scipy.stats.poisson(2 * t).pmf(counts) @ scipy.stats.gamma(counts).sf(4) for t in times]
    keeps_promise(solve(Shocks(), times), "unavailability", expected)
    keeps_promise(steady_state(Shocks(), measures=["mttf"]), "mttf", (1 + 4) / 2)


def test_a_reset_beyond_a_bound_lands_on_it(keeps_promise):
    class Workload(Component):
        work = Variable(initial=0, bounds=(0, None))
        arrival = Jump(rate=1, reset={work: work + Exponential(mean=0.5)})
        service = Flow(work, -1)
        idle = Probability(work <= 0)
        mean = Mean(work)

    result = steady_state(Workload())
    keeps_promise(result, "idle", 0.5)
    keeps_promise(result, "mean", 0.5)

    class Withdrawals(Component):
        stock = Variable(initial=1, bounds=(0, 1))
        demand = Jump(rate=1, reset={stock: stock - Exponential(mean=1)})
        time_to_empty = MeanTimeTo(stock <= 0)

    keeps_promise(steady_state(Withdrawals()), "time_to_empty", 2)


def test_minimal_repair_keeps_the_age(keeps_promise):
    class Patched(Component):
        age = Variable(initial=0)
        running = Mode(initial=True)
        fail = running.to(running, after=Weibull(shape=1.5, scale=10), clock=age)
        failures = Cumulative(Frequency(fail))

    times = np.array([5.0, 30])
    keeps_promise(solve(Patched(), times), "failures", (times / 10) ** 1.5)


def test_an_unbounded_counter(keeps_promise):
    class Queue(Component):
        waiting = Variable(initial=0)
        arrive = Jump(rate=0.8, reset={waiting: waiting + 1})
        leave = Jump(rate=1, guard=waiting > 0, reset={waiting: waiting - 1})
        mean = Mean(waiting)
        long = Probability(waiting >= 60)

    result = steady_state(Queue())
    keeps_promise(result, "mean", 4)
    keeps_promise(result, "long", 0.8**60)


def test_rates_that_follow_the_time(keeps_promise):
    class Seasonal(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=0.1 * (1 + sympy.sin(now)) * where(now > 4, 2, 1))
        failed = Reached(down)

    def total(t):
        return quad(lambda s: 0.1 * (1 + math.sin(s)) * (2 if s > 4 else 1), 0, t, points=[min(4, t)])[0]

    times = [1, 4, 9]
    keeps_promise(solve(Seasonal(), times, rtol=1e-6), "failed", [1 - math.exp(-total(t)) for t in times])


def test_a_flow_that_follows_the_time(keeps_promise):
    class Tide(Component):
        x = Variable(initial=0)
        running = Mode(initial=True)
        stopped = Mode()
        stop = running.to(stopped, rate=0.2)
        drift = Flow(x, sympy.cos(now), during=running)
        mean = Mean(x)

    expected = [quad(lambda s: math.cos(s) * math.exp(-0.2 * s), 0, t)[0] for t in (1, 4)]
    keeps_promise(solve(Tide(), [1, 4], rtol=1e-3), "mean", expected)


@pytest.mark.parametrize("shape", [0.5, 1.5])
def test_failure_frequency_starts_as_the_density(shape, keeps_promise):
    class Once(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, after=Weibull(shape=shape, scale=100))

    times = np.linspace(1, 300, 40)
    result = solve(Once(), times, measures=["failure_frequency"], rtol=1e-6)
    keeps_promise(result, "failure_frequency", scipy.stats.weibull_min(shape, scale=100).pdf(times))
