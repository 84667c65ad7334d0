"""Adjoint solutions, which give the effect on one output of any small change in a system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.numerics.closed_classes import classes
from pdmpdsl.numerics.linear.solver import LinearSolver
from pdmpdsl.numerics.stationary import settle
from pdmpdsl.numerics.system import Matrix, Structure, System, restricted, with_leak
from pdmpdsl.numerics.time.adaptive_steps import Accuracy, Attempt, Stepper
from pdmpdsl.numerics.time.radau import StepSolver


@dataclass(frozen=True)
class Response:
    """To first order, output `row` moves by the sum, over the columns, of costate @ d(generator) @ state.

    To that come `start` @ d(initial), d(outputs[row]) @ `observed`, and `counting` times d(initial_counts[row]).
    A costate is nan where no probability was expected to arrive.
    """

    system: System
    row: int
    states: Floats
    costates: Floats
    start: Floats
    observed: Floats
    counting: float = 0.0

    def effect(self, part: System) -> float:
        """A linear form in the operators of a system on the same unknowns. It changes just as the output does."""
        moved = part.generator @ self.states
        counts = np.broadcast_to(part.initial_counts, len(part.outputs))
        return float(
            np.sum(self.costates * moved, where=moved != 0)
            + self.start @ part.initial
            + part.outputs[self.row] @ self.observed
            + self.counting * counts[self.row]
        )

    @cached_property
    def rounding(self) -> float:
        """How much of an effect may be rounding."""
        flows = abs(self.system.generator) @ np.abs(self.states)
        ends = (
            np.abs(self.start) @ np.abs(self.system.initial)
            + np.abs(self.system.outputs[self.row] * self.observed).sum()
        )
        return 4e-16 * float(np.nansum(np.abs(self.costates) * flows) + ends)


def _transposed(generator: Matrix) -> Matrix:
    return generator.T if isinstance(generator, np.ndarray) else generator.T.tocsr()


def _solve_transposed(generator: Matrix, structure: Structure, load: Floats, tolerance: float) -> Floats:
    """The x for which generator.T @ x = -load."""
    solver = LinearSolver(_transposed(generator), structure.reversed, max(tolerance, 1e-12))
    if solver.is_direct:
        return solver.shifted(0.0)(load)
    precondition = solver.unshifted_preconditioner()
    return solver.iterate(lambda x: -solver.product(x), precondition, load)


def stationary_response(system: System, row: int, state: Floats, tolerance: float) -> Response | None:
    """For the long-run value of an output, given the long-run state. None if that depends on the start."""
    structure = system.structure()
    _, closed, class_count = classes(system.generator, structure.cell, system.initial)
    if class_count != 1:
        return None
    generator, mass = restricted(system.generator, closed), system.mass[closed]
    # The costate is known up to a constant. Zero at the busiest cell keeps it small where the flows are large.
    rates = np.abs(generator.diagonal())
    pin = int(np.argmax(mass * (rates * np.abs(state[closed]) + 1e-300)))
    leaky = with_leak(generator, pin, float(rates[pin]) or 1.0)
    load = system.outputs[row, closed] - (system.outputs[row] @ state) * mass
    costate = np.full(system.size, np.nan)
    costate[closed] = _solve_transposed(leaky, structure.restricted(closed), load, tolerance)
    return Response(system, row, state[:, None], costate[:, None], np.zeros(system.size), state)


def passage_response(system: System, row: int, is_integral: bool, tolerance: float) -> Response | None:
    """For the integral of an output until absorption, or else for its limit, if it is constant in each closed class."""
    structure = system.structure()
    passing, closed, _ = classes(system.generator, structure.cell, system.initial)
    if not passing.size:
        return None
    limit, stays = settle(system, tolerance)
    output = system.outputs[row]
    # Measuring each state's worth from the overall value keeps the digits when absorption is rare.
    value = output @ (stays if is_integral else limit)
    costate = np.full(system.size, np.nan)
    costate[closed] = (0.0 if is_integral else output[closed]) - value * system.mass[closed]
    load = costate[closed] @ system.generator[closed][:, passing] + is_integral * output[passing]
    worth = _solve_transposed(restricted(system.generator, passing), structure.restricted(passing), load, tolerance)
    # A nearly closed chain leaves the level of the costate ill determined, but its mean at the start must be zero.
    excess = worth @ system.initial[passing] + costate[closed] @ system.initial[closed]
    costate[passing] = worth - system.mass[passing] * excess / (system.mass[passing] @ system.initial[passing])
    return Response(system, row, stays[:, None], costate[:, None], np.nan_to_num(costate), stays * is_integral)


class _Recorder(Stepper):
    """Keeps the length and the series of each step."""

    def __init__(self, system: System, accuracy: Accuracy, horizon: float) -> None:
        super().__init__(system, accuracy, horizon)
        self.steps: list[tuple[float, Floats]] = []

    def _accept(self, now: float, step: float, attempt: Attempt) -> None:
        self.steps.append((step, attempt.series[..., 0]))


def transient_response(
    system: System, row: int, end: float, is_integral: bool, accuracy: Accuracy, fewest_steps: int
) -> Response:
    """For an output at time `end`, or its integral so far, under a constant generator.

    Galerkin steps, taken backwards with the transposed generator, are the exact adjoint of those taken forwards.
    """
    output = system.outputs[row]
    watched = replace(system.observing(output[None]), longest_step=end / fewest_steps)
    forward = _Recorder(watched, accuracy, end)
    last = forward.advance(system.initial[:, None], 0.0, np.array([end]))[2][:, 0]
    scheme, costate = forward.scheme, output * (not is_integral)
    transposed = LinearSolver(
        _transposed(system.generator),
        lambda: system.structure().reversed(),
        0.01 * accuracy.tolerance,
        many_shifts=True,
    )
    backward = StepSolver(transposed, scheme)
    states, costates = np.empty((2, system.size, len(forward.steps), len(scheme.signs)))
    integral = np.zeros(system.size)
    for index in range(len(forward.steps)):
        step, series = forward.steps.pop()
        load = np.outer(scheme.norms * scheme.signs / step, costate)
        load[0] += is_integral * output
        reverse = backward.series(step, load[..., None])[..., 0]
        states[:, index], costates[:, index] = series.T, reverse.T * (step * scheme.signs / scheme.norms)
        costate, integral = reverse.sum(axis=0), integral + step * series[0]
    columns = states.reshape(system.size, -1), costates.reshape(system.size, -1)
    return Response(system, row, *columns, costate, integral if is_integral else last, float(is_integral))
