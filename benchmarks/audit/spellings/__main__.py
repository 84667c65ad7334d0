"""Solves spellings, and prints those that are wrong or refused. Given one seed, it prints that model too."""

from __future__ import annotations

import argparse
import sys
from collections import Counter

from benchmarks.audit.spellings import spelling
from benchmarks.audit.spellings.judging import is_fault, judge


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit.spellings", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("count", type=int, nargs="?", default=1, help="how many seeds")
    arguments = parser.parse_args()
    if arguments.count == 1:
        print(spelling(arguments.first)[1].source())
    verdicts = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        verdicts.append(verdict := judge(seed))
        if is_fault(verdict) or not verdict.has_figures or arguments.count == 1:
            print(verdict, flush=True)
    outcomes = Counter(f"{each.outcome}, {each.kind}" if each.has_figures else each.outcome for each in verdicts)
    print(*(f"{outcome}: {count}" for outcome, count in sorted(outcomes.items())), sep="\n")
    print(f"faults: {sum(map(is_fault, verdicts))}, in {sum(each.seconds for each in verdicts):.0f} CPU seconds")
    return int(any(map(is_fault, verdicts)))


if __name__ == "__main__":
    sys.exit(main())
