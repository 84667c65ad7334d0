"""What -o writes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from pdmpdsl.cli.terminal import notify
from pdmpdsl.views import tables
from pdmpdsl.views.files import checked_format, write_file

FORMATS = (*tables.FORMATS, "png", "svg", "pdf")


def checked_outputs(paths: Sequence[Path] | None, what: str, formats: Collection[str] = FORMATS) -> dict[Path, str]:
    """The format of each file. Call it before the work, so that a slip in a name does not cost a long solve."""
    return {path: checked_format(path, formats, what) for path in paths or ()}


def write_outputs(outputs: dict[Path, str], table: tables.Table, panels: Callable[[], Sequence[Any]]) -> None:
    for path, suffix in outputs.items():
        if suffix in tables.FORMATS:
            table.save(path)
        else:
            from pdmpdsl.views.axes import picture

            painters = panels()
            write_file(path, picture(painters, suffix, 3.6 if len(painters) == 1 else 2.7, table.title))
        announce(path)


def announce(path: Path) -> None:
    notify("Wrote", str(path), "green")
