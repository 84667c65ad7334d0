"""Runs every benchmark and writes docs/performance.md."""

from __future__ import annotations

import os
import platform
import warnings
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import table
from pdmpdsl import ConvergenceWarning
from pdmpdsl.views.files import write_file

SECTIONS = {
    "peers": "Beside other tools",
    "finite_volume": "Finite volumes",
    "scale": "Redundant and large systems",
    "simulation": "Simulation",
    "decisions": "Sensitivities",
    "schemes": "The published schemes",
    "command_line": "The command line",
}

INTRODUCTION = """# Performance

`make bench` measures all of this in one run and writes this page. Times are the best of a few, from a new model
instance to the result, with code already compiled and no result cached. Memory is the peak that Python and numpy held.
Errors are relative, and below 1e-8 they are those of the nine-digit references.
The cases are listed in [validation](validation.md).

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


def main() -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # the rows say where rtol was missed
    page = [INTRODUCTION.format(machine=machine(), versions=versions())]
    for name, title in SECTIONS.items():
        module = import_module(f"benchmarks.{name}")
        page.append(f"## {title}\n\n{table(module.run())}\n\n{getattr(module, 'FOOTNOTE', '')}".rstrip() + "\n")
        print(page[-1], flush=True)
    write_file(Path(__file__).parent.parent / "docs" / "performance.md", "\n".join(page))


if __name__ == "__main__":
    main()
