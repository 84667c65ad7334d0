"""With no method, a solve or a sweep simulates where finite volumes end far short of rtol."""

from dataclasses import replace

import numpy as np
import pytest

from pdmpdsl import ConvergenceWarning, Exponential, FiniteVolume, MonteCarlo, Unit, solve, sweep
from pdmpdsl.planner.ranking import Choice, Ranking

UNIT = Unit(life=Exponential(rate=1), repair=Exponential(rate=1))


def unavailability(repair_rate):
    return -np.expm1(-1 - repair_rate) / (1 + repair_rate)


@pytest.fixture(autouse=True)
def stalling(monkeypatch):
    exactly = Ranking.solve

    def roughly(ranking):
        engine, found = exactly(ranking)
        estimates = {name: replace(each, error=each.error + 0.1) for name, each in found.estimates.items()}
        return Choice(engine, found._replace(estimates=estimates, advice="Finer meshes help too little. Loosen rtol."))

    monkeypatch.setattr(Ranking, "solve", roughly)


def test_a_solve_is_simulated_and_says_why():
    result = solve(UNIT, [1], rtol=0.01)
    assert isinstance(result.method, MonteCarlo)
    assert "fell far short of rtol. Finer meshes help too little." in result.notes[0]
    assert abs(result["unavailability"] - unavailability(1)) < 3 * result.error["unavailability"]


def test_a_sweep_is_simulated_likewise():
    result = sweep(UNIT, {"repair.rate": [1, 2]}, [1], rtol=0.01, workers=1)
    assert "2 of 2 points were simulated" in result.notes[0]
    assert (abs(result["unavailability"][:, 0] - unavailability(np.array([1, 2]))) < 0.015).all()


def test_a_method_that_was_asked_for_is_kept():
    with pytest.warns(ConvergenceWarning, match="help too little"):
        assert isinstance(solve(UNIT, [1], method=FiniteVolume(), rtol=0.01).method, FiniteVolume)
