"""Runs the benchmarks and writes docs/performance.md. Given the names of sections, it rewrites only those."""

from __future__ import annotations

import os
import platform
import sys
import warnings
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import table
from pdmpdsl import ConvergenceWarning
from pdmpdsl.views.files import write_file

SECTIONS = (
    "studies",
    "time_limits",
    "peers",
    "finite_volume",
    "coupled",
    "calendars",
    "scale",
    "simulation",
    "rare_events",
    "maintenance",
    "decisions",
    "questions",
    "fault_trees",
    "schemes",
    "command_line",
)
PAGE = Path(__file__).parent.parent / "docs" / "performance.md"

INTRODUCTION = """# Performance

`make bench` measures all of this and writes this page. Short times are the best of a few. Each runs from a new
model to the result, with code already compiled and no result cached. Memory is the peak that Python and numpy held.
Errors are relative, and below 1e-8 they are those of the nine-digit references.
The machine is shared, and its speed varies by up to twice, so ratios say more than times.
The textbook models are in `models/`, and are listed in [validation](validation.md).

Measured on {machine}, with {versions}.
"""


def machine() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = (
            line.partition(":")[2].strip() for line in info.read_text().splitlines() if line.startswith("model name")
        )
        processor = next(names, processor)
    return f"{os.cpu_count()} cores ({processor})"


def versions() -> str:
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    packages = [
        f"{name} {installed[name]}"
        for name in ("numpy", "scipy", "numba", "repyability", "stormpy")
        if name in installed
    ]
    return ", ".join([f"Python {platform.python_version()}", *packages])


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # the rows say where rtol was missed
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"There is no section {min(unknown)!r}. Choose from: {', '.join(SECTIONS)}.")
    modules = {name: import_module(f"benchmarks.{name}") for name in SECTIONS}
    for name in names or SECTIONS:
        module = modules[name]
        if not (rows := module.run()):  # it needs files that were not named
            continue
        texts = dict(each.split("\n", 1) for each in PAGE.read_text("utf-8").split("\n## ")[1:])
        texts[module.TITLE] = f"\n{table(rows)}\n\n{getattr(module, 'FOOTNOTE', '')}".rstrip() + "\n"
        print(f"## {module.TITLE}\n{texts[module.TITLE]}", flush=True)
        sections = [f"## {each.TITLE}\n{texts[each.TITLE]}" for each in modules.values() if each.TITLE in texts]
        write_file(PAGE, "\n".join([INTRODUCTION.format(machine=machine(), versions=versions()), *sections]))


if __name__ == "__main__":
    main(sys.argv[1:])
