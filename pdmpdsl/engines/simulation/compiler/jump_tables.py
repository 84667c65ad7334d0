"""Lays out the transitions: what sets each one off, and what it does."""

from __future__ import annotations

from collections import defaultdict

from pdmpdsl.core.terms import FALSE, ONE, TRUE, ZERO, Term, is_random, make, mode, var
from pdmpdsl.engines.simulation.compiler.measure_tables import Measures
from pdmpdsl.engines.simulation.compiler.preparation import Prepared
from pdmpdsl.engines.simulation.compiler.queue_tables import lay_out_queue
from pdmpdsl.engines.simulation.compiler.slots import Assignment, slot_term
from pdmpdsl.engines.simulation.compiler.tables import Assembly
from pdmpdsl.process.flat import FlatTransition


def lay_out_triggers(assembly: Assembly, prepared: Prepared, with_hazards: bool) -> None:
    numbered = list(enumerate(prepared.transitions))
    conditions = {index: each.value for index, each in numbered if each.trigger == "when"}
    random = [index for index, each in numbered if each.trigger in ("rate", "law")]
    for index in random + [index for index, each in numbered if each.trigger == "delay"]:
        each = prepared.transitions[index]
        if (ripe := _timer(assembly, index, each, prepared.running.get(each.path, TRUE), with_hazards)) >= 0:
            conditions[index] = slot_term(ripe)
    _lay_out_forced(assembly, prepared, conditions)
    for index, each in numbered:
        if each.trigger == "at" and each.dates:
            assembly.columns["date"] += sorted(set(map(assembly.value, each.dates)))
            assembly.add(calendar_transition=index, calendar_period=assembly.value(each.period or ZERO))
            assembly.close(date_from="date")
    counts, columns = assembly.counts, assembly.columns
    counts |= {"random_timers": len(random), "timers": len(columns["timer_law"])}
    counts["calendars"] = len(columns["calendar_transition"])
    counts["deadlines"] = counts["timers"] + counts["closed"] + counts["calendars"]


def _lay_out_forced(assembly: Assembly, prepared: Prepared, conditions: dict[int, Term]) -> None:
    """In order of priority: the conditions with the queues among them, then the delays."""
    jumps = [(prepared.transitions[index].path in prepared.late, index, 1, index) for index in conditions]
    queues = [(False, prepared.hidden + each.position, 0, index) for index, each in enumerate(prepared.queues)]
    for *_, is_jump, index in sorted(jumps + queues):
        if not is_jump:
            lay_out_queue(assembly, prepared.queues[index])
            continue
        each = prepared.transitions[index]
        slot = assembly.slots.of(make("and", each.enabled, conditions[index]), f"{each.path} forced")
        assembly.depends("forced", assembly.add(forced_slot=slot, forced_transition=index), [slot])


def _timer(assembly: Assembly, index: int, each: FlatTransition, runs: Term, with_hazards: bool) -> int:
    """Add the timer of a rate, a law or a delay. Returns the slot that says when a delay has run out."""
    slots, start = assembly.slots, assembly.value(each.initial_age)
    needs_table = with_hazards or start > 0 or each.clock is not None
    law = assembly.unit_exponential() if each.trigger == "rate" else assembly.law(each.value, each.path, needs_table)[0]
    age = slots.new(f"{each.path} age", start, moves=True)
    gate = make("and", each.enabled, runs)
    varies = gate != FALSE and slots.moves(each.speed)
    component = assembly.integrate(age, make("where", gate, each.speed, ZERO), each.path) if varies else -1
    source, gate_slot = slots.of(each.in_source, "one"), slots.of(make("and", each.guard, runs), f"{each.path} runs")
    pace_slot = slots.of(ONE if varies or gate == FALSE else each.speed, f"{each.path} pace")
    clock = slots.of(var(each.clock)) if each.clock else -1
    ripe = -1
    if each.trigger == "delay":  # the integrator tells no gate of a delay that it ends
        ripe = (slots.new if varies else slots.new_flag)(
            f"{each.path} over", float(assembly.value(each.value) <= start)
        )
    timer = assembly.add(
        timer_transition=index, timer_law=law, timer_pace=pace_slot, timer_age=age, timer_clock=clock, timer_ripe=ripe,
        timer_component=component, timer_gate=gate_slot, timer_source=source,
    )  # fmt: skip
    assembly.depends("timer", timer, [slot for slot in (source, gate_slot, pace_slot, clock, ripe) if slot >= 0])
    return ripe


