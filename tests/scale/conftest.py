import math

import numpy as np
import pytest

from pdmpdsl import FiniteVolume, solve, steady_state
from pdmpdsl.process.structure import size


def run(model, times, measures, method=None, rtol=1e-4):
    if times is None:
        return steady_state(model, measures, method, rtol)
    return solve(model, times, measures, method, rtol)


@pytest.fixture
def plain(monkeypatch):
    """Solves the product model whole, with every part named, one state at a time."""

    def plain(model, times, measures, rtol=1e-4):
        with monkeypatch.context() as patch:
            patch.setattr(size, "FEWEST_STATES", math.inf)
            return run(model, times, measures, FiniteVolume(decompose=False, lump=False), rtol)

    return plain


@pytest.fixture
def agrees(plain):
    """Checks a method against the plain product model, within the two errors, and returns its result."""

    def agrees(model, times, measures, method=None, rtol=1e-4):
        found, expected = (
            run(model, times, measures, method or FiniteVolume(), rtol),
            plain(model, times, measures, rtol),
        )
        for name in expected:
            slack = (
                found.error[name]
                + expected.error[name]
                + 1e-11 * np.max(np.abs(np.nan_to_num(expected[name], posinf=0)))
            )
            is_close = np.isclose(found[name], expected[name], rtol=0, atol=slack)
            assert np.all(is_close), f"{name}: {found[name]} ± {found.error[name]}, not {expected[name]}"
        return found

    return agrees
