"""What holds of any model's figures."""

import numpy as np
import pytest

from benchmarks.audit.cases import built_in
from pdmpdsl import FiniteVolume, discretize

CURVES = ["unit 0", "semi_markov 1", "wear 2", "independent 2", "voting 2", "coupled 2", "proof_tested 2", "shifts 2"]
CURVES += ["shocks 2", "frailty 1", "seasons 2", "maintenance 1", "control 100", "free_form 100", "free_form 101"]


@pytest.mark.parametrize("case", CURVES, indirect=True)
def test_probabilities_are_ordered_and_within_zero_and_one(case, quickly):
    end = case.hours[-1] if case.hours else 100.0
    names = ["availability", "unavailability", "reliability", "unreliability", "pfd"]
    result = quickly(case, 0.5, measures=built_in(names), hours=tuple(np.linspace(0, end, 21).tolist()))
    for name in names:
        assert ((result[name] >= 0) & (result[name] <= 1)).all(), name
    assert (np.diff(result["reliability"]) <= 0).all()
    assert (
        result["reliability"] <= result["availability"] + result.error["reliability"] + result.error["availability"]
    ).all()
    np.testing.assert_allclose(result["availability"] + result["unavailability"], 1, rtol=0, atol=1e-12)


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.parametrize("case", [*CURVES, "linear_flow 1", "reservoir 2", "cold_standby 0"], indirect=True)
def test_mass_is_conserved(case, order):
    model, measures = case.build()
    asked = {"mean": measures["square"]} if "square" in measures else ["unavailability"]
    operators = discretize(model, FiniteVolume(order=order, cells=4), times=case.times, measures=asked, rtol=1e-2)
    mass, generator = operators.mass, operators.generator
    assert mass @ operators.initial == pytest.approx(1, abs=1e-10)
    assert (np.abs(mass @ generator) <= 1e-10 * abs(generator).sum(axis=0)).all()
    for _, jump in operators.jumps:
        np.testing.assert_allclose(mass @ jump, mass, rtol=0, atol=1e-10)
    if order == 0:
        flows = generator.toarray()
        assert (flows - np.diag(flows.diagonal()) >= 0).all()
