"""Tables, notices and the progress bar. Figures go to standard output, and all else to standard error."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable
from rich.text import Text

from pdmpdsl.core.progress import listening
from pdmpdsl.views.sketch import printable
from pdmpdsl.views.tables import Table

_QUIET_SECONDS = 0.7
_GAP = 3
_WIDEST_TEXT = 70


def say(text: str | Text, style: str = "") -> None:
    Console(highlight=False).print(Text(text, style) if isinstance(text, str) else text, soft_wrap=True)


def notify(heading: str, text: str, style: str = "yellow") -> None:
    line = Text.assemble((heading, f"bold {style}"), " " * bool(heading), text)
    Console(stderr=True, highlight=False).print(line, soft_wrap=True)


def show_table(table: Table, most_rows: int | None = None) -> None:
    """A table too wide for the terminal goes on in further blocks, so that no figure is ever cut."""
    rows, notes = table.shown(most_rows)
    columns = []
    for index, column in enumerate(table.columns):
        figures = max((len(row[index][0]) for row in rows), default=0) * (column.errors is not None)
        cells = [
            Text.assemble(value.ljust(figures), (f" {error}" * bool(error), "dim"))
            for value, error in (row[index] for row in rows)
        ]
        columns.append([Text(printable(column.name)), *cells])
    widths = [min(max(cell.cell_len for cell in cells), _WIDEST_TEXT) + _GAP for cells in columns]
    console = Console(highlight=False)
    if table.title:
        say(table.title, "bold")
    for block in _blocks(widths, table.keys, console.width if console.is_terminal else 200):
        drawn = RichTable(box=box.SIMPLE_HEAD, show_header=table.has_header, pad_edge=False, show_edge=False)
        for index in block:
            is_key = index < table.keys and table.columns[index].is_numeric
            drawn.add_column(columns[index][0], justify="right" if is_key else "left", overflow="fold")
        for line in zip(*(columns[index][1:] for index in block), strict=True):
            drawn.add_row(*line)
        Console(highlight=False, width=sum(widths[index] for index in block)).print(drawn)
        console.print()
    for note in notes:
        say(note, "dim")


def _blocks(widths: list[int], keys: int, room: int) -> Iterator[list[int]]:
    block = list(range(keys))
    for index in range(keys, len(widths)):
        if len(block) > keys and sum(widths[each] for each in [*block, index]) > room:
            yield block
            block = list(range(keys))
        block.append(index)
    yield block


@contextmanager
def progress_bar(task: str) -> Iterator[None]:
    """Shows on a terminal only, once the work has taken a moment, and leaves nothing behind."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield
        return
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False)
    line = bar.add_task(task, total=None)

    def advance(description: str, fraction: float | None) -> None:
        bar.tasks[0].total = None if fraction is None else 100
        bar.update(line, description=description, completed=min(100 * (fraction or 0), 99))

    timer = threading.Timer(_QUIET_SECONDS, bar.start)
    timer.start()
    try:
        with listening(advance):
            yield
    finally:
        timer.cancel()
        timer.join()
        bar.stop()
