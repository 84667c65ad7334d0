import math

import numpy as np
import pytest
from scipy import integrate
from scipy.linalg import expm

from pdmpdsl import (
    Cumulative,
    Exponential,
    Frequency,
    Mean,
    Parallel,
    ProofTested,
    Unit,
    Weibull,
    solve,
    steady_state,
)
from pdmpdsl.process.flattening.flatten import flatten

WEAR = Weibull(shape=2, scale=1)


def test_a_unit_without_repair_stays_failed():
    times = np.array([0.2, 1, 2])
    assert solve(Unit(life=WEAR), times)["availability"] == pytest.approx(np.exp(-(times**2)), abs=1e-4)


def test_a_unit_that_starts_old():
    times = np.array([0.2, 1])
    result = solve(Unit(life=WEAR, initial_age=0.7), times)
    assert result["availability"] == pytest.approx(np.exp(0.7**2 - (times + 0.7) ** 2), abs=1e-4)


def test_a_repair_renews_a_unit_that_started_old():
    result = steady_state(Unit(life=Weibull(shape=2, mean=9), repair=Exponential(mean=1), initial_age=5))
    assert result["availability"] == pytest.approx(0.9, rel=1e-4)


def test_instant_replacement_by_age_and_its_cost():
    model = Unit(life=WEAR, repair=Exponential(mean=0.1), replace_at=0.5, failure_cost=10, replacement_cost=1)
    survival = math.exp(-0.25)
    cycle = integrate.quad(lambda age: math.exp(-(age**2)), 0, 0.5)[0] + 0.1 * (1 - survival)
    result = steady_state(model)
    assert result["unavailability"] == pytest.approx(0.1 * (1 - survival) / cycle, rel=1e-4)
    assert result["cost"] == pytest.approx((10 * (1 - survival) + survival) / cycle, rel=1e-4)


@pytest.mark.parametrize("kijima", [1, 2])
def test_minimal_repair_gives_a_poisson_process(kijima):
    model = Unit(life=WEAR, repair=0, repair_effect=0, kijima=kijima, initial_age=0.5)
    result = solve(model, 1.5, measures={"failures": Cumulative(Frequency(model.fail))}, rtol=3e-3)
    assert result["failures"] == pytest.approx([2**2 - 0.5**2], rel=1e-2)


@pytest.mark.parametrize("kijima", [1, 2])
def test_virtual_age_against_a_direct_simulation(kijima):
    generator, histories = np.random.default_rng(1), 400_000
    clock, age, failures = np.zeros(histories), np.zeros(histories), np.zeros(histories)
    while clock.min() <= 2:
        life = np.sqrt(age**2 + generator.exponential(size=histories)) - age
        clock += life
        failures += clock <= 2
        clock += generator.exponential(0.1, histories)
        age = age + 0.4 * life if kijima == 1 else 0.4 * (age + life)
    model = Unit(life=WEAR, repair=Exponential(mean=0.1), repair_effect=0.6, kijima=kijima)
    result = solve(model, 2, measures={"failures": Cumulative(Frequency(model.fail))}, rtol=2e-3)
    assert result["failures"][0] == pytest.approx(failures.mean(), abs=2 * result.error["failures"][0] + 0.006)


def test_replacement_clears_the_virtual_age():
    # Minimal repairs that take no time, and a new unit at age 2: four failures in every two hours.
    model = Unit(life=WEAR, repair=0, repair_effect=0, replace_at=2)
    result = solve(model, 5, measures={"failures": Cumulative(Frequency(model.fail))}, rtol=3e-3)
    assert result["failures"] == pytest.approx([4 + 4 + 1], rel=1e-2)


def test_a_subclass_can_fix_any_option():
    class Pump(Unit):
        life = WEAR
        repair = Exponential(mean=0.1)
        replace_at = 0.5

    written_out = Unit(life=WEAR, repair=Exponential(mean=0.3), replace_at=0.5)
    assert flatten(Pump(repair=Exponential(mean=0.3))).numeric.transitions == flatten(written_out).numeric.transitions


def channel(**options):
    return ProofTested(life=Exponential(rate=0.01), test_interval=10, **options)


def test_average_probability_of_failure_on_demand():
    exact = 1 - (1 - math.exp(-0.1)) / 0.1
    assert steady_state(channel(), measures=["pfd"])["pfd"] == pytest.approx(exact, rel=1e-4)
    assert solve(channel(), 30, measures=["pfd"])["pfd"] == pytest.approx([exact], rel=1e-4)


def test_staggered_tests():
    exact = integrate.quad(lambda t: math.expm1(-0.01 * t) * math.expm1(-0.01 * (t + 5)), 0, 5)[0] / 5
    assert steady_state(Parallel([channel(), channel(first_test=5)]))["unavailability"] == pytest.approx(
        exact, rel=1e-4
    )


def test_imperfect_tests_and_detected_failures():
    # up, hidden, beyond the tests' coverage, in repair
    generator = np.array([[-0.06, 0.007, 0.003, 0.05], [0, 0, 0, 0], [0, 0, 0, 0], [0.5, 0, 0, -0.5]])
    test = np.array([[1, 0, 0, 0], [0, 0.2, 0, 0.8], [0, 0, 1, 0], [0, 0, 0, 1]])
    overhaul = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1]])
    state, expected = np.eye(4)[0], []
    for period in range(1, 6):
        expected.append(1 - (state @ expm(7 * generator))[0])
        state = state @ expm(10 * generator) @ (overhaul if period == 3 else test)
    model = channel(
        repair=Exponential(rate=0.5),
        detected_life=Exponential(rate=0.05),
        detection=0.8,
        coverage=0.7,
        overhaul_interval=30,
    )
    assert solve(model, [7, 17, 27, 37, 47], rtol=1e-6)["unavailability"] == pytest.approx(expected, rel=1e-5)


def test_tests_are_paid_for_whatever_they_find():
    model = channel(test_cost=50, failure_cost=200)
    assert steady_state(model)["cost"] == pytest.approx((50 + 200 * (1 - math.exp(-0.1))) / 10, rel=1e-4)


def test_a_hidden_failure_holds_no_crew():
    model = Parallel([channel(repair=Exponential(mean=1)) for _ in range(2)], crews=1)
    result = solve(model, [9, 10], measures={"busy": Mean(model.busy)})
    assert result["busy"] == pytest.approx([0, 1 - math.exp(-0.2)], abs=1e-4)


def test_beta_applies_to_hidden_and_detected_failures_alike():
    parts = [channel(repair=8, detected_life=Exponential(rate=0.05)) for _ in range(2)]
    shocks = [each for each in flatten(Parallel(parts, beta=0.1)).numeric.transitions if each.fire]
    assert {each.fire[1]: each.value.value for each in shocks} == pytest.approx(
        {"parts[1].fail": 0.001, "parts[1].fail_detected": 0.005}
    )
