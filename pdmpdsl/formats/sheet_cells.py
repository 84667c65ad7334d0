"""The cells of a CSV file or of a workbook, as they were saved, and the numbers that they spell."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers.expat import ExpatError

from pdmpdsl.errors import ArgumentError, PdmpError, Source, suggest
from pdmpdsl.formats.text import FileError, decimal, fault, read_bytes, read_text
from pdmpdsl.formats.xml_elements import guarded_parser

MOST_ROWS, MOST_COLUMNS = 20_000, 200
MOST_UNPACKED_BYTES = 50_000_000
_SEPARATORS = ",;\t|"
_BLANKS = ("", "-", "–", "—", "n/a")
_PLAIN = {
    **dict.fromkeys([*range(32), *range(127, 160)], " "),
    **dict.fromkeys([0x200B, 0xFEFF], ""),
    **{0xFEE0 + code: chr(code) for code in range(33, 127)},
}
"""Control characters become spaces, invisible ones go, and full-width forms become the usual ones."""
_SPACED = re.compile(r"\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Cell(NamedTuple):
    """`number` is set where a workbook stores one; `flaw` says why the cell cannot be read, if it cannot."""

    place: str
    source: Source | None
    text: str = ""
    number: float | None = None
    flaw: str = ""

    @property
    def is_blank(self) -> bool:
        return self.text.lower() in _BLANKS and not self.flaw

    def error(self, message: str) -> FileError:
        return FileError(f"{self.place}: {message}", self.source)


class Grid(NamedTuple):
    """The rows that hold anything. `separator` is None for a workbook."""

    rows: list[list[Cell]]
    separator: str | None


Judge = Callable[[Sequence[Cell]], int]
"""How much a row looks like the header: 0 if not at all."""


def _column(index: int) -> str:
    return (_column(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).translate(_PLAIN).split())


def _likeness(grid: Grid, judge: Judge) -> int:
    return max(map(judge, grid.rows), default=0)


def read_csv(path: Path, encoding: str | None, judge: Judge) -> Grid:
    """The cells, split by the separator that makes the best header."""
    text = read_text(path, encoding)
    grids, faults = [], []
    for separator in [each for each in _SEPARATORS if each in text] or ",":
        try:
            grids.append(_split(path, text, separator))
        except FileError as error:
            faults.append(error)
    best = max(grids, key=lambda grid: _likeness(grid, judge), default=None)
    if best is None or (faults and not _likeness(best, judge)):
        raise faults[0]
    return best


def _split(path: Path, text: str, separator: str) -> Grid:
    # A quotation mark that is never closed would swallow this last row too, and so shows.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=separator, skipinitialspace=True)
    rows, fields, source = list[list[Cell]](), list[str](), (str(path), 1)
    try:
        for number, fields in enumerate(reader, 1):
            if fields[-1:] and fields[-1].endswith("\0"):
                break
            while len(fields) > MOST_COLUMNS and not fields[-1].strip():
                fields.pop()
            if len(rows) > MOST_ROWS or len(fields) > MOST_COLUMNS:
                raise fault(source, _too_large())
            if any(each.strip() for each in fields):
                cells = enumerate(map(_tidy, fields))
                rows.append([Cell(f"{path.name}, cell {_column(at)}{number}", source, each) for at, each in cells])
            source = (str(path), reader.line_num + 1)
    except csv.Error as error:
        raise fault(source, f"this is not valid CSV ({error}). Check its quotation marks.") from None
    if fields != ["\0"]:
        raise fault(source, "a quotation mark opens in this row, and does not close. Close it.")
    return Grid(rows, separator)


def _too_large() -> str:
    return f"the sheet passes the limit of {MOST_ROWS:,} rows and {MOST_COLUMNS} columns. Remove what is not equipment."


def read_workbook(path: Path, sheet: str | None, judge: Judge) -> Grid:
    """The cells of the named sheet, or of the only one that has a header."""
    data = read_bytes(path)
    try:
        grids = _sheets(path, data, sheet)
    except PdmpError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the libraries
        raise FileError(
            f"{path.name} cannot be read as a workbook ({type(error).__name__}). If it has a password, remove it; "
            "then save it again as .xlsx, or as .csv."
        ) from None
    fitting = [name for name, grid in grids.items() if _likeness(grid, judge)]
    if len(fitting) > 1:
        raise FileError(
            f"{path.name} lists equipment on several sheets: {', '.join(fitting)}. Name one: sheet= or FILE:SHEET."
        )
    return grids[fitting[0]] if fitting else next(iter(grids.values()), Grid([], None))


def _sheets(path: Path, data: bytes, wanted: str | None) -> dict[str, Grid]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise FileError(f"{path.name} unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB, the limit. Save as .csv.")
        surveys = {each.filename: _Survey(path, archive.read(each)) for each in archive.infolist()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like, which are of no concern
        sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets
        chosen = [each for each in sheets if wanted is None or each.title.casefold() == wanted.casefold()]
        if not chosen:
            raise ArgumentError(f"{path.name} has no sheet {wanted!r}. {suggest(wanted, [s.title for s in sheets])}")
        return {
            each.title: _grid(f"{path.name}, sheet {each.title!r}", each, surveys[each._worksheet_path])
            for each in chosen
        }


class _Survey:
    """Refuses entities in one part of a workbook, and notes what openpyxl does not tell when it streams."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.merged: list[str] = []
        self.formulas: set[str] = set()
        """The cells whose formula should have left a number."""
        self._cell: dict[str, str] = {}
        parser = guarded_parser(str(path))
        parser.StartElementHandler = self._start
        with suppress(ExpatError):  # a picture; or a part that is broken, which shows if it is needed
            parser.Parse(content, True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "mergeCell":
            self.merged.append(attributes["ref"])
        elif tag == "c":
            self._cell = attributes
        elif tag == "f" and self._cell.get("t") != "str":
            self.formulas.add(self._cell.pop("r", ""))


def _grid(title: str, sheet: Any, survey: _Survey) -> Grid:
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()
    rows: dict[int, list[Cell]] = {}
    for number, stored in enumerate(sheet.iter_rows(), 1):
        if number > 1 << 20 or len(rows) > MOST_ROWS or any(each.value is not None for each in stored[MOST_COLUMNS:]):
            raise FileError(f"{title}, row {number}: {_too_large()}")
        row = [_cell(title, f"{_column(at)}{number}", each, survey) for at, each in enumerate(stored[:MOST_COLUMNS])]
        if any(each.text or each.flaw for each in row):
            rows[number] = row
    for left, top, _, bottom in map(range_boundaries, survey.merged[:MOST_ROWS]):
        for number in range(top + 1, min(bottom, max(rows, default=0)) + 1) if len(rows.get(top, ())) >= left else ():
            if row := rows.get(number, []):  # a value merged down the page holds for each of its rows
                row += [Cell(f"{title}, cell {_column(at)}{number}", None) for at in range(len(row), left)]
                row[left - 1] = rows[top][left - 1]
    return Grid(list(rows.values()), None)


def _cell(title: str, address: str, stored: Any, survey: _Survey) -> Cell:
    cell, value = Cell(f"{title}, cell {address}", None), stored.value
    if value is None:
        is_lost = address in survey.formulas
        return cell._replace(
            flaw="is a formula whose value was not saved. Open the file in a spreadsheet and save it." * is_lost
        )
    if stored.data_type == "e":
        return cell._replace(text=value, flaw=f"is the error {value}. Mend the formula.")
    if isinstance(value, (str, bool)):
        return cell._replace(text=_tidy(str(value)))
    if not isinstance(value, (int, float)):
        return cell._replace(text=str(value), flaw=f"is the date or time {value}. Format the cell as a number.")
    return cell._replace(text=f"{value:.15g}" + "%" * ("%" in stored.number_format), number=float(value))


class Notation:
    """Which of the point and the comma is the decimal mark, as the sheet's own numbers show."""

    def __init__(self, cells: Iterable[Cell], given: str | None, separator: str | None) -> None:
        if given not in (None, ".", ","):
            raise ArgumentError(f'decimal= must be "." or ",", but is {given!r}. Correct it.')
        texts = [self._bare(each.text) for each in cells if each.number is None]
        shown = {marks[0] for text in texts if len(marks := [m for m in ".," if self._read(text, m) is not None]) == 1}
        self._is_given = given is not None
        # Commas between the cells go with decimal points, but a comma inside a number is then still in doubt.
        self._is_assumed = not given and not shown and separator == ","
        self._mark = given or (min(shown) if len(shown) == 1 else "." if self._is_assumed else None)

    @staticmethod
    def _bare(text: str) -> str:
        text = text.removeprefix("'").removesuffix("%").strip().replace("−", "-")
        return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text

    @staticmethod
    def _read(text: str, mark: str) -> float | None:
        thousands = "," if mark == "." else "."
        if re.fullmatch(rf"[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{mark}]\d*)?", text):
            text = text.replace(thousands, "")
        return None if thousands in text else decimal(text.replace(mark, "."))

    def number(self, cell: Cell, column: str) -> float:
        if cell.number is not None:
            return cell.number
        text = self._bare(cell.text)
        if _AMBIGUOUS.fullmatch(text) and (self._mark is None or (self._is_assumed and "," in text)):
            raise cell.error(
                f"{column} is {cell.text}, which may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. "
                'Write it in another way, or give the decimal mark: decimal="," or "." (--read decimal=,).'
            )
        marks = [self._mark] if self._is_given else [self._mark, ".", ","]
        value = next((found for mark in marks if mark and (found := self._read(text, mark)) is not None), None)
        if value is None:
            raise cell.error(
                f"{column} must be a number, but is {cell.text!r}. Write it with no unit, as 8000 or 1e-4."
            )
        return value / 100 if cell.text.endswith("%") else value
