"""The equations of a few solves on one graph, each with its own lasting clocks meshed, at one step of time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.equations import Equations
from pdmpdsl.engines.finite_volume.expansion.graph import LANES, Integers
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis

if TYPE_CHECKING:
    from pdmpdsl.engines.finite_volume.expansion.iteration import Step


class System:
    """Each of `lanes` has its axes by position among the lasting clocks. They are equal in number and in size.

    `rates` are by [step, trigger], as in the mean field. States are by [row, column, lane].
    """

    def __init__(self, equations: Equations, rates: Floats, lanes: Sequence[Mapping[int, Axis]] = ({},)) -> None:
        self.equations, timing = equations, equations.timing
        self._meshed = [[list(lane.values())[number] for lane in lanes] for number in range(len(lanes[0]))]
        self.size = size = self._meshed[0][0].entries.shape[1] if self._meshed else 1
        self.shape = (equations.rows, size ** len(self._meshed), len(lanes))
        self._positions = np.array([list(lane) for lane in lanes], dtype=int).T
        self._is_own = timing.membership[self._positions].transpose(0, 2, 1) > 0
        """By [axis, trigger, lane]."""
        self._is_other, self._all_rates = ~self._is_own.any(axis=0), rates
        self._digits = np.arange(self.shape[1])[:, None] // size ** np.arange(len(self._meshed)) % size
        self._tables, self._restarts = self._by_step(len(rates)), self._restart_bits()
        self._speeds, self._speed_buffer = _padded((len(self._meshed), equations.size, len(lanes)))
        self._speeds[...] = equations.speeds[self._positions].transpose(0, 2, 1)
        self._leaving, self._state = _padded((equations.size, len(lanes))), _padded(self.shape)
        self._inflow, self._room = _padded(self.shape)[1], _padded((6, equations.most_rows * self.shape[1] * LANES))[0]
        self._sums, self._basis = _padded((7, LANES * self.shape[1]))[0], np.empty((0, 0))
        self._drifts, self._unusual = self._drifting(len(rates))
        is_leaking = bool(self._meshed) and equations.is_sampled
        self._leaks, self._own_leaks = _padded((equations.rows * is_leaking, len(lanes))), self._axis_leaks(is_leaking)
        self.sweeps = 0
        self.go_to(0)

    def _by_step(self, steps: int) -> tuple[Floats, ...]:
        """The ends, entries, vectors and triangles of the kernel's axes, with a first index for the step."""
        count, size = len(self._meshed), self.size
        most_ends = max((axis.exits.shape[1] for axes in self._meshed for axis in axes), default=1)
        ends, entries = _padded((steps, count, most_ends, size, LANES))[0], _padded((steps, count, size, LANES))[0]
        matrices = _padded((steps, 3, count, size, size, 2, LANES))[0]
        for number, axes in enumerate(self._meshed):
            for lane, axis in enumerate(axes):
                ends[:, number, : axis.exits.shape[1], :, lane], entries[:, number, :, lane] = axis.exits, axis.entries
                own = np.stack([axis.vectors.conj().mT, axis.vectors, axis.triangles], axis=1)
                matrices[:, :, number, :, :, 0, lane], matrices[:, :, number, :, :, 1, lane] = own.real, own.imag
        return ends, entries, matrices[:, :2], matrices[:, 2]

    def _restart_bits(self) -> Integers:
        triggers, restarts = self.equations.layout.triggers, self.equations.restarts
        bits = np.zeros(len(triggers), dtype=np.int64)
        for (number, lane), position in np.ndenumerate(self._positions):
            has_ended = self._is_own[number, :, lane].take(triggers)
            is_interrupted = (restarts[position // 8] >> position % 8 & 1) & ~has_ended
            bits |= (has_ended | is_interrupted.astype(np.int64) << LANES) << 2 * LANES * number + lane
        return bits

    def _drifting(self, steps: int) -> tuple[Floats, Floats]:
        """The drifts by step, and their multiples, for clocks that run at other speeds than their usual ones."""
        if all(axis.drift is None for axes in self._meshed for axis in axes):
            return np.zeros((steps, 0, 0, 0)), np.zeros((0, 0, 0))
        drifts = np.zeros((steps, len(self._meshed), self.size, self.shape[2]))
        unusual = np.zeros(self._speeds.shape)
        for (number, lane), _ in np.ndenumerate(self._positions):
            if (axis := self._meshed[number][lane]).drift is not None:
                drifts[:, number, :, lane] = axis.drift
                unusual[number, :, lane] = self._speeds[number, :, lane] / axis.speed - 1
        return drifts, unusual

    def _axis_leaks(self, is_leaking: bool) -> Floats:
        equations, ranks = self.equations, self.equations.timing.ranks[:, None]
        leaks, buffer = _padded((len(self._meshed) * is_leaking, self._tables[0].shape[2], *self._speeds.shape[1:]))
        for number, rank in np.ndindex(leaks.shape[:2]):
            leaks[number, rank] = self._speeds[number] - equations.carried @ (self._is_own[number] & (ranks == rank))
        return buffer

    def go_to(self, step: int) -> None:
        from pdmpdsl.engines.finite_volume.expansion.kernel import Axes

        equations, lanes, self._step = self.equations, self.shape[2], step
        others = self._all_rates[step, :, None] * self._is_other
        rates = np.ones((len(others), LANES))
        self._rates = rates[:, :lanes] = others + ~self._is_other
        self._exits = equations.speeds.T @ (equations.timing.membership @ others) + equations.plain_rates[:, None]
        ends, entries, vectors, triangles = (each[step] for each in self._tables)
        speeds, restarts = self._speed_buffer, self._restarts
        self._axes = Axes(lanes, rates, speeds, restarts, ends, entries, vectors, triangles, self._digits)
        if len(leaks := self._leaks[0]):
            leaks[...] = equations.brief_leaks[:, None]
            leaks[equations.mass_rows] += self._exits - equations.carried @ others

    def step(
        self,
        order: Integers,
        scales: Floats,
        shift: float,
        growth: Any,
        pull: float,
        refill: Floats,
        response: Floats | None = None,
    ) -> Step:
        """How to sweep at the present time, if every mode loses `shift` more of its mass."""
        from pdmpdsl.engines.finite_volume.expansion.iteration import Step

        np.add(self._exits, shift, out=self._leaving[0])
        leaks = self._leaks[1] if len(self._leaks[0]) else np.zeros(0)
        return Step(
            order, scales, growth + np.zeros(self.shape[2]), float(pull), refill.ravel(),
            np.zeros((0, 0, 0)) if response is None else response, leaks, self._own_leaks, self._drifts[self._step],
            self._unusual, self._leaving[1], self._inflow, self._state[1], self._room,
        )  # fmt: skip

    def cycle(self, step: Step, scaled: Floats, source: Floats, vectors: int, tolerance: float) -> tuple[float, float]:
        """Improves the flat state `scaled`. Returns the residual before and after."""
        from pdmpdsl.engines.finite_volume.expansion.iteration import cycle
        from pdmpdsl.numerics.jit import have_compiled

        if len(self._basis) != vectors:
            self._basis, self._small = np.empty((vectors, len(scaled))), np.empty((vectors + 3, vectors))
        arguments = (
            self.equations.layout,
            self._axes,
            step,
            scaled,
            source,
            self._basis,
            tolerance,
            self._sums,
            self._small,
        )
        if not cycle.overloads:
            have_compiled(cycle, arguments, "the expansion over clocks")
        first, rest, sweeps = cycle(*arguments)
        self.sweeps += sweeps
        return first, rest

    def completed(self, rows: Floats, modes: Integers, shift: float) -> Floats:
        """The rows of the mean field, with those of some modes solved from the others."""
        nothing = np.zeros(len(rows))
        self.cycle(self.step(modes, nothing + 1, shift, 0.0, 0.0, nothing), rows.copy(), nothing, 1, math.inf)
        return self._state[0].ravel().copy()

    def masses(self, x: Floats) -> Floats:
        """By [mode, lane]."""
        return x[self.equations.mass_rows, 0]

    def outputs(self, x: Floats) -> Floats:
        """By [output, lane]."""
        equations, (rows, triggers, gains) = self.equations, self.equations.lasting_gains
        outputs = equations.outputs_by_row @ x[:, 0]
        if len(rows):
            flows = x[rows, 0] * self._rates[triggers]
            for number, (own, lanes, ranks, places) in enumerate(self._own_gains):
                flows[own, lanes] = (x.take(places) * self._axes.ends[number, ranks, :, lanes]).sum(axis=1)
            outputs[equations.timing.counted] += gains @ flows
        return outputs

    @cached_property
    def _own_gains(self) -> Sequence[tuple[Integers, ...]]:
        """By axis, the jumps that end it and count, with their lanes, their exits and their places in a state."""
        (rows, triggers, _), found = self.equations.lasting_gains, []
        for number, is_own in enumerate(self._is_own):
            own, lanes = np.nonzero(is_own[triggers])
            places = rows[own, None], np.arange(self.size) * self.size**number, lanes[:, None]
            ranks = self.equations.timing.ranks[triggers[own]]
            found.append((own, lanes, ranks, np.ravel_multi_index(places, self.shape)))
        return found

    def slow_generator(self, masses: Floats) -> Floats:
        """By [lane, column, column], how the axes would age in modes of these masses, if all began again at once."""
        (_, columns, lanes), size = self.shape, self.size
        generator, speeds = np.zeros((lanes, columns, columns)), np.einsum("aml,ml->al", self._speeds, masses)
        for number, axes in enumerate(self._meshed):
            inner, outer = size**number, columns // size ** (number + 1)
            along = np.einsum("laibajb->ablij", generator.reshape(lanes, outer, size, inner, outer, size, inner))
            renewals = np.array([axis.renewal[min(self._step, len(axis.renewal) - 1)] for axis in axes])
            along += speeds[number, :, None, None] * renewals
        return generator


def _padded(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """An array of zeros that begins on a cache line, and the flat one that holds it with room for the last load."""
    buffer = np.zeros(math.prod(shape) + 2 * LANES)
    buffer = buffer[-buffer.ctypes.data // buffer.itemsize % LANES :]
    return buffer[: math.prod(shape)].reshape(shape), buffer
