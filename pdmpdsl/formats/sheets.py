"""From the rows of an equipment sheet to blocks of units."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pdmpdsl.core.notices import warn
from pdmpdsl.errors import ModelError, ModelWarning, suggest
from pdmpdsl.formats.sheet_cells import read_csv, read_workbook
from pdmpdsl.formats.sheet_columns import Row, header_likeness, read_rows
from pdmpdsl.formats.text import MOST_EVENTS, FileError
from pdmpdsl.language.component import Component
from pdmpdsl.language.laws import Exponential, LogNormal, Weibull
from pdmpdsl.library import Crew, KOutOfN, Maintenance, ProofTested, Series, Spares, Standby, Unit

DEEPEST_GROUP = 20
MOST_IN_STANDBY = 200
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|average:?", re.IGNORECASE)
_LIFE = ("mttf", "failure_rate", "shape", "scale")
_OF_UNITS = ("initial_age", "failure_cost")
_OF_UNTESTED = ("capacity", "replace_at", "replacement", "replacement_cost", "repair_effect")
_OF_TESTED = ("test_interval", "first_test", "test_duration", "coverage", "overhaul_interval", "test_cost")
_OF_MAINTENANCE = ("maintenance_every", "maintenance_duration", "maintenance_cost")
_OF_BLOCKS = ("crews", "beta", "load_sharing", "demand", "downtime_cost", "dormancy", "switch_failure")
_NEEDS = {
    "scale": "shape",
    "repair_cv": "mttr",
    "repair_effect": "mttr",
    "replacement": "replace_at",
    "replacement_cost": "replace_at",
    "call_out": "crews",
    "lead_time": "spares",
    **dict.fromkeys(_OF_MAINTENANCE[1:], "maintenance_every"),
    "dormancy": "standby",
    "switch_failure": "standby",
    **dict.fromkeys(_OF_TESTED[1:], "test_interval"),
}


def read_sheet(path: Path, sheet: str | None, decimal: str | None, encoding: str | None, crews: Any) -> Component:
    is_workbook = path.suffix.lower() == ".xlsx"
    grid = read_workbook(path, sheet, header_likeness) if is_workbook else read_csv(path, encoding, header_likeness)
    title, time_unit, rows = read_rows(path, grid, decimal)
    if not rows:
        raise FileError(f"{path.name} has no equipment under its headings. Add a row for each kind.")
    _refuse_totals(rows)
    plant = _Plant(rows)
    model = Series(plant.members(None), **({} if crews is None else {"crews": crews}))
    model.title = title
    if time_unit:
        model.time_unit = time_unit
    _warn_of_missing_repairs(rows)
    return model


def _is_equipment(row: Row) -> bool:
    return any(column in row.values for column in _LIFE)


def _refuse_totals(rows: Sequence[Row]) -> None:
    """A row of sums would pass for one more kind of equipment."""
    for row in filter(_is_equipment, rows):
        if _TOTAL.fullmatch(row.values["name"]):
            raise row.error("name", "looks like a row of totals, not equipment. Remove the row, or rename it.")
    *above, last = rows
    numbers = {column: value for column, value in last.values.items() if not isinstance(value, (str, bool))}
    sums = {column: [row.values[column] for row in above if column in row.values] for column in numbers}
    if sum(len(each) > 1 for each in sums.values()) > 2 and all(math.isclose(sum(sums[c]), numbers[c]) for c in sums):
        message = "has the sums of the rows above, but is read as equipment. If it is a row of totals, remove it."
        warn(str(last.error("name", message)), ModelWarning, last.cells["name"].source)


def _warn_of_missing_repairs(rows: Sequence[Row]) -> None:
    mending = {"mttr", "test_interval", "spares"}
    lasting = [row for row in rows if _is_equipment(row) and not mending & row.values.keys()]
    if lasting and any("mttr" in row.values for row in rows):
        message = "has no mttr, so it is never repaired, though other rows are. Give it one, unless that is meant."
        warn(str(lasting[0].error("mttr", message)), ModelWarning, lasting[0].cells["name"].source)


class _Plant:
    """Names are matched without regard to case."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._groups = {_key(row, "name"): row for row in rows if not _is_equipment(row)}
        self._within: dict[str | None, dict[str | None, Row]] = defaultdict(dict)
        self._stores: dict[int, Spares] = {}
        is_declared = bool(self._groups)
        for row in rows:
            if (group := _key(row, "group")) is not None and group not in self._groups:
                if is_declared:
                    names = [each.values["name"] for each in self._groups.values()]
                    raise row.error(
                        "group",
                        f"is in the group {row.values['group']!r}, which has no row. Add one with that name and no "
                        f"life. {suggest(row.values['group'], names)}",
                    )
                self._groups[group] = Row({"name": row.values["group"]}, {"name": row.cells["group"]})
                self._place(self._groups[group])
            self._place(row)
        self._check_groups()
        if sum(map(self._size, self._within[None].values())) > MOST_EVENTS:
            largest = max(rows, key=lambda row: row.values.get("count", 1))
            raise largest.error("count", f"takes the sheet past the limit of {MOST_EVENTS:,} units. Lower the counts.")

    def _place(self, row: Row) -> None:
        first = self._within[_key(row, "group")].setdefault(_key(row, "name"), row)
        if first is row and not _is_equipment(row):
            first = self._groups[_key(row, "name")]
        if first is not row:
            raise row.error("name", f"is also the name at {first.cells['name'].place}. Rename one, or use count.")

    def _check_groups(self) -> None:
        for key, row in self._groups.items():
            if key not in self._within:
                raise row.error(
                    next((column for column in _LIFE if column in row.cells), "name"),
                    "has no life, and no row has it as its group. Give mttf, failure_rate, or shape with scale.",
                )
            outer: str | None = key
            for _ in range(DEEPEST_GROUP):
                outer = outer and _key(self._groups[outer], "group")
            if outer:
                raise row.error("group", f"lies within itself, or over {DEEPEST_GROUP} groups deep. Change its group.")

    def _size(self, row: Row) -> int:
        inner = 1 if _is_equipment(row) else sum(map(self._size, self._within[_key(row, "name")].values()))
        return inner * row.values.get("count", 1)

    def members(self, group: str | None, turn: int = 0, turns: int = 1) -> dict[str, Component]:
        """The rows of one of the `turns` copies of a group."""
        return {row.values["name"]: self._block(row, turn, turns) for row in self._within[group].values()}

    def _block(self, row: Row, turn: int, turns: int) -> Component:
        _check(row)
        try:
            count = row.values.get("count", 1)
            own, total = range(turn, count * turns, turns), count * turns
            if _is_equipment(row):
                copies = [_unit(row, each / total, self._store(row)) for each in own]
            elif count == 1:
                return self._group(row, row.values, turn, turns)
            else:
                copies = [self._group(row, {}, each, total) for each in own]
            if count == 1 and not any(row.values.get(column) for column in (*_OF_BLOCKS, "standby")):
                return copies[0]
            return _vote(row, row.values.get("needed", count), copies, row.values)
        except FileError:
            raise
        except ModelError as error:
            raise row.error("name", f"cannot be built: {error}") from None

    def _store(self, row: Row) -> Spares | None:
        """One for the row, however many copies of its group there are."""
        if "spares" in row.values and id(row) not in self._stores:
            lead_time = row.values.get("lead_time")
            self._stores[id(row)] = Spares(row.values["spares"], lead_time=lead_time and Exponential(mean=lead_time))
        return self._stores.get(id(row))

    def _group(self, row: Row, options: dict[str, Any], turn: int, turns: int) -> Component:
        members = self.members(_key(row, "name"), turn, turns)
        if (needed := row.values.get("members_needed", len(members))) > len(members):
            raise row.error("members_needed", f"needs {needed} members, but has {len(members)}. Correct it.")
        return _vote(row, needed, members, options)


