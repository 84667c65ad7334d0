"""Taking a system apart, lumping it or exploring it in arrays changes none of its figures."""

import random

import pytest

from pdmpdsl import (
    Average,
    Crew,
    Cumulative,
    Exponential,
    FiniteVolume,
    Frequency,
    KOutOfN,
    Mean,
    Probability,
    ProofTested,
    Standby,
    Unit,
)
from pdmpdsl.planner.independent_parts import partition
from pdmpdsl.process.structure import size

TIMES = [0, 0.7, 4, 9]


def random_system(seed, most=4):
    """Blocks in blocks, with twins, shared parts, crews, standby, common causes and proof tests."""
    rng, made = random.Random(seed), []

    def recipe():
        life, repair = Exponential(rate=rng.choice([0.05, 0.3])), Exponential(rate=rng.choice([0.5, 2]))
        kind, interval = rng.random(), rng.choice([2, 4])
        if kind < 0.2:
            return lambda: ProofTested(life=life, repair=repair, test_interval=interval)
        return lambda: Unit(life=life, repair=None if kind < 0.3 else repair)

    def block(count, may_share):
        if count == 1:
            return rng.choice(made) if made and may_share and rng.random() < 0.4 else recipe()()
        if count > 2 and rng.random() < 0.7:
            first = rng.randint(1, count - 1)
            parts = [block(first, False), block(count - first, True)]
            return KOutOfN(rng.randint(1, 2), parts)
        twin = recipe()
        parts = [(twin if rng.random() < 0.8 else recipe())() for _ in range(count)]
        crews = rng.choice([None, None, 1, Crew(1, priority=True), Crew(1, priority=True, preemptive=True)])
        options = {"crews": crews} if crews else {}
        if rng.random() < 0.25:
            return Standby(parts, dormancy=rng.choice([0, 0.3]), switch_failure=rng.choice([0, 0.1]), **options)
        if rng.random() < 0.25:
            options["shock"] = Exponential(rate=0.02)
        if not options:
            parts += [rng.choice(made)] if made and may_share else []
            made.extend(parts)
        return KOutOfN(rng.randint(1, count), parts, **options)

    return block(rng.randint(3, most), False)


def measures_of(model, steady):
    ups = [part.up for part in model.parts]
    measures = {
        "down": Probability(~model.up),
        "failures": Frequency(~model.up),
        "output": Mean(3 * model.up * sum(ups) + 1),
        "just one": Frequency(sum(ups) == 1),
    }
    if steady:
        return measures | {"mttf": "mttf"}
    totals = {"pfd": Average(Probability(~model.up)), "count": Cumulative(Frequency(~model.up) + Mean(ups[0]))}
    return measures | totals | {"reliability": "reliability"}


@pytest.mark.filterwarnings("ignore::pdmpdsl.ModelWarning")
@pytest.mark.parametrize("times", [TIMES, None], ids=["curves", "long run"])
@pytest.mark.parametrize("seed", range(10))
def test_every_shortcut_gives_the_figures_of_the_product_model(seed, times, agrees, monkeypatch):
    # Small systems would otherwise be spared both arrays and quadrature.
    monkeypatch.setattr(size, "FEWEST_STATES", 0 if seed % 2 else 32)
    monkeypatch.setattr(partition, "_SMALL_CHAIN", 0)
    model = random_system(seed)
    agrees(model, times, measures_of(model, times is None), FiniteVolume(decompose=seed % 5 > 0))
