"""Runs the audit. A run of all families, with 300 models or more, rewrites the figures in docs/validation.md."""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.audit import page
from benchmarks.audit.families import FAMILIES, generate
from benchmarks.audit.judging import TIME_LIMIT, Verdict, audit
from benchmarks.audit.spellings.judging import is_fault, judge


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("family", nargs="?", help=f"one or more, with commas, of: {', '.join(FAMILIES)}")
    parser.add_argument("seed", nargs="?", type=int, help="run this one model, and print it")
    parser.add_argument("--count", type=int, default=30, help="models in each family")
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--spellings", type=int, default=2000, help="how many, in a run of all families")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="CPU seconds for each solve")
    arguments = parser.parse_args()
    if unknown := set((arguments.family or "").split(",")) - {"", *FAMILIES}:
        parser.error(f"there is no family {unknown.pop()!r}. Choose from: {', '.join(FAMILIES)}.")
    return arguments


def _audited(job: tuple[str, int], time_limit: float) -> Verdict:
    with threadpool_limits(1):
        verdict = audit(*job, time_limit)
    print(verdict, flush=True)
    return verdict


def _spelt(seed: int) -> Verdict:
    with threadpool_limits(1):
        verdict = judge(seed)
    if is_fault(verdict):
        print(f"spelling of {verdict}", flush=True)
    return verdict


def main() -> int:
    arguments = _arguments()
    families = arguments.family.split(",") if arguments.family else list(FAMILIES)
    run = partial(_audited, time_limit=arguments.time_limit)
    if arguments.seed is not None:
        print(generate(families[0], arguments.seed).source())
        return int(run((families[0], arguments.seed)).ratio > 1)
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.processes) as pool:
        verdicts = list(pool.map(run, [(family, seed) for seed in seeds for family in families]))
        spelt = range(arguments.first, arguments.first + (0 if arguments.family else arguments.spellings))
        spellings = list(pool.map(_spelt, spelt, chunksize=10))
    options = f"--first {arguments.first} --count {arguments.count} --time-limit {arguments.time_limit:g}"
    options += f" --spellings {len(spellings)}" * bool(spellings)
    print(text := page.figures(verdicts, f"python -m benchmarks.audit {options}", spellings))
    if not arguments.family and len(verdicts) >= 300:
        page.rewrite(text)
    ratios = [each.ratio for each in (*verdicts, *spellings) if each.has_figures]
    return int(max(ratios, default=0) > 10 or sum(ratio > 1 for ratio in ratios) > 0.01 * len(ratios))


if __name__ == "__main__":
    sys.exit(main())
