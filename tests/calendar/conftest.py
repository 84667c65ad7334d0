import warnings

import numpy as np
import pytest

from pdmpdsl import FiniteVolume, MonteCarlo, solve, steady_state


@pytest.fixture(
    params=[FiniteVolume(), MonteCarlo(histories=4000, seed=0, workers=1)], ids=["finite volumes", "simulation"]
)
def gives(request):
    """Checks by each engine that the truth is within the error, and that the error is small enough to tell."""
    is_simulated = isinstance(request.param, MonteCarlo)

    def check(model, times, **wanted):
        measures = {name: measure for name, (measure, _) in wanted.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if is_simulated else "error")
            if times is None and is_simulated:
                found = steady_state(model, measures, MonteCarlo(seed=0, workers=1), rtol=0.02)
            elif times is None:
                found = steady_state(model, measures, request.param)
            else:
                found = solve(model, times, measures, request.param)
        for name, (_, truth) in wanted.items():
            value, error = found[name], found.error[name]
            assert np.all(np.abs(value - np.array(truth)) <= (1 + is_simulated) * error + 1e-9 * np.abs(truth)), name
            assert np.all(error <= (0.05 if is_simulated else 1e-4) * np.max(np.abs(truth)) + 2e-3 * is_simulated), name

    return check
