import warnings
from dataclasses import replace

import pytest

from benchmarks.audit.families import generate
from pdmpdsl import FiniteVolume, PdmpWarning


@pytest.fixture
def quickly():
    """Solves a random case within a short time. The error must hold whether or not that is enough to converge."""

    def solved(case, **changes):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PdmpWarning)
            return replace(case, **changes).solve(FiniteVolume(time_limit=0.5), 1e-3)

    return solved


@pytest.fixture
def case(request):
    family, seed = request.param.split()
    return generate(family, int(seed))
