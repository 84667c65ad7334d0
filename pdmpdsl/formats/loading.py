"""`load`: a model from a data file."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import Component

FilePath = str | os.PathLike[str]
FORMATS = {".dft": "Galileo", ".xml": "Open-PSA", ".opsa": "Open-PSA", ".csv": "CSV", ".tsv": "CSV", ".xlsx": "Excel"}
OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")
_OPTIONS = {
    "Galileo": ("top", "dialect"),
    "Open-PSA": ("top", "mission_time"),
    "CSV": ("decimal", "encoding"),
    "Excel": ("decimal", "sheet"),
}


@deeply
def load(
    path: FilePath | Sequence[FilePath],
    *,
    crews: Any = None,
    top: str | None = None,
    dialect: str | None = None,
    mission_time: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Component:
    """The model in a fault tree or an equipment sheet. Nothing in the file is run.

    Args:
        path: A Galileo tree (.dft), an Open-PSA tree (.xml; or a list, if it spans several files), or an equipment
            sheet (.csv, .tsv, .xlsx).
        crews: How many repairs can go on at once in the whole system, or a `Crew`. By default there is no limit.
        top: For a tree, the gate to take as the top event.
        dialect: For Galileo, "storm" or "dftcalc". By default it is Storm's, with a warning where the two differ.
        mission_time: For Open-PSA, a time at which to take every probability, which then stays fixed.
        sheet: For a workbook, the name of the sheet to read.
        decimal: For a sheet, "." or ",", if its numbers do not make that clear.
        encoding: For a CSV file that is not in Unicode, its code page, such as "cp1250".

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "pair.dft")
    ...     _ = file.write_text("toplevel T; T and A B; A lambda=1; B lambda=1;")
    ...     tree = load(file)
    >>> print(f"{steady_state(tree, ['mttf'])['mttf']:.3f}")
    1.500
    """
    paths, kind = _checked_paths(path)
    texts = {"top": top, "dialect": dialect, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    _check_options(paths[0], kind, texts, mission_time)
    with collection_paused():
        if kind == "Galileo":
            from pdmpdsl.formats.galileo import read_galileo

            model: Component = read_galileo(paths[0], top, dialect, crews)
        elif kind == "Open-PSA":
            from pdmpdsl.formats.open_psa import read_open_psa

            model = read_open_psa(paths, top, mission_time, crews)
        else:
            from pdmpdsl.formats.sheets import read_sheet

            return read_sheet(paths[0], sheet, decimal, encoding, crews)
    model.title = paths[0].stem
    return model


def _checked_paths(path: Any) -> tuple[list[Path], str]:
    listed = list(path) if isinstance(path, (list, tuple)) else [path]
    if not listed or not all(isinstance(each, (str, os.PathLike)) for each in listed):
        raise ArgumentError(f'load takes a path or a list of paths, but got {path!r:.80}. Write load("tree.dft").')
    paths = [*map(Path, listed)]
    for each in paths:
        if (kind := FORMATS.get(each.suffix.lower())) is None:
            is_workbook = each.suffix.lower() in OTHER_WORKBOOKS
            fix = "Save it as .xlsx or .csv." if is_workbook else f"Use one of {', '.join(FORMATS)}."
            raise ArgumentError(f"cannot load '{each}': the suffix picks the format. {fix}")
        if len(paths) > 1 and kind != "Open-PSA":
            raise ArgumentError(f"only an Open-PSA model can span several files, but '{each}' is {kind}. Give one.")
    return paths, FORMATS[paths[0].suffix.lower()]


def _check_options(path: Path, kind: str, texts: dict[str, Any], mission_time: Any) -> None:
    for name, value in (texts | {"mission_time": mission_time}).items():
        if value is not None and name not in _OPTIONS[kind]:
            owners = " and ".join(each for each, names in _OPTIONS.items() if name in names)
            raise ArgumentError(f"{name}= is for {owners} files, but '{path.name}' is {kind}. Leave it out.")
        if name in texts and not isinstance(value, str | None):
            raise ArgumentError(f"{name}= must be text, but is {value!r}. Put it in quotes.")
    if mission_time is not None and not (
        isinstance(mission_time, numbers.Real) and 0 <= float(mission_time) < math.inf
    ):
        raise ArgumentError(f"mission_time= must be a finite time, zero or more, but is {mission_time!r}.")
