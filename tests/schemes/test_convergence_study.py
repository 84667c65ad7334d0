import numpy as np
import pytest

from models.alternating import S4
from models.growth_collapse import GrowthCollapse
from pdmpdsl import ArgumentError, FiniteVolume, Implicit, Probability, SemiMarkov, convergence_study

EXACT = [8.40098433e-2, 3.17684051e-1]


def test_the_order_and_the_limit_are_found_without_a_reference():
    study = convergence_study(S4, [SemiMarkov(step=step) for step in (1, 5, 2)], [500, 1900])
    assert list(study.sizes) == [5, 2, 1]
    assert study.order == pytest.approx(1, abs=0.02)
    assert np.abs(study.extrapolated - EXACT).max() < np.abs(study.values[-1] - EXACT).max() / 30
    assert study.errors == pytest.approx(np.abs(study.values - EXACT).max(axis=1), rel=0.03)
    assert "SemiMarkov(step=5)" in repr(study) and "Extrapolated: 0.3176" in repr(study)


def test_any_method_against_a_reference():
    methods = [FiniteVolume(order=1, cells=cells) for cells in (20, 40)]
    study = convergence_study(S4, methods, [500, 1900], Probability(S4.down), reference=EXACT, rtol=1e-6)
    assert 2 < study.order < 4
    assert np.isnan(study.extrapolated).all()


def test_sizes_can_be_given_and_the_long_run_studied():
    methods = {size: Implicit(cell_size={"x": size}) for size in (0.1, 0.05, 0.025)}
    study = convergence_study(GrowthCollapse(), methods, measure="mean")
    assert abs(study.extrapolated - 1.3098332747) < abs(study.values[-1] - 1.3098332747) / 5


def test_values_that_do_not_converge_give_no_extrapolation():
    study = convergence_study(S4, {3: SemiMarkov(2), 2: SemiMarkov(10), 1: SemiMarkov(5)}, [500])
    assert np.isnan(study.order) and "do not converge" in repr(study)


@pytest.mark.parametrize(
    ("methods", "options", "complaint"),
    [
        ([SemiMarkov(1), SemiMarkov(2)], {}, "three or more"),
        (SemiMarkov(1), {}, "three or more"),
        ([SemiMarkov(1)] * 3, {}, "must all differ"),
        ([SemiMarkov(1), SemiMarkov(2)], {"reference": [1, 2]}, "one for each time"),
    ],
)
def test_bad_arguments(methods, options, complaint):
    with pytest.raises(ArgumentError, match=complaint):
        convergence_study(S4, methods, [500], **options)
