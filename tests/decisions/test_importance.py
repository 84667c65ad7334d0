import itertools
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import (
    Component,
    Exponential,
    KOutOfN,
    MonteCarlo,
    Parallel,
    ProofTested,
    Series,
    Unit,
    UnknownNameError,
    UnsupportedModelError,
    at_least,
    importance,
)
from pdmpdsl.analysis.importances import INDICES


def unit(down):
    """A unit that is down for that share of the time."""
    return Unit(life=Exponential(rate=down), repair=Exponential(rate=1 - down))


def enumerated(works, chances):
    """The indices by their definitions, from the probability of each tuple of parts that are up."""
    failed = {state: chance for state, chance in chances.items() if not works(*state)}
    total, count = sum(failed.values()), len(next(iter(chances)))
    cuts = [{i for i in range(count) if not state[i]} for state in failed]
    cuts = [cut for cut in cuts if not any(other < cut for other in cuts)]
    rows = []
    for i in range(count):
        down, up = (
            sum(p for s, p in failed.items() if s[i] == side) / sum(p for s, p in chances.items() if s[i] == side)
            for side in (0, 1)
        )
        in_cut = sum(p for s, p in failed.items() if any(i in cut and not any(s[j] for j in cut) for cut in cuts))
        rows.append([down - up, 1 - up / total, in_cut / total, down / total, total / up if up else math.inf])
    return rows


def assert_matches(result, rows):
    for path, row in zip(result, rows, strict=True):
        for index, exact in zip(INDICES, row, strict=True):
            assert result[path][index] == pytest.approx(exact, abs=result.error[path][index] + 1e-13), (path, index)
            assert result.error[path][index] <= 1e-3 * max(abs(exact), 1)


STRUCTURES = {
    "nested": lambda a, b, c, d, e: a & (b | (c & d)) & e,
    "bridge": lambda a, b, c, d, e: (a & d) | (b & e) | (a & c & e) | (b & c & d),
    "shared": lambda a, b, c, d, e: ((a & b) | (a & c)) & (d | e),
    "absorbed": lambda a, b, c, d, e: (a | (a & b)) & (c | d),
    "weighted": lambda a, b, c, d, e: (3 * a + 2 * b + 2 * c >= 4) | (d & e),
    "vote": lambda a, b, c, d, e: at_least(2, a, b | c, d, e) if not isinstance(a, int) else a + (b | c) + d + e >= 2,
}


@pytest.mark.parametrize("at", [None, 0.7])
@pytest.mark.parametrize("works", STRUCTURES.values(), ids=STRUCTURES)
def test_independent_parts_against_enumeration(works, at):
    shares = np.array([0.01, 0.2, 0.3, 0.05, 0.4])

    class System(Component):
        parts = [unit(share) for share in shares]
        up = works(*(part.up for part in parts))

    downs = shares * (1 if at is None else -math.expm1(-at))
    chances = {state: np.where(state, 1 - downs, downs).prod() for state in itertools.product((0, 1), repeat=5)}
    assert_matches(importance(System(), at), enumerated(works, chances))


def test_parts_that_share_a_crew_are_conditioned_on():
    # First come, first served, at one repair rate, is a product form: n! times the product of the loads.
    loads = np.array([0.1, 0.3, 0.2])
    pumps = [Unit(life=Exponential(rate=load), repair=Exponential(rate=1)) for load in loads]
    model = Series([KOutOfN(2, pumps, crews=1), unit(0.05)])
    weights = {
        state: math.factorial(3 - sum(state[:3])) * np.where(state[:3], 1, loads).prod() * (0.95 if state[3] else 0.05)
        for state in itertools.product((0, 1), repeat=4)
    }
    chances = {state: weight / sum(weights.values()) for state, weight in weights.items()}
    rows = enumerated(lambda a, b, c, d: a + b + c >= 2 and d, chances)
    assert_matches(importance(model), rows)
    simulated = importance(model, at=30, method=MonteCarlo(histories=40_000, seed=1))
    for path, row in zip(simulated, rows, strict=True):
        assert abs(simulated.birnbaum[path] - row[0]) <= simulated.error[path]["birnbaum"] < 0.1


def test_parts_tested_together_are_not_independent_in_the_long_run():
    model = Parallel([ProofTested(life=Exponential(rate=1e-3), test_interval=1) for _ in range(2)])
    # P(both down) is x^2 / 3 and P(one down) is x / 2; independence would give x / 2 instead.
    assert importance(model).birnbaum["parts[0]"] == pytest.approx(2e-3 / 3, rel=2e-3)


def test_rare_parts_keep_their_digits():
    result = importance(Series([unit(0.1), Parallel([unit(1e-9), unit(1e-9), unit(1e-9)])]))
    assert result.birnbaum["parts[1].parts[0]"] == pytest.approx(0.9e-18, rel=1e-9, abs=0)


def test_a_risk_ratio_over_zero_is_infinite():
    result = importance(Parallel([unit(0.1), unit(0.2)]))
    assert dict(result.risk_reduction) == {"parts[0]": math.inf, "parts[1]": math.inf}
    at_start = importance(Series([unit(0.1), unit(0.2)]), at=0)
    assert at_start.risk_achievement["parts[0]"] == math.inf and at_start.birnbaum["parts[0]"] == 1
    assert math.isnan(at_start.criticality["parts[0]"]) and "probability zero" in repr(at_start)


def test_a_plant_of_many_units():
    count, down = 60, 0.01
    result = importance(Series([KOutOfN(2, [unit(down) for _ in range(3)]) for _ in range(count)]))
    block_up = 1 - 3 * down**2 + 2 * down**3
    assert list(result.birnbaum.values()) == pytest.approx(
        [2 * down * (1 - down) * block_up ** (count - 1)] * 3 * count
    )


def test_a_reservoir_is_part_of_the_cut_sets():
    result = importance(GasPlant(), rtol=1e-2)
    assert "not the effect of forcing" in repr(result)
    # Every outage has a compressor down, and a few have both.
    assert 1 < sum(result.fussell_vesely.values()) < 1.2
    assert result.fussell_vesely["b"] > result.criticality["b"] > result.criticality["a"]
    assert len(result.plot("birnbaum", ax=Figure().add_subplot()).patches) == 2


def test_mistakes():
    with pytest.raises(UnsupportedModelError, match="nothing to rank"):
        importance(Pump())
    with pytest.raises(UnknownNameError, match="birnbaum"):
        importance(Series([unit(0.1)]))["parts[0]"]["birnbaun"]
