"""A slice of the audit's spellings, and a check that the audit can fail."""

from dataclasses import replace

import pytest

from benchmarks.audit.cases import Answer
from benchmarks.audit.spellings import judging, spelling

# Cheap ones of most ideas, and some that once came out wrong.
SEEDS = [*range(5, 15), 16, 17, 18, 19, 1073, 1621, 4591, 55450662]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_spelling_gives_the_known_figure(seed):
    verdict = judging.judge(seed)
    assert verdict.has_figures and verdict.ratio <= 1, f"{verdict}\n{spelling(seed)[1].source()}"


def test_a_wrong_figure_is_seen(monkeypatch):
    idea, case = spelling(1)
    biased = replace(case, reference=lambda name, times: Answer(1.001 * case.reference(name, times).value, 0))
    monkeypatch.setattr(judging, "spelling", lambda _: (idea, biased))
    assert judging.is_fault(judging.judge(1))