def _key(row: Row, column: str) -> str | None:
    return row.values[column].casefold() if column in row.values else None


def _vote(row: Row, needed: int, parts: Any, given: dict[str, Any]) -> Component:
    options = {column: given[column] for column in _OF_BLOCKS if given.get(column)}
    if given.get("call_out"):
        options["crews"] = Crew(given["crews"], delay=given["call_out"])
    if given.get("standby"):
        if needed == len(parts):
            raise row.error("standby", f"has none to stand by, as all {needed} are needed. Say how many are needed.")
        if len(parts) > MOST_IN_STANDBY:
            raise row.error(
                "standby", f"has {len(parts)} in a standby, but the limit is {MOST_IN_STANDBY}. Use spares."
            )
        return Standby(parts, needed=needed, **options)
    if isinstance(parts, dict) and needed == len(parts):
        return Series(parts, **options)
    return KOutOfN(needed, parts, **options)


def _check(row: Row) -> None:
    given, count = row.values, row.values.get("count", 1)
    for column, needed in _NEEDS.items():
        if given.get(column) and (needed not in given or given[needed] is False):
            raise row.error(column, f"has {column}, which means nothing without {needed}. Give both or neither.")
    if not _is_equipment(row) and "needed" in given and "count" not in given:
        raise row.error("needed", "is a group, for which needed counts its copies. Give count, or use members_needed.")
    if given.get("needed", count) > count:
        raise row.error("needed", f"needs {given['needed']} of its {count}. Correct needed or count.")
    if _is_equipment(row):
        clashes = [("members_needed", "it has a life, so it is no group")]
        clashes += [
            (column, "it has test_interval") for column in (*_OF_UNTESTED, *_OF_MAINTENANCE) if "test_interval" in given
        ]
        clashes += [("beta", "its failure rate is not constant")] * (given.get("shape", 1) != 1)
        clashes += [(column, "its count is 1") for column in ("beta", "load_sharing") if count == 1]
    else:
        of_units = ("mttr", "repair_cv", "spares", *_OF_MAINTENANCE, *_OF_UNITS, *_OF_UNTESTED, *_OF_TESTED)
        clashes = [(column, "it has no life, so it is a group") for column in of_units]
    for column, reason in clashes:
        if given.get(column):
            raise row.error(column, f"cannot have {column}, as {reason}. Leave the cell blank.")


