"""Plants that are far too large to solve whole, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate

from pdmpdsl import (
    Component,
    Cumulative,
    Exponential,
    FiniteVolume,
    Frequency,
    Mode,
    Parallel,
    Probability,
    ProofTested,
    Series,
    Unit,
    Weibull,
    solve,
    steady_state,
)


def assert_within_error(result, name, exact):
    assert np.all(np.abs(result[name] - exact) <= result.error[name] + 1e-13 * abs(exact))


def test_failures_shift_the_cycle_of_age_replacement_so_its_long_run_factors():
    scales, age, repair, replacement = range(1000, 1400, 50), 600, 24, 4
    units = [
        Unit(life=Weibull(shape=2.5, scale=scale), repair=repair, replace_at=age, replacement=replacement)
        for scale in scales
    ]

    def availability(scale):
        uptime = integrate.quad(lambda t: math.exp(-((t / scale) ** 2.5)), 0, age, epsrel=1e-13)[0]
        survives = math.exp(-((age / scale) ** 2.5))
        return uptime / (uptime + survives * replacement + (1 - survives) * repair)

    result = steady_state(Series(units), ["availability"], FiniteVolume())
    assert_within_error(result, "availability", math.prod(map(availability, scales)))


def test_proof_tests_cause_no_failures_so_failures_are_counted_by_parts():
    rates, interval = np.linspace(1e-5, 3e-5, 12), 5000
    pairs = [[ProofTested(life=Exponential(rate=rate), test_interval=interval) for _ in range(2)] for rate in rates]
    plant = Series([Parallel(pair) for pair in pairs])
    by_interval = 1 - np.prod(1 - np.expm1(-rates * interval) ** 2)
    totals = solve(plant, 3 * interval, {"failures": Cumulative(Frequency(~plant.up))}, FiniteVolume())
    assert_within_error(totals, "failures", 3 * by_interval)
    long_run = steady_state(plant, ["failure_frequency"], FiniteVolume())
    assert_within_error(long_run, "failure_frequency", by_interval / interval)


def test_a_fleet_of_unlike_capacities_has_the_law_of_their_convolution():
    capacities = [12, 20, 50, 76, 100, 155, 197, 350] * 3
    life, repair, demand = Weibull(shape=1.5, mean=1900), Exponential(mean=100), 2500
    fleet = Parallel([Unit(life=life, repair=repair, capacity=each) for each in capacities], demand=demand)
    law = np.ones(1)
    for each in capacities:
        law = np.convolve(law, [0.05, *[0] * (each - 1), 0.95])
    measures = {"served": "production", "short": Probability(fleet.output < demand)}
    result = steady_state(fleet, measures, FiniteVolume())
    assert_within_error(result, "served", law @ np.minimum(np.arange(len(law)) / demand, 1))
    assert_within_error(result, "short", law[:demand].sum())


class Lemon(Component):
    """Turns out sound for good, or breaks down again and again."""

    new = Mode(initial=True)
    sound = Mode()
    flawed = Mode()
    broken = Mode()

    run_in = new.to({sound: 0.6, flawed: 0.4}, rate=0.5)
    fail = flawed.to(broken, rate=0.4)
    restore = broken.to(flawed, rate=1)

    up = ~broken


@pytest.mark.parametrize("decompose", [False, True])
def test_a_stiff_chain_with_two_closed_classes_keeps_its_digits(decompose):
    model = Parallel([Lemon(), Unit(life=Exponential(rate=1e-4), repair=Exponential(rate=30))])
    result = steady_state(model, ["unavailability"], FiniteVolume(decompose=decompose))
    assert_within_error(result, "unavailability", 1e-4 / (30 + 1e-4) * 0.4 * 0.4 / 1.4)


def test_nothing_is_counted_by_time_zero_though_the_frequency_is_infinite():
    line = Series([Unit(life=Weibull(shape=0.5, scale=scale), repair=Exponential(mean=1)) for scale in (100, 200)])
    result = solve(line, 0, {"failures": Cumulative(Frequency(~line.up))}, FiniteVolume())
    assert result["failures"] == 0
