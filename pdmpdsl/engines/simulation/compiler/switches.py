"""Splits a model into what is smooth between events and what is constant between them.

Each comparison that the flow can change becomes a *switch*, and terms refer to its `side` leaf: -1, 0 or 1. Bounds and
sticking on thresholds are written into the velocities, so the kernels need know nothing of either. A step function
of time alone is read from its timetable, with one switch at its next step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from pdmpdsl.core.shapes import counts_steps, is_stepped
from pdmpdsl.core.steps import Steps
from pdmpdsl.core.terms import (
    COMPARISONS,
    NOW,
    ONE,
    ZERO,
    Term,
    call,
    const,
    is_random,
    make,
    negative,
    substitute,
    subtract,
    var,
    walk,
)
from pdmpdsl.core.timetables import timetable
from pdmpdsl.engines.simulation.compiler.calculus import along, derivative
from pdmpdsl.errors import LimitError
from pdmpdsl.process.flat import FlatModel, FlatTransition, FlatVariable

TIME = "#now"
_STARTED = "#started"
_MOST_COMPARISONS = 2000
"""The longest table that is searched by comparisons, each of which is a switch."""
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
        self._next_steps: dict[object, tuple[Term, Term]] = {}
        self._has_dates_at_start = any(self.number(date) == ZERO for each in model.transitions for date in each.dates)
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
        """The term for a jump to read. Its steps in time are switches, so that it agrees with guards."""
        if NOW not in term.leaves or not term.args:
            return self._with_time(term)
        if self._is_time_alone(term) and is_stepped(term):
            return self.smooth(term)
        opened = _opened(term) if self._is_time_alone(term) or term.op == "table" else term
        return make(term.op, *map(self.timed, term.args), value=term.value) if opened is term else self.timed(opened)

    def smooth(self, term: Term) -> Term:
        """The term with switches in place of its comparisons, corners and steps."""
        return self._smooth(self._by_timetables(term, self._follow))

    def at_instant(self, term: Term) -> Term:
        """The term for an output time. It consults a switch, whose side is exact, wherever that costs little."""

        def search(steps: Steps) -> Term:
            return _lookup("step_value", steps, _lookup("step_position", steps, NOW))

        return self._at_instant(self._by_timetables(term, search))

    def _with_time(self, term: Term) -> Term:
        """The term with `now` as a variable. It waits at 0 until the calendar jumps of that instant are over."""
        if NOW in term.leaves and var(TIME) not in self.velocities:
            velocity = self._new_variable(_STARTED) if self._has_dates_at_start else ONE
            self.velocities[self._new_variable(TIME, velocity)] = velocity
        return substitute(term, {NOW: var(TIME)})

    def _new_variable(self, path: str, velocity: Term = ZERO) -> Term:
        self.variables.append(FlatVariable(path, ZERO, const(-math.inf), const(math.inf), velocity))
        return var(path)

    def _is_time_alone(self, term: Term) -> bool:
        return all(leaf.op in ("now", "name") for leaf in term.leaves) and not is_random(term)

    def _by_timetables(self, term: Term, read: Callable[[Steps], Term]) -> Term:
        """The term with the whole parts, remainders and tables of time read from timetables."""

        @cache
        def of(node: Term) -> Term:
            if NOW not in node.leaves or not node.args:
                return node
            is_alone = self._is_time_alone(node)
            if is_alone and is_stepped(node) and counts_steps(node) and (steps := timetable(self.number(node))):
                return read(steps)
            if (is_alone or node.op == "table") and (opened := _opened(node)) is not node:
                return of(opened)
            return make(node.op, *map(of, node.args), value=node.value)

        return of(term)

    def _follow(self, steps: Steps) -> Term:
        """A step function's value, from the number of its next step and the side of that step that the time is on."""
        key = steps.times.tobytes(), steps.first_repeated, steps.period
        if key not in self._next_steps:
            number = self._new_variable(f"#step{len(self._next_steps)}")
            is_before = self._compare("lt", self._with_time(NOW), _lookup("step_time", steps, number))
            self._next_steps[key] = number, is_before.args[0]
        number, side = self._next_steps[key]
        return _lookup("step_value", steps, make("add", make("mul", const(2), number), side))

    def _smooth(self, term: Term) -> Term:
        if not self.moves(term):
            return term
        if term not in self._smoothed:
            args = [self._smooth(arg) for arg in term.args]
            if not args:
                done = self._with_time(term)
            elif term.op in COMPARISONS:
                done = self._compare(term.op, args[0], args[1], term)
                self._abrupt |= done.leaves
            elif term.op == "call" and term.value in _CORNERS and any(map(self.moves, args)):
                done = self._corner(term.value, args)
            else:
                done = make(term.op, *args, value=term.value)
            self._smoothed[term] = done
        return self._smoothed[term]

    def _at_instant(self, term: Term) -> Term:
        if not self.moves(term) or not term.args:
            return self._with_time(term)
        inside = (node for arg in term.args for node in walk(arg) if self.moves(node))
        if term.op in COMPARISONS and not any(n.op in {*COMPARISONS, "lookup"} or n.value in _CORNERS for n in inside):
            left, right = map(self._with_time, term.args)
            variable, threshold, _ = self._level(left, right)
            is_known = self._key(variable or left, threshold if variable else right) in self._known
            if is_known or self._key(right, left) in self._known or (variable and self.closed_form(variable)):
                condition = self._compare(term.op, left, right)
                sides = [leaf for leaf in condition.leaves if leaf.op == "side"]
                return substitute(condition, {side: Term("instant", (), side.value) for side in sides})
        return make(term.op, *map(self._at_instant, term.args), value=term.value)

    def whole_part_jumps(self) -> list[FlatTransition]:
        """The jumps that keep each floor() and timetable in step with its argument. Call it after the last `smooth`."""
        jumps = []
        if self._has_dates_at_start and var(TIME) in self.velocities:
            jumps.append(FlatTransition(_STARTED, None, None, (), "at", ONE, dates=(ZERO,), resets=((_STARTED, ONE),)))
        for number, side in self._next_steps.values():
            onward = ((number.value, make("add", number, ONE)),)
            jumps.append(FlatTransition(number.value, None, None, (), "when", make("lt", ZERO, side), resets=onward))
        for argument, whole in list(self._whole_parts.items()):
            above, exact = make("add", whole, ONE), call("floor", argument)
            reaches = self._compare("eq", argument, above)
            stays = make("not", self._while(reaches, "lt", along(argument, self.velocities), ZERO))
            rises = make("or", self._compare("lt", above, argument), make("and", reaches, stays))
            falls = self._compare("lt", argument, whole)
            for when, value in (rises, call("Max", exact, above)), (falls, call("Min", exact, subtract(whole, ONE))):
                jumps.append(FlatTransition(whole.value, None, None, (), "when", when, resets=((whole.value, value),)))
        return jumps

    @property
    def late_jumps(self) -> set[str]:
        """Moving on to a next step changes no value, so it can wait until others have seen even the shortest step."""
        return {number.value for number, _ in self._next_steps.values()}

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
            return self._smooth(subtract(make("lt", ZERO, first), make("lt", first, ZERO)))
        if function == "ceiling":
            return negative(self._corner("floor", [negative(first)]))
        if function == "Mod":
            return subtract(first, make("mul", args[1], self._corner("floor", [make("div", *args)])))
        if first not in self._whole_parts:
            self._whole_parts[first] = self._new_variable(f"#floor{len(self._whole_parts)}")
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


def _lookup(function: str, steps: Steps, argument: Term) -> Term:
    """A call of one of the timetable functions in `kernels.calendars`."""
    return Term("lookup", (argument,), (function, steps))


def _opened(term: Term) -> Term:
    """A remainder or a table in simpler terms. Any other term is returned as it is."""
    if term.op == "call" and term.value == "Mod":
        return subtract(term.args[0], make("mul", term.args[1], call("floor", make("div", *term.args))))
    if term.op != "table":
        return term
    if term.value.is_linear:
        return term.value.by_held_tables(term.args[0])
    if len(term.value.points) > _MOST_COMPARISONS:
        raise LimitError(
            f"a table of {len(term.value.points):,} values is read at `{term.args[0]}`. Beyond {_MOST_COMPARISONS:,} "
            "values, it can be read only at a time that the calendar fixes, such as `now` or `now % 8760`."
        )
    return term.value.by_comparisons(term.args[0])
