"""Splits a model into what is smooth between events and what is constant between them.

Each comparison that the flow can change becomes a *switch*, and terms refer to its `side` leaf: -1, 0 or 1. Bounds and
sticking on thresholds are written into the velocities, so the kernels need know nothing of either.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdmpdsl.core.terms import (
    COMPARISONS,
    NOW,
    ONE,
    ZERO,
    Term,
    call,
    const,
    make,
    negative,
    substitute,
    subtract,
    var,
    walk,
)
from pdmpdsl.engines.simulation.compiler.derivatives import along, derivative
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable

TIME = "#now"
_CORNERS = frozenset({"Min", "Max", "Abs", "sign", "floor", "ceiling", "Mod"})


@dataclass(frozen=True)
class Switch:
    """`side` is the sign of `gap`. For a plain level, the gap is `variable - threshold`."""

    side: Term
    gap: Term
    variable: Term | None
    threshold: Term
    written: str


class Dynamics:
    """The variables of a model, with `now` and whole parts among them, their velocities, and the switches."""

    def __init__(self, model: FlatModel) -> None:
        self.number = model.inliner()
        self.variables = list(model.variables)
        self.switches: list[Switch] = []
        self.velocities = {var(each.path): each.velocity for each in model.variables if each.velocity != ZERO}
        self._moving = {*self.velocities, NOW, var(TIME)}
        self._known: dict[tuple[Term, Term], Switch] = {}
        self._smoothed: dict[Term, Term] = {}
        self._abrupt: set[Term] = set()
        self._whole_parts: dict[Term, Term] = {}
        for variable in list(self.velocities):
            self.velocities[variable] = self.smooth(self.velocities[variable])
        free = dict(self.velocities)
        for switch in list(self.switches):
            self._stick(switch, free)
        for each in model.variables:
            if var(each.path) in self.velocities:
                self._bound(var(each.path), each.high, 1)
                self._bound(var(each.path), each.low, -1)

    def moves(self, term: Term) -> bool:
        return not term.leaves.isdisjoint(self._moving)

    def closed_form(self, variable: Term) -> tuple[Term, Term] | None:
        """The drift and growth of a variable whose velocity is drift + growth * variable."""
        velocity = self.velocities[variable]
        if (velocity.leaves & self._moving) - {variable} or self.moves(growth := derivative(velocity, variable)):
            return None
        return substitute(velocity, {variable: ZERO}), growth

    def timed(self, term: Term) -> Term:
        """The term with `now` as a variable."""
        if NOW in term.leaves and var(TIME) not in self.velocities:
            self.variables.append(FlatVariable(TIME, ZERO, const(-math.inf), const(math.inf), ONE))
            self.velocities[var(TIME)] = ONE
        return substitute(term, {NOW: var(TIME)})

    def smooth(self, term: Term) -> Term:
        """The term with switches in place of its comparisons, corners and steps."""
        if not self.moves(term):
            return term
        if term not in self._smoothed:
            args = [self.smooth(arg) for arg in term.args]
            if not args:
                done = self.timed(term)
            elif term.op in COMPARISONS:
                done = self._compare(term.op, args[0], args[1], term)
                self._abrupt |= done.leaves
            elif term.op == "call" and term.value in _CORNERS and any(map(self.moves, args)):
                done = self._corner(term.value, args)
            else:
                done = make(term.op, *args, value=term.value)
            self._smoothed[term] = done
        return self._smoothed[term]

    def at_instant(self, term: Term) -> Term:
        """The term for an output time. It consults a switch, whose side is exact, wherever that costs little."""
        if not self.moves(term) or not term.args:
            return self.timed(term)
        inside = (node for arg in term.args for node in walk(arg) if self.moves(node))
        if term.op in COMPARISONS and not any(n.op in COMPARISONS or n.value in _CORNERS for n in inside):
            left, right = map(self.timed, term.args)
            variable, threshold, _ = self._level(left, right)
            is_known = self._key(variable or left, threshold if variable else right) in self._known
            if is_known or self._key(right, left) in self._known or (variable and self.closed_form(variable)):
                condition = self._compare(term.op, left, right)
                sides = [leaf for leaf in condition.leaves if leaf.op == "side"]
                return substitute(condition, {side: Term("instant", (), side.value) for side in sides})
        return make(term.op, *map(self.at_instant, term.args), value=term.value)

    def whole_part_jumps(self) -> list[FlatTransition]:
        """The forced jumps that keep each floor() in step with its argument. Call it after the last `smooth`."""
        jumps = []
        for argument, whole in list(self._whole_parts.items()):
            above, exact = make("add", whole, ONE), call("floor", argument)
            reaches = self._compare("eq", argument, above)
            stays = make("not", self._while(reaches, "lt", along(argument, self.velocities), ZERO))
            rises = make("or", self._compare("lt", above, argument), make("and", reaches, stays))
            falls = self._compare("lt", argument, whole)
            for when, value in (rises, call("Max", exact, above)), (falls, call("Min", exact, subtract(whole, ONE))):
                jumps.append(FlatTransition(whole.value, None, None, (), "when", when, resets=((whole.value, value),)))
        return jumps

    def _key(self, left: Term, right: Term) -> tuple[Term, Term]:
        return self.number(left), self.number(right)

    def _level(self, left: Term, right: Term) -> tuple[Term | None, Term, int]:
        """The variable, the threshold and the direction, if `left - right` is a fixed multiple of their difference."""
        gap = subtract(left, right)
        if len(moving := gap.leaves & self._moving) == 1:
            (variable,) = moving
            factor = derivative(gap, variable)
            if (number := self.number(factor)).is_const and 0 < abs(number.value) < math.inf:
                threshold = make("div", negative(substitute(gap, {variable: ZERO})), factor)
                for one, other in (left, right), (right, left):
                    threshold = other if one == variable and not self.moves(other) else threshold
                return variable, threshold, 1 if number.value > 0 else -1
        return None, ZERO, 1

    def _compare(self, op: str, left: Term, right: Term, written: Term | None = None) -> Term:
        if not (self.moves(left) or self.moves(right)):
            return make(op, left, right)
        variable, threshold, direction = self._level(left, right)
        if variable is not None:
            left, right = variable, threshold
        elif self._key(right, left) in self._known:
            left, right, direction = right, left, -1
        if (key := self._key(left, right)) not in self._known:
            side = Term("side", (), len(self.switches))
            gap = subtract(left, right)
            moved = ", ".join(sorted(path.lstrip("#") for path in gap.variables))
            self._known[key] = Switch(side, gap, variable, threshold, str(written or f"a limit on {moved}"))
            self.switches.append(self._known[key])
        side = self._known[key].side
        return make(op, side, ZERO) if direction > 0 else make(op, ZERO, side)

    def _while(self, gate: Term, op: str, left: Term, right: Term) -> Term:
        """A comparison that matters only while `gate` holds, and so need not be watched otherwise."""
        gap = subtract(left, right)
        return self._compare(op, make("where", gate, gap, ONE), ZERO) if self.moves(gap) else make(op, left, right)

    def _corner(self, function: str, args: list[Term]) -> Term:
        first = args[0]
        if function in ("Min", "Max"):
            return make("where", self._compare("lt", first, args[1]), *(args if function == "Min" else args[::-1]))
        if function == "Abs":
            return make("where", self._compare("lt", first, ZERO), negative(first), first)
        if function == "sign":
            return self.smooth(subtract(make("lt", ZERO, first), make("lt", first, ZERO)))
        if function == "ceiling":
            return negative(self._corner("floor", [negative(first)]))
        if function == "Mod":
            return subtract(first, make("mul", args[1], self._corner("floor", [make("div", *args)])))
        if first not in self._whole_parts:
            self._whole_parts[first] = whole = var(f"#floor{len(self._whole_parts)}")
            self.variables.append(FlatVariable(whole.value, ZERO, const(-math.inf), const(math.inf), ZERO))
        return self._whole_parts[first]

    def _stick(self, switch: Switch, free: dict[Term, Term]) -> None:
        """Hold the state on a threshold that the flow cannot cross, by blending the fields of the two sides."""
        steered = [leaf for leaf in free if leaf in switch.gap.leaves and switch.side in free[leaf].leaves]
        if not steered or switch.side not in self._abrupt:
            return
        there = {} if switch.variable is None else {switch.variable: switch.threshold}
        fields = {
            side: {leaf: substitute(free[leaf], {switch.side: const(side), **there}) for leaf in steered}
            for side in (-1, 0, 1)
        }
        slopes = {side: along(switch.gap, self.velocities | field) for side, field in fields.items()}
        on = make("eq", switch.side, ZERO)
        for side in (1, -1):
            pushing, beyond = (make("mul", const(side), slopes[each]) for each in (0, side))
            held = make("and", on, self._while(on, "lt", ZERO, pushing), self._while(on, "le", beyond, ZERO))
            for leaf in steered:
                blend = subtract(make("mul", pushing, fields[side][leaf]), make("mul", beyond, fields[0][leaf]))
                sliding = ZERO if there else make("div", blend, subtract(pushing, beyond))
                self.velocities[leaf] = make("where", held, sliding, self.velocities[leaf])

    def _bound(self, variable: Term, bound: Term, outward: int) -> None:
        if math.isinf(self.number(bound).value):
            return
        velocity = self.velocities[variable]
        there = substitute(velocity, {variable: bound})
        on = self._compare("eq", variable, bound)
        pushing = self._while(on, "lt", *((ZERO, there) if outward > 0 else (there, ZERO)))
        self.velocities[variable] = make("where", make("and", on, pushing), ZERO, velocity)
