"""Independent parts under measures that name `now`."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate

from pdmpdsl import (
    Average,
    Component,
    Cumulative,
    Exponential,
    Mean,
    Probability,
    Profile,
    Reached,
    Unit,
    now,
    solve,
    steady_state,
    where,
)

SIZES, RATES = np.array([0.1, 0.2, 0.3, 0.5, 0.5]), np.array([0.01, 0.02, 0.03, 0.01, 0.01])
STATES = np.array(list(product([1, 0], repeat=5)))
SUPPLIES = np.round(STATES @ SIZES, 9)
HOURLY = np.array([0.3, 0.6, 1.1, 1.45, 0.8, 0.65])


class Fleet(Component):
    units = [Unit(life=Exponential(rate=rate), repair=Exponential(rate=0.2)) for rate in RATES]
    supply = sum(size * unit.up for size, unit in zip(SIZES, units, strict=True))


def chances(time):
    down = RATES / (RATES + 0.2) * -np.expm1(-(RATES + 0.2) * time)
    return np.where(STATES, 1 - down, down).prod(axis=1)


def check(result, name, expected, slack=1e-13):
    assert result.converged and len(result.engines) == 5 and "together" not in " ".join(result.notes)
    np.testing.assert_array_less(np.abs(result[name] - np.asarray(expected)), result.error[name] + slack)


def total(function, cuts):
    return sum(integrate.quad(function, *ends, epsabs=1e-13)[0] for ends in zip(cuts, cuts[1:], strict=False))


def test_a_held_load_at_instants_in_total_and_in_the_long_run():
    fleet, load = Fleet(), Profile(HOURLY, step=1, periodic=True)
    short, lack = Probability(fleet.supply < load), Mean(np.maximum(load - fleet.supply, 0))

    def risk(time):
        return chances(time) @ (SUPPLIES < HOURLY[int(time) % 6])  # noqa: SIM300

    def deficit(time):
        return chances(time) @ np.maximum(HOURLY[int(time) % 6] - SUPPLIES, 0)

    times = [0, 2.5, 3, 12]
    result = solve(fleet, times, {"risk": short, "mean": Average(short), "lack": Cumulative(lack)}, rtol=1e-7)
    cuts = [np.union1d(np.arange(time), time) for time in times]
    check(result, "risk", [risk(time) for time in times])
    check(result, "mean", [total(risk, own) / (own[-1] or 1) for own in cuts])
    check(result, "lack", [total(deficit, own) for own in cuts])
    check(steady_state(fleet, {"risk": short}), "risk", np.mean([risk(6000 + hour) for hour in range(6)]))


@pytest.mark.parametrize("is_wave", [False, True])
def test_a_load_that_crosses_the_supplies_between_its_points(is_wave):
    fleet = Fleet()
    if is_wave:
        load, at = 1 + 0.42 * np.sin(now), lambda time: 1 + 0.42 * np.sin(time)
        firsts = np.arcsin([(each - 1) / 0.42 for each in set(SUPPLIES) if abs(each - 1) < 0.42])
        cuts = np.concatenate([firsts, np.pi - firsts, 2 * np.pi + firsts])
    else:
        load, at = Profile(HOURLY, step=1, linear=True), lambda time: np.interp(time, range(6), HOURLY)
        cuts = np.append(range(6), np.arange(5) + np.clip((SUPPLIES[:, None] - HOURLY[:-1]) / np.diff(HOURLY), 0, 1))
    cuts = np.unique(np.clip([0, 5, *cuts], 0, 5).round(13))
    result = solve(fleet, 5, {"risk": Cumulative(Probability(fleet.supply < load))}, rtol=1e-6)
    check(result, "risk", total(lambda time: chances(time) @ (at(time) > SUPPLIES), cuts))


def test_prices_and_rules_that_change_with_time():
    fleet = Fleet()
    first, *others = (unit.up for unit in fleet.units)
    rule = where(now < 4, first & others[0], first | others[1]) & (others[2] | others[3])
    result = solve(
        fleet, [2, 4, 9], {"rule": Probability(rule), "sales": Cumulative(Mean(np.exp(-now) * fleet.supply))}
    )
    up = STATES.T.astype(bool)
    holds = [np.where(time < 4, up[0] & up[1], up[0] | up[2]) & (up[3] | up[4]) for time in (2, 4, 9)]
    check(result, "rule", [chances(time) @ each for time, each in zip((2, 4, 9), holds, strict=True)])
    check(result, "sales", [total(lambda t: np.exp(-t) * chances(t) @ SUPPLIES, [0, end]) for end in (2, 4, 9)])


def test_a_series_in_which_one_part_counts_only_early():
    fleet = Fleet()
    lost = ~fleet.units[0].up & (now < 10)
    for unit in fleet.units[1:]:
        lost |= ~unit.up
    check(solve(fleet, 30, {"lost": Reached(lost)}), "lost", -np.expm1(-10 * RATES[0] - 30 * RATES[1:].sum()))
