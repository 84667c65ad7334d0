"""Published and independently computed values. `slack` is the reference's own error, or half its last digit."""

import math

import numpy as np
import pytest

from models import alternating, gas_plant_cases, heated_room, heated_tank, holdup_tank
from models.contraction import Contraction
from models.gas_unit import GasUnit
from models.growth_collapse import GrowthCollapse
from models.hidden_failure import HiddenFailure
from models.joint_repair import JointRepair
from models.labeau import Labeau
from models.on_off_source import OnOffSource
from models.pump import Pump
from models.shot_noise import ShotNoise
from pdmpdsl import FiniteVolume, solve, steady_state

both_ways = pytest.mark.parametrize("method", [None, FiniteVolume(transform=False)], ids=["inverted", "meshed"])

UNAVAILABILITY = {
    "S1": {5: 2.20457896e-2, 10: 1.79999028e-1, 40: 1.41055587e-1},
    "S2": {1: 1.49327889e-1, 2: 2.06931791e-1, 40: 1.69162679e-1},
    "S3": {250: 4.34016086e-4, 1000: 1.04101938e-3, 2000: 1.01881504e-3},
    "S4": {500: 8.40098433e-2, 1900: 3.17684051e-1, 10000: 3.75327355e-1},
    "S5": {500: 2.92319172e-3, 1000: 6.98277142e-3, 10000: 5.96421500e-3},
    "S6": {250: 4.32327693e-4, 1000: 1.03739031e-3, 3000: 1.01835700e-3},
    "S9": {1: 4.36234939e-2, 10: 7.85002451e-2, 1000: 1.38186906e-2},
}


@both_ways
@pytest.mark.parametrize("case", UNAVAILABILITY)
def test_alternating_renewal(case, method, keeps_promise):
    expected = np.array(list(UNAVAILABILITY[case].values()))
    result = solve(getattr(alternating, case), list(UNAVAILABILITY[case]), method=method, rtol=1e-6)
    keeps_promise(result, "unavailability", expected, 1e-8 * expected)
    keeps_promise(result, "availability", 1 - expected, 1e-8 * expected)


@both_ways
@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            HiddenFailure(),
            {"on_main": 0.742543789, "on_spare": 0.0375833871, "both_failed": 0.0468025898, "unseen": 0.173070234},
        ),
        (JointRepair(), {"on_main": 0.520878750, "on_spare": 0.443689479, "in_repair": 0.0354317707}),
    ],
    ids=["S7", "S8"],
)
def test_mode_probabilities(model, expected, method, keeps_promise):
    result = solve(model, [10_000], method=method, rtol=1e-6).mode_probabilities()
    assert set(result) == set(expected)
    for mode, probability in expected.items():
        keeps_promise(result, mode, probability, 1e-8 * probability)


@both_ways
def test_pump_curve_reliability_and_mean_time(method, keeps_promise):
    times = np.linspace(0, 3000, 301)
    result = solve(Pump(), times, measures=["unavailability", "reliability"], method=method, rtol=1e-6)
    assert result["unavailability"][-1] == pytest.approx(1.018357e-3, rel=1e-6)
    keeps_promise(result, "reliability", np.exp(-((times * math.gamma(1.5) / 886) ** 2)))
    long_run = steady_state(Pump(), measures=["mttf", "unavailability", "failure_frequency"])
    keeps_promise(long_run, "mttf", 886)
    keeps_promise(long_run, "unavailability", 0.903 / 886.903)
    keeps_promise(long_run, "failure_frequency", 1 / 886.903)


def test_labeau(keeps_promise):
    result = solve(Labeau(), [0.1])
    expected = {
        "in_first": 0.951229425,
        "in_second": 0.0480402726,
        "in_third": 7.30302880e-4,
        "x1_in_third": 8.13838078e-4,
        "x2_in_third": 8.07109504e-4,
    }
    for name, value in expected.items():
        keeps_promise(result, name, value, 1e-9 * value)


def test_contraction(keeps_promise):
    times = np.array([1.0, 2, 3])
    keeps_promise(solve(Contraction(), times), "mean", -np.exp(-times) / 2)


def test_growth_and_collapse(keeps_promise):
    result = steady_state(GrowthCollapse())
    keeps_promise(result, "mean", 1.3098332747, 5e-11)
    keeps_promise(result, "mean_square", 2)


def test_on_off_source(keeps_promise):
    result = steady_state(OnOffSource())
    keeps_promise(result, "mean", 25 / 3)
    keeps_promise(result, "mean_square", 625 / 12 + 625 / 9)
    keeps_promise(result, "low", 0.42581763, 5e-9)


def test_shot_noise(keeps_promise):
    result = steady_state(ShotNoise())
    keeps_promise(result, "overloaded", 6 * math.exp(-5))
    keeps_promise(result, "overloads", 25 * math.exp(-5))


def test_gas_unit(keeps_promise):
    up, down = 1000 ** (1 / 1.01) * math.gamma(1 + 1 / 1.01), math.exp(0.23 + 2.25**2 / 2)
    long_run = steady_state(GasUnit())
    keeps_promise(long_run, "unavailability", down / (up + down))
    keeps_promise(long_run, "lost_production", 5.109e-3, 3e-6)
    curve = solve(GasUnit(), [100, 5000], measures=["unavailability"])
    keeps_promise(curve, "unavailability", [8.97971943e-3, 1.60754239e-2], 2e-10)


@pytest.mark.parametrize(
    ("case", "unavailability", "lost_production", "losses_a_year"),
    [
        ("case_1", 1.01861e-3, 4.7780e-4, 1.16432e-3),
        ("case_2", 1.00705e-2, 4.7708e-3, 0.114211),
        ("case_3", 1.15338e-2, 5.9606e-3, 1.20967),
        ("case_4", 2.72611e-2, 1.41447e-2, 2.79215),
    ],
)
def test_gas_plant(case, unavailability, lost_production, losses_a_year, keeps_promise):
    result = steady_state(getattr(gas_plant_cases, case))
    keeps_promise(result, "unavailability", unavailability, 1e-5 * unavailability)
    keeps_promise(result, "production", 1 - lost_production, 2e-5 * lost_production)
    keeps_promise(result, "total_loss", losses_a_year / 8760, 1e-5 * losses_a_year / 8760)


def test_holdup_tank_is_within_the_published_intervals():
    result = solve(holdup_tank.model, [200, 1000], rtol=1e-3)
    assert result.converged
    assert np.all((result["dry_out"] > [0.022622, 0.11704]) & (result["dry_out"] < [0.023079, 0.11940]))
    assert np.all((result["overflow"] > [0.19663, 0.47750]) & (result["overflow"] < [0.20061, 0.48714]))


def test_heated_tank():
    result = solve(heated_tank.model, [1000], rtol=2e-2, time_limit=None)
    assert result.converged and not result.statistical
    for name, value in {"dry_out": 0.0789, "overflow": 0.4381, "overheating": 0.1997}.items():
        assert result[name] == pytest.approx([value], abs=1e-3)


def test_heated_room(keeps_promise):
    result = solve(heated_room.model, [10, 50, 100], rtol=1e-3)
    keeps_promise(result, "mean_temperature", [15.7608, 16.0720, 17.5965], 1e-3)
