"""docs/semantics.md as a program: one history at a time, as plainly as possible. It reads only the flat model.

Straight flows and rates are followed exactly, and curved ones by short parabolas. Every wait is drawn afresh at every
step, which is right because the state holds all the ages.
"""

import math
import random

import numpy as np

from pdmpdsl.process.flattening.flatten import flatten
from tests.reference.values import CLOSE, Reader, life, sign

CURVED_STEP = 0.1
LONGEST_CHAIN = 300


class Endless(Exception):
    """Forced jumps set each other off without end."""


def estimate(model, times, measures, histories=1, seed=0):
    """For each measure, its mean at the sorted times and the standard error of that mean."""
    flat, source = flatten(model, measures).compact, random.Random(seed)
    runs = np.array([History(flat, source).run(times) for _ in range(histories)], dtype=float)
    means, errors = runs.mean(axis=0).T, runs.std(axis=0).T / math.sqrt(histories)
    return dict(zip(flat.measures, zip(means, errors, strict=True), strict=True))


def time_to(amount, speed, acceleration):
    """How long it takes to cover `amount`."""
    square = speed**2 + 2 * acceleration * amount
    return 2 * amount / (speed + math.sqrt(square)) if square > 0 and amount < math.inf else math.inf


class History:
    """`lean` holds the speeds at which the time and the variables are leaving their values; 0 on an instant."""

    def __init__(self, flat, source):
        self.flat, self.random = flat, source
        self.transitions = {each.path: each for each in flat.transitions}
        self.variables = {each.path: each for each in flat.variables}
        self.modes, self.values, self.lean = {}, {"now": 0.0}, dict.fromkeys(["now", *self.variables], 0)
        for machine in flat.machines:
            self.modes[machine.path] = self.choose(zip(machine.modes, machine.initial, strict=True))
        self.lines = {queue.path: [] for queue in flat.queues}
        for each in flat.variables:
            self.values[each.path] = self.bounded(each.path, self.value(each.initial))
        self.ages = {each.path: self.value(each.initial_age) for each in flat.transitions}
        self.dates_passed = dict.fromkeys(self.transitions, 0)
        self.totals = dict.fromkeys(flat.measures, 0.0)
        self.seen, self.outcomes, self.moves = {}, {}, dict.fromkeys(self.modes, 0)

    def reader(self, slopes=None):
        slopes = self.lean if slopes is None else slopes
        return Reader(self.modes, {path: (x, slopes.get(path, 0)) for path, x in self.values.items()}, self.random)

    def value(self, term):
        return term.value if term.is_const else self.reader().value(term)

    def bounded(self, path, value):
        return min(max(value, self.variables[path].low.value), self.variables[path].high.value)

    def choose(self, weighted):
        options, weights = zip(*weighted, strict=True)
        return self.random.choices(options, [self.value(each) for each in weights])[0]

    def is_in_source(self, transition):
        return transition.machine is None or self.modes[transition.machine] == transition.source

    def is_enabled(self, transition):
        return self.is_in_source(transition) and self.value(transition.guard)

    def age(self, transition):
        return self.values[transition.clock] if transition.clock else self.ages[transition.path]

    # One jump

    def take(self, first):
        taken = [first]
        for fired in (self.transitions[path] for path in first.fire):
            has_moved = any(
                each is fired or (fired.machine is not None and each.machine == fired.machine) for each in taken
            )
            if not has_moved and self.is_enabled(fired):
                taken.append(fired)
        targets = [(each.machine, self.choose(each.branches)) for each in taken if each.machine is not None]
        resets = [(path, self.value(new)) for each in taken for path, new in each.resets]
        for machine, target in targets:
            self.moves[machine] += self.modes[machine] != target
            self.modes[machine] = target
        for each in self.flat.transitions:
            if (each.machine, each.source) in targets or any(each is other for other in taken):
                self.ages[each.path] = 0.0
        for path, new in resets:
            if abs(new - self.values[path]) > CLOSE:
                self.values[path], self.lean[path] = self.bounded(path, new), 0
        for name, measure in self.flat.measures.items():
            self.totals[name] += sum(w.value for w, path in measure.firings for each in taken if each.path == path)

    # Jumps at the same instant

    def settle(self):
        for _ in range(LONGEST_CHAIN):
            if not self.take_first_forced():
                return
        raise Endless

    def take_first_forced(self):
        transitions = self.flat.transitions
        for position in range(len(transitions) + 1):
            if any(self.move_ticket(queue) for queue in self.flat.queues if queue.position == position):
                return True
            each = transitions[position] if position < len(transitions) else None
            if each and each.trigger == "when" and self.is_enabled(each) and self.value(each.value):
                self.take(each)
                return True
        for each in transitions:
            if each.trigger == "delay" and self.age(each) >= each.value.value - CLOSE and self.is_enabled(each):
                self.take(each)
                return True
        return False

    def move_ticket(self, queue):
        if queue.is_spelt_out:
            return False
        line, tickets, size = self.lines[queue.path], queue.tickets, self.value(queue.size)
        pending = [ticket for ticket, condition in zip(tickets, queue.pending, strict=True) if self.value(condition)]
        ranks = dict(zip(tickets, map(self.value, queue.ranks), strict=False))
        moves = [(ticket, "idle") for ticket in line if ticket not in pending]
        moves += [(ticket, "waiting") for ticket in pending if ticket not in line]
        order = sorted(line if queue.first_come else pending, key=lambda ticket: ranks.get(ticket, 0))
        served = [ticket for ticket in line if self.modes[ticket] == "served"]
        if queue.preemptive:
            moves += [(ticket, "waiting") for ticket in served if ticket not in order[: int(size)]]
        if len(served) < size:
            moves += [(ticket, "served") for ticket in order if ticket not in served]
        if not moves:
            return False
        ticket, self.modes[ticket] = moves[0]
        if self.modes[ticket] == "idle":
            line.remove(ticket)
        elif ticket not in line:
            line.append(ticket)
        return True

    def next_date(self, transition):
        passed, dates = self.dates_passed[transition.path], sorted(date.value for date in transition.dates)
        if transition.period is not None:
            return dates[0] + passed * transition.period.value
        return dates[passed] if passed < len(dates) else math.inf

    def take_calendar_jumps(self):
        dated = [each for each in self.flat.transitions if self.next_date(each) <= self.values["now"] + CLOSE]
        due, moves = [each for each in dated if self.is_in_source(each)], dict(self.moves)
        for each in dated:
            self.dates_passed[each.path] += 1
        for each in due:
            if self.moves.get(each.machine) == moves.get(each.machine) and self.is_enabled(each):
                self.take(each)
                self.settle()
        self.observe()

    def begin_flow(self, time_lean):
        """Let the state lean the way that it is about to flow, which may set off more jumps."""
        for _ in range(LONGEST_CHAIN):
            leans = {path: speed * (speed * self.lean[path] >= 0) for path, speed in self.velocities(time_lean).items()}
            if leans == self.lean:
                return
            self.lean = leans
            self.observe()
            self.settle()
            self.observe()
        raise Endless

    def instant(self, random_jump):
        if random_jump:
            self.take(random_jump)
        elif self.values["now"]:
            self.observe()
        self.settle()
        self.observe()
        if not self.values["now"]:
            self.begin_flow(0)
        self.take_calendar_jumps()
        self.begin_flow(1)

    # Time and state

    def velocities(self, time_speed):
        speeds = dict.fromkeys(self.variables, 0) | {"now": time_speed}
        for _ in self.variables:
            for path, each in self.variables.items():
                resting = self.reader(speeds | {path: 0}).value(each.velocity)
                moving = self.reader(speeds | {path: resting}).value(each.velocity)
                bound = each.high.value if resting > 0 else each.low.value
                is_held = sign(resting) != sign(moving) or abs(self.values[path] - bound) <= CLOSE
                speeds[path] = 0 if is_held else moving
        return speeds

    def flow(self, end):
        """Go on to the next thing that happens, or to `end`. Returns the random transition, if one is taken there."""
        reader, speeds = self.reader(), self.lean
        flows = {path: reader.read(each.velocity) for path, each in self.variables.items()}
        flows = {path: flow for path, flow in flows.items() if speeds[path] or abs(flow[0]) < CLOSE}
        for path in flows:
            for bound in self.variables[path].low, self.variables[path].high:
                reader.side(reader.leaves[path], (bound.value, 0))
        paces, waits = {}, [(end - self.values["now"], None)]
        for each in self.flat.transitions:
            waits.append((self.next_date(each) - self.values["now"], None))
            if self.is_in_source(each) and reader.value(each.guard):
                paces[each.path] = flows.get(each.clock, (0, 0)) if each.clock else reader.read(each.speed)
                waits += self.waits(each, reader, paces[each.path])
        rates = {name: reader.read(each.value) for name, each in self.flat.measures.items()}
        for each in self.flat.measures.values():
            for condition in [each.before, *(condition for _, condition in each.entries)]:
                reader.read(condition)
        is_curved = any(slope for _, slope in [*flows.values(), *paces.values(), *rates.values()])
        wait, jump = min(
            [*waits, (reader.wait, None), (CURVED_STEP if is_curved else math.inf, None)], key=lambda w: w[0]
        )
        for store, changes in (self.values, flows), (self.ages, paces), (self.totals, rates):
            for key, (speed, slope) in changes.items():
                store[key] += speed * wait + slope * wait**2 / 2
        self.values |= {path: self.bounded(path, self.values[path]) for path in flows}
        self.values["now"] += wait
        self.lean = dict.fromkeys(self.lean, 0)
        return jump

    def waits(self, transition, reader, pace):
        """When an enabled transition would be taken, and when to look at it again."""
        age, value, is_law = self.age(transition), transition.value, transition.trigger == "law"
        if transition.trigger == "when":
            reader.read(value)
        elif transition.trigger == "delay":
            yield time_to(value.value - age, *pace), None
        elif is_law and value.value.family != "Hazard":
            yield time_to(life(value, reader, age) - age, *pace) if pace[0] >= 0 else math.inf, transition
        elif is_law or transition.trigger == "rate":
            reader.leaves["age"] = age, pace[0]
            rate, slope = reader.read(value.args[0] if is_law else value)
            if pace[0] >= 0:
                yield time_to(self.random.expovariate(1), rate * pace[0], slope * pace[0] + rate * pace[1]), transition
            if slope:
                yield CURVED_STEP, None

    # What measures see

    def observe(self):
        for name, measure in self.flat.measures.items():
            if measure.is_first_passage and (self.value(measure.value) or self.value(measure.before)):
                self.outcomes.setdefault(name, bool(self.value(measure.value)))
            for index, (weight, condition) in enumerate(measure.entries):
                holds = bool(self.value(condition))
                self.totals[name] += weight.value * (holds > self.seen.get((name, index), True))
                self.seen[name, index] = holds

    def figure(self, name, measure):
        if measure.kind in ("reached", "unreached") and measure.over == "instant":
            return self.outcomes.get(name, False) == (measure.kind == "reached")
        assert measure.kind in ("probability", "mean"), f"the reference has no {measure.kind}"
        if measure.over != "instant":
            return self.totals[name] / (self.values["now"] if measure.over == "average" else 1)
        assert not measure.entries and not measure.firings, "the reference has frequencies only as totals"
        return self.reader({}).value(measure.value)

    def run(self, times):
        figures = []
        self.instant(None)
        for time in times:
            while self.values["now"] < time - CLOSE:
                self.instant(self.flow(time))
            figures.append([self.figure(name, each) for name, each in self.flat.measures.items()])
        return figures
