"""The simulator: plants beside a loop written by hand, small models on one core and two, compile time, and memory."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks import hand_written
from benchmarks.harness import Row, duration, megabytes, peak_memory, table, timed
from benchmarks.study_models import groups, plant
from models import heated_room
from models.gas_plant import GasPlant
from models.voting_pumps import R2
from pdmpdsl import Average, MonteCarlo, solve
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.engines.simulation.kernels.batches import Job
from pdmpdsl.process.flattening.flatten import flatten

TITLE = "Simulation"

_AVERAGE = {"U": Average("unavailability")}
_FIRST_RUNS = """
import time
from models import gas_plant, heated_tank, voting_pumps
from pdmpdsl import MonteCarlo, solve
for model in voting_pumps.R2, gas_plant.GasPlant(), heated_tank.model:
    start = time.perf_counter()
    solve(model, [1], method=MonteCarlo(histories=1), time_limit=None)
    print(time.perf_counter() - start)
"""
_FIRST_RESULT = """
import time
start = time.perf_counter()
from benchmarks.study_models import groups
from pdmpdsl import MonteCarlo, steady_state
result = steady_state(groups(1000, 2), ["unavailability"], MonteCarlo(seed=1), rtol=0.05, time_limit=None)
print(time.perf_counter() - start, result["unavailability"], result.error["unavailability"])
"""


def run() -> list[Row]:
    alone, paired = list(_small_models(1)), list(_small_models(2))
    rows = [Row(f"{name}, one core", f"{speed:.2g} {unit}/s", accuracy=figure) for name, unit, speed, figure in alone]
    rows += [
        Row(f"{name}, two cores", f"{speed:.2g} {unit}/s", ratio=f"{speed / one[2]:.2f} times one core")
        for (name, unit, speed, _), one in zip(paired, alone, strict=True)
    ]
    return [*plants(), first_result(), *rows, _beside_repyability(alone[0][2]), *_compilation(), _memory()]


def plants() -> list[Row]:
    """Events a second once the model is laid out. All take turns, so that a busy spell of the machine hits each."""
    cases = {
        "20 units in pairs, one crew": (groups(10, 2), hand_written.pairs(20), 1, 1e8),
        "200 units in pairs, one crew": (groups(100, 2), hand_written.pairs(200), 1, 4e7),
        "2,000 units in pairs, one crew": (groups(1000, 2), hand_written.pairs(2000), 1, 4e7),
        "The plant of 30 units, two crews": (plant(crews=2), hand_written.plant(), 2, 5e7),
    }
    runs = {name: _both_ways(*case) for name, case in cases.items()}
    speeds, figures = {name: [0.0, 0.0] for name in runs}, {name: [[], []] for name in runs}
    for seed in range(8):
        for name, ways in runs.items():
            for at, way in enumerate(ways):
                start = time.perf_counter()
                events, figure = way(seed)
                speeds[name][at] = max(speeds[name][at], events / (time.perf_counter() - start))
                figures[name][at].append(figure)
    smallest = next(iter(speeds.values()))[0]
    return [
        Row(
            f"{name}, one core, beside a numba loop written for it",
            f"{ours:.2g} against {theirs:.2g} events/s",
            ratio=f"{ours / theirs:.2f} of the loop; {ours / smallest:.2f} of the rate at 20 units",
            accuracy="U = " + " against ".join(map(_mean_and_error, figures[name])),
        )
        for name, (ours, theirs) in speeds.items()
    ]


def _both_ways(model, description, crews, until):
    """Two functions of a seed, which give the events of one history and its share of downtime."""
    executable = compile_model(flatten(model, _AVERAGE)).executable

    def ours(seed):
        batch = executable(Job(seed, np.array([until]), 2**60, keeps=True))
        return batch.events, batch.kept.item() / until

    return ours, lambda seed: hand_written.simulate(*description, crews, until, 1, np.random.default_rng(seed))


def _mean_and_error(values):
    return f"{np.mean(values):.3g} ± {2.4 * np.std(values, ddof=1) / np.sqrt(len(values)):.1e}"


def first_result() -> Row:
    with tempfile.TemporaryDirectory() as cache:
        seconds, value, error = _in_new_process(_FIRST_RESULT, cache)
    work = "2,000 units in the long run, to 5%, from a new process with an empty cache"
    return Row(work, duration(seconds), accuracy=f"U = {value:.3g} ± {error:.1e}")


def _in_new_process(script, cache):
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PDMPDSL_CACHE": cache})
    return [float(each) for each in output.split()]


def _figure(result, name):
    return f"{result[name][-1]:.5g} ± {result.error[name][-1]:.1e}"


def _small_models(workers):
    """For each case: its name, what is counted, how many a second, and the figure."""

    def simulate(model, times, measures, histories):
        return timed(lambda: solve(model, times, measures, MonteCarlo(histories, seed=1, workers=workers)), repeats=2)

    seconds, result = simulate(R2, [2000], ["unavailability"], 1_000_000)
    figure = f"U = {_figure(result, 'unavailability')} (7.263e-4)"
    yield "Three pumps that share a crew, to t = 2000", "histories", 1e6 / seconds, figure
    seconds, result = simulate(GasPlant(), [1e7], _AVERAGE, 64)
    events = int(result.notes[0].split()[2].replace(",", ""))
    yield "The gas plant", "events", events / seconds, f"U = {_figure(result, 'U')} (2.72611e-2)"
    seconds, result = simulate(heated_room.model, [10, 50, 100], None, 200_000)
    yield "The heated room, to t = 100", "histories", 2e5 / seconds, f"{_figure(result, 'mean_temperature')} (17.5965)"


def _beside_repyability(ours: float) -> Row:
    work = "Three pumps that share a crew, one core, beside RePyability's numba engine"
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
        ratio=f"{ours / theirs:.1f} times faster",
        accuracy=f"its average U = {average:.4g} (5.663e-4)",
    )


def _compilation() -> list[Row]:
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_in_new_process(_FIRST_RUNS, cache) for _ in range(2))
    return [
        Row("The first simulation (three pumps) with an empty cache", duration(cold[0])),
        Row("A further model (the gas plant)", duration(cold[1])),
        Row("The first model that needs the integrator (the heated tank)", duration(cold[2])),
        Row("The first simulation in a new process, from the cache", duration(warm[0])),
    ]


def _memory() -> Row:
    times = np.linspace(0, 2000, 301)
    solve(R2, times, method=MonteCarlo(1))
    few, many = (
        peak_memory(lambda count=count: solve(R2, times, method=MonteCarlo(count, seed=1))) for count in (2e5, 2e6)
    )
    work = "Memory for the three pumps at 301 times, 2e6 histories"
    return Row(work, megabytes(many), ratio=f"{many / few:.2f} times that of 2e5")


if __name__ == "__main__":
    print(table(run()))
