"""The columns of an equipment sheet, version 1, and its rows as checked values."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pdmpdsl.core.notices import warn
from pdmpdsl.errors import ModelWarning, suggest
from pdmpdsl.formats.sheet_cells import Cell, Grid, Notation
from pdmpdsl.formats.text import FileError

VERSION = 1


class Column(NamedTuple):
    kind: Literal["text", "switch", "whole", "time", "rate", "fraction", "number", "cost"]
    meaning: str
    may_be_zero: bool = False


COLUMNS = {
    "name": Column("text", "The kind of equipment, or the name of a group."),
    "count": Column("whole", "How many there are. By default 1."),
    "needed": Column("whole", "How many of them must be up. By default all."),
    "mttf": Column("time", "The mean time to failure. Without shape, the life is exponential."),
    "failure_rate": Column("rate", "In place of mttf, a constant failure rate.", True),
    "shape": Column("number", "The shape of a Weibull life, with scale or mttf."),
    "scale": Column("time", "The scale of a Weibull life."),
    "mttr": Column("time", "The mean time to repair. Without it, a failure lasts."),
    "repair_cv": Column("number", "Makes the repair log-normal, with this coefficient of variation; 0 is fixed.", True),
    "group": Column("text", "The group that the row belongs to."),
    "members_needed": Column("whole", "For a group, how many of its rows must be up. By default all."),
    "standby": Column("switch", "Yes if those that are not needed wait, and do not run."),
    "dormancy": Column("number", "How fast a waiting unit ages, from 0 (cold, the default) to 1 (hot).", True),
    "switch_failure": Column("fraction", "The probability that a waiting unit fails to take over.", True),
    "crews": Column("whole", "How many repairs of this row can go on at once, with crews of its own."),
    "beta": Column("fraction", "The share of a constant failure rate that fails all units of the row at once.", True),
    "call_out": Column("time", "How long those crews take to arrive.", True),
    "load_sharing": Column("number", "Units age at (count / units up) to this power.", True),
    "capacity": Column("number", "What one unit delivers while it is up.", True),
    "demand": Column("number", "What the row or group should deliver. It then has the measure production."),
    "initial_age": Column("time", "The age of the units at time 0.", True),
    "replace_at": Column("time", "The age at which a unit is replaced."),
    "replacement": Column("time", "How long a replacement takes."),
    "repair_effect": Column("fraction", "The share of its age that a repair takes off a unit. By default 1.", True),
    "spares": Column("whole", "The stock of spares that the units of the row share. Each repair takes one.", True),
    "lead_time": Column("time", "The mean time, exponential, to replace a spare that was taken."),
    "maintenance_every": Column("time", "The time between maintenance stops, which renew a unit."),
    "maintenance_duration": Column("time", "How long a maintenance stop lasts.", True),
    "test_interval": Column("time", "The time between proof tests. Failures then stay hidden until a test."),
    "first_test": Column("time", "The time of the first test. By default test_interval.", True),
    "test_duration": Column("time", "How long a test takes a unit out of service.", True),
    "coverage": Column("fraction", "The share of failures that a test can find.", True),
    "overhaul_interval": Column("time", "The time between overhauls, which find the other failures."),
    "failure_cost": Column("cost", "The cost of each failure of a unit.", True),
    "replacement_cost": Column("cost", "The cost of each replacement.", True),
    "maintenance_cost": Column("cost", "The cost of each maintenance stop.", True),
    "test_cost": Column("cost", "The cost of each test of a unit.", True),
    "downtime_cost": Column("cost", "The cost for each unit of time that the row, as a whole, is down.", True),
    "notes": Column("text", "Any text. It is not read."),
}
_OTHER_NAMES = {
    **dict.fromkeys(("quantity", "qty"), "count"),
    **dict.fromkeys(("note", "comment", "comments", "description", "remarks"), "notes"),
    "required": "needed",
}
_BY_KEY = {name.replace("_", ""): name for name in COLUMNS} | _OTHER_NAMES
_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0, "week": 168.0, "month": 730.0, "year": 8760.0}
_UNITS = {
    **{unit: unit for unit in _HOURS},
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "y": "year",
    "yr": "year",
}
_SWITCHES = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?[\s:*]*", re.DOTALL)
_VERSION = re.compile(r"pdmpdsl\b.*\bversion\s*(\S+)", re.IGNORECASE)
_LONGEST_HEADING = 200


class Row(NamedTuple):
    """The values that were filled in, and the cell of each, by column."""

    values: dict[str, Any]
    cells: dict[str, Cell]

    def error(self, column: str, message: str) -> FileError:
        return self.cells.get(column, self.cells["name"]).error(f"{self.values['name']!r} {message}")


class Sheet(NamedTuple):
    title: str
    time_unit: str | None
    rows: list[Row]


def _heading(cell: Cell) -> tuple[str, str]:
    """A heading without case, spaces and signs; and the unit in its brackets."""
    found = _HEADING.fullmatch(cell.text[:_LONGEST_HEADING].casefold())
    assert found is not None
    return re.sub(r"[\W_]", "", found[1]), (found[2] or "").strip()


def header_likeness(row: Sequence[Cell]) -> int:
    names = {_BY_KEY.get(_heading(each)[0]) for each in row if each.text} - {None}
    return len(names) if len(names) > 1 else 0


def read_rows(path: Path, grid: Grid, decimal: str | None) -> Sheet:
    start = next((at for at, row in enumerate(grid.rows) if header_likeness(row)), None)
    if start is None:
        raise FileError(
            f"{path.name} has no row of headings with `name` and a life, such as `mttf`. Add one above the equipment. "
            "`pdmpdsl new plant.xlsx` writes an example."
        )
    header, body = grid.rows[start], [row for row in grid.rows[start + 1 :] if not _is_remark(row)]
    if not body:
        raise header[0].error("there is no equipment under the headings. Add a row for each kind.")
    columns = _columns(header, body)
    if grid.separator == "," and len({len(row) for row in body}) > 1:
        _refuse_stray_commas(header, body)
    numeric = [
        row[at] for row in body for at, name in columns.items() if at < len(row) and COLUMNS[name].kind != "text"
    ]
    notation = Notation(numeric, decimal, grid.separator)
    time_unit, factors = _units({name: header[at] for at, name in columns.items()})
    rows = [_row(row, columns, notation, factors) for row in body]
    return Sheet(_title(grid.rows[:start]) or path.stem, time_unit, [row for row in rows if row])


def _is_remark(row: Sequence[Cell]) -> bool:
    return all(each.is_blank for each in row[row[0].text.startswith(("# ", "##")) :])


def _title(above: Sequence[Sequence[Cell]]) -> str:
    titles = []
    for row in above:
        text = " ".join(each.text for each in row if each.text)
        if (version := _VERSION.match(text[:_LONGEST_HEADING])) and version[1] != str(VERSION):
            raise row[0].error(f"this sheet is of version {version[1]}, but only {VERSION} is known. Upgrade pdmpdsl.")
        titles += [] if version or text.lower().startswith("sep=") else [text.lstrip("# ")]
    return titles[0] if titles else ""


def _columns(header: Sequence[Cell], body: Sequence[Sequence[Cell]]) -> dict[int, str]:
    columns: dict[int, str] = {}
    for at in range(max(map(len, [header, *body]))):
        key = _heading(header[at])[0] if at < len(header) else ""
        if (name := _BY_KEY.get(key)) in columns.values():
            raise header[at].error(f"there are two columns for {name}. Remove one.")
        if name is None:
            _report_unknown(header[at] if at < len(header) else None, [row[at] for row in body if at < len(row)])
        elif name != "notes":
            columns[at] = name
    if "name" not in columns.values():
        raise header[0].error("the headings have no `name`. Give that heading to the column of the equipment's names.")
    return columns


def _report_unknown(heading: Cell | None, cells: Sequence[Cell]) -> None:
    if heading is None or not heading.text:
        if filled := next((each for each in cells if not each.is_blank), None):
            raise filled.error(
                f"{filled.text!r} is under no heading. Give the column one, such as `notes`; or, if a decimal comma "
                "has split a number, put the number in quotation marks."
            )
        return
    key = _heading(heading)[0]
    close = difflib.get_close_matches(key, _BY_KEY, 1, 0.75) or [each for each in ("mttf", "mttr") if each in key]
    if close and _BY_KEY[close[0]] != "notes" and _BY_KEY[close[0]] != "name":
        raise heading.error(
            f"the column {heading.text!r} is not understood. Did you mean {_BY_KEY[close[0]]!r}? If it is only for "
            "reading, call it `notes`."
        )
    message = f"the column {heading.text!r} is not understood, and is left out. {suggest('', COLUMNS)}"
    warn(f"{heading.place}: {message}", ModelWarning, heading.source)


def _refuse_stray_commas(header: Sequence[Cell], body: Sequence[Sequence[Cell]]) -> None:
    if long := next((row for row in body if len(row) > len(header)), None):
        raise long[len(header)].error(
            "this row has more cells than there are headings. Remove a comma, or put its text in quotation marks."
        )


def _units(headings: dict[str, Cell]) -> tuple[str | None, dict[str, float]]:
    """The unit of time that the headings give, and what to multiply each column by. Mixed units become hours."""
    factors, times = dict[str, float](), dict[str, str | None]()
    for name, cell in headings.items():
        kind, unit = COLUMNS[name].kind, _heading(cell)[1]
        if kind in ("time", "rate") or (name == "downtime_cost" and re.search(r"/|\bper ", unit)):
            word = unit if kind == "time" else re.sub(r"^\D*?(1?\s*/|per )\s*|\^?-1$", "", unit)
            times[name] = _UNITS.get(word) or _UNITS.get(word.removesuffix("s"))
            if unit and times[name] is None:
                example = "(h) or (years)" if kind == "time" else "(1/h) or (per year)"
                raise cell.error(f"the unit in {cell.text!r} is not understood. Write {example}, and convert to it.")
        elif unit == "%" and (kind == "fraction" or name in ("repair_cv", "dormancy")):
            factors[name] = 0.01
        elif unit not in ("", "-") and kind not in ("text", "cost", "switch") and name not in ("capacity", "demand"):
            raise cell.error(f"{name} has no unit, but its heading is {cell.text!r}. Remove what is in brackets.")
    given = {unit for unit in times.values() if unit}
    if given - {"h"} and (bare := [name for name, unit in times.items() if not unit]):
        raise headings[bare[0]].error(
            f"other headings have a unit of time, but {bare[0]} has none. Add it in brackets."
        )
    if len(given) < 2:
        return min(given, default=None), factors
    hours = {name: _HOURS[str(unit)] ** (1 if COLUMNS[name].kind == "time" else -1) for name, unit in times.items()}
    return "h", factors | hours


def _row(cells: Sequence[Cell], columns: dict[int, str], notation: Notation, factors: dict[str, float]) -> Row | None:
    found = {name: cells[at] for at, name in columns.items() if at < len(cells)}
    filled = {name: cell for name, cell in found.items() if not cell.is_blank}
    if not filled:  # it holds notes alone
        return None
    if "name" not in filled:
        raise found.get("name", cells[0]).error("this row has no name. Give it one, or remove the row.")
    return Row({name: _value(name, cell, notation, factors.get(name, 1.0)) for name, cell in filled.items()}, found)


def _value(name: str, cell: Cell, notation: Notation, factor: float) -> Any:
    kind, _, may_be_zero = COLUMNS[name]
    if cell.flaw:
        raise cell.error(f"{name} {cell.flaw}")
    if kind == "text":
        return cell.text
    if kind == "switch":
        if cell.text.casefold() not in _SWITCHES:
            raise cell.error(f"{name} is {cell.text!r}. Write yes or no.")
        return _SWITCHES[cell.text.casefold()]
    is_percent = cell.text.endswith("%")
    if is_percent and kind not in ("fraction", "number"):
        raise cell.error(f"{name} cannot be a percentage, but is one. Write it as a plain number.")
    value = notation.number(cell, name) * (1.0 if is_percent else factor)
    if not (0 < value < math.inf or (may_be_zero and value == 0)) or (kind == "whole" and value % 1):
        rule = f"a {'whole ' * (kind == 'whole')}number, {'zero or more' if may_be_zero else 'above zero'}"
        raise cell.error(f"{name} must be {rule}, but is {cell.text}. Correct it, or leave it blank.")
    if kind == "fraction" and value > 1:
        raise cell.error(f"{name} must lie between 0 and 1, but is {cell.text}. Write 0.8 or 80%.")
    return int(value) if kind == "whole" else value
