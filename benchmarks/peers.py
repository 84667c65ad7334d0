"""Beside RePyability and stormpy, in one run: from a new model to the result, with the accuracy that each reached."""

from __future__ import annotations

import importlib.util
import math
import multiprocessing
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration, table, timed
from models.priority_repair import bank
from models.voting_pumps import pump
from models.workstation_cluster import Cluster
from pdmpdsl import KOutOfN, Unit, Weibull, solve, steady_state

TITLE = "Beside other tools"

Work = Callable[[], Sequence[float]]

_PATIENCE = 30.0
_BRIEF, _TURNS = 0.1, 20
"""Work of under `_BRIEF` seconds is timed in turns, so that a slow spell of the machine falls on both sides."""

# The shape and the mean of the life and of the repair, the horizon, and the unavailability by Laplace inversion.
_ALTERNATING = {
    "A unit with long repairs": (
        (3, 1000),
        (3.5, 600),
        10_000,
        {500: 8.40098433e-2, 1900: 3.17684051e-1, 10_000: 3.75327355e-1},
    ),
    "One pump": ((2, 886), (1.5, 0.903), 3000, {250: 4.32327693e-4, 1000: 1.03739031e-3, 3000: 1.01835700e-3}),
}


def run() -> list[Row]:
    return [*map(_alternating, _ALTERNATING), _voting(), _bank(), _cluster()]


def _race(work: str, ours: Work, peer: str, theirs: Work, exact: Sequence[float], repeats: int) -> Row:
    def error(figures: Sequence[float]) -> str:
        return f"{np.max(np.abs(np.divide(figures, exact) - 1)):.0e}"

    seconds, figures = timed(ours, repeats, warm_up=repeats > 1)
    if importlib.util.find_spec(peer.lower()) is None:
        return Row(work, f"{duration(seconds)}; {peer} is not installed (the `bench` extra)", accuracy=error(figures))
    try:
        their_seconds, their_figures = timed(theirs, repeats, warm_up=repeats > 1)
        for _ in range(_TURNS if their_seconds < _BRIEF else 0):
            seconds, their_seconds = (
                min(seconds, timed(ours, repeats)[0]),
                min(their_seconds, timed(theirs, repeats)[0]),
            )
    except multiprocessing.TimeoutError:
        measured = f"{duration(seconds)}; {peer} was stopped unfinished after {duration(_PATIENCE)}"
        return Row(
            f"{work}, beside {peer}",
            measured,
            ratio=f"over {_PATIENCE / seconds:.2g} times the speed",
            accuracy=f"relative error {error(figures)}",
        )
    return Row(
        f"{work}, beside {peer}",
        f"{duration(seconds)} against {duration(their_seconds)}",
        ratio=f"{their_seconds / seconds:.2g} times the speed",
        accuracy=f"relative error {error(figures)} against {error(their_figures)}",
    )


def _alternating(name: str) -> Row:
    life, repair, horizon, exact = _ALTERNATING[name]
    times = np.linspace(0, horizon, 301)
    checked = [int(np.argmin(np.abs(times - time))) for time in exact]

    def ours() -> Sequence[float]:
        unit = Unit(life=Weibull(shape=life[0], mean=life[1]), repair=Weibull(shape=repair[0], mean=repair[1]))
        return solve(unit, times, ["unavailability"], rtol=1e-6)["unavailability"][checked]

    def theirs() -> Sequence[float]:
        import surpyval
        from repyability import RepairableRBD

        laws = [surpyval.Weibull.from_params([mean / math.gamma(1 + 1 / k), k]) for k, mean in (life, repair)]
        unit = dict(zip(("reliability", "repairability"), laws, strict=True))
        return 1 - RepairableRBD([("in", "a"), ("a", "out")], {"a": unit}).point_availability(times)[checked]

    return _race(f"{name} at 301 times, rtol=1e-6", ours, "RePyability", theirs, [*exact.values()], 15)


