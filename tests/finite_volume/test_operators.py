"""The order of the scheme, and what its matrices conserve."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import issparse

from models.alternating import S4
from models.gas_plant import GasPlant
from models.growth_collapse import GrowthCollapse
from models.hidden_failure import HiddenFailure
from models.labeau import Labeau
from models.proof_test import H4
from models.pump import Pump
from models.shot_noise import ShotNoise
from pdmpdsl import (
    ArgumentError,
    Component,
    FiniteVolume,
    Flow,
    Mean,
    Mode,
    MonteCarlo,
    Uniform,
    Variable,
    discretize,
    now,
    solve,
    steady_state,
)


def observed_order(errors):
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_order_on_clocks_is_twice_the_degree_plus_one(order):
    counts = np.array([10, 20, 40]) * (16 if order == 0 else 1)
    meshes = [{"fail": np.linspace(0, 3600, n + 1), "repair": np.linspace(0, 2000, n + 1)} for n in counts]
    values = [solve(S4, [1900], method=FiniteVolume(order=order, cells=mesh), rtol=1e-8) for mesh in meshes]
    errors = [abs(each["unavailability"][0] - 3.17684051e-1) for each in values]
    assert observed_order(errors) == pytest.approx(2 * order + 1, abs=0.5)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_order_on_a_nonlinear_flow(order):
    class Logistic(Component):
        x = Variable(initial=Uniform(low=0, high=1), bounds=(0, 1))
        growth = Flow(x, x * (1 - x))
        cube = Mean(x**3)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    start = (nodes + 1) / 2
    exact = weights / 2 @ (start / (start + (1 - start) * np.exp(-1))) ** 3
    counts = np.array([8, 16, 32]) * (4 if order == 0 else 1)
    methods = [FiniteVolume(order=order, cells={"x": np.linspace(0, 1, n + 1)}) for n in counts]
    errors = [abs(solve(Logistic(), [1], method=method, rtol=1e-9)["cube"][0] - exact) for method in methods]
    assert observed_order(errors) == pytest.approx(2 * order + 1, abs=0.5)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("model", [HiddenFailure, GasPlant, Labeau, GrowthCollapse, ShotNoise])
def test_mass_is_conserved(model, order):
    operators = discretize(model(), FiniteVolume(order=order, cells=5), times=[0.1])
    assert issparse(operators.generator)
    assert operators.mass @ operators.initial == pytest.approx(1, abs=1e-14)
    leaks = operators.mass @ operators.generator
    assert np.all(np.abs(leaks) <= 1e-13 * abs(operators.generator).sum(axis=0))


def test_order_zero_is_a_markov_chain():
    generator = discretize(GasPlant(), FiniteVolume(order=0, cells=5)).generator.toarray()
    assert (generator - np.diag(generator.diagonal())).min() >= 0


def test_the_operators_give_the_curve():
    operators = discretize(Pump(), times=[3000], rtol=1e-6)
    state = expm(3000 * operators.generator.toarray()) @ operators.initial
    assert operators.measures["unavailability"] @ state == pytest.approx(1.018357e-3, rel=1e-6)
    assert {block.mode: list(block.edges) for block in operators.mesh} == {"up": ["fail"], "down": ["repair"]}


def test_calendar_jumps_are_matrices_that_conserve_mass():
    operators = discretize(H4, times=[9000])
    assert [time for time, _ in operators.jumps] == [4740, 8760]
    assert operators.mass @ operators.jumps[0][1] == pytest.approx(operators.mass)


def test_the_generator_follows_the_time():
    class Ageing(Component):
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=2 * now)

    generator = discretize(Ageing(), times=[5]).generator_at(3)
    assert generator.toarray() == pytest.approx(np.array([[-6, 0], [6, 0]]))


def test_only_live_variables_get_axes():
    blocks = discretize(GasPlant(), FiniteVolume(cells=3)).mesh
    widest = {mode: max(len(each.edges) for each in blocks if each.mode == mode) for mode in {b.mode for b in blocks}}
    assert widest == {"a.up, b.up": 1, "a.down, b.up": 2, "a.up, b.down": 2, "a.down, b.down": 3}


def test_a_semi_markov_long_run_is_exact_on_any_mesh():
    result = steady_state(S4, method=FiniteVolume(order=0, cells=4))
    assert result["unavailability"] == pytest.approx(0.375, rel=1e-9)


def test_a_fixed_mesh_reports_its_true_error():
    result = solve(S4, [1900], method=FiniteVolume(order=0, cells=20))
    true_error = abs(result["unavailability"][0] - 3.17684051e-1)
    assert not result.converged
    assert true_error <= result.error["unavailability"][0] <= 1.1 * true_error


def test_simulation_has_no_operators():
    with pytest.raises(ArgumentError, match="FiniteVolume"):
        discretize(Pump(), MonteCarlo())
