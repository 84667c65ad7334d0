"""Many conditions at once, as the importance of a plant's parts asks for."""

import pytest

from pdmpdsl import ConvergenceWarning, Exponential, MonteCarlo, Probability, Series, Unit, steady_state


def test_many_conditions_share_one_plain_run():
    units = [Unit(life=Exponential(mean=990), repair=Exponential(mean=10)) for _ in range(15)]
    measures = {f"pair {k}": Probability(~units[k].up & ~units[k + 1].up) for k in range(14)}
    with pytest.warns(ConvergenceWarning):
        result = steady_state(Series(units), measures, MonteCarlo(seed=1, workers=1, max_events=2e7), rtol=1e-2)
    assert "importance sampling" not in str(result.notes).lower()
    assert all(abs(result[name] - 1e-4) < 2 * result.error[name] < 4e-5 for name in measures)
