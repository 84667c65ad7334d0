import numpy as np
import pytest


@pytest.fixture
def keeps_promise():
    """Asserts that a result converged and lies within its own error of a reference, allowing for the reference's."""

    def check(result, name, expected, slack=0.0):
        assert result.converged
        assert type(result.method).__name__ == "FiniteVolume"
        np.testing.assert_array_less(np.abs(result[name] - np.asarray(expected)), result.error[name] + slack + 1e-15)

    return check
