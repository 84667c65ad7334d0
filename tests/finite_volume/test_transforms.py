"""Laplace inversion of semi-Markov models, against sums of gamma laws and against the meshes."""

import numpy as np
import pytest
from scipy import special, stats

from models.hidden_failure import HiddenFailure
from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Average,
    Component,
    Cumulative,
    FiniteVolume,
    Frequency,
    Gamma,
    LogNormal,
    Mean,
    Mode,
    Probability,
    Reached,
    Uniform,
    Unit,
    Weibull,
    solve,
)

ON_MESHES = FiniteVolume(transform=False)


def is_inverted(result):
    return all("Laplace" in note for note in result.notes)


def ring(shapes):
    """Stages with gamma laws of scale 1, one after another for ever. It is down in the last."""
    stages = [Mode(initial=k == 0) for k in range(len(shapes))]
    members = {f"stage{k}": stage for k, stage in enumerate(stages)} | {"up": ~stages[-1]}
    for k, shape in enumerate(shapes):
        members[f"leave{k}"] = stages[k].to(stages[(k + 1) % len(stages)], after=Gamma(shape=shape, scale=1))
    return type("Ring", (Component,), members)()


def ring_figures(shapes, times):
    repaired = sum(shapes) * np.arange(1, 3000)[:, None]
    failed = repaired - shapes[-1]
    return {
        "unavailability": (special.gammainc(failed, times) - special.gammainc(repaired, times)).sum(axis=0),
        "failure_frequency": stats.gamma.pdf(times, failed).sum(axis=0),
        "unreliability": special.gammainc(failed[0], times),
    }


@pytest.mark.parametrize("shapes", [(0.3, 0.2), (2.5, 0.7), (10, 1.5, 3), (4,) * 9], ids=str)
def test_a_ring_of_gamma_stages(shapes, keeps_promise):
    times = sum(shapes) * np.geomspace(1e-3, 6, 25)
    expected = ring_figures(shapes, times)
    result = solve(ring(shapes), times, list(expected), rtol=1e-6)
    assert is_inverted(result)
    for name, values in expected.items():
        keeps_promise(result, name, values)


def test_a_rare_early_failure_keeps_its_digits():
    expected = ring_figures((3, 1), np.array([1e-6]))["unavailability"]
    result = solve(ring((3, 1)), [1e-6], ["unavailability"], rtol=1e-7)
    assert is_inverted(result)
    assert abs(result["unavailability"] - expected) <= result.error["unavailability"] <= 1e-7 * expected


@pytest.mark.parametrize("cycles", [30, 150, 600])
def test_waves_that_outlast_the_bandwidth_are_not_smoothed_away(cycles, keeps_promise):
    shapes = (100, 100, 100, 100)
    times = np.array([cycles * 400.0 - 50])
    expected = ring_figures(shapes, times)["unavailability"]
    result = solve(ring(shapes), times, ["unavailability"], rtol=1e-2)
    keeps_promise(result, "unavailability", expected)


def test_a_steep_rise_after_the_horizon_does_not_leak_back(keeps_promise):
    shapes, times = (6,) * 12, np.array([36.0])
    result = solve(ring(shapes), times, ["unreliability"], rtol=1e-4)
    keeps_promise(result, "unreliability", ring_figures(shapes, times)["unreliability"])


class Worn(Component):
    new = Mode(initial=0.7)
    worn = Mode(initial=0.3)
    down = Mode()
    scrapped = Mode()

    wear = new.to(worn, after=Weibull(shape=2.5, scale=40), speed=2)
    shock = new.to(down, rate=0.004)
    fail = worn.to({down: 0.9, scrapped: 0.1}, after=Gamma(shape=1.5, mean=12))
    overhaul = worn.to(new, after=LogNormal(mu=2.5, sigma=0.4))
    repair = down.to(new, after=Weibull(shape=0.7, mean=1e-3))

    up = new | worn
    cost = Cumulative(Mean(3 * down + worn))
    overhauls = Cumulative(Frequency(overhaul))
    outages = Frequency(down)
    share = Average(Probability(worn))
    lost = Reached(scrapped, before=down)


@pytest.mark.parametrize("model", [Worn(), HiddenFailure()], ids=lambda model: type(model).__name__)
def test_both_ways_agree(model, keeps_promise):
    times = [0, 0.5, 30, 100, 2000]
    inverted, meshed = solve(model, times, rtol=1e-6), solve(model, times, method=ON_MESHES, rtol=1e-6)
    assert is_inverted(inverted)
    assert not any("Laplace" in note for note in meshed.notes)
    for name in meshed:
        keeps_promise(inverted, name, meshed[name], meshed.error[name])


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Unit(life=Uniform(low=1, high=3), repair=Gamma(shape=2, mean=1)), None),
        (Unit(life=LogNormal(mu=1, sigma=0.03), repair=Gamma(shape=2, mean=1)), None),
        (Pump(), FiniteVolume(order=3)),
    ],
)
def test_corners_narrow_laws_and_fixed_orders_go_to_the_meshes(model, method):
    assert "meshes" in solve(model, [4.0], method=method, rtol=1e-3).notes[0]


def test_the_switch_is_checked():
    with pytest.raises(ArgumentError, match=r"transform=.*True or False.*'no'"):
        FiniteVolume(transform="no")
