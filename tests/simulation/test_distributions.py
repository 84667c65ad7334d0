"""Marginals and single trajectories."""

import numpy as np
import pytest
from scipy import stats

from models import heated_room
from models.labeau import Labeau
from models.shot_noise import ShotNoise
from pdmpdsl import Component, Flow, Mode, MonteCarlo, Uniform, Variable, solve, steady_state, trajectory


class Leak(Component):
    level = Variable(initial=1, bounds=(0, 1))
    up = Mode(initial=True)
    down = Mode()
    fail = up.to(down, after=Uniform(low=0, high=4))
    drain = Flow(level, -1, during=down)


def test_atoms_and_density_at_a_time():
    result = solve(Leak(), [2], method=MonteCarlo(200_000, seed=1))
    level = result.marginal("level")
    assert level.atoms == pytest.approx({0: 0.25, 1: 0.5}, abs=0.004)
    points = np.linspace(0.01, 0.99, 50)
    assert np.all(np.abs(level.cdf(points) - 0.25 * (1 + points)) <= 1.5 * level.cdf_error(points))
    assert level.error < 0.006
    assert result.marginal("fail", given=result.model.up).atoms == pytest.approx({2: 1})


def test_an_age_exists_only_in_its_source_mode():
    age = solve(Leak(), [3], method=MonteCarlo(20_000, seed=1)).marginal("fail")
    assert age.atoms == pytest.approx({3: 0.25}, abs=0.01)
    assert age.total == pytest.approx(0.25, abs=0.01)


def test_a_long_run_distribution():
    load = steady_state(ShotNoise(), method=MonteCarlo(seed=1, max_events=2e7), rtol=0.03).marginal("x")
    points = np.linspace(0.1, 8, 40)
    assert not load.atoms
    assert np.all(np.abs(load.cdf(points) - stats.gamma(2).cdf(points)) <= 1.5 * load.cdf_error(points))
    assert load.error < 0.02


def test_a_joint_distribution():
    joint = solve(Labeau(), [0.1], method=MonteCarlo(30_000, seed=1)).marginal("x1", "x2")
    ((position, mass),) = joint.atoms.items()
    assert position == pytest.approx((np.exp(0.15), np.exp(0.15)))
    assert mass == pytest.approx(0.951229425, abs=0.004)
    assert joint.total == pytest.approx(1)


def test_a_trajectory_matches_its_own_log():
    path = trajectory(Leak(), 6, seed=5)
    (event,) = path.events
    assert event[1:] == ("fail", "", "up", "down")
    assert path.variables["level"] == pytest.approx(np.clip(1 + event.time - path.times, 0, 1))
    assert path.modes[""][path.times == event.time].tolist() == ["up", "down"]
    assert np.array_equal(path.up, path.modes[""] == "up")
    assert (path.times[0], path.times[-1]) == (0, 6)


def test_a_trajectory_is_repeated_by_its_seed():
    first = trajectory(heated_room.model, 500)
    assert trajectory(heated_room.model, 500, first.seed).events == first.events
    assert trajectory(heated_room.model, 500, first.seed + 1).events != first.events
    stops = [event.time for event in first.events if event.transition == "main.stop"]
    assert first.variables["temperature"][np.isin(first.times, stops)] == pytest.approx(20)
