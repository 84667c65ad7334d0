"""R1-R8, H4 and H5 by finite volumes. The slack is the reference's own error, or half its last digit."""

import pytest

from models import age_replacement, cold_standby, proof_test, safety_function, two_processors, voting_pumps
from models.workstation_cluster import Cluster
from pdmpdsl import Average, FiniteVolume, solve, steady_state, with_parameters
from pdmpdsl.core.evaluation import evaluate
from pdmpdsl.core.terms import var
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.structure.transitions import Stepper


def test_r1_unavailability(within_error):
    within_error(solve(voting_pumps.R1, 2000, method=FiniteVolume(), rtol=1e-2), "unavailability", 3.8137239e-4, 5e-12)


def test_r1_unreliability(within_error):
    result = solve(voting_pumps.R1, 2000, measures=["unreliability"], method=FiniteVolume(), rtol=1e-2)
    within_error(result, "unreliability", 0.11219, 3e-5)


def test_r2(within_error):
    measures = {"now": "unavailability", "average": Average("unavailability")}
    result = solve(voting_pumps.R2, 2000, measures=measures, method=FiniteVolume(), rtol=1e-2)
    within_error(result, "now", 7.263e-4, 0.019e-4)
    within_error(result, "average", 5.663e-4, 0.002e-4)


@pytest.mark.parametrize(
    ("model", "mttf", "unavailability"),
    [(cold_standby.R3, 313_821.35, 2.3769787e-4), (cold_standby.R4, 7.4333960e8, 7.5346729e-10)],
    ids=["R3", "R4"],
)
def test_cold_standby(within_error, model, mttf, unavailability):
    result = steady_state(model, measures=["mttf", "unavailability"], method=FiniteVolume())
    within_error(result, "mttf", mttf, 2e-8 * mttf)
    within_error(result, "unavailability", unavailability, 3e-8 * unavailability)


@pytest.mark.parametrize(("age", "expected"), [(500, 0.022053201), (416.150, 0.021354769)])
def test_r6(within_error, age, expected):
    result = steady_state(with_parameters(age_replacement.R6, {"replace_at": age}), method=FiniteVolume(), rtol=1e-6)
    within_error(result, "unavailability", expected, 5e-10)


def test_r7(within_error):
    within_error(steady_state(two_processors.R7, method=FiniteVolume(), rtol=1e-8), "time_to_outage", 24857.2173, 5e-5)


def test_r8_has_the_published_number_of_states():
    flat = flatten(Cluster(n=2)).numeric
    stepper, paths = Stepper(flat), [each.path for each in flat.variables]
    states = [(next(stepper.initial())[0], tuple(each.initial.value for each in flat.variables))]
    for modes, counts in states:
        values = dict(zip(map(var, paths), counts, strict=True))
        for each in stepper.leaving(modes):
            if evaluate(stepper.at(each.guard, modes), values) and evaluate(each.value, values):
                (effect,) = stepper.effects(each, modes)
                after = tuple(float(evaluate(effect.resets.get(path, var(path)), values)) for path in paths)
                states += [(effect.modes, after)] * ((effect.modes, after) not in states)
    assert len(states) == 276


@pytest.mark.parametrize(("interval", "expected"), [(4020, 0.817508), (120, 0.645377)])
def test_h4(within_error, interval, expected):
    result = solve(with_parameters(proof_test.H4, {"test_interval": interval}), 8760, method=FiniteVolume())
    within_error(result, "unavailability", expected, 5e-7)


@pytest.mark.parametrize(("name", "expected"), [("one_out_of_two", 1.0332e-3), ("two_out_of_three", 2.1860e-3)])
def test_h5(within_error, name, expected):
    result = solve(getattr(safety_function, name), 87_600, measures=["pfd"], method=FiniteVolume())
    within_error(result, "pfd", expected, 5e-8)
