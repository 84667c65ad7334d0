"""Many independent units on one calendar, however it is written."""

import numpy as np
import pytest
from scipy.linalg import expm

from pdmpdsl import (
    Component,
    ConvergenceWarning,
    Cumulative,
    FiniteVolume,
    Mode,
    MonteCarlo,
    Parallel,
    Probability,
    Series,
    now,
    solve,
    steady_state,
)

RATES = 1e-3 * (1 + np.arange(8) / 10)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def unit(failure_rate, **repair):
    class Pump(Component):
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, rate=failure_rate)
        mend = down.to(up, **repair)

    return Pump()


def integral(curve, edges):
    middles, halves = (np.add(edges[1:], edges[:-1]) / 2)[:, None], np.diff(edges)[:, None] / 2
    return (halves * WEIGHTS * curve(middles + halves * NODES)).sum()


def assert_gives(result, name, truth):
    assert result.converged and not result.statistical
    assert np.all(np.abs(result[name] - truth) <= result.error[name] + 1e-10 * np.abs(truth))


def weekday_plant():
    weekday = (now // 24) % 7 < 5
    return Series([Parallel([unit(each, rate=0.1, guard=weekday) for _ in range(2)]) for each in RATES])


def test_no_repairs_at_the_weekend_in_the_long_run():
    def down(rate, times):
        level, kept, lasting = rate / (rate + 0.1), np.exp(-120 * (rate + 0.1)), np.exp(-48 * rate)
        monday = (1 - lasting * (1 - level + level * kept)) / (1 - lasting * kept)
        in_week = level + (monday - level) * np.exp(-(rate + 0.1) * np.minimum(times, 120))
        return 1 - (1 - in_week) * np.exp(-rate * np.maximum(times - 120, 0))

    truth = 1 - integral(lambda t: np.prod([1 - down(rate, t) ** 2 for rate in RATES], axis=0), [0, 120, 168]) / 168
    assert_gives(steady_state(weekday_plant(), ["unavailability"], FiniteVolume()), "unavailability", truth)


def test_no_repairs_at_the_weekend_until_the_first_failure():
    def surviving(rate):
        """At the nodes of the working week and of the weekend, in each of 300 weeks."""
        week, weekend = (np.array([[-2 * rate, 2 * rate], [mend, -rate - mend]]) for mend in (0.1, 0))
        friday = expm(120 * week)
        mondays = np.array([np.linalg.matrix_power(friday @ expm(48 * weekend), k)[0] for k in range(300)])
        ahead = [
            *expm(week * 60 * (1 + NODES[:, None, None])),
            *friday @ expm(weekend * 24 * (1 + NODES[:, None, None])),
        ]
        return mondays @ np.sum(ahead, axis=2).T

    truth = (np.prod([surviving(rate) for rate in RATES], axis=0) @ np.append(60 * WEIGHTS, 24 * WEIGHTS)).sum()
    assert_gives(steady_state(weekday_plant(), ["mttf"], FiniteVolume()), "mttf", truth)


def test_a_total_up_to_the_very_time_of_a_test():
    channels = {240: 1 / 7200, 480: 1 / 36000, 720: 1 / 36000}

    def down(times):
        ages = {first: np.where(times < first, times, (times - first) % 720) for first in channels}
        return -np.expm1(-sum(rate * ages[first] for first, rate in channels.items()))

    model = Series([unit(rate, when=now % 720 == first % 720) for first, rate in channels.items()])
    found = solve(model, [240, 2165], {"total": Cumulative("unavailability")}, FiniteVolume())
    assert_gives(found, "total", [integral(down, [0, 240]), integral(down, [*range(0, 2165, 240), 2165])])


def test_a_load_that_is_a_sum_of_steps_in_time():
    units = [unit(rate, rate=0) for rate in RATES[:3]]

    class Plant(Component):
        parts = units
        short = Probability(sum(each.up for each in units) < 2 + now // 250)

    def short(times):
        ups = np.exp(-np.multiply.outer(RATES[:3], times))
        return 1 - ups.prod(axis=0) * (1 + (times < 250) * (1 / ups - 1).sum(axis=0))

    found = solve(Plant(), 500, {"total": Cumulative("short")}, FiniteVolume())
    assert_gives(found, "total", integral(short, [0, 250, 500]))


def test_a_simulated_long_run_that_is_shorter_than_the_cycle_says_so():
    model = unit(1.0, rate=1 + 8 * (now % 2e6 >= 1e6))
    with pytest.warns(ConvergenceWarning, match="had not settled"):
        found = steady_state(model, ["unavailability"], MonteCarlo(seed=0, workers=1, max_events=2e5), rtol=0.03)
    assert abs(found["unavailability"] - (1 / 2 + 1 / 10) / 2) <= found.error["unavailability"]
