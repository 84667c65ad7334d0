import numpy as np
import pytest
import sympy

from benchmarks.papers.exact import labeau_marginal
from benchmarks.papers.flows import at_any_ratio
from models.alternating import S4
from models.contraction import Contraction
from models.gas_plant import GasPlant
from models.growth_collapse import GrowthCollapse
from models.labeau import Labeau
from models.shot_noise import ShotNoise
from models.sliding import Sliding, sliding_map
from models.wall import Wall, wall_map
from pdmpdsl import (
    ArgumentError,
    Characteristics,
    Component,
    ConvergenceWarning,
    Cumulative,
    Flow,
    Frequency,
    Implicit,
    Mean,
    Mode,
    Probability,
    Reached,
    Uniform,
    Variable,
    now,
    solve,
    steady_state,
    where,
)


def holds(result, name, exact, below, rounding=1e-14):
    distance = np.abs(result[name] - np.asarray(exact))
    return (distance <= result.error[name] + rounding).all() and np.max(result.error[name]) < below


def test_labeau_within_half_a_percent():
    model = Labeau()
    result = solve(model, [0.1], ["in_third"], Characteristics(step=0.1 / 600, cell_size=2.4e-4))
    assert holds(result, "in_third", 7.30302880e-4, 2e-6, rounding=5e-13)
    joint = result.marginal("x1", "x2", given=model.third)
    for axis, published in enumerate(([0.223, 0.645, 0.906], [0.415, 0.734, 0.929])):
        grid, _, cdf = labeau_marginal(axis)
        assert np.interp([1.10, 1.12, 1.14], grid, cdf) == pytest.approx(published, abs=6e-4)
        ours = np.interp(grid, joint.edges[axis], np.append(0, np.cumsum(joint.masses.sum(axis=1 - axis))))
        assert np.abs(ours - cdf).max() < min(0.005, joint.error)


def test_an_age_moves_one_cell_a_step_with_the_mean_hazard_of_each():
    result = solve(S4, [500], ["reliability"], Characteristics(step=5, cell_size=5))
    totals = (5 * np.arange(1, 102) / 1119.8465217) ** 3
    assert result["reliability"][0] == pytest.approx(np.prod(1 / (1 + np.diff(totals))), rel=1e-9)


@pytest.mark.parametrize("flow", [None, wall_map])
def test_the_atom_at_a_wall(flow):
    result = solve(Wall(), [0.25, 0.5, 1.5], method=Characteristics(step=0.05, cell_size=0.01, flow=flow))
    assert result["at_wall"] == pytest.approx([0.25, 0.5, 1], abs=1e-6)
    law = result.marginal("x", at=0.5)
    assert law.atoms == pytest.approx({0: 0.5})
    assert law.density(0.25) == pytest.approx(1)


def sliding(size, step):
    method = Characteristics(step, cell_size={"x1": size, "x2": max(size, 1 / 16)}, flow=sliding_map)
    return solve(Sliding(), [2, 3], method=method)


@pytest.mark.parametrize("size", [1 / 4, 1 / 8])
def test_a_step_as_long_as_a_cell_gives_the_wrong_flow_and_says_so(size):
    with pytest.warns(ConvergenceWarning, match="cell size / step is too large"):
        result = sliding(size, size)
    assert np.diff(result["height"]) == pytest.approx(0.5, abs=1e-6)
    assert holds(result, "height", [2, 3], 5)


def test_smaller_cells_give_the_right_flow():
    for ratio in (4, 16):
        result = sliding(1 / (4 * ratio), 1 / 4)
        assert np.diff(result["height"]) == pytest.approx(1 - 1 / (2 * ratio), abs=1e-6)
        assert holds(result, "height", [2, 3], 8 / ratio)


