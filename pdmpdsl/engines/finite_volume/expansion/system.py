"""The equations of a few solves on one graph, each with its own lasting clocks meshed, at one step of time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.finite_volume.expansion.equations import Equations
from pdmpdsl.engines.finite_volume.expansion.graph import LANES, Integers
from pdmpdsl.engines.finite_volume.expansion.mean_field import Axis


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
        self._leaving, self._leaving_buffer = _padded((equations.size, len(lanes)))
        (self.inflow, self._inflow_buffer), (self.state, self._state_buffer) = _padded(self.shape), _padded(self.shape)
        self._room = _padded((6, equations.most_rows * self.shape[1] * LANES))[0]
        self._ones = np.ones(self._leaving.shape)
        self._drifts = [each for number in range(len(self._meshed)) if (each := self._drift(number, len(rates)))]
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

    def _drift(self, number: int, steps: int) -> tuple[Floats, Floats, Integers, int] | None:
        axes = self._meshed[number]
        if all(axis.drift is None for axis in axes):
            return None
        drifts = np.stack([np.zeros((steps, self.size)) if axis.drift is None else axis.drift for axis in axes], -1)
        unusual = self._speeds[number] / [axis.speed for axis in axes] - 1
        return drifts, unusual, self._digits[:, number].copy(), self.size**number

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
        self._leaks = self._sampling_leaks(others) if self._meshed and equations.is_sampled else None
        self.shift_by(0.0)

    def shift_by(self, shift: float) -> None:
        """Lets every mode lose so much more of its mass in a unit of time."""
        np.add(self._exits, shift, out=self._leaving)

    def sweep(self, order: Integers) -> None:
        """Improves `state`, given `inflow`."""
        from pdmpdsl.engines.finite_volume.expansion.kernel import sweep

        self.sweeps += 1
        buffers = self._leaving_buffer, self._inflow_buffer, self._state_buffer
        sweep(self.equations.layout, self._axes, order, *buffers, self._room)

    def completed(self, rows: Floats, modes: Integers, shift: float) -> Floats:
        """The rows of the mean field, with those of some modes solved from the others."""
        self.state[:, 0, 0], self.inflow[...] = rows, 0.0
        self.shift_by(shift)
        self.sweep(modes)
        return self.state[:, 0, 0].copy()

    def totals(self, x: Floats) -> Floats:
        """By [column, lane], the sum over the modes. The first column is the mass."""
        from pdmpdsl.engines.finite_volume.expansion.passes import weighted_sum

        return weighted_sum(x, self.equations.mass_rows, self._ones)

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

    def add_drift(self) -> None:
        """Adds to `inflow` what `state` gains where a clock runs at another speed than its usual one."""
        from pdmpdsl.engines.finite_volume.expansion.passes import add_drift

        for drifts, unusual, digits, stride in self._drifts:
            add_drift(self.inflow, self.state, self.equations.first_rows, unusual, drifts[self._step], digits, stride)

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

    def _sampling_leaks(self, others: Floats) -> Floats:
        """By [row, lane], how much more leaves than the sampled jumps carry, but for the ends of the axes."""
        equations = self.equations
        leaks = np.repeat(equations.brief_leaks[:, None], self.shape[2], axis=1)
        leaks[equations.mass_rows] += self._exits - equations.carried @ others
        return leaks

    @cached_property
    def _own_leaks(self) -> dict[tuple[int, int], Floats]:
        """The same for each exit of each axis, by [mode, lane] and in units of speed."""
        ranks, leaks = self.equations.timing.ranks[:, None], {}
        for number, rank in np.ndindex(self._axes.ends.shape[:2]):
            leaks[number, rank] = self._speeds[number] - self.equations.carried @ (
                self._is_own[number] & (ranks == rank)
            )
        return leaks

    def leaked(self, x: Floats) -> Floats:
        """By [column, lane], the net flow that the sampling loses. Its mean over all samples is zero.

        Lives are long, so what leaks from an age would be felt for much longer than what leaks from a mode.
        """
        from pdmpdsl.engines.finite_volume.expansion.passes import weighted_sum

        (_, columns, lanes), size = self.shape, self.size
        if self._leaks is None:
            return np.zeros((columns, lanes))
        leaked = weighted_sum(x, self.equations.every_row, self._leaks)
        for (number, rank), leaks in self._own_leaks.items():
            flows = weighted_sum(x, self.equations.mass_rows, leaks).reshape(-1, size, size**number, lanes)
            flows = (flows * self._axes.ends[number, rank, :, None, :lanes]).sum(axis=1, keepdims=True)
            leaked += (flows * self._axes.entries[number, :, None, :lanes]).reshape(columns, lanes)
        return leaked


def _padded(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """An array of zeros that begins on a cache line, and the flat one that holds it with room for the last load."""
    buffer = np.zeros(math.prod(shape) + 2 * LANES)
    buffer = buffer[-buffer.ctypes.data // buffer.itemsize % LANES :]
    return buffer[: math.prod(shape)].reshape(shape), buffer
