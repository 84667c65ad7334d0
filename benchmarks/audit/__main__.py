"""Runs the audit. A run of all families and of 2,000 spellings or more rewrites the figures in docs/validation.md."""

from __future__ import annotations

import argparse
import random
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.audit import page
from benchmarks.audit.families import FAMILIES, generate
from benchmarks.audit.judging import TIME_LIMIT, Verdict, audit
from benchmarks.audit.spellings.judging import is_fault, judge

_SPELLINGS, _FEWEST_MODELS = 2000, 100
"""The least that is published."""
_FRESH_SEEDS = range(1_000_000, 100_000_000, 10_000)
"""Above all that the tests use."""


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("family", nargs="?", help=f"one or more, with commas, of: {', '.join(FAMILIES)}")
    parser.add_argument("seed", nargs="?", type=int, help="run this one model, and print it")
    parser.add_argument("--count", type=int, default=30, help="the most models in each family")
    parser.add_argument("--first", type=int, default=random.choice(_FRESH_SEEDS), help="the first seed; by default new")
    parser.add_argument("--spellings", type=int, default=_SPELLINGS, help="how many, in a run of all families")
    parser.add_argument("--minutes", type=float, default=9.5, help="after so long, no further model is started")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="CPU seconds for each solve")
    arguments = parser.parse_args()
    if unknown := set((arguments.family or "").split(",")) - {"", *FAMILIES}:
        parser.error(f"there is no family {unknown.pop()!r}. Choose from: {', '.join(FAMILIES)}.")
    return arguments


def _audited(job: tuple[str, int], time_limit: float, last_start: float) -> Verdict | None:
    if time.time() > last_start:
        return None
    with threadpool_limits(1):
        verdict = audit(*job, time_limit)
    print(verdict, flush=True)
    return verdict


def _spelt(seed: int) -> Verdict:
    with threadpool_limits(1):
        verdict = judge(seed)
    if is_fault(verdict) or not verdict.has_figures:
        print(f"spelling of {verdict}", flush=True)
    return verdict


def main() -> int:
    arguments = _arguments()
    families = arguments.family.split(",") if arguments.family else list(FAMILIES)
    run = partial(_audited, time_limit=arguments.time_limit, last_start=time.time() + 60 * arguments.minutes)
    if arguments.seed is not None:
        print(generate(families[0], arguments.seed).source())
        verdict = run((families[0], arguments.seed))
        return int(verdict is None or verdict.ratio > 1)
    first = arguments.first
    print(f"The first seed is {first}.", flush=True)
    with ProcessPoolExecutor(arguments.processes) as pool:
        spelt = pool.map(_spelt, range(first, first + (0 if arguments.family else arguments.spellings)), chunksize=10)
        jobs = [(family, seed) for seed in range(first, first + arguments.count) for family in families]
        verdicts, spellings = [each for each in pool.map(run, jobs) if each], list(spelt)
    count = len({each.seed for each in verdicts})
    options = [arguments.family or f"--spellings {len(spellings)}", f"--first {first} --count {count}"]
    command = f"python -m benchmarks.audit {' '.join(options)} --time-limit {arguments.time_limit:g}"
    print(text := page.figures(verdicts, command, spellings))
    if len(spellings) >= _SPELLINGS and len(verdicts) >= _FEWEST_MODELS:
        page.rewrite(text)
    else:
        print(f"\n{page.PAGE.name} is left as it is: it takes {_SPELLINGS} spellings and {_FEWEST_MODELS} models.")
    results = (*verdicts, *spellings)
    ratios = [each.ratio for each in results if each.has_figures]
    is_broken = max(ratios, default=0) > 10 or sum(ratio > 1 for ratio in ratios) > 0.01 * len(ratios)
    return int(is_broken or any(each.outcome == "crashed" for each in results))


if __name__ == "__main__":
    sys.exit(main())
