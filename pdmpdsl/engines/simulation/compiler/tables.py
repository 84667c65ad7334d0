"""What the stages of assembly share: the slots, the columns of the tables, and who depends on which slot."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pdmpdsl.core.law_forms import canonical_arguments
from pdmpdsl.core.terms import AGE, ONE, ZERO, Term
from pdmpdsl.engines.simulation.compiler.law_tables import law_table, repeats
from pdmpdsl.engines.simulation.compiler.slots import Slots
from pdmpdsl.engines.simulation.compiler.switches import Dynamics
from pdmpdsl.engines.simulation.kernels import record
from pdmpdsl.errors import UnsupportedModelError

_FAMILIES = {
    "Exponential": record.EXPONENTIAL, "Weibull": record.WEIBULL, "LogNormal": record.LOGNORMAL, "Gamma": record.GAMMA,
    "Uniform": record.UNIFORM,
}  # fmt: skip


class Assembly:
    """`columns` and `counts` become the fields of `record.Tables`."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.slots = Slots(dynamics.number)
        self.columns: dict[str, list[Any]] = defaultdict(list)
        self.counts: dict[str, int] = {"unit_law": -1}
        self.dependents: dict[int, set[tuple[str, int]]] = defaultdict(set)
        self.slopes: list[tuple[int, Term, str]] = []
        """The integrator's components: a slot, its slope, and its name for messages."""
        self.laws: list[Term] = []
        self.memory: list[tuple[int, int]] = []
        """The slots beyond the modes that the future depends on, each with the bits that its whole number needs."""
        self._table_size = 0
        self._tabulated: dict[Term, int] = {}

    def add(self, **row: Any) -> int:
        """Append to each of these columns, and return the row's index."""
        for name, value in row.items():
            self.columns[name].append(value)
        return len(self.columns[name]) - 1

    def close(self, **lists: str) -> None:
        """End the current item's run in each list, given as `offsets="a column of the list"`."""
        for offsets, column in lists.items():
            self.columns[offsets].append(len(self.columns[column]))

    def depends(self, work: str, item: int, slots: Iterable[int]) -> None:
        for slot in slots:
            self.dependents[slot].add((work, item))

    def integrate(self, slot: int, slope: Term, name: str) -> int:
        self.slopes.append((slot, slope, name))
        return len(self.slopes) - 1

    def law(self, law: Term, path: str, tabulated: bool = False) -> tuple[int, list[tuple[int, Term]]]:
        """The index of a law or a fixed delay, and the formulas of those arguments that depend on the state."""
        if law.op != "law":
            family, arguments = record.FIXED, [law]
        else:
            family = _FAMILIES.get(law.value.family, record.TABULATED)
            arguments = [] if family == record.TABULATED else list(canonical_arguments(law))
        if family == record.TABULATED or (tabulated and family in (record.LOGNORMAL, record.GAMMA, record.UNIFORM)):
            if (numbers := self.dynamics.number(law)) in self._tabulated:  # like parts share one table
                return self._tabulated[numbers], []
            self._tabulate(numbers, path)
            self._tabulated[numbers] = len(self.laws)
        self.columns["law_from"].append(self._table_size)
        places, formulas = [], []
        for argument in (*arguments, ZERO, ZERO)[:2]:
            if self.slots.is_fixed(argument):
                places.append(self.slots.of(argument, "argument"))
            else:
                places.append(self.slots.new(f"{path} argument", moves=True))
                formulas.append((places[-1], argument))
        self.laws.append(law)
        return self.add(law_family=family, law_first=places[0], law_second=places[1]), formulas

    def unit_exponential(self) -> int:
        if self.counts["unit_law"] < 0:
            self.columns["law_from"].append(self._table_size)
            self.laws.append(ONE)
            one = self.slots.of(ONE, "one")
            self.counts["unit_law"] = self.add(law_family=record.EXPONENTIAL, law_first=one, law_second=one)
        return self.counts["unit_law"]

    def _tabulate(self, law: Term, path: str) -> None:
        if law.leaves - {AGE}:
            raise UnsupportedModelError(
                f"{path} draws from {law}, which depends on the state. Draw from a fixed Hazard and scale the result."
            )
        if repeats(law):
            raise UnsupportedModelError(
                f"{path} draws from {law}, whose steps or waves go on for ever. Give that law to an after= instead."
            )
        table = law_table(law)
        self._table_size += len(table.ages)
        self.add(table_age=table.ages, table_total=table.totals, table_hazard=table.hazards)

    def value(self, term: Term) -> float:
        number = self.dynamics.number(term)
        return number.value if number.is_const else math.nan
