"""Lays out the measures: what to watch, what to add up, and what to record."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

from pdmpdsl.core.terms import ZERO, Term, make
from pdmpdsl.engines.simulation.compiler.preparation import Prepared
from pdmpdsl.engines.simulation.compiler.slots import slot_term
from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.process.flat import FlatMeasure


@dataclass
class Measures:
    passages: dict[tuple[Term, Term], tuple[int, int]] = field(default_factory=dict)
    """For each condition and its `before`, the slots that say "reached" and "still undecided"."""
    counts: dict[str, list[tuple[int, float]]] = field(default_factory=lambda: defaultdict(list))
    """For each transition, the totals that it adds to, and how much."""
    frequencies: list[str] = field(default_factory=list)


def reserve_passages(assembly: Assembly, prepared: Prepared) -> Measures:
    """These slots follow the modes, among those that a history hands back."""
    measures, slots = Measures(), assembly.slots
    for name, each in prepared.measures.items():
        if each.is_first_passage and (each.value, each.before) not in measures.passages:
            measures.passages[each.value, each.before] = slots.new(f"{name} reached"), slots.new(f"{name} open", 1.0)
    wanted = prepared.measures.values()
    can_end = bool(wanted) and all(each.is_first_passage and each.over == "instant" for each in wanted)
    assembly.counts["open_slot"] = slots.new("undecided", len(measures.passages) if can_end else math.inf)
    return measures


def lay_out_measures(assembly: Assembly, prepared: Prepared, measures: Measures) -> None:
    slots = assembly.slots
    for (condition, before), (reached, undecided) in measures.passages.items():
        _watch(assembly, slots.of(condition, "goal"), reached, before=slots.of(before, "before"), undecided=undecided)
    formulas, is_sampled = [], False
    for name, each in prepared.measures.items():
        value, rate = _integrand(each, measures), ZERO
        is_total = each.over != "instant" or each.kind == "mean_time"
        total = slots.new(name, moves=True) if is_total or each.entries or each.firings else -1
        for weight, condition in each.entries:
            _watch(assembly, slots.of(condition, name), slots.new("held"), total, assembly.value(weight))
        for weight, path in each.firings:
            measures.counts[path].append((total, assembly.value(weight)))
        if is_total and slots.moves(value):
            assembly.integrate(total, value, name)
        elif is_total and value != ZERO:
            rate = value
            assembly.add(accrual_total=total, accrual_rate=slots.of(value, name))
        elif not is_total and total >= 0:
            flux = slots.new(f"{name} flux", moves=True)
            assembly.add(frequency_total=total, frequency_flux=flux)
            measures.frequencies.append(name)
            value = make("add", value, slot_term(flux))
        if not is_total:
            is_sampled |= slots.moves(value)
            formulas.append((total := slots.new(name, moves=True), value))
        assembly.add(measure_value=total, measure_rate=slots.of(rate, name))
    assembly.counts |= {"measures": len(prepared.measures), "measure_routine": slots.routine("measures", formulas)}
    assembly.counts |= {"accruals": len(assembly.columns["accrual_total"]), "frequencies": len(measures.frequencies)}
    assembly.counts |= {"sampled": is_sampled, "first_age": len(assembly.slopes)}


def _integrand(measure: FlatMeasure, measures: Measures) -> Term:
    if not measure.is_first_passage:
        return measure.value
    reached = slot_term(measures.passages[measure.value, measure.before][0])
    return reached if measure.kind == "reached" else make("not", reached)


def _watch(
    assembly: Assembly,
    condition: int,
    memory: int,
    total: int = -1,
    weight: float = 0,
    before: int = -1,
    undecided: int = -1,
) -> None:
    watcher = assembly.add(
        watcher_condition=condition, watcher_memory=memory, watcher_total=total, watcher_weight=weight,
        watcher_before=before, watcher_open=undecided,
    )  # fmt: skip
    assembly.depends("watcher", watcher, [condition] if before < 0 else [condition, before])
