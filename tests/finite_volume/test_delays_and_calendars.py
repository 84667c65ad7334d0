"""Fixed delays, calendar jumps and travelling atoms against closed forms."""

import math

import numpy as np
import pytest
from scipy.stats import poisson

from models.proof_test import H4
from models.safety_function import one_out_of_two, two_out_of_three
from pdmpdsl import (
    Average,
    Component,
    Cumulative,
    Every,
    FiniteVolume,
    Flow,
    Frequency,
    Jump,
    Mean,
    Mode,
    Probability,
    UnsupportedModelError,
    Variable,
    Weibull,
    solve,
    steady_state,
    with_parameters,
)


class FixedRepair(Component):
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, rate=0.05)
    repair = down.to(up, after=10)
    repairs = Frequency(repair)


def availability(t):
    """Up at t after k repairs: k failures in a running time of t - 10 k."""
    return sum(poisson.pmf(k, 0.05 * (t - 10 * k)) for k in range(int(t // 10) + 1)) if t >= 0 else 0.0


def test_a_fixed_repair_is_exact_at_its_kinks(keeps_promise):
    times = np.linspace(0, 60, 61)
    result = solve(FixedRepair(), times, rtol=1e-7)
    keeps_promise(result, "availability", [availability(t) for t in times])
    keeps_promise(result, "repairs", [0.05 * availability(t - 10) for t in times])
    keeps_promise(steady_state(FixedRepair()), "unavailability", 1 / 3)


def test_age_replacement_steps_and_returns(keeps_promise):
    class Replaced(Component):
        up = Mode(initial=True)
        failed = Mode()
        stopped = Mode()
        fail = up.to(failed, after=Weibull(shape=3, scale=10))
        stop = up.to(stopped, after=5)
        restart = stopped.to(up, rate=1)
        in_stop = Probability(stopped)

    # Until t = 10, only the first stop can have happened; at t = 10 the second wave begins.
    times = np.array([4.999, 5, 7, 10])
    expected = math.exp(-0.125) * np.exp(5 - times) * (times >= 5)
    keeps_promise(solve(Replaced(), times, rtol=1e-6), "in_stop", expected)


def test_a_thermostat_cycle_is_not_smeared(keeps_promise):
    class Cycle(Component):
        x = Variable(initial=0)
        rising = Mode(initial=True)
        falling = Mode()
        broken = Mode()
        top = rising.to(falling, when=x >= 1)
        bottom = falling.to(rising, when=x <= 0)
        wear = rising.to(broken, rate=0.01)
        motion = Flow(x, rising - falling)
        is_rising = Probability(rising)
        turns = Cumulative(Frequency(top))

    result = solve(Cycle(), [0.5, 40.999, 41.001], rtol=1e-6)
    keeps_promise(result, "is_rising", [math.exp(-0.005), math.exp(-0.01 * 20.999), 0])
    survivals = np.exp(-0.01 * np.arange(1, 22))
    keeps_promise(result, "turns", [0, survivals[:-1].sum(), survivals.sum()])


def test_a_calendar_jump_launches_a_delay(keeps_promise):
    class Overhauled(Component):
        up = Mode(initial=True)
        down = Mode()
        stop = up.to(down, at=Every(10))
        restart = down.to(up, after=2)
        downtime = Average(Probability(down))

    result = solve(Overhauled(), [9.99, 10, 11.99, 12, 35])
    keeps_promise(result, "unavailability", [0, 1, 1, 0, 0])
    assert result["downtime"][-1] == pytest.approx(6 / 35)
    keeps_promise(steady_state(Overhauled()), "unavailability", 0.2)


def test_the_value_at_a_calendar_instant_is_that_after_the_jump(keeps_promise):
    class Topped(Component):
        level = Variable(initial=4, bounds=(0, 4))
        use = Flow(level, -1)
        refill = Jump(at=Every(5), reset={level: 4})
        full = Probability(level >= 4)
        mean = Mean(level)

    result = solve(Topped(), [0, 1, 4.5, 5, 6])
    keeps_promise(result, "full", [1, 0, 0, 1, 0])
    keeps_promise(result, "mean", [4, 3, 0, 4, 3])


@pytest.mark.parametrize(("interval", "expected"), [(4020, 0.817508), (120, 0.645377)])
def test_proof_tested_unit(interval, expected, keeps_promise):
    keeps_promise(solve(with_parameters(H4, {"test_interval": interval}), [8760]), "unavailability", expected, 5e-7)


@pytest.mark.parametrize(("model", "expected"), [(one_out_of_two, 1.0332e-3), (two_out_of_three, 2.1860e-3)])
def test_safety_function(model, expected, keeps_promise):
    keeps_promise(solve(model, [87_600], measures=["pfd"]), "pfd", expected, 5e-8)


def test_the_long_run_of_a_periodic_model_is_its_cycle_average(keeps_promise):
    class Tested(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=0.02)
        test = down.to(up, at=Every(30, first=100))

    result = steady_state(Tested(), measures=["unavailability", "failure_frequency", "mttf"])
    keeps_promise(result, "unavailability", 1 - (1 - math.exp(-0.6)) / 0.6)
    keeps_promise(result, "failure_frequency", (1 - math.exp(-0.6)) / 30)
    keeps_promise(result, "mttf", 50)


def test_delays_that_end_together_after_a_random_start_are_refused_by_meshes():
    class Twins(Component):
        a = FixedRepair()
        b = FixedRepair()
        shock = Jump(rate=0.01, fire=[a.fail, b.fail])
        up = a.up | b.up

    with pytest.raises(UnsupportedModelError, match="reach their thresholds together"):
        steady_state(Twins(), method=FiniteVolume(transform=False))
