"""The closed forms for one event, against the general engine."""

from functools import partial

import pytest

from pdmpdsl import BasicEvent, Exponential, FiniteVolume, Frequency, Mean, Reached, solve, steady_state, where


@pytest.mark.parametrize("options", [{}, {"probability": 0.3}, {"probability": 0.3, "repair": Exponential(rate=2)}])
def test_every_measure(options):
    event = BasicEvent(life=Exponential(rate=0.5), **options)
    measures = {name: name for name in ("availability", "unreliability", "reliability", "failure_frequency")}
    measures |= {"cost": 7 * Frequency(event.fail) + Mean(where(event.up, -1, 3)), "back": Reached(event.up)}
    for call in (partial(solve, event, [0, 0.4, 3], measures), partial(steady_state, event, measures)):
        short, general = call(None), call(FiniteVolume(transform=False))
        for name in measures:
            assert short[name] == pytest.approx(general[name], rel=1e-6, abs=1e-12)


def test_rare_failures_keep_their_digits():
    result = solve(BasicEvent(life=Exponential(rate=1e-30)), 2)
    assert result["unavailability"][0] == pytest.approx(2e-30, rel=1e-13, abs=0)
