"""The controlled and inspected systems, against published and separately computed values."""

import numpy as np
import pytest

from models import heated_room, heated_tank, holdup_tank
from models.proof_test import H4
from models.safety_function import one_out_of_two, two_out_of_three
from models.voting_pumps import R2
from pdmpdsl import Average, MonteCarlo, solve, with_parameters


def assert_agrees(result, name, reference, margin=0.0, *, within):
    assert np.all(np.abs(result[name] - reference) <= 1.7 * result.error[name] + margin)
    assert np.all(result.error[name] < within * np.asarray(reference))


def test_the_holdup_tank_lies_in_the_published_intervals():
    result = solve(holdup_tank.model, [200, 1000], method=MonteCarlo(400_000, seed=1))
    published = {
        "dry_out": np.array([[0.022622, 0.023079], [0.11704, 0.11940]]),
        "overflow": np.array([[0.19663, 0.20061], [0.47750, 0.48714]]),
    }
    for name, ends in published.items():
        assert_agrees(result, name, ends.mean(axis=1), np.ptp(ends, axis=1) / 2, within=0.025)


def test_the_heated_tank():
    result = solve(heated_tank.model, [1000], method=MonteCarlo(40_000, seed=1))
    for name, value in {"dry_out": 0.0789, "overflow": 0.4381, "overheating": 0.1997}.items():
        assert_agrees(result, name, value, 0.001, within=0.04)


def test_the_heated_room():
    result = solve(heated_room.model, [10, 50, 100], method=MonteCarlo(200_000, seed=1))
    assert_agrees(result, "mean_temperature", [15.7608, 16.0720, 17.5965], 0.001, within=5e-4)


@pytest.mark.parametrize(("interval", "value"), [(4020, 0.817508), (120, 0.645377)])
def test_the_proof_tested_unit(interval, value):
    result = solve(with_parameters(H4, {"test_interval": interval}), [8760], method=MonteCarlo(100_000, seed=1))
    assert_agrees(result, "unavailability", value, within=0.005)


@pytest.mark.parametrize(("model", "value"), [(one_out_of_two, 1.0332e-3), (two_out_of_three, 2.1860e-3)])
def test_the_safety_function(model, value):
    assert_agrees(solve(model, [87_600], ["pfd"], MonteCarlo(200_000, seed=1)), "pfd", value, within=0.04)


def test_pumps_that_share_a_crew():
    result = solve(R2, [2000], {"now": "unavailability", "mean": Average("unavailability")}, MonteCarlo(1e6, seed=1))
    assert_agrees(result, "now", 7.263e-4, 0.019e-4, within=0.08)
    assert_agrees(result, "mean", 5.663e-4, 0.002e-4, within=0.012)
