"""Each independent part gets its own engine, and exact and simulated parts combine."""

import math
import pickle

import numpy as np
import pytest

from benchmarks import study_models
from pdmpdsl import (
    Component,
    Exponential,
    FiniteVolume,
    Flow,
    Mode,
    MonteCarlo,
    Parallel,
    SemiMarkov,
    Series,
    Uniform,
    Unit,
    UnsupportedModelError,
    Variable,
    Weibull,
    explain,
    importance,
    sensitivity,
    solve,
    steady_state,
)
from pdmpdsl.planner.budget import Limited
from pdmpdsl.process.symmetry import detection

SLACK = 2.5  # turns a 95% half-width into five standard deviations


class Chase(Component):
    """Only simulation serves it. It fails at a time that is uniform on (0, 100)."""

    x = Variable(initial=0)
    y = Variable(initial=Uniform(low=0, high=200))
    flows = [Flow(x, 1), Flow(y, -1)]

    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, when=x > y)


def wearing(scale=50):
    return Unit(life=Weibull(shape=2, scale=scale))


def worn(time, scale=50):
    return -np.expm1(-((np.asarray(time) / scale) ** 2))


def is_within(result, name, exact):
    return np.all(np.abs(result[name] - exact) <= SLACK * result.error[name])


def test_an_awkward_part_is_simulated_alone():
    model = Parallel([wearing(), Unit(life=Exponential(mean=100)), Chase()])
    result = solve(model, [10, 40], ["unavailability"])
    assert result.engines == {"parts[0]": "laplace", "parts[1]": "markov_chain", "parts[2]": "simulation"}
    assert explain(model, [10, 40], ["unavailability"]).engines == result.engines
    assert result.statistical and result.converged and result.rtol == 0.01
    times = np.array([10, 40])
    assert is_within(result, "unavailability", worn(times) * -np.expm1(-times / 100) * times / 100)
    assert pickle.loads(pickle.dumps(result.method)).seed == result.method.seed


def test_a_part_that_matters_little_is_simulated_briefly():
    result = solve(Series([wearing(), Parallel([Chase(), wearing(5000)])]), 30, ["unavailability"], rtol=1e-4)
    assert result.converged and result.statistical
    assert is_within(result, "unavailability", 1 - (1 - worn(30)) * (1 - 0.3 * worn(30, 5000)))


def test_integrals_of_exact_and_simulated_parts():
    model = Series([wearing(), wearing(80), Chase()])
    times = np.linspace(0, 100, 20_001)
    reliability = (1 - worn(times)) * (1 - worn(times, 80)) * (1 - times / 100)
    result = steady_state(model, ["mttf"], rtol=0.02)
    assert result.statistical and is_within(result, "mttf", np.trapezoid(reliability, times))
    result = solve(model, 100, ["pfd"], rtol=0.02)
    assert result.statistical and is_within(result, "pfd", 1 - np.trapezoid(reliability, times) / 100)


def test_studies_follow_the_same_plan():
    model = Parallel([wearing(), Chase()])
    ranked = importance(model, at=40, rtol=0.02)
    assert abs(ranked.birnbaum["parts[0]"] - 0.4) <= SLACK * ranked.error["parts[0]"]["birnbaum"]
    assert ranked.error["parts[1]"]["birnbaum"] < 1e-4
    slopes = sensitivity(model, at=40, parameters=["parts[0].life.scale"], rtol=0.05)
    exact = -0.4 * 2 * 40**2 / 50**3 * math.exp(-0.64)
    assert abs(slopes["parts[0].life.scale"] - exact) <= SLACK * slopes.error["parts[0].life.scale"]


def test_a_named_method_is_the_only_engine():
    model = Parallel([wearing(), Chase()])
    with pytest.raises(UnsupportedModelError, match="no mesh can follow"):
        solve(model, 40, method=FiniteVolume())
    simulated = solve(model, 40, method=MonteCarlo(histories=100))
    assert (simulated.engines, simulated.statistical) == ({"": "simulation"}, True)
    published = solve(wearing(), 40, method=SemiMarkov(step=1))
    assert (published.engines, published.statistical) == ({"": "published"}, False)


def test_a_part_goes_by_the_block_that_holds_it():
    result = steady_state(study_models.station())
    assert result.engines == {"parts[pumps]": "finite_volume", "parts[valve]": "finite_volume"}
    assert not result.statistical and result.rtol == 1e-4


def test_one_seed_gives_one_result():
    request = solve(Series([wearing(), Chase()]), 40)._request
    first, second = (Limited(None, seed=7)._solve(request).estimates["availability"] for _ in range(2))
    assert first.value == second.value


def test_a_large_plant_is_sized_up_without_a_search_for_symmetry(monkeypatch):
    searched = []
    monkeypatch.setattr(detection, "_groups", lambda *arguments: searched.append(arguments) or ())
    assert set(explain(study_models.pipeline(40, 4), 1000, ["unreliability"]).engines) == {""}
    assert searched == []


def test_no_symmetry_is_proved_for_an_engine_that_is_not_chosen(monkeypatch):
    proofs = []
    monkeypatch.setattr(detection, "_indifferent", lambda *arguments: proofs.append(arguments) or ())
    pairs = [Parallel([Unit(life=Weibull(shape=2, scale=s), repair=5) for _ in range(2)]) for s in (100, 200)]
    valves = Parallel([Unit(life=Exponential(mean=500), repair=Exponential(mean=3)) for _ in range(3)])
    assert "expansion" in explain(Series([*pairs, valves], crews=1)).notes[0] and proofs == []


def test_what_rests_on_a_symmetry_that_fails_its_proof_is_explored_again(monkeypatch):
    pair = Parallel([Unit(life=Weibull(shape=2, scale=100), repair=Exponential(mean=5)) for _ in range(2)], crews=1)
    lumped = steady_state(pair)
    monkeypatch.setattr(detection, "_indifferent", lambda *_: ())
    plain = steady_state(pair)
    assert explain(pair).modes == 5 and "Lumped" in lumped.notes[0] and "Lumped" not in plain.notes[0]
    assert is_within(plain, "unavailability", lumped["unavailability"])


def test_many_units_of_which_several_must_fail_are_simulated_from_the_start():
    assert explain(study_models.groups(10, 2)).engines == {"": "finite_volume"}
    assert explain(study_models.groups(10, 3)).engines == {"": "simulation"}
    assert explain(study_models.disk_array(), 87_600, ["unreliability"]).engines == {"": "finite_volume"}


def test_a_part_that_is_never_seen_to_fail_adds_only_what_could_have_been_missed():
    result = solve(Series([wearing(1e5), study_models.Race()]), 1000, ["unavailability"], rtol=0.05)
    assert result.converged and result.engines["parts[1]"] == "simulation"
    assert result["unavailability"] == pytest.approx(worn(1000, 1e5), rel=1e-6) and result.error["unavailability"] > 0
