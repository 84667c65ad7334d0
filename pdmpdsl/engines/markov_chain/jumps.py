"""Jumps, and the chains of forced jumps that they set off, in the order of docs/semantics.md."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.printing import join_path
from pdmpdsl.core.terms import TRUE, Term, make, var
from pdmpdsl.engines.markov_chain.queues import Line
from pdmpdsl.engines.markov_chain.states import Field, Packing, States
from pdmpdsl.errors import ModelError, PdmpError, UnsupportedModelError
from pdmpdsl.numerics.system import Integers
from pdmpdsl.process.flat import FlatModel, FlatTransition
from pdmpdsl.process.structure.modes import endless_loop

_LONGEST_CHAIN = 20_000
_MOST_MOVES, _MOST_BRANCHING = 2_000_000, 32


class Moves(NamedTuple):
    """Where jumps have got to, from which states, and at what rates. `gains` has a row for each counting measure."""

    words: Integers
    origins: Integers
    weights: Floats
    gains: Floats

    def only(self, kept: Any) -> Moves:
        kept = np.flatnonzero(kept) if kept.dtype == bool else kept
        return Moves(*(each.take(kept, axis=-1) for each in self))


def joined(parts: Sequence[Moves]) -> Moves:
    return parts[0] if len(parts) == 1 else Moves(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _named(trail: Sequence[tuple[str, bool]]) -> str:
    return ", ".join(dict.fromkeys(path for path, _ in trail))


def _mover(transition: FlatTransition) -> tuple[str | None, str | None]:
    """What a transition moves: its component or, for a Jump, only itself."""
    return transition.machine, transition.path if transition.machine is None else None


class Jumps:
    """Takes the jumps of a numeric model from many states at once."""

    def __init__(self, model: FlatModel, packing: Packing) -> None:
        self.model, self.packing = model, packing
        self.counting = {name: each for name, each in model.measures.items() if each.entries or each.firings}
        self._by_path = {each.path: each for each in model.transitions}
        self._random = [
            (each, each.enabled, make("mul", each.speed, each.value))
            for each in model.transitions
            if each.trigger == "rate"
        ]
        self._forced = [
            (each, each.in_source, make("and", each.guard, each.value))
            for each in model.transitions
            if each.trigger == "when"
        ]
        self._forced_from: dict[Term, list[int]] = defaultdict(list)
        for position, (_, in_source, _) in enumerate(self._forced):
            self._forced_from[in_source].append(position)
        self._lines: dict[int, list[Line]] = defaultdict(list)
        for queue in model.queues:
            if not queue.is_spelt_out:
                ahead = sum(each.trigger == "when" for each in model.transitions[: queue.position])
                self._lines[ahead].append(Line(queue, packing, is_first=not ahead and not self._lines))
        self._marks: dict[tuple[str | None, str | None], list[Field]] = defaultdict(list)
        for path in packing.marks:
            self._marks[_mover(self._by_path[path])].append(packing.fields["jump", path])
        self._dated = [(each, packing.fields["jump", each.path]) for each in model.transitions if each.trigger == "at"]
        self._gains: dict[str, Floats] = {}
        for row, measure in enumerate(self.counting.values()):
            for weight, path in measure.firings:
                self._gains.setdefault(path, np.zeros((len(self.counting), 1)))[row] += weight.value

    def still(self, states: States, rows: Integers, weights: Floats) -> Moves:
        """Moves that have not yet left these states."""
        return Moves(states.words.take(rows, axis=1), rows, weights, np.zeros((len(self.counting), len(rows))))

    def start(self, most: float) -> Moves | None:
        """The initial states, settled; None if there are more than `most`."""
        model, packing = self.model, self.packing
        choices = [[(at, w.value) for at, w in enumerate(each.initial) if w.value > 0] for each in model.machines]
        if math.prod(map(len, choices)) > most:
            return None
        moves = self.still(States(packing, np.zeros((packing.width, 1), dtype=np.int64)), np.arange(1), np.ones(1))
        for each in model.variables:
            packing.fields["var", each.path].write(
                moves.words, packing.ranges[each.path].index(int(each.initial.value))
            )
        for path, count in packing.marks.items():
            packing.fields["jump", path].write(moves.words, count - 1)
        for machine, options in zip(model.machines, choices, strict=True):
            parts = [moves._replace(words=moves.words.copy(), weights=moves.weights * weight) for _, weight in options]
            for part, (position, _) in zip(parts, options, strict=True):
                packing.fields["mode", machine.path].write(part.words, position)
            moves = joined(parts)
        return self.settled(moves)

    def random(self, states: States, is_running: Any) -> Moves:
        """Every random jump from the states that are running, settled."""
        parts = []
        for transition, enabled, rate in self._random:
            if len(rows := np.flatnonzero(states.holds(enabled) & is_running)):
                rates = self.checked(states, rows, rate, transition.path, "its rate", is_signed=False).astype(float)
                if not rates.all():
                    rows, rates = rows[rates > 0], rates[rates > 0]
                parts.append(self.take(transition, states, self.still(states, rows, rates)))
        return self.settled(joined(parts or [self.still(states, np.arange(0), np.zeros(0))]))

    def calendar_event(self, states: States, rows: Integers, due: Sequence[str]) -> Moves:
        """The calendar jumps of one instant, settled."""
        moves = self.still(states, rows, np.ones(len(rows)))
        for each, flag in self._dated:
            if each.path in due:
                flag.write(moves.words, states.holds(each.in_source)[rows].astype(np.int64))
        return self.settled(moves)

    def settled(self, moves: Moves) -> Moves:
        if not self._forced and not self._dated and not self._lines:
            return moves
        done: list[Moves] = []
        trail: list[tuple[str, bool]] = []
        most_moves = max(_MOST_MOVES, _MOST_BRANCHING * len(moves.origins))
        met: dict[bytes, int] = {}
        usual = len(self._forced) + len(self._dated) + 2 * sum(len(each.tickets) for each in self.model.queues)
        for length in range(usual + _LONGEST_CHAIN):
            states, is_quiet = States(self.packing, moves.words), np.ones(len(moves.origins), dtype=bool)
            onward = []
            for path, rows, following in self._next(states, moves, is_quiet):
                onward.append(following._replace(origins=moves.origins[following.origins]))
                trail.append((path, len(following.origins) == len(rows)))
            done.append(moves.only(is_quiet) if onward else moves)
            if not onward:
                return joined(done)
            moves = joined(onward)
            if len(moves.origins) > most_moves:
                break
            # A long chain may be counting, so only states that come round again show a loop.
            if length > usual:
                digest = blake2b(np.unique(moves.words, axis=1).tobytes()).digest()
                if met.setdefault(digest, len(trail)) < len(trail):
                    raise self._loop(trail[met[digest] :])
        raise UnsupportedModelError(f"the forced jumps {_named(trail)} take too many turns within one instant.")

    def _loop(self, trail: Sequence[tuple[str, bool]]) -> PdmpError:
        if all(is_certain for _, is_certain in trail):
            paths = {path for path, _ in trail}
            return endless_loop(self.model, [path for path in self._by_path if path in paths] or sorted(paths))
        return UnsupportedModelError(f"the forced jumps {_named(trail)} can repeat within one instant.")

    def _next(self, states: States, moves: Moves, is_quiet: Any) -> Iterator[tuple[str, Integers, Moves]]:
        """The first jump of each state that has one; `is_quiet` is cleared for those states."""

        def claimed(is_ready: Any) -> Moves:
            rows = np.flatnonzero(is_ready)
            is_quiet[rows] = False
            return moves.only(rows)._replace(origins=rows)

        sources = self._forced_from.keys() & {TRUE, *states.present} if self._forced else ()
        possible = {each for source in sources for each in self._forced_from[source]}
        for position in sorted(possible | self._lines.keys()):
            for line in self._lines.get(position, ()):
                is_ready, words = line.step(states, is_quiet)
                if words is not None:
                    ready = claimed(is_ready)
                    yield line.queue.path, ready.origins, ready._replace(words=words)
            if position not in possible:
                continue
            transition, in_source, condition = self._forced[position]
            if (is_ready := states.holds(in_source) & is_quiet & states.holds(condition)).any():
                ready = claimed(is_ready)
                yield transition.path, ready.origins, self.take(transition, states, ready)
        for transition, flag in self._dated:
            if (is_ready := (flag.read(states.words) == 1) & is_quiet).any():
                ready = claimed(is_ready)
                flag.write(ready.words, 0)
                is_enabled = states.holds(transition.guard)[ready.origins]
                taken = self.take(transition, states, ready.only(is_enabled))
                yield transition.path, ready.origins, joined([taken, ready.only(~is_enabled)])

    def take(self, transition: FlatTransition, before: States, moves: Moves) -> Moves:
        """Take a transition and those that it fires. The origins are rows of `before`."""
        if not transition.fire:
            return self._apply(transition, before, moves)
        chain = [transition, *map(self._by_path.__getitem__, transition.fire)]
        targets = [_mover(each) for each in chain]
        # A component moves at most once in a jump. Extra rows of the gains record which contested ones have.
        contested = [target for target, count in Counter(targets).items() if count > 1]
        moves = moves._replace(gains=np.vstack([moves.gains, np.zeros((len(contested), len(moves.origins)))]))
        for position, (each, target) in enumerate(zip(chain, targets, strict=True)):
            is_taken = before.holds(each.enabled)[moves.origins] | (position == 0)
            if target in contested:
                has_moved = moves.gains[len(self.counting) + contested.index(target)]
                is_taken &= has_moved == 0
                has_moved[is_taken] = 1
            moves = joined([self._apply(each, before, moves.only(is_taken)), moves.only(~is_taken)])
        return moves._replace(gains=moves.gains[: len(self.counting)])

    def _apply(self, transition: FlatTransition, before: States, moves: Moves) -> Moves:
        packing, path = self.packing, transition.path
        if path in self._gains:
            moves.gains[: len(self.counting)] += self._gains[path]
        for mark in self._marks.get(_mover(transition), ()):
            mark.write(moves.words, 0)
        for name, term in transition.resets:
            values = self.checked(before, moves.origins, term, path, f"its value for {name}")
            allowed = packing.ranges[name]
            landed = np.minimum(np.maximum(values.astype(float) - allowed.start, 0), len(allowed) - 1)
            packing.fields["var", name].write(moves.words, landed.astype(np.int64))
        if transition.machine is None:
            return moves
        is_certain = len(transition.branches) == 1 and transition.branches[0][1].is_const
        parts = [moves] if is_certain else self._branches(transition, before, moves)
        for (target, _), part in zip(transition.branches, parts, strict=True):
            packing.fields["mode", transition.machine].write(part.words, packing.positions[transition.machine, target])
            for dated, flag in self._dated:
                if dated.machine == transition.machine and dated.source != target:
                    flag.write(part.words, 0)
        return joined(parts)

    def _branches(self, transition: FlatTransition, before: States, moves: Moves) -> list[Moves]:
        rows, path = moves.origins, transition.path
        shares = [
            self.checked(before, rows, each, path, "the weight", is_signed=False) for _, each in transition.branches
        ]
        if (is_wrong := np.abs(np.sum(shares, axis=0, dtype=float) - 1) > 1e-9).any():
            raise self._fault(before, rows[is_wrong], path, "the weights of its targets do not sum to 1")
        return [moves._replace(weights=moves.weights * share).only(share > 0) for share in shares]

    def checked(
        self, states: States, rows: Integers, term: Term, path: str, subject: str, is_signed: bool = True
    ) -> Any:
        """The values of a term that must be a number in these states."""
        values = states.at(term, rows)
        if not np.isfinite(values).all():
            raise self._fault(states, rows[~np.isfinite(values)], path, f"{subject} is not a number")
        if not is_signed and values.min(initial=0) < 0:
            raise self._fault(states, rows[values < 0], path, f"{subject} `{term}` is negative")
        return values

    def _fault(self, states: States, rows: Integers, path: str, complaint: str) -> ModelError:
        words, fields = states.words[:, rows[:1]], self.packing.fields
        place = [
            join_path(each.path, each.modes[fields["mode", each.path].read(words)[0]]) for each in self.model.machines
        ]
        place += [f"{each.path} = {states.at(var(each.path), rows[:1])[0]:g}" for each in self.model.variables]
        return self.model.error(
            path,
            f"{complaint} in a state that the model reaches ({', '.join(place)}). Correct the formula, or limit it "
            "with where() or bounds=.",
        )
