"""Rare events by simulation: the time to a given accuracy, and how often the intervals cover the truth.

`python -m benchmarks.rare_events` times the studies. `python -m benchmarks.rare_events coverage [SEEDS]` runs the
coverage study, on 200 seeds by default, and rewrites its table in docs/rare-events.md. With words after the number, it
only prints the rows for the models of rare_models.py whose names hold one of them.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, duration, table
from benchmarks.rare_models import every_case
from benchmarks.study_models import disk_array, groups, pipeline, plant
from pdmpdsl import ConvergenceWarning, MonteCarlo, cross_check, solve, steady_state
from pdmpdsl.views.files import write_file

TITLE = "Rare events by simulation"
FOOTNOTE = """Errors are 95% half-widths, relative to the largest figure. Plain simulation ran for 2e7 events, and its
error is scaled to the same time. The references for the pipelines are means of runs of FIG (Budde 2017), each ± 10%.
For 20 pumps and 4 in a row, a separate program that tilts the repair times gave 6.8e-7 ± 5%, which sides with ours."""
PAGE = Path(__file__).parent.parent / "docs" / "rare-events.md"

_FIVE_YEARS = np.linspace(0, 43_800, 61)
_STUDIES = [  # name, model, times, measure, rtol, reference
    ("10 triples, one crew: U", lambda: groups(10, 3), None, "unavailability", 0.02, 3.481e-7),
    ("10 groups of four, two crews: U", lambda: groups(10, 4, crews=2), None, "unavailability", 0.02, 2.479e-10),
    ("8 + 2 disks: data loss in ten years", disk_array, [87_600], "unreliability", 0.02, 1.021e-7),
    ("Pipeline of 20 pumps, 4 in a row: U", lambda: pipeline(20, 4), None, "unavailability", 0.02, 5.6e-7),
    ("Pipeline of 60 pumps, 4 in a row: U", lambda: pipeline(60, 4), None, "unavailability", 0.02, 8.0e-6),
    ("Pipeline of 20 pumps, 5 in a row: U", lambda: pipeline(20, 5), None, "unavailability", 0.05, None),
    ("Plant of 30 units, one crew: U", lambda: plant(crews=1), None, "unavailability", 0.01, 1.5025e-3),
    ("The same with two crews: U at 61 times", lambda: plant(crews=2), _FIVE_YEARS, "unavailability", 0.05, 5.698e-4),
]
_COVERED = (
    "worn units", "Cold standby", "with one crew", "five, unreliability", "Phased mission", "Common cause",
    "Tested pair", "time dry", "above a level", "Five triples", "U at a date",
)  # fmt: skip
_SEEDS, _COVERAGE_RTOL, _COVERAGE_EVENTS = 200, 0.3, 3e7
"""Small runs are the cheapest, and the hardest test of an interval."""


def _timed(build, times, measure, method, rtol):
    """The seconds, the last figure, and the largest error over the largest figure."""
    start = time.perf_counter()
    if times is None:
        result = steady_state(build(), [measure], method, rtol)
    else:
        result = solve(build(), times, [measure], method, rtol)
    values, errors = np.ravel(result[measure]), np.ravel(result.error[measure])
    return time.perf_counter() - start, values[-1], errors.max() / values.max() if values.any() else np.inf


def _study(name, build, times, measure, rtol, reference) -> Row:
    _timed(build, times, measure, MonteCarlo(2, seed=0, variance_reduction=True), rtol)  # compiles
    seconds, value, error = _timed(build, times, measure, MonteCarlo(seed=1), rtol)
    plain = MonteCarlo(seed=1, max_events=2e7, variance_reduction=False)
    plain_seconds, _, plain_error = _timed(build, times, measure, plain, rtol)
    gain = plain_error / error * np.sqrt(plain_seconds / seconds)
    return Row(
        f"{name}, to ± {rtol:.0%}",
        duration(seconds),
        ratio=f"plain simulation's error is {gain:.2g} times as large" if plain_error < 1 else "plain simulation fails",
        accuracy=f"{value:.4g} ± {error:.1%}" + (f"; reference {reference:.4g}" if reference else ""),
    )


def _checked(name, model) -> Row:
    start = time.perf_counter()
    check = cross_check(model, measures=["unavailability"], rtol=0.02)
    return Row(f"`cross_check` of {name}", duration(time.perf_counter() - start), accuracy=check.verdict)


def run() -> list[Row]:
    checks = [("10 pairs with one crew", groups(10, 2)), ("the plant with one crew", plant(crews=1))]
    return [_study(*each) for each in _STUDIES] + [_checked(*each) for each in checks]


def coverage(seeds: int, words: Sequence[str]) -> str:
    """A run that gives no finite error counts as a miss."""
    lines = ["| Model and figure | Exact | Covered | Median error | Mean over exact |", "|---|---|---|---|---|"]
    total = 0
    for case in every_case():
        if not any(word in case.name for word in words):
            continue
        methods = (MonteCarlo(seed=seed, workers=1, max_events=_COVERAGE_EVENTS) for seed in range(seeds))
        values, errors = np.array([case.simulate(each, _COVERAGE_RTOL)[:2] for each in methods]).T / case.exact
        covered = np.sum((np.abs(values - 1) <= errors) & np.isfinite(errors) & (values > 0))
        total += covered
        mean = f"{values.mean():.3f} ± {1.96 * values.std() / np.sqrt(seeds):.3f}"
        lines.append(f"| {case.name} | {case.exact:.2g} | {covered} of {seeds} | {np.median(errors):.0%} | {mean} |")
        print(lines[-1], flush=True)
    return "\n".join([*lines, f"| All | | {total} of {seeds * (len(lines) - 2)} | | |"])


def main(arguments: list[str]) -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)
    if arguments[:1] != ["coverage"]:
        print(table(run()))
        return
    seeds = int(arguments[1]) if arguments[1:] else _SEEDS
    if arguments[2:]:
        coverage(seeds, arguments[2:])
        return
    found, text = coverage(seeds, _COVERED), PAGE.read_text("utf-8")
    write_file(PAGE, f"{text[: text.index('| Model and figure |')]}{found}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
