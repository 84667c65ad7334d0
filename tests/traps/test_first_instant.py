"""A hazard that is infinite at age 0 makes a frequency infinite at time 0, if one failure is enough."""

import math
import warnings

import pytest

from pdmpdsl import FiniteVolume, KOutOfN, LogNormal, Unit, Weibull, solve


@pytest.mark.parametrize(("needed", "is_infinite"), [(5, True), (4, False)])
def test_units_that_share_a_crew(needed, is_infinite):
    units = [Unit(life=Weibull(shape=0.5, scale=1e5), repair=LogNormal(mean=3, cv=1)) for _ in range(5)]
    with warnings.catch_warnings(action="ignore"):
        found = solve(KOutOfN(needed, units, crews=1), [0, 10], ["failure_frequency"], FiniteVolume(time_limit=1), 0.1)
    assert math.isinf(found["failure_frequency"][0]) == is_infinite
    assert found["failure_frequency"][1] < 1.01 * 5 * 0.5 / math.sqrt(1e5 * 10)
