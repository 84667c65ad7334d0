import warnings

import numpy as np
import pytest

from pdmpdsl import ConvergenceWarning, FiniteVolume, MonteCarlo, solve, steady_state


@pytest.fixture(params=[FiniteVolume(), MonteCarlo(histories=200, seed=0)], ids=["finite volumes", "simulation"])
def method(request):
    return request.param


@pytest.fixture
def holds():
    """Checks one measure by finite volumes: the truth is within its error, which meets rtol unless `loosely`."""

    def check(model, measure, times, truth, rtol=1e-4, loosely=False):
        method = FiniteVolume(time_limit=0.3) if loosely else FiniteVolume()
        measures = {"figure": measure}
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore" if loosely else "error", ConvergenceWarning)
            found = (
                steady_state(model, measures, method, rtol)
                if times is None
                else solve(model, times, measures, method, rtol)
            )
        value, error = found["figure"], found.error["figure"]
        is_within = np.isclose(value, truth, rtol=1e-13, atol=0) | (np.abs(np.nan_to_num(value) - truth) <= error)
        assert bool(np.all(is_within)), found
        assert np.all(value >= 0) or np.any(np.array(truth) < 0), found

    return check