def _voting() -> Row:
    def ours() -> Sequence[float]:
        return solve(KOutOfN(2, [pump(), pump(), pump()]), 2000, ["unavailability"], rtol=1e-6)["unavailability"]

    def theirs() -> Sequence[float]:
        import surpyval
        from repyability import RepairableRBD

        unit = {
            "reliability": surpyval.Weibull.from_params([1000, 2]),
            "repairability": surpyval.LogNormal.from_params([2, 0.8]),
        }
        edges = [edge for name in "abc" for edge in (("in", name), (name, "out"))]
        return 1 - RepairableRBD(edges, dict.fromkeys("abc", unit), k={"out": 2}).point_availability([2000.0])

    return _race("Two of three pumps, at t = 2000, rtol=1e-6", ours, "RePyability", theirs, [3.8137239e-4], 15)


def _storm(program: str, *questions: str) -> list[float]:
    """Builds the chain once, and answers the questions from its initial state with the default settings."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.sm")).write_text(program)
        parsed = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties("; ".join(questions), parsed)
    chain = stormpy.build_model(parsed, properties)
    return [stormpy.model_checking(chain, each).get_value(chain.initial_states[0]) for each in properties]


def _bank() -> Row:
    def failed(count: int) -> str:
        return " + ".join(["0", *(f"down{i}" for i in range(count))])

    modules = [
        f"module unit{i} down{i} : [0..1] init 0;\n"
        f"<> down{i} = 0 -> {0.001 * (1 + i / 16)!r} : (down{i}' = 1);\n"
        f"<> down{i} = 1 & {failed(i)} < 2 -> {0.1 * (1 + i / 16)!r} : (down{i}' = 0);\nendmodule"
        for i in range(16)
    ]
    program = "\n".join(["ctmc", *modules, f'label "down" = {failed(16)} > 2;'])

    def ours() -> Sequence[float]:
        model, measure = bank(), "unavailability"
        return [solve(model, 100, [measure])[measure][0], steady_state(model, [measure])[measure]]

    def theirs() -> Sequence[float]:
        return _storm(program, 'P=? [F[100,100] "down"]', 'S=? ["down"]')

    exact = [8.43477508e-4, 8.43501662e-4]
    return _race(
        "Sixteen units with priority repair: build, U(100) and the long run", ours, "stormpy", theirs, exact, 2
    )


def _cluster() -> Row:
    n = 128
    groups = {
        "left": (n, 500, 2),
        "right": (n, 500, 2),
        "ls": (1, 4000, 0.25),
        "rs": (1, 4000, 0.25),
        "bb": (1, 5000, 0.125),
    }
    lines = ["ctmc", "module cluster", "job : [0..5] init 0;"]
    lines += [f"{name} : [0..{size}] init {size};" for name, (size, _, _) in groups.items()]
    for job, (name, (size, life, repair_rate)) in enumerate(groups.items(), 1):
        lines += [
            f"<> {name} > 0 -> {name} / {life} : ({name}' = {name} - 1);",
            f"<> job = 0 & {name} < {size} -> 10 : (job' = {job});",
            f"<> job = {job} & {name} < {size} -> {repair_rate} : (job' = 0) & ({name}' = {name} + 1);",
        ]
    lines.append("endmodule")
    for label, k in (("premium", n), ("minimum", 3 * n // 4)):
        lines.append(
            f'label "{label}" = left * ls >= {k} | right * rs >= {k} | (bb = 1 & left * ls + right * rs >= {k});'
        )

    def ours() -> Sequence[float]:
        model = Cluster(n=n)
        lost = 1 - steady_state(model, ["premium"])["premium"]
        return [lost, solve(model, 2000, ["below_minimum"])["below_minimum"][0]]

    def theirs() -> Sequence[float]:
        asked = ("\n".join(lines), 'S=? [!"premium"]', 'P=? [F<=2000 !"minimum"]')
        with multiprocessing.get_context("fork").Pool(1) as pool:
            return pool.apply_async(_storm, asked).get(_PATIENCE)

    exact = [1 - 0.9979378911, 0.001072402534]
    return _race(
        f"The workstation cluster, N = {n}: build, the long run and t = 2000", ours, "stormpy", theirs, exact, 1
    )


if __name__ == "__main__":
    print(table(run()))
