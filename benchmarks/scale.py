"""Redundant systems at the size of a plant: shared crews, large Markov chains and many independent parts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from benchmarks.harness import Row, duration, growth, megabytes, peak_memory, table, timed
from models import cold_standby, voting_pumps
from models.priority_repair import bank
from models.workstation_cluster import Cluster
from pdmpdsl import KOutOfN, LogNormal, Result, Series, Unit, Weibull, solve, steady_state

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
        _row(
            "Sixteen units with priority repair, 65,536 states: build, U(100) and long run",
            lambda: [solve(bank(), 100, ["unavailability"]), steady_state(bank(), ["unavailability"])],
            [8.43477508e-4, 8.43501662e-4],
        ),
        _row(
            "The workstation cluster, N = 128, 597,012 states: long run and t = 2000",
            lambda: [steady_state(Cluster(n=128), ["premium"]), solve(Cluster(n=128), 2000, ["below_minimum"])],
            [0.9979378911, 0.001072402534],
            repeats=1,
        ),
        _tenfold_modes(),
        *_plants(),
    ]


def _row(work: str, compute: Callable[[], list[Result]], exact: list[float], source: str = "", repeats: int = 3) -> Row:
    memory = peak_memory(compute)  # which also warms up
    seconds, results = timed(compute, repeats, warm_up=False)
    figures = [np.ravel(result[name])[-1] for result in results for name in result]
    accuracy = f"relative error {np.max(np.abs(np.divide(figures, exact) - 1)):.0e}" + f" against {source}" * bool(
        source
    )
    return Row(work, f"{duration(seconds)}, {megabytes(memory)}", accuracy=accuracy)


def _tenfold_modes() -> Row:
    sizes = [lambda n=n: steady_state(Cluster(n=n), ["premium"]) for n in (40, 128)]
    return growth("The cluster's long run: N = 40, then 128, with ten times the modes", sizes)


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

    memory, more = (peak_memory(lambda n=n: compute(n)) for n in (100, 1000))
    (seconds, result), (longer, larger) = (timed(lambda n=n: compute(n), 1, warm_up=False) for n in (100, 1000))
    return [
        Row(
            "300 different Weibull units in 100 blocks, at 301 times",
            f"{duration(seconds)}, {megabytes(memory)}",
            accuracy=accuracy(result),
        ),
        Row(
            "3,000 such units",
            f"{duration(longer)}, {megabytes(more)}",
            ratio=f"{longer / seconds:.1f} in time, {more / memory:.1f} in memory",
            accuracy=accuracy(larger),
        ),
    ]


if __name__ == "__main__":
    print(table(run()))
