"""The simulator: speed on one core and on two, beside RePyability; compile time; and memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.harness import Row, duration, megabytes, peak_memory, table, timed
from models import heated_room
from models.gas_plant import GasPlant
from models.voting_pumps import R2
from pdmpdsl import Average, MonteCarlo, solve

_FIRST_RUN = """
import time
from models import gas_plant, heated_tank, voting_pumps
from pdmpdsl import MonteCarlo, solve
for model in voting_pumps.R2, gas_plant.GasPlant(), heated_tank.model:
    start = time.perf_counter()
    solve(model, [1], method=MonteCarlo(histories=1))
    print(time.perf_counter() - start)
"""


def _figure(result, name):
    return f"{result[name][-1]:.5g} ± {result.error[name][-1]:.1e}"


def _events(result):
    return int(result.notes[0].split()[2].replace(",", ""))


def _cases(workers):
    """For each case: its name, what is counted, how many a second, the target on one core, and the figure."""

    def simulate(model, times, measures, histories):
        return timed(lambda: solve(model, times, measures, MonteCarlo(histories, seed=1, workers=workers)))

    seconds, result = simulate(R2, [2000], ["unavailability"], 2_000_000)
    yield "R2 to t = 2000", "histories", 2e6 / seconds, 1e6, f"U = {_figure(result, 'unavailability')} (7.263e-4)"
    seconds, result = simulate(GasPlant(), [1e7], {"U": Average("unavailability")}, 128)
    yield "G2, case 4", "events", _events(result) / seconds, 1e7, f"U = {_figure(result, 'U')} (2.72611e-2)"
    seconds, result = simulate(heated_room.model, [10, 50, 100], None, 400_000)
    yield "H3 to t = 100", "histories", 4e5 / seconds, 1e5, f"{_figure(result, 'mean_temperature')} (17.5965)"


def run() -> list[Row]:
    alone, paired = list(_cases(1)), list(_cases(2))
    rows = [
        Row(f"Simulation of {name}, one core", f"{speed:.2g} {unit}/s", f"{target:.0e}", accuracy=figure)
        for name, unit, speed, target, figure in alone
    ]
    rows += [
        Row(f"Simulation of {name}, two cores", f"{speed:.2g} {unit}/s", "1.7 times one core", f"{speed / one[2]:.2f}")
        for (name, unit, speed, _, _), one in zip(paired, alone, strict=True)
    ]
    return [*rows, _beside_repyability(alone[0][2]), *_compilation(), _memory()]


def _beside_repyability(ours: float) -> Row:
    work = "Simulation of R2, one core, beside RePyability's numba engine"
    try:
        import surpyval
        from repyability import RepairableRBD
    except ImportError:
        return Row(work, "not measured: install the `bench` extra")
    pump = {
        "reliability": surpyval.Weibull.from_params([1000, 2]),
        "repairability": surpyval.LogNormal.from_params([2, 0.8]),
    }
    edges = [edge for name in "abc" for edge in (("in", name), (name, "out"))]
    diagram, count = RepairableRBD(edges, dict.fromkeys("abc", pump), k={"out": 2}, repair_crews=1), 200_000
    plain = {"seed": 1, "engine": "numba", "control_variate": False, "conditional": False, "curve_points": 2}
    diagram.availability(2000, mc_samples=100, **plain)  # compiles
    seconds, result = timed(lambda: diagram.availability(2000, mc_samples=count, **plain), repeats=2, warm_up=False)
    average = 1 - float(result.system_uptime) / (count * 2000)
    theirs = count / seconds
    return Row(
        work,
        f"{ours:.2g} against {theirs:.2g} histories/s",
        "5 times faster",
        f"{ours / theirs:.1f}",
        f"its average U = {average:.4g} (5.663e-4)",
    )


def _compilation() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-c", _FIRST_RUN], os.environ | {"PDMPDSL_CACHE": cache}
        cold, warm = (subprocess.check_output(command, env=environment).split() for _ in range(2))
    return [
        Row("First simulation (R2) with an empty cache", duration(float(cold[0])), "10 s"),
        Row("A further model (G2)", duration(float(cold[1]))),
        Row("The first model that needs the integrator (H2)", duration(float(cold[2]))),
        Row("First simulation in a new process, from the cache", duration(float(warm[0]))),
    ]


def _memory() -> Row:
    times = np.linspace(0, 2000, 301)
    solve(R2, times, method=MonteCarlo(1))
    few, many = (
        peak_memory(lambda count=count: solve(R2, times, method=MonteCarlo(count, seed=1))) for count in (3e5, 3e6)
    )
    return Row("Memory for R2 at 301 times, 3e6 histories", megabytes(many), "as for 3e5", f"{many / few:.2f}")


if __name__ == "__main__":
    print(table(run()))
