import warnings
from dataclasses import replace

import pytest

from benchmarks.audit.families import generate
from pdmpdsl import FiniteVolume, PdmpWarning


@pytest.fixture
def quickly():
    """Solves a random case to three digits, or as far as the time allows."""

    def solved(case, time_limit=20, **changes):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PdmpWarning)
            return replace(case, **changes).solve(FiniteVolume(time_limit=time_limit), 1e-3)

    return solved


@pytest.fixture
def case(request):
    family, seed = request.param.split()
    return generate(family, int(seed))
