"""An explanation as tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pdmpdsl.views.digits import byte_size, plain
from pdmpdsl.views.tables import Column, Table

if TYPE_CHECKING:
    from pdmpdsl.analysis.explanation import Explanation

_MOST_ROWS = 24


def explanation_tables(explanation: Explanation) -> list[Table]:
    when = "in the long run" if explanation.until is None else f"up to t = {plain(explanation.until)}"
    facts = _facts(explanation)
    columns = (Column("", facts), Column("", facts.values()))
    tables = [Table(columns, f"{explanation.name} {when}", explanation.notes)]
    if len(explanation.parts) > 1:
        parts = {
            str(number): _listed([path or explanation.name for path in paths])
            for number, paths in enumerate(explanation.parts, 1)
        }
        tables.append(_abridged("part", "components", parts))
    if any(explanation.variables.values()):
        kept = {label: ", ".join(names) or "none" for label, names in explanation.variables.items()}
        tables.append(_abridged("mode", "variables and clocks kept", kept))
    return tables


def _facts(explanation: Explanation) -> dict[str, str]:
    classes, dimensions = explanation.absorbing_classes, [len(names) for names in explanation.variables.values()]
    facts = {
        "measures": _listed(explanation.measures) or "none",
        "method": str(explanation.method or "finite volumes if they prove to fit, else simulation"),
        "engines": _engines(explanation.engines),
        "cannot serve": explanation.obstacle,
        "modes": "too many to list" if explanation.modes is None else f"{explanation.modes:,}",
        "most variables in a mode": str(max(dimensions)) if dimensions else None,
        "independent parts": f"{len(explanation.parts):,}" if explanation.parts else None,
        "unknowns": None if explanation.unknowns is None else f"{explanation.unknowns:,}",
        "memory": None if explanation.memory is None else f"about {byte_size(explanation.memory)}",
        "absorbing classes": None if classes is None else _listed([_class(each) for each in classes]) or "none",
        "unreachable modes": _listed(explanation.unreachable) or (None if classes is None else "none"),
    }
    return {name: fact for name, fact in facts.items() if fact is not None}


def _engines(engines: Mapping[str, str]) -> str | None:
    paths: dict[str, list[str]] = defaultdict(list)
    for path, engine in engines.items():
        paths[engine].append(path or "the whole")
    return "; ".join(f"{engine} for {_listed(own, 3)}" for engine, own in paths.items()) or None


def _class(labels: Sequence[str]) -> str:
    return f"{{{_listed(labels, 3, '; ')}}}"


def _listed(names: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    return separator.join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _abridged(key: str, value: str, rows: dict[str, str]) -> Table:
    return Table((Column(key, rows), Column(value, rows.values()))).head(_MOST_ROWS)
