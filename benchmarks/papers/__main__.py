"""Writes docs/papers.md and its pictures."""

from __future__ import annotations

from benchmarks.papers import flows, gas, semi_markov
from benchmarks.papers.page import DOCS
from pdmpdsl.views.files import write_file

OPENING = """# The papers' experiments

Every experiment in the papers behind [the three schemes](schemes.md), run again, with the published figures beside
ours. `python -m benchmarks.papers` writes this page and its pictures in a few minutes.

"The chapter" is that of Cocozza-Thivent and Eymard on semi-Markov processes, and "the slides" are those of Bouchut et
al. (2012). A figure after ± is the error that the result reports. U is the unavailability, and times are in
hours."""

SECTIONS = (*semi_markov.SECTIONS, *flows.SECTIONS, *gas.SECTIONS)


def main() -> None:
    parts = [OPENING]
    for section in SECTIONS:
        print(section.__name__, flush=True)
        parts += section()
    write_file(DOCS / "papers.md", "\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main()