def lay_out_effects(assembly: Assembly, prepared: Prepared, measures: Measures) -> None:
    slots, transitions = assembly.slots, prepared.transitions
    own = range(prepared.hidden, len(transitions) - prepared.starters)
    numbers = {transitions[index].path: index for index in own}
    machines = {each.path: index for index, each in enumerate(prepared.model.machines)}
    fired = {path for each in transitions for path in each.fire}
    restarted: dict[Term | int, list[int]] = defaultdict(list)
    for timer, index in enumerate(assembly.columns["timer_transition"]):
        each = transitions[index]
        if each.trigger != "rate":  # a rate has no memory to lose
            restarted[index if each.machine is None else each.in_source].append(timer)
    for index, each in enumerate(transitions):
        formulas: list[Assignment] = []
        for target, weight in each.branches or (("", ONE),):
            entered = TRUE if each.machine is None else mode(each.machine, target)
            assembly.add(branch_target=slots.of(entered, "one"), branch_weight=_held(assembly, weight, each, formulas))
            if index in own:
                assembly.columns["restart_timer"] += restarted[index if each.machine is None else entered]
            assembly.close(restart_from="restart_timer")
        for path, value in each.resets:
            value = _drawn(assembly, value, each)
            assembly.add(reset_variable=slots.of(var(path)), reset_value=_held(assembly, value, each, formulas))
        for total, weight_value in measures.counts[each.path] if index in own else ():
            assembly.add(count_total=total, count_weight=weight_value)
        assembly.columns["fire_transition"] += [numbers[path] for path in each.fire]
        is_counted = index in own and measures.counts[each.path]
        assembly.add(
            is_plain=not (formulas or len(each.branches) > 1 or each.resets or each.fire or is_counted),
            source=slots.of(each.in_source, "one"),
            enabled=slots.of(each.enabled, each.path) if each.trigger == "at" or each.path in fired else -1,
            machine=len(machines) + index if each.machine is None else machines[each.machine],
            jump_routine=slots.routine(each.path, formulas) if formulas or len(each.branches) > 1 else -1,
        )
        assembly.close(
            branch_from="branch_target", reset_from="reset_variable", draw_from="draw_law", count_from="count_total",
            fire_from="fire_transition",
        )  # fmt: skip
    assembly.counts |= {"transitions": len(transitions), "starters": prepared.starters}


def _held(assembly: Assembly, term: Term, transition: FlatTransition, formulas: list[Assignment]) -> int:
    """A slot that holds the term's value from before the jump, while the jump changes the state."""
    if assembly.slots.is_fixed(term):
        return assembly.slots.of(term, "constant")
    formulas.append((assembly.slots.new(f"{transition.path} value", moves=True), term))
    return formulas[-1][0]


def _drawn(assembly: Assembly, term: Term, transition: FlatTransition) -> Term:
    """The term with a slot for each law in it, which the kernel fills with a fresh draw."""
    if not is_random(term):
        return term
    args = tuple(_drawn(assembly, arg, transition) for arg in term.args)
    if term.op != "law":
        return make(term.op, *args, value=term.value)
    law, formulas = assembly.law(Term("law", args, term.value), transition.path)
    slot = assembly.slots.new(f"{transition.path} draw", moves=True)
    assembly.add(draw_law=law, draw_slot=slot, draw_routine=assembly.slots.routine(transition.path, formulas))
    return slot_term(slot)
