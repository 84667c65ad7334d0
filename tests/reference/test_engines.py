"""Both engines against the reference interpreter."""

import math
import warnings

import numpy as np
import pytest

from pdmpdsl import (
    Component,
    Crew,
    Cumulative,
    Every,
    Exponential,
    FiniteVolume,
    Flow,
    Frequency,
    Gamma,
    Hazard,
    Jump,
    KOutOfN,
    Mean,
    Mode,
    MonteCarlo,
    Probability,
    Profile,
    Uniform,
    Unit,
    Variable,
    Weibull,
    now,
    solve,
    where,
)
from tests.reference import tied_models
from tests.reference.interpreter import estimate


def solved(model, times, measures, method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return solve(model, times, measures, method, rtol=1e-2)


def test_the_reference_meets_closed_forms():
    class Tank(Component):
        level = Variable(initial=1)
        leak = Flow(level, -level / 4)
        mean_level = Mean(level)

    class Pump(Component):
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, after=Weibull(shape=2, scale=3), guard=now % 2 < 1)

    assert estimate(Tank(), [3.5], ["mean_level"])["mean_level"][0] == pytest.approx([math.exp(-3.5 / 4)], rel=2e-4)
    mean, error = estimate(Pump(), [3.5], ["availability"], histories=500)["availability"]
    assert abs(mean - math.exp(-4 / 9)) < 3 * error < 0.07


# Meshes refuse many of these models, for their ties. Their seeds are among those that they serve.
@pytest.mark.parametrize(
    ("method", "seed"),
    [(FiniteVolume(), seed) for seed in (101, 110, 157, 182, 253)]
    + [(MonteCarlo(histories=2, seed=0, workers=1), seed) for seed in (2, 3, 101)],
)
def test_coinciding_events_come_in_the_same_order(method, seed):
    model = tied_models.build(seed)
    found = solved(model, tied_models.TIMES, None, method)
    for name, (truth, _) in estimate(model, tied_models.TIMES, None).items():
        assert found[name] == pytest.approx(truth, abs=1e-6), f"{name} of\n{tied_models.source(seed)}"


def units(*repairs):
    return [Unit(life=Exponential(mean=2 + k), repair=Exponential(mean=mean)) for k, mean in enumerate(repairs)]


class Filter(Component):
    up, blocked = Mode(initial=True), Mode()
    dirt = Variable(initial=Uniform(low=0, high=0.5), bounds=(0, 1))
    fouling = Flow(dirt, 0.1, during=up)
    surge = Jump(rate=Profile([0.2, 1], step=2, periodic=True), reset={dirt: dirt + Uniform(low=0, high=0.4)})
    block = up.to(blocked, when=dirt >= 1)
    clean = blocked.to({up: 0.8, blocked: 0.2}, at=Every(1), guard=now % 4 != 0, reset={dirt: 0})


RANDOM_MODELS = {
    "first come, first served": lambda: KOutOfN(2, units(3, 0.3, 1), crews=1),
    "preemption": lambda: KOutOfN(2, units(0.3, 3, 1), crews=Crew(1, priority=True, preemptive=True)),
    "imperfect repair": lambda: Unit(life=Weibull(shape=3, scale=3), repair=Exponential(mean=1), repair_effect=0.5),
    "stepped hazard": lambda: Unit(
        life=Hazard(lambda age: where(age // 1 <= 1, 0.1, 1)), repair=Gamma(shape=2, mean=1)
    ),
    "filter": Filter,
}


@pytest.mark.parametrize("name", RANDOM_MODELS)
def test_random_models_have_the_same_figures(name):
    model, times = RANDOM_MODELS[name](), [2.5, 5.5]
    measures = {
        "up": Probability(model.up),
        "time up": Cumulative("availability"),
        "outages": Cumulative(Frequency(~model.up)),
        "reliability": "reliability",
    }
    reference = estimate(model, times, measures, histories=300)
    for method in FiniteVolume(), MonteCarlo(histories=10_000, seed=0, workers=1):
        found = solved(model, times, measures, method)
        for key, (mean, error) in reference.items():
            assert np.all(np.abs(found[key] - mean) <= 3.5 * error + found.error[key] + 1 / 300), (key, method)
