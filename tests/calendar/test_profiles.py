"""Time series, against sums and recursions over their values."""

import math
import pickle

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Cumulative,
    FiniteVolume,
    Flow,
    Mean,
    MeanTimeTo,
    Mode,
    ModelError,
    Parameter,
    Probability,
    Profile,
    Variable,
    now,
    solve,
)

HOURS = np.random.default_rng(0).random(150)


class Pump(Component):
    stress = Parameter()
    repair_rate = Parameter(0.2)
    up, down = Mode(initial=True), Mode()
    fail = up.to(down, rate=stress)
    repair = down.to(up, rate=repair_rate)


TIMES = [0, 1, 2, 3, 5, 7]
SHAPES = {
    "held": (Profile([1, 3, 2], step=2), [1, 1, 3, 3, 2, 2], 14),
    "periodic": (Profile([1, 3, 2], step=2, periodic=True), [1, 1, 3, 3, 2, 1], 13),
    "linear": (Profile([1, 3, 2], step=2, linear=True), [1, 2, 3, 2.5, 2, 2], 15),
    "both": (Profile([1, 3, 2], step=2, periodic=True, linear=True), [1, 2, 3, 2.5, 1.5, 2], 13.5),
    "late": (Profile([4, 0], times=[1, 3], linear=True), [4, 4, 2, 0, 0, 0], 8),
    "uneven": (Profile([4, 0], times=[1, 2], period=4), [0, 4, 0, 0, 4, 0], 8),
    "roster": (Profile([True, False, False], periodic=True), [1, 0, 0, 1, 0, 0], 3),
    "numpy": (np.interp(now, [0, 2, 4], [1, 3, 2], period=6), [1, 2, 3, 2.5, 1.5, 2], 13.5),
    "beyond": (np.interp(now, np.arange(1, 21) / 4, np.ones(20), left=0, right=2), [0, 1, 1, 1, 1, 2], 8.75),
}


def test_values_and_totals(gives):
    model = Pump(stress=0)
    gives(model, TIMES, **{name: (Mean(profile), values) for name, (profile, values, _) in SHAPES.items()})
    gives(model, [7], **{name: (Cumulative(Mean(profile)), total) for name, (profile, _, total) in SHAPES.items()})


def down_time(rates, repair_rate):
    """The unavailability at the end, and its integral, hour by hour."""
    down = total = 0.0
    for rate in rates:
        both = rate + repair_rate
        total += rate / both - (down - rate / both) * math.expm1(-both) / both
        down = rate / both + (down - rate / both) * math.exp(-both)
    return down, total


@pytest.mark.parametrize("repair_rate", [0.2, 30])
def test_a_rate_follows_its_profile(gives, repair_rate):
    model = Pump(stress=0.1 * Profile(HOURS), repair_rate=repair_rate)
    down, total = down_time(0.1 * HOURS, repair_rate)
    gives(model, [150], total=(Cumulative(Probability(model.down)), total), up=(Probability(model.up), 1 - down))


def test_a_profile_ends_on_its_last_value(gives):
    model = Pump(stress=0.01 * Profile(HOURS))
    rates = 0.01 * HOURS
    alive = np.exp(-np.append(0, np.cumsum(rates)))
    gives(model, None, mttf=(MeanTimeTo(model.down), np.sum(-np.diff(alive) / rates) + alive[-1] / rates[-1]))


def test_a_line_crosses_a_level_between_its_points(gives):
    load = Profile([0, 10, 4], step=3, periodic=True, linear=True)
    gives(Pump(stress=0.1), None, high=(Probability(load > 5), (1.5 + 2.5) / 9))


def test_a_profile_drives_a_flow(gives):
    class Basin(Component):
        level = Variable(initial=0, bounds=(0, 5))
        rain = Flow(level, Profile([2, -1, 0], step=3, periodic=True))

    model = Basin()
    gives(model, [2, 4, 8, 10], level=(Mean(model.level), [4, 4, 2, 4]))


@pytest.mark.parametrize("linear", [False, True])
def test_a_long_series_is_one_node(linear):
    values = np.random.default_rng(1).random(100_000)
    stress = np.interp(now, np.arange(100_000), values) if linear else Profile(values)
    assert len(repr(stress)) < 30
    found = solve(Pump(stress=1e-3 * stress), [2000], "reliability", FiniteVolume())
    area = np.trapezoid(values[:2001]) if linear else values[:2000].sum()
    assert found["reliability"] == pytest.approx([math.exp(-1e-3 * area)], rel=1e-6)


def test_profiles_with_the_same_numbers_are_the_same_term():
    term = Profile(HOURS)._term
    assert pickle.loads(pickle.dumps(term)) == term == Profile(HOURS.tolist())._term != Profile(HOURS, step=2)._term


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Profile([]), "1 to 1,000,000 values, but has 0"),
        (lambda: Profile(range(10**12)), "1 to 1,000,000 values"),
        (lambda: Profile([1, math.nan]), "position 1 is nan"),
        (lambda: Profile("123"), "without quotes"),
        (lambda: Profile({1: 2}), "dict"),
        (lambda: Profile(3), "list or an array"),
        (lambda: Profile(np.ones((3, 2))), r"shape \(3, 2\)"),
        (lambda: Profile([1, 2], step=0), "positive number"),
        (lambda: Profile([1, 2], step=np.timedelta64(1, "h")), "divide a duration"),
        (lambda: Profile([1, 2], step=1, times=[0, 1]), "step= or times="),
        (lambda: Profile([1, 2], times=[0]), "1 times and 2 values"),
        (lambda: Profile([1, 2], times=[1, 1]), "must increase"),
        (lambda: Profile([1, 2], times=np.array(["2024", "2025"], "datetime64[h]")), "Count from the start"),
        (lambda: Profile([1, 2, 3], times=[0, 1, 3], periodic=True), "Give period="),
        (lambda: Profile([1, 2, 3], period=2), "does not fit"),
        (lambda: Profile([1, 2], periodic=24), "True or False"),
        (lambda: Profile([1, 2], periodic=False, period=24), "Remove one"),
        (lambda: np.interp(now, np.arange(20)[::-1], np.ones(20)), "increasing points"),
    ],
)
def test_a_wrong_profile_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()
