"""Every model in models/ by both engines."""

import importlib
import pkgutil
from dataclasses import replace

import numpy as np
import pytest

import models
from models.cold_standby import R3, R4
from models.pump import Pump
from models.two_processors import R7
from models.workstation_cluster import R8
from pdmpdsl import ArgumentError, Average, Component, FiniteVolume, MonteCarlo, cross_check

# Long enough for something to happen in each; the default suits lives of about a thousand hours.
ENDS = {
    "age_replacement": 700, "alternating.S1": 40, "alternating.S2": 40, "contraction": 2, "gas_plant": 300,
    "gas_plant_cases": 500, "gas_plant_no_return": 300, "gas_unit": 500, "growth_collapse": 1, "heated_room": 20,
    "heated_tank": 50, "holdup_tank": 100, "labeau": 1, "on_off_source": 100, "priority_repair": 100,
    "proof_test": 8760, "safety_function": 87_600, "shot_noise": 3, "voting_pumps": 500, "island_grid": 70,
}  # fmt: skip
# Those whose finer meshes are costly; the rest are solved to 0.01.
RTOLS = {
    "age_replacement": 0.02, "gas_plant": 0.02, "gas_plant_cases": 0.05, "growth_collapse": 0.05, "heated_tank": 0.05,
    "holdup_tank": 0.02, "voting_pumps": 0.02, "island_grid": 0.05,
}  # fmt: skip


def every_model():
    for found in pkgutil.iter_modules(models.__path__):
        module = importlib.import_module(f"models.{found.name}")
        instances = {
            id(each): (name, each) for name, each in reversed(vars(module).items()) if isinstance(each, Component)
        }
        classes = [
            (name, each)
            for name, each in vars(module).items()
            if isinstance(each, type) and issubclass(each, Component) and each.__module__ == module.__name__
        ]
        for name, model in instances.values() or [(classes[-1][0], classes[-1][1]())]:
            label = f"{found.name}.{name}"
            end = ENDS.get(label, ENDS.get(found.name, 2000))
            yield pytest.param(model, end, RTOLS.get(found.name, 0.01), id=label)


@pytest.mark.parametrize(("model", "end", "rtol"), list(every_model()))
def test_both_engines_agree(model, end, rtol):
    check = cross_check(model, np.array([0.3, 1]) * end, simulation=MonteCarlo(seed=0, max_events=4e6), rtol=rtol)
    assert check.agree, check


def test_agreement_in_the_long_run():
    check = cross_check(Pump(), measures=["mttf", "unavailability"], rtol=0.01)
    assert (check.agree, check.conclusive, check.verdict) == (True, True, "The engines agree.")


def test_a_wrong_figure_is_caught():
    class Biased(FiniteVolume):
        def _solve(self, request):
            solution = super()._solve(request)
            mean = solution.estimates["mean"]
            return replace(solution, estimates={**solution.estimates, "mean": replace(mean, value=1.03 * mean.value)})

    measures = {"mean": Average("unavailability"), "sound": "reliability"}
    check = cross_check(Pump(), [1000, 3000], measures, Biased(), MonteCarlo(200_000, seed=0))
    assert [each.agree for each in check.comparisons] == [False, True]
    assert not check and "DISAGREE on mean:" in str(check)


def test_a_simulation_that_saw_nothing_says_so():
    check = cross_check(R4, [2000], simulation=MonteCarlo(10_000, seed=0))
    assert (check.agree, check.conclusive) == (True, False)
    assert "too coarse" in check.verdict


def test_simulation_cannot_check_itself():
    with pytest.raises(ArgumentError, match="simulation="):
        cross_check(Pump(), method=MonteCarlo())


@pytest.mark.parametrize(
    ("model", "times", "measures"),
    [
        (R3, None, ["unavailability", "mttf"]),
        (R4, None, ["availability", "mttf"]),
        (R7, None, ["unavailability", "time_to_outage"]),
        (R8, None, ["premium"]),
        (R8, [2000], ["below_minimum"]),
    ],
    ids=["cold standby", "quick repairs", "two processors", "cluster", "cluster by a date"],
)
def test_rare_events_are_checked_conclusively(model, times, measures):
    check = cross_check(model, times, measures, rtol=0.05)
    assert check.agree and check.conclusive, check
    assert all(each.simulated_error < 0.06 * min(each.value, abs(1 - each.value)) for each in check.comparisons)
