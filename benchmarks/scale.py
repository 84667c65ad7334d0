"""Redundant systems at the size of a plant: shared crews, large Markov chains and many independent parts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.harness import Row, duration, growth, megabytes, peak_memory, table, timed
from models import cold_standby, voting_pumps
from models.workstation_cluster import Cluster
from pdmpdsl import (
    Component,
    Exponential,
    KOutOfN,
    LogNormal,
    Result,
    Series,
    Unit,
    Weibull,
    explain,
    solve,
    steady_state,
)

TITLE = "Redundant and large systems"


def run() -> list[Row]:
    curve = np.linspace(0, 2000, 301)
    long_run = ["mttf", "unavailability"]
    return [
        _row(
            "Three pumps with one crew, at 301 times, rtol=1e-3",
            lambda: [solve(voting_pumps.R2, curve, ["unavailability"], rtol=1e-3)],
            [7.263e-4],
            "simulation, itself within 3e-3",
        ),
        _row(
            "A cold standby pair: MTTF and long run",
            lambda: [steady_state(cold_standby.R3, long_run)],
            [313_821.35, 2.3769787e-4],
        ),
        _row(
            "A very reliable cold standby pair: MTTF and long run",
            lambda: [steady_state(cold_standby.R4, long_run)],
            [7.4333960e8, 7.5346729e-10],
        ),
        *_growing_chains(),
        *_plants(),
    ]


def _row(work: str, compute: Callable[[], list[Result]], exact: list[float], source: str = "") -> Row:
    memory = peak_memory(compute)  # which also warms up
    seconds, results = timed(compute, warm_up=False)
    figures = [np.ravel(result[name])[-1] for result in results for name in result]
    accuracy = f"relative error {np.max(np.abs(np.divide(figures, exact) - 1)):.0e}" + f" against {source}" * bool(
        source
    )
    return Row(work, f"{duration(seconds)}, {megabytes(memory)}", accuracy=accuracy)


def _first_come(count: int) -> KOutOfN:
    """Unlike units and one crew, so that each order of the queue is a state."""
    units = [Unit(life=Exponential(mean=1000 + 50 * n), repair=Exponential(mean=10 + n)) for n in range(count)]
    return KOutOfN(count - 2, units, crews=1)


def _growing_chains() -> list[Row]:
    """Both chains are explored in full."""
    families: dict[str, tuple[Callable[[int], Component], str, tuple[int, int]]] = {
        "The workstation cluster's long run, N = 40 and then 128": (lambda n: Cluster(n=n), "premium", (40, 128)),
        "The long run of 7 and then 8 unlike units with one crew": (_first_come, "unavailability", (7, 8)),
    }
    rows = []
    for work, (model, measure, sizes) in families.items():
        runs = [lambda n=n, model=model, measure=measure: steady_state(model(n), [measure]) for n in sizes]
        few, many = (explain(model(n), measures=[measure]).modes for n in sizes)
        rows.append(growth(f"{work}: {few:,} and {many:,} states, or {many / few:.1f} times as many", runs, repeats=2))
    return rows


def plant(blocks: int) -> Series:
    """2-out-of-3 blocks in series, with no two units alike."""
    rng = np.random.default_rng(1)

    def unit() -> Unit:
        life = Weibull(shape=rng.uniform(1.5, 3), scale=rng.uniform(800, 1600))
        return Unit(life=life, repair=LogNormal(mu=rng.uniform(1, 2), sigma=0.8))

    return Series([KOutOfN(2, [unit(), unit(), unit()]) for _ in range(blocks)])


def _plants() -> list[Row]:
    def compute(blocks: int) -> Result:
        return solve(plant(blocks), np.linspace(0, 3000, 301), ["availability"])

    def accuracy(result: Result) -> str:
        return f"estimated error {result.error['availability'].max() / (1 - result['availability']).max():.0e} of U"

    memory = peak_memory(lambda: compute(100))
    (seconds, result), (longer, larger) = (timed(lambda n=n: compute(n), 1, warm_up=False) for n in (100, 1000))
    return [
        Row(
            "300 different Weibull units in 100 blocks, at 301 times",
            f"{duration(seconds)}, {megabytes(memory)}",
            accuracy=accuracy(result),
        ),
        Row(
            "3,000 such units",
            duration(longer),
            ratio=f"{longer / seconds:.1f} in time",
            accuracy=accuracy(larger),
        ),
    ]


if __name__ == "__main__":
    print(table(run()))