def _life(row: Row) -> Any:
    given = {column: row.values[column] for column in _LIFE if column in row.values}
    match given:
        case {"mttf": mean} if given.keys() <= {"mttf", "shape"} and given.get("shape", 1) == 1:
            return Exponential(mean=mean)
        case {"failure_rate": rate} if given.keys() <= {"failure_rate", "shape"} and given.get("shape", 1) == 1:
            return Exponential(rate=rate)
        case {"shape": shape, "scale": scale} if len(given) == 2:
            return Exponential(mean=scale) if shape == 1 else Weibull(shape=shape, scale=scale)
        case {"shape": shape, "mttf": mean} if len(given) == 2:
            return Weibull(shape=shape, mean=mean)
    raise row.error(
        list(given)[-1],
        f"has {' and '.join(given)} as its life. Give mttf alone, failure_rate alone, or shape with scale or mttf.",
    )


def _unit(row: Row, turn: float, store: Spares | None) -> Component:
    """The maintenance of the units of a row is spread evenly, so that it does not stop them all at once."""
    given = row.values
    options: dict[str, Any] = {"life": _life(row), "spares": store}
    if every := given.get("maintenance_every"):
        duration, cost = (given.get(column) or None for column in _OF_MAINTENANCE[1:])
        options["maintenance"] = [Maintenance(every=every, first=every * (1 - turn), duration=duration, cost=cost)]
    if (mean := given.get("mttr")) is not None:
        cv = given.get("repair_cv")
        options["repair"] = Exponential(mean=mean) if cv is None else LogNormal(mean=mean, cv=cv) if cv else mean
    is_tested = "test_interval" in given
    for column in (*_OF_UNITS, *(_OF_TESTED if is_tested else _OF_UNTESTED)):
        if column in given and (given[column] or column in ("capacity", "repair_effect", "first_test", "coverage")):
            options[column] = given[column]
    return ProofTested(**options) if is_tested else Unit(**options)
