"""Ages that need no mesh: known functions of time, stages, and laws of a few states."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from benchmarks.study_models import Mission
from pdmpdsl import (
    Component,
    FiniteVolume,
    Gamma,
    KOutOfN,
    LogNormal,
    Mode,
    Parallel,
    Series,
    Throttle,
    Unit,
    Weibull,
    explain,
    solve,
    steady_state,
)

TIMES = np.linspace(0, 3000, 7)


def test_a_phased_mission_has_no_axis(keeps_promise):
    # Each unit fails in one of the three phases, or not at all.
    survivals = np.exp(-((np.array([0, 50, 150, 210]) / np.array([[2000], [3000], [4000], [5000]])) ** 1.5))
    chances = np.column_stack([-np.diff(survivals), survivals[:, -1]])
    lost = sum(
        np.prod(chances[range(4), phases])
        for phases in product(range(4), repeat=4)
        if any(np.sum(np.array(phases) > phase) < needed for phase, needed in enumerate([3, 1, 2]))
    )
    result = solve(Mission(), 130, ["unreliability"], rtol=1e-6)
    keeps_promise(result, "unreliability", lost)
    assert not any(explain(Mission(), 130, ["unreliability"]).variables.values())


def test_known_ages_follow_shifts_and_start_old(keeps_promise):
    class Shifts(Component):
        day = Mode(initial=True)
        night = Mode()
        turns = [day.to(night, after=600), night.to(day, after=400)]
        units = [Unit(life=LogNormal(mu=7, sigma=0.5)), Unit(life=Weibull(shape=3, scale=2000), initial_age=500)]
        rest = Throttle(units, guard=day)
        up = units[0].up | units[1].up

    worked = TIMES // 1000 * 600 + np.minimum(TIMES % 1000, 600)
    second = -np.expm1((500 / 2000) ** 3 - ((500 + worked) / 2000) ** 3)
    result = solve(Shifts(), TIMES, ["unavailability"], method=FiniteVolume(decompose=False))
    keeps_promise(result, "unavailability", stats.lognorm.cdf(worked, 0.5, scale=np.exp(7)) * second)
    assert "Markov chain" in result.notes[0]


def test_parts_that_share_only_the_phases_stay_apart(keeps_promise):
    scales = np.arange(1, 21) * 1000.0

    class Flight(Component):
        climb = Mode(initial=True)
        cruise = Mode()
        level_off = climb.to(cruise, after=10)
        units = [Unit(life=Weibull(shape=1.5, scale=scale)) for scale in scales]
        stress = Throttle(units, speed=5 * climb + cruise)
        up = sum(unit.up for unit in units) >= 19 + climb

    result = solve(Flight(), [5, 100], ["unavailability"])
    early, late = (np.exp(-((age / scales) ** 1.5)) for age in (25, 140))
    keeps_promise(result, "unavailability", [1 - early.prod(), 1 - late.prod() * (1 + (1 / late - 1).sum())], 1e-14)


def test_erlang_laws_are_stages(keeps_promise):
    units = [Unit(life=Gamma(shape=3, scale=scale), repair=Gamma(shape=2, scale=20)) for scale in (300, 400, 500)]
    whole, down = np.zeros((1, 1)), np.zeros(1)
    for scale in (300, 400, 500):
        rates = 1 / np.array([scale] * 3 + [20] * 2)
        own = rates[:, None] * (np.roll(np.eye(5), 1, axis=1) - np.eye(5))
        whole = np.kron(whole, np.eye(5)) + np.kron(np.eye(len(whole)), own)
        down = np.add.outer(down, [0, 0, 0, 1, 1]).ravel()
    alive = whole[np.ix_(down < 2, down < 2)]
    result = solve(KOutOfN(2, units), TIMES, ["reliability"], rtol=1e-8)
    keeps_promise(result, "reliability", [linalg.expm(alive * time)[0].sum() for time in TIMES], 1e-13)
    assert "Markov chain" in result.notes[0]


def pump(shape=1.7, mean=700, repair=None):
    return Unit(life=Weibull(shape=shape, mean=mean), repair=repair or LogNormal(mean=20, cv=1))


@pytest.mark.parametrize(
    "model",
    [
        KOutOfN(2, [pump(), pump(), pump()]),
        Parallel([pump(3), pump(0.9)]),
        Parallel([pump(repair=12), pump(2, 900, 6)]),
    ],
    ids=["twins", "wear and infant mortality", "fixed repairs"],
)
def test_laws_of_few_states_agree_with_the_parts_alone(keeps_promise, model):
    apart = solve(model, TIMES, ["unavailability"], rtol=1e-6)
    result = solve(model, TIMES, ["unavailability"], method=FiniteVolume(decompose=False), rtol=1e-3)
    keeps_promise(result, "unavailability", apart["unavailability"], apart.error["unavailability"])
    assert "matrix-exponential" in result.notes[0]


def test_laws_of_few_states_agree_with_a_mesh_on_a_shared_crew(keeps_promise):
    pair = Parallel([pump(), pump(2.5, 900)], crews=1)
    meshed = steady_state(pair, ["mttf"], method=FiniteVolume(transform=False), rtol=1e-5)
    result = steady_state(pair, ["mttf"], rtol=1e-3)
    keeps_promise(result, "mttf", meshed["mttf"], meshed.error["mttf"])
    assert "matrix-exponential" in result.notes[0]


def test_the_mean_life_of_repairable_groups_in_series(keeps_promise):
    """Each pair has exponential lives in disguise, and so is a chain of two working states."""
    means, repair = (500, 800, 1300), 10
    near = lambda mean: Weibull(shape=1 + 1e-9, mean=mean)
    plant = Series([Parallel([Unit(life=near(mean), repair=near(repair)) for _ in range(2)]) for mean in means])

    def reliability(time):
        chains = (np.array([[-2 / mean, 2 / mean], [1 / repair, -1 / repair - 1 / mean]]) for mean in means)
        return np.prod([linalg.expm(each * time)[0].sum() for each in chains])

    exact = sum(integrate.quad(reliability, *ends)[0] for ends in ((0, 200), (200, 3e5)))
    keeps_promise(steady_state(plant, ["mttf"]), "mttf", exact, 1e-7 * exact)
