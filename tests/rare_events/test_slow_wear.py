"""A mean time is not drawn from the first hours of a part that takes ages to wear out."""

import pytest

from pdmpdsl import ConvergenceWarning, Exponential, Gamma, MonteCarlo, Standby, Unit, steady_state


def test_a_spare_that_hardly_ever_runs_gets_no_confident_mean_time():
    """The spare runs for a share 1e-3 / 1000 * 1e-3 / 2000 of the time, and the system lasts as long as it does."""
    lives = [Exponential(mean=1000), Exponential(mean=2000), Gamma(shape=2, mean=2000)]
    units = [Unit(life=life, repair=Exponential(mean=1e-3)) for life in lives]
    with pytest.warns(ConvergenceWarning):
        result = steady_state(
            Standby(units, crews=1, switch_back=True), ["mttf"], MonteCarlo(seed=1, workers=1, max_events=2e6)
        )
    assert result.error["mttf"] >= abs(result["mttf"] - 2000 / 5e-13)
    assert "parts[2].fail ages too seldom" in " ".join(result.notes)
