"""A slice of the audit, and checks that the audit itself can be trusted."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.audit import judging, page
from benchmarks.audit.cases import Answer
from benchmarks.audit.families import FAMILIES, generate
from benchmarks.audit.references.laws import from_scipy, weibull
from benchmarks.audit.references.renewal import alternating
from pdmpdsl import MonteCarlo, cross_check

# Seeds chosen for being cheap.
SLICE = {family: [1, 2] for family in FAMILIES} | {"library": [101], "control": [101], "free_form": [1, 101]}
SLICE |= {"small_plant": [2, 104], "twin_plant": [], "fleet": [2, 116], "large_plant": []}


@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family, seeds in SLICE.items() for seed in seeds])
def test_the_error_is_a_promise(family, seed):
    verdict = judging.audit(family, seed, time_limit=1)
    assert verdict.has_figures and verdict.ratio <= 1, verdict


@pytest.mark.parametrize(
    "case",
    [
        "unit 0",
        "semi_markov 1",
        "wear 2",
        "voting 0",
        "coupled 2",
        "linear_flow 2",
        "reservoir 2",
        "shocks 1",
        "shifts 1",
    ],
    indirect=True,
)
def test_both_engines_agree(case):
    model, measures = case.build()
    check = cross_check(model, case.times, measures, simulation=MonteCarlo(seed=1, workers=1, max_events=1e6))
    assert check.agree, check


def test_the_inversion_gives_the_reference_cases():
    s1 = alternating(from_scipy("", stats.gamma(10)), from_scipy("", stats.lognorm(1)))
    s9 = alternating(weibull(0.5, 500), from_scipy("", stats.lognorm(0.8, scale=np.exp(2))))
    assert s1("unavailability", [5, 40]).value == pytest.approx([2.20457896e-2, 1.41055587e-1], rel=2e-8)
    assert s9("unavailability", [1, 1000]).value == pytest.approx([4.36234939e-2, 1.38186906e-2], rel=2e-8)


def test_a_broken_promise_is_seen_and_published(monkeypatch):
    case = generate("voting", 0)
    biased = replace(case, reference=lambda name, times: Answer(1.01 * case.reference(name, times).value, 0))
    monkeypatch.setattr(judging, "generate", lambda *_: biased)
    verdict = judging.audit("voting", 0)
    assert verdict.ratio > 10
    assert "Outside their reported error: `voting 0`" in page.figures([verdict], "")
