import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from models import single_unit
from models.contraction import Contraction
from models.gas_plant import GasPlant
from models.gas_plant_cases import case_2
from models.gas_plant_no_return import NoReturn
from models.gas_unit import GasUnit
from models.on_off_source import OnOffSource
from pdmpdsl import Characteristics, Implicit, Probability, Reached, discretize, solve, steady_state

U = "unavailability"


@pytest.mark.parametrize("viscosity", [0, 0.1])
def test_the_contraction_follows_the_published_equations(viscosity):
    """(79)-(83), written out as in the paper."""
    size, step = 0.02, 0.05
    edges = np.linspace(-1, 1, 101)
    matrix, u = size * np.eye(100), (edges[1:] < 1e-9) * 1.0
    for k, v in enumerate(-edges[1:-1]):
        w = max(abs(v), viscosity)
        flux = step * np.array([v + w, v - w]) / 2
        matrix[k : k + 2, k : k + 2] += np.outer([1, -1], flux)
    for _ in range(60):
        u = np.linalg.solve(matrix, size * u)
    method = Implicit(step, cell_size=size, viscosity=viscosity, domain={"x": (-1, 1)})
    result = solve(Contraction(), [3], method=method)
    law = result.marginal("x")
    assert law.cdf(edges[1:]) == pytest.approx(size * np.cumsum(u), abs=1e-10)
    assert (law.cdf(0) < 0.99) == bool(viscosity)
    x = np.linspace(-0.2, 0.1, 301)
    assert (np.abs(law.cdf(x) - np.clip(1 + x * np.exp(3), 0, 1)) <= law.cdf_error(x)).all()
    assert abs(result["mean"][0] + np.exp(-3) / 2) <= result.error["mean"][0] < 0.02


def test_the_gas_unit_on_a_logarithmic_mesh():
    cells = {"fail": np.geomspace(1, 2e4, 20), "repair": np.geomspace(1e-3, 2e6, 2000)}
    result = steady_state(GasUnit(), method=Implicit(cells=cells, cell_size={"level": 2.5e4}))
    assert abs(result[U] - 0.01672545) <= result.error[U] + 5e-9 < 2.5e-4
    assert abs(result["lost_production"] - 5.109e-3) - 3e-6 <= result.error["lost_production"] < 5e-4


def test_adaptive_steps_follow_the_gas_unit():
    method = Implicit(cells={"fail": 10, "repair": 300, "level": 4}, variation=1e-4)
    result = solve(GasUnit(), [100, 5000], [U], method)
    assert (np.abs(result[U] - [8.97971943e-3, 1.60754239e-2]) <= result.error[U]).all()
    assert result.error[U].max() < 1e-3
    assert 160 <= int(result.notes[0].split()[1]) < 400


def test_the_gas_plant_on_meshes_that_differ_by_mode():
    cells = {"a.repair": 60, "b.repair": 30, "level": 10, ("level", "a.down, b.down"): 3}
    result = steady_state(case_2, [U], Implicit(cells=cells))
    distance = abs(result[U] - 1.00705e-2)
    assert distance - 1e-7 <= result.error[U] < 1.5 * distance
    operators = discretize(case_2, Implicit(cells=cells), measures=[U])
    counts = {each.mode: len(each.edges["level"]) - 1 for each in operators.mesh if "level" in each.edges}
    assert (counts["a.down, b.up"], counts["a.down, b.down"]) == (10, 3)
    generator = operators.generator.tocsc()
    assert np.abs(operators.mass @ generator).max() < 1e-9
    state = np.append(1, spsolve(generator[1:, 1:], -generator[1:, [0]].toarray()))
    assert result[U] == pytest.approx(operators.measures[U] @ state / state.sum(), rel=1e-6)


def test_no_return_is_the_probability_of_having_reached_both_down():
    plant, method = GasPlant(), Implicit(step=1, cells={"a.repair": 12, "b.repair": 12, "level": 4})
    reached = solve(plant, [5], {"ever": Reached(plant.a.down & plant.b.down)}, method)
    stuck = solve(NoReturn(), [5], ["both_down"], method)
    assert stuck["both_down"] == pytest.approx(reached["ever"], rel=0.02)


def test_a_density_that_is_unbounded_at_both_ends():
    model = OnOffSource()
    result = steady_state(model, {"low": Probability(model.leak * model.x <= 0.25)}, Implicit(cells=400))
    assert abs(result["low"] - 0.42581763) <= result.error["low"] < 1e-3


def test_the_single_unit_by_both_schemes():
    exact = solve(single_unit.model, [500], rtol=1e-6)[U]
    for method in (Characteristics(step=0.05), Implicit(step=0.5, cells=1000)):
        result = solve(single_unit.model, [500], method=method)
        assert abs(result[U] - exact) <= result.error[U] < 0.05 / 1.5 * exact  # one step in a repair
