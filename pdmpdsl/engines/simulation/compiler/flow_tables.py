"""Lays out the variables, the modes, the switches and the integrator."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import ZERO, Term, is_random, mode, var
from pdmpdsl.engines.simulation.compiler.calculus import along, derivative, magnitude
from pdmpdsl.engines.simulation.compiler.preparation import GAP, Prepared, first_mode
from pdmpdsl.engines.simulation.compiler.slots import slots_in
from pdmpdsl.engines.simulation.compiler.switches import Switch
from pdmpdsl.engines.simulation.compiler.tables import Assembly


@dataclass(frozen=True)
class Flows:
    """The variables and the switches, in the order of the tables."""

    variables: list[Term]
    closed: dict[Term, tuple[Term, Term]]
    """The drift and the growth of those with a closed form."""
    integrated: list[Term]
    switches: list[Switch]


def lay_out_state(assembly: Assembly, prepared: Prepared) -> Flows:
    """Give slots to the variables, then the modes, then the sides."""
    dynamics, slots = prepared.dynamics, assembly.slots
    closed = {leaf: form for leaf in dynamics.velocities if (form := dynamics.closed_form(leaf))}
    declared = {var(each.path): each for each in dynamics.variables}
    integrated = [leaf for leaf in dynamics.velocities if leaf not in closed]
    order = list(dict.fromkeys([*closed, *integrated, *declared]))
    for leaf in order:
        each = declared[leaf]
        low, high = assembly.value(each.low), assembly.value(each.high)
        start = min(max(0.0, low), high) if is_random(each.initial) else assembly.value(each.initial)
        slots.new(each.path, start, leaf, moves=leaf in dynamics.velocities)
        assembly.add(low=low, high=high)
    for machine in prepared.model.machines:
        first = first_mode(machine, dynamics.number)
        for name in machine.modes:
            slots.new_flag(join_path(machine.path, name), float(name == first), mode(machine.path, name))
    place: dict[Term | None, int] = {leaf: index for index, leaf in enumerate(closed)}
    switches = sorted(dynamics.switches, key=lambda each: place.get(each.variable, len(place)))
    levels = sum(each.variable in closed for each in switches)
    assembly.counts |= {"closed": len(closed), "integrated": len(integrated)}
    assembly.counts |= {"variables": len(order), "levels": levels, "switches": len(switches)}
    return Flows(order, closed, integrated, switches)


def lay_out_switches(assembly: Assembly, flows: Flows) -> None:
    slots, velocities = assembly.slots, assembly.dynamics.velocities
    for each in flows.switches:
        label = f"side of {each.variable.value if each.variable else 'switch'}"
        instant = slots.new(label, leaf=Term("instant", (), each.side.value), moves=True)
        assembly.add(switch_side=slots.new(label, leaf=each.side), switch_instant=instant)
    levels = defaultdict(list)
    for each in flows.switches:
        levels[each.variable].append(each)
    for index, leaf in enumerate(flows.closed):
        drift, growth = (slots.of(term, f"{leaf.value} flow") for term in flows.closed[leaf])
        own = levels[leaf]
        start = assembly.columns["switch_from"][-1] if index else 0
        assembly.add(drift=drift, growth=growth, switch_from=start + len(own))
        assembly.depends("steering", index, [index, drift, growth, *(slots.of(each.threshold) for each in own)])
    for index, each in enumerate(flows.switches):
        variable, threshold = slots.of(each.variable) if each.variable else -1, slots.of(each.threshold, "threshold")
        assembly.add(switch_variable=variable, switch_threshold=threshold)
        if each.variable and each.variable.value.startswith(GAP):
            _lay_out_gap(assembly, index, each, ZERO)
        elif each.variable in flows.closed:
            assembly.add(switch_routine=-1, switch_gap=-1)
            assembly.depends("switch", index, [variable, threshold])
        else:
            # All the switches that the integrator watches are one item to steer, after the closed-form variables.
            _lay_out_gap(assembly, index, each, slope := along(each.gap, velocities))
            inputs = [*slots_in(slots.lower(each.gap)), *slots_in(slots.lower(slope))]
            assembly.depends("steering", len(flows.closed), inputs)
    for leaf in flows.integrated:
        assembly.integrate(slots.of(leaf), velocities[leaf], leaf.value)


def _lay_out_gap(assembly: Assembly, index: int, switch: Switch, slope: Term) -> None:
    slots, moves, gap = assembly.slots, assembly.dynamics.moves, switch.gap
    # In the order of `record.GAP_SIZE` and the like.
    formulas = {"gap": gap, "gap size": magnitude(gap, moves), "slope": slope, "slope size": magnitude(slope, moves)}
    places = [slots.new(label, moves=True) for label in formulas]
    routine = slots.routine("a switch", zip(places, formulas.values(), strict=True))
    assembly.add(switch_routine=routine, switch_gap=places[0])
    assembly.depends("switch", index, slots_in(slots.lower(gap)))


def lay_out_integrator(assembly: Assembly, flows: Flows) -> None:
    """Call it last: the totals and the ages must be among the components by now."""
    slots, velocities = assembly.slots, assembly.dynamics.velocities
    assembly.counts["first_gap"] = len(assembly.slopes)
    for each in flows.switches[assembly.counts["levels"] :]:
        assembly.integrate(-1, along(each.gap, velocities), each.written)
    places = [slots.new(f"{name} slope", moves=True) for _, _, name in assembly.slopes]
    assembly.columns |= {"component_slot": [slot for slot, _, _ in assembly.slopes], "component_slope": places}
    field = slots.routine("the field", zip(places, (slope for _, slope, _ in assembly.slopes), strict=True))
    integrated, entries = {leaf: at for at, leaf in enumerate(flows.integrated)}, []
    for leaf, line in integrated.items():
        for other in sorted(velocities[leaf].leaves & integrated.keys(), key=integrated.__getitem__):
            slot = slots.new(f"d {leaf.value} by {other.value}", moves=True)
            entries.append((slot, derivative(velocities[leaf], other)))
            assembly.add(jacobian_position=line * len(integrated) + integrated[other], jacobian_slot=slot)
    assembly.counts |= {"components": len(places), "field_routine": field, "jacobian_entries": len(entries)}
    assembly.counts["jacobian_routine"] = slots.routine("the Jacobian", entries)
