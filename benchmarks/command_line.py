"""Whole commands from a cold start, beside a process that only imports numpy and scipy."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Row, duration, table, timed

TITLE = "The command line"
PUMP = str(Path(__file__).parent.parent / "models" / "pump.py")


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:

        def seconds(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]

        floor = seconds("-c", "import numpy, scipy.special, scipy.sparse.linalg")
        commands = {"solve": ("--until", "3000"), "steady": (), "diagram": ("-o", str(Path(scratch, "pump.svg")))}
        rows = []
        for name, options in commands.items():
            taken = seconds("-m", "pdmpdsl", name, PUMP, *options)
            ratio = f"{taken / floor:.1f} times the imports of numpy and scipy"
            rows.append(Row(f"`pdmpdsl {name}` on one pump, from a cold start", duration(taken), ratio=ratio))
    return rows


if __name__ == "__main__":
    print(table(run()))
