"""Finds the reachable states of a Markov chain, breadth first, and gathers its matrices."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.progress import report
from pdmpdsl.core.terms import FALSE, Term
from pdmpdsl.engines.markov_chain.chain import Chain
from pdmpdsl.engines.markov_chain.jumps import Jumps, Moves, joined
from pdmpdsl.engines.markov_chain.numbering import Numbering
from pdmpdsl.engines.markov_chain.states import Packing, States
from pdmpdsl.errors import LimitError
from pdmpdsl.numerics.system import Integers, Jump
from pdmpdsl.process.flat import FlatModel
from pdmpdsl.process.structure.calendar import make_calendar
from pdmpdsl.process.structure.coordinates import Symmetries
from pdmpdsl.process.structure.modes import too_many_modes

_BYTES_BY_STATE = 500
_BYTES_BY_JUMP = 70
_BYTES_BY_MOVE = 1000
_MOVES_AT_ONCE = 400_000
_FEWEST_STATES_AT_ONCE = 64


class Exploration:
    """The chain of a numeric model up to `horizon` (None: ever), halted once `stop` holds.

    `index` numbers the outputs by a measure's name and a role, as for finite volumes.
    """

    def __init__(
        self, model: FlatModel, stop: Term, symmetries: Symmetries, horizon: float | None, limits: tuple[float, float]
    ) -> None:
        self.model, self.stop = model, stop
        self.max_modes, self.max_memory = limits
        self.packing = Packing(model, symmetries)
        self.jumps = Jumps(model, self.packing)
        self.calendar = make_calendar(model, (), horizon)
        self.index: dict[tuple[str, str], int] = {}
        for name, measure in model.measures.items():
            for role in ("value",) if measure.kind == "mean" else ("value", "complement"):
                self.index[name, role] = len(self.index)
        self._calendar_events = list(
            dict.fromkeys(calendar_event for _, calendar_event in self.calendar.calendar_events)
        )
        self._numbering = Numbering(self.packing, self.max_memory)
        self._queue: deque[Integers] = deque()
        self._jump_count = 0
        self._ends: dict[bytes, Integers] = {}
        """By the outputs of a stopped state, the words of the first that had them."""
        self.chain = self._explored()

    @property
    def memory(self) -> int:
        """About how many bytes solving for the states found so far takes."""
        by_state = _BYTES_BY_STATE + 16 * (self.packing.width + len(self.index) * (1 + 2 * len(self._calendar_events)))
        return self._numbering.count * by_state + self._jump_count * _BYTES_BY_JUMP

    def _merge_ends(self, words: Integers) -> None:
        """Nothing follows a stop, so stopped states with the same outputs become one. They are often the majority."""
        rows = np.flatnonzero(States(self.packing, words).holds(self.stop))
        outputs = self._values(States(self.packing, words[:, rows]), np.zeros(len(rows), dtype=bool))
        while len(rows):
            is_alike = (outputs == outputs[:, :1]).all(axis=0)
            words[:, rows[is_alike]] = self._ends.setdefault(outputs[:, 0].tobytes(), words[:, rows[:1]])
            rows, outputs = rows[~is_alike], outputs[:, ~is_alike]

    def _numbered(self, moves: Moves) -> Any:
        if self.stop != FALSE:
            self._merge_ends(moves.words)
        self.packing.sort(moves.words)
        numbers, fresh = self._numbering(moves.words)
        self._jump_count += len(numbers)
        if self._numbering.count > self.max_modes:
            raise too_many_modes(self.model, int(self.max_modes), "FiniteVolume(max_modes=)")
        if self.memory > self.max_memory:
            raise LimitError(
                f"{self.model.name} needs more than the limit of {self.max_memory / 1e9:.3g} GB for its first "
                f"{self._numbering.count:,} states. Raise FiniteVolume(max_memory=), or use method=MonteCarlo()."
            )
        moves_at_once = int(min(_MOVES_AT_ONCE, self.max_memory / _BYTES_BY_MOVE))
        step = max(moves_at_once // (len(self.model.transitions) + 1), _FEWEST_STATES_AT_ONCE)
        self._queue += [fresh[:, first : first + step] for first in range(0, fresh.shape[1], step)]
        return numbers

    def _explored(self) -> Chain:
        if (start := self.jumps.start(min(self.max_modes, self.max_memory / _BYTES_BY_STATE))) is None:
            raise too_many_modes(self.model, int(self.max_modes), "FiniteVolume(max_modes=)")
        started = self._numbered(start)
        # By kind of move (the random jumps, then each calendar event), what each wave adds to the matrix and outputs.
        entries: list[list[tuple[Any, Any, Floats]]] = [[] for _ in range(1 + len(self._calendar_events))]
        rows: list[list[Floats]] = [[] for _ in entries]
        waves = [0]
        while self._queue:
            check_deadline()
            states = States(self.packing, self._queue.popleft())
            is_running = ~states.holds(self.stop)
            running, stopped = np.flatnonzero(is_running), np.flatnonzero(~is_running)
            kinds = [self.jumps.random(states, is_running)]
            for calendar_event in self._calendar_events:
                waiting = self.jumps.still(states, stopped, np.ones(len(stopped)))
                kinds.append(joined([self.jumps.calendar_event(states, running, calendar_event.due), waiting]))
            for moves, own_entries, own_rows in zip(kinds, entries, rows, strict=True):
                own_rows.append(self._counts(states, moves))
                own_entries.append((self._numbered(moves), (moves.origins + waves[-1]).astype(np.int32), moves.weights))
            rows[0][-1] += self._values(states, is_running)
            waves.append(waves[-1] + states.count)
            report(f"Exploring states: {self._numbering.count:,} found")
        size = self._numbering.count
        flows, *matrices = (_matrix(each, size, keeps_diagonal=kind > 0) for kind, each in enumerate(entries))
        outputs, *counts = (np.concatenate(each, axis=1) for each in rows)
        initial_counts = np.zeros(len(self.index))
        initial_counts[[self.index[name, "value"] for name in self.jumps.counting]] = start.gains @ start.weights
        return Chain(
            flows,
            np.bincount(flows.indices, flows.data, size).astype(float),
            np.bincount(started, start.weights, size).astype(float),
            outputs,
            np.repeat(np.arange(len(waves) - 1), np.diff(waves)),
            initial_counts,
            tuple(Jump(matrix, each, 0 * each) for matrix, each in zip(matrices, counts, strict=True)),
            tuple(
                (time, self._calendar_events.index(calendar_event))
                for time, calendar_event in self.calendar.calendar_events
            ),
        )

    def _counts(self, states: States, moves: Moves) -> Floats:
        """What the moves from each state add to the outputs. It must be taken before parts change places."""
        counts, after = np.zeros((len(self.index), states.count)), States(self.packing, moves.words)
        for (name, measure), gains in zip(self.jumps.counting.items(), moves.gains, strict=True):
            for weight, condition in measure.entries:
                gains = gains + weight.value * (after.holds(condition) & ~states.holds(condition)[moves.origins])
            counts[self.index[name, "value"]] = np.bincount(moves.origins, gains * moves.weights, states.count)
        return counts

    def _values(self, states: States, is_running: Any) -> Floats:
        values = np.zeros((len(self.index), states.count))
        for name, measure in self.model.measures.items():
            row = self.index[name, "value"]
            if measure.is_first_passage:
                values[row] = (states.holds(measure.value) & ~is_running) == (measure.kind == "reached")
            else:
                values[row] = self.jumps.checked(states, np.arange(states.count), measure.value, name, "it")
            if measure.kind != "mean":
                values[row + 1] = 1 - values[row]
        return values


def _matrix(entries: list[tuple[Any, Any, Floats]], size: int, keeps_diagonal: bool) -> Any:
    from scipy.sparse import csr_array

    targets, sources, weights = map(np.concatenate, zip(*entries, strict=True))
    entries.clear()
    if not keeps_diagonal and not (is_moving := targets != sources).all():
        targets, sources, weights = targets[is_moving], sources[is_moving], weights[is_moving]
    return csr_array((weights, (targets, sources)), shape=(size, size))