def test_a_map_sees_the_modes_and_may_stand_in_for_a_flow():
    class Leak(Component):
        lost = Variable(initial=0)
        up = Mode(initial=True)
        down = Mode()
        fail = up.to(down, rate=1)
        mean = Mean(lost)
        dry = Probability(lost <= 0)

    def leak(state, start, end):
        return {"lost": state["lost"] + (end - start) * state["down"]}

    with at_any_ratio():
        result = solve(Leak(), [0.005, 1], method=Characteristics(step=0.02, cell_size=0.01, flow=leak))
    assert holds(result, "mean", result.times - 1 + np.exp(-result.times), 0.1)
    assert holds(result, "dry", np.exp(-result.times), 0.2)


class Tide(Component):
    x = Variable(initial=Uniform(low=0, high=1))
    swell = Flow(x, sympy.cos(now) + where(now > 1, 1, 0))
    mean = Mean(x)


@pytest.mark.parametrize(
    "method",
    [
        Characteristics(lambda t: 0.05 if t < 0.99 else 0.1, cell_size=0.01),
        Implicit(0.05, cell_size=0.05, domain={"x": (-1, 5)}),
    ],
)
def test_a_flow_that_depends_on_time(method):
    exact = [0.5 + np.sin(0.5), 1.5 + np.sin(2)]
    assert holds(solve(Tide(), [0.5, 2], method=method), "mean", exact, 0.01 if callable(method.step) else 0.06)


def test_a_tank_drains_by_an_integrated_flow():
    class Tank(Component):
        level = Variable(initial=Uniform(low=0, high=1), bounds=(0, 1))
        drain = Flow(level, -sympy.sqrt(level))
        empty = Reached(level <= 0)
        halved = Cumulative(Frequency(level < 0.5))

    result = solve(Tank(), [0.3, 1], method=Characteristics(step=0.1, cell_size=0.004))
    assert holds(result, "empty", [0.15**2, 0.25], 0.01)
    assert holds(result, "halved", [(0.5**0.5 + 0.15) ** 2 - 0.5, 0.5], 3e-3)


def test_upwind_transport_is_the_classical_scheme():
    size, step, masses = 0.1, 0.05, np.full(10, 0.1)
    lows = -1 + size * np.arange(10)
    for _ in range(20):
        fluxes = step / size * -(lows + size) * masses
        masses = masses - fluxes + np.append(0, fluxes[:-1])
    result = solve(Contraction(), [1], method=Characteristics(step, cell_size=size, transport="upwind"))
    assert result["mean"][0] == pytest.approx(masses @ (lows + size / 2), rel=1e-12)
    with pytest.raises(ArgumentError, match="CFL condition. Take a step below 0.111"):
        solve(Contraction(), [1], method=Characteristics(0.2, cell_size=size, transport="upwind"))


def test_viscosity_adds_its_own_variance():
    class Drift(Component):
        x = Variable(initial=Uniform(low=0, high=1))
        drift = Flow(x, 1)
        square = Mean(x**2)

    with at_any_ratio():
        plain, viscous = (
            solve(Drift(), [1], method=Characteristics(0.02, cell_size=0.1, viscosity=each)) for each in (0, 0.5)
        )
    assert viscous["square"] - plain["square"] == pytest.approx(2 * 0.5 * 0.1, rel=1e-6)


def test_resets_in_the_long_run():
    collapse = steady_state(GrowthCollapse(), method=Characteristics(step=0.01, cell_size=0.02))
    assert holds(collapse, "mean_square", 2, 0.03)
    noise = steady_state(ShotNoise(), method=Characteristics(step=0.002, cell_size=0.1))
    assert holds(noise, "overloaded", 0.040427682, 5e-3)
    assert holds(noise, "overloads", 0.168448675, 0.02)


def test_explicit_beside_implicit_on_the_gas_plant():
    plant = GasPlant()
    measures = {"both": Probability(plant.a.down & plant.b.down)}
    cells = {"a.repair": 25, "b.repair": 25, "level": 220_000 - np.geomspace(220_000, 50, 10)}
    explicit = solve(plant, [3], measures, Characteristics(step=0.05, cells=cells))
    implicit = solve(plant, [3], measures, Implicit(step=0.05, cells=cells))
    assert explicit["both"] == pytest.approx(implicit["both"], rel=0.1)
    assert explicit.error["both"] < 0.2 * explicit["both"]
