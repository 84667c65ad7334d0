"""Tables of figures with their errors: as text, HTML, CSV, JSON or a DataFrame."""

from __future__ import annotations

import csv
import io
import json
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any

from pdmpdsl.errors import PdmpError
from pdmpdsl.views.digits import plain, with_error
from pdmpdsl.views.files import FilePath, checked_format, write_file
from pdmpdsl.views.sketch import printable

if TYPE_CHECKING:
    from pdmpdsl.analysis.result import Result

FORMATS = ("csv", "json")
_COMPLEMENTS = {"availability": "unavailability", "reliability": "unreliability"}


class Column:
    """Numbers, text or None (an empty cell) under a name. With `errors`, each figure is shown as far as it is known."""

    def __init__(self, name: str, values: Iterable[Any], errors: Iterable[Any] | None = None) -> None:
        self.name = name
        self.values = [_cell(each) for each in values]
        self.errors = None if errors is None else [_cell(each) for each in errors]

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(each, (str, bool)) for each in self.values)

    def shown(self, row: int, most_digits: int) -> tuple[str, str]:
        """One cell as text, and its error with the sign ±."""
        value, error = self.values[row], None if self.errors is None else self.errors[row]
        if not isinstance(value, float):
            return "" if value is None else printable(str(value)), ""
        if error is None:
            return plain(value), ""
        figure, bound = with_error(value, error, most_digits)
        return figure, "" if bound == "0" else f"± {bound}"


def _cell(value: Any) -> Any:
    value = value.item() if hasattr(type(value), "dtype") else value
    if value is None or isinstance(value, (bool, int)):
        return value
    return float(value) if isinstance(value, numbers.Real) else str(value)


@dataclass(frozen=True)
class Table:
    """The first `keys` columns name the row. `facts` are further fields of the JSON."""

    columns: tuple[Column, ...]
    title: str = ""
    notes: tuple[str, ...] = ()
    keys: int = 1
    facts: Mapping[str, Any] = field(default_factory=dict)
    most_digits: int = 10

    def __len__(self) -> int:
        return len(self.columns[0].values)

    @property
    def has_header(self) -> bool:
        return any(column.name for column in self.columns)

    def head(self, count: int) -> Table:
        """The first rows, with a note of how many more there are."""
        if len(self) <= count:
            return self
        columns = tuple(
            Column(each.name, each.values[:count], each.errors and each.errors[:count]) for each in self.columns
        )
        return replace(self, columns=columns, notes=(f"and {len(self) - count:,} more", *self.notes))

    def shown(self, most_rows: int | None = None) -> tuple[list[list[tuple[str, str]]], tuple[str, ...]]:
        """The cells as text, in evenly spread rows if there are too many, and the notes to go with them."""
        rows, notes = list(range(len(self))), self.notes
        if most_rows is not None and len(self) > most_rows:
            rows = [round(index * (len(self) - 1) / (most_rows - 1)) for index in range(most_rows)]
            notes = (f"Showing {most_rows} of {len(self):,} rows.", *notes)
        return [[column.shown(row, self.most_digits) for column in self.columns] for row in rows], notes

    def to_text(self, most_rows: int | None = 31) -> str:
        rows, notes = self.shown(most_rows)
        lines = [[printable(column.name) for column in self.columns]]
        lines += [[" ".join(cell).strip() for cell in row] for row in rows]
        widths = [max(map(len, texts)) for texts in zip(*lines, strict=True)]
        body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join(filter(None, [self.title, *body, *notes]))

    def to_html(self, most_rows: int | None = 31) -> str:
        rows, notes = self.shown(most_rows)
        head = "".join(
            f'<th style="text-align:left" colspan={1 if each.errors is None else 2}>{escape(each.name)}</th>'
            for each in self.columns
        )
        head = f"<thead><tr>{head}</tr></thead>\n" * self.has_header
        body = "".join(f"<tr>{''.join(map(_html_cells, self.columns, row))}</tr>\n" for row in rows)
        caption = f'<caption style="caption-side:top;text-align:left">{escape(self.title)}</caption>' * bool(self.title)
        footer = "".join(f'<p class="note"><small>{escape(note)}</small></p>' for note in notes)
        return f"<table>{caption}\n{head}<tbody>\n{body}</tbody></table>{footer}"

    def to_csv(self) -> str:
        """Every row at full precision. Text that a spreadsheet would run as a formula starts with an apostrophe."""
        fields, text = self._fields(), io.StringIO()
        rows = [list(fields), *zip(*fields.values(), strict=True)]
        csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
        return text.getvalue()

    def to_json(self) -> str:
        """Strict JSON: infinities are the strings "inf" and "-inf", and a missing figure is null."""
        fields = self._fields()
        rows = [dict(zip(fields, map(_strict, row), strict=True)) for row in zip(*fields.values(), strict=True)]
        document = {**(self.facts or {"title": self.title}), "notes": list(self.notes), "rows": rows}
        return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"

    def to_pandas(self) -> Any:
        try:
            import pandas
        except ImportError:
            raise PdmpError("to_pandas() needs pandas, which is an extra. Run: pip install pandas") from None
        frame = pandas.DataFrame(self._fields())
        return frame.set_index(list(frame.columns[: self.keys])) if self.keys else frame

    def save(self, path: FilePath) -> None:
        """Write CSV or JSON, as the suffix says."""
        write_file(path, self.to_csv() if checked_format(path, FORMATS, "a table") == "csv" else self.to_json())

    def _fields(self) -> dict[str, list[Any]]:
        """The columns by distinct names, with the errors of `x` under `x_error`, and those of `value` under `error`."""
        fields: dict[str, list[Any]] = {}
        names = {column.name for column in self.columns}
        for column in self.columns:
            fields[_unused(column.name, fields)] = column.values
            if column.errors is not None:
                name = "error" if column.name == "value" and "error" not in names else f"{column.name}_error"
                fields[_unused(name, names | set(fields))] = column.errors
        return fields


def _unused(name: str, taken: Iterable[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _html_cells(column: Column, cell: tuple[str, str]) -> str:
    figure = f'<td style="text-align:left"{" class=figure" * column.is_numeric}>{escape(cell[0])}</td>'
    if column.errors is None:
        return figure
    return f'{figure}<td class="error" style="text-align:left;opacity:.7">{escape(cell[1])}</td>'


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
    return f"'{cell}" if is_formula else cell


def _strict(cell: Any) -> Any:
    return cell if not isinstance(cell, float) or math.isfinite(cell) else None if math.isnan(cell) else str(cell)


def telling_measures(figures: Iterable[str]) -> list[str]:
    """The names of the measures, less those that only mirror another."""
    names = dict.fromkeys(figures)
    return [name for name in names if _COMPLEMENTS.get(name) not in names]


def result_table(result: Result) -> Table:
    """One row for each time; in the long run, one for each measure."""
    from pdmpdsl import __version__

    name = type(result.model).__name__
    if result.times is None:
        columns = [Column("measure", result), Column("value", result.values(), result.error.values())]
    else:
        columns = [Column("time", result.times), *(Column(each, result[each], result.error[each]) for each in result)]
    verdict = () if result.converged else (f"Not converged: some errors are above rtol={result.rtol:g}.",)
    facts = {
        "model": name,
        "method": str(result.method),
        "rtol": result.rtol,
        "converged": bool(result.converged),
        "engines": result.engines,
        "statistical": result.statistical,
        "version": __version__,
    }
    title = f"{name}{' in the long run' * (result.times is None)}, by {result.method}"
    return Table(tuple(columns), title, (*verdict, *result.notes), facts=facts)
