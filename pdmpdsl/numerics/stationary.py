"""Where a system ends up, and how long it spends on the way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pdmpdsl.core.deadline import check_deadline
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.numerics.closed_classes import classes
from pdmpdsl.numerics.linear.direct import IterationFailed
from pdmpdsl.numerics.linear.solver import LinearSolver
from pdmpdsl.numerics.system import Integers, Matrix, Structure, System, restricted, with_leak
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.numerics.time.transient import March, evolve

LONG_RUN_SHARE = 1e-4
"""The tolerance of a long-run iteration, as a share of that of the time steps."""
_MOST_PERIODIC_UNKNOWNS = 2500


@dataclass(frozen=True)
class LongRun:
    """The limits of the outputs, and the integrals of the outputs over the states that are left for good.

    `state` is the limit itself; for a periodic system, at the start of a cycle. `passing` is the time integral of the
    state over the states that are left for good.
    """

    values: Floats
    integrals: Floats
    state: Floats
    passing: Floats
    is_stepped: bool


def long_run(system: System, accuracy: Accuracy, settled: float = 0.0, period: float | None = None) -> LongRun:
    """The limit from the initial state. After `settled` the system is constant, or repeats every `period`."""
    start, early = system.initial, np.zeros(len(system.outputs))
    is_stepped = system.varying is not None
    if settled or system.schedule:
        lead_in = evolve(system, np.array([settled]), accuracy)
        start, early, is_stepped = lead_in.state, lead_in.integrals[:, 0], is_stepped or lead_in.is_stepped
    generator, outputs = system.generator, system.outputs
    if period is not None:
        generator, outputs = _cycle(system, accuracy, settled, period)
    elif system.varying:
        generator, outputs = system.varying(2 * settled + 1)
    limit, passing = settle(
        replace(system, generator=generator, initial=start), LONG_RUN_SHARE * accuracy.tolerance, period is not None
    )
    return LongRun(outputs @ limit, early + outputs @ passing, limit, passing, is_stepped)


def _cycle(system: System, accuracy: Accuracy, start: float, period: float) -> tuple[Matrix, Floats]:
    """The change of the state over one cycle, and the integrals of the outputs, each per unit time."""
    if system.size > _MOST_PERIODIC_UNKNOWNS or (system.varying and system.size > _MOST_PERIODIC_UNKNOWNS // 5):
        raise UnsupportedModelError(f"the long run of a periodic model with {system.size:,} unknowns is out of reach.")
    identity = np.eye(system.size)
    march = March(system, identity, start, np.array([start + period]), accuracy)
    march.run(tuple(each for each in system.schedule if each[0] > start * (1 + 1e-11)))
    return (march.state - identity) / period, march.integrals[:, 0] / period


def settle(system: System, tolerance: float, is_dense: bool = False) -> tuple[Floats, Floats]:
    """The limit of the averaged state under a constant generator, and its integral over the passing states."""
    structure = system.structure()
    if is_dense:
        structure = replace(structure, dimension=1)
    generator = system.generator
    check_deadline()
    passing_unknowns, closed, class_count = classes(generator, structure.cell, system.initial)
    limit, passing = np.zeros((2, system.size))
    arriving = system.initial[closed]
    if passing_unknowns.size:
        onward = generator[closed][:, passing_unknowns]
        solver = _solver(generator, structure, passing_unknowns, tolerance)
        inflow, leak = system.initial[passing_unknowns], system.mass[closed] @ onward
        total = float(system.mass[passing_unknowns] @ inflow)
        if total > 0:
            passing[passing_unknowns] = total * occupation(solver, inflow / total, leak)
            arriving = arriving + onward @ passing[passing_unknowns]
    solver, mass = _solver(generator, structure, closed, tolerance), system.mass[closed]
    groups = set(structure.group[closed].tolist()) if solver.is_direct else None
    if class_count == 1 and not (groups and any(groups <= each for each in system.frozen())):
        limit[closed] = _stationary(solver, mass)
    elif _is_chain(solver):
        limit[closed] = _class_by_class(solver, arriving, mass)
    else:
        limit[closed] = _mixture(solver, arriving, mass)
    return limit, passing


def _solver(generator: Matrix, structure: Structure, kept: Integers, tolerance: float) -> LinearSolver:
    check_deadline()
    return LinearSolver(restricted(generator, kept), lambda: structure.restricted(kept), max(tolerance, 1e-13))


def occupation(solver: LinearSolver, inflow: Floats, leak: Floats) -> Floats:
    """The time that a unit inflow spends in each unknown before it leaks away.

    When the leak is tiny, rounding spoils the size of the answer but not its shape. The size is therefore taken from
    the balance of inflow and leak, and iteration works on the chain that starts afresh after each leak.
    """
    if isinstance(solver.generator, np.ndarray) and _is_chain(solver):
        times = _eliminate(solver.generator, inflow, leak)
    elif solver.is_direct:
        times = solver.shifted(0.0)(inflow)
    else:
        precondition = solver.unshifted_preconditioner()
        times = solver.iterate(
            lambda x: -solver.product(x) - inflow * (leak @ x), precondition, 0 * inflow, precondition(inflow)
        )
    with np.errstate(all="ignore"):  # a leak too small for floats shows in the result
        return times / (leak @ times)


def _is_chain(solver: LinearSolver) -> bool:
    """Whether every unknown is a probability."""
    return len(np.unique(solver.structure.cell)) == len(solver.structure.cell)


def _eliminate(generator: Floats, inflow: Floats, leak: Floats) -> Floats:
    """Gaussian elimination with no subtraction (Grassmann, Taksar and Heyman, 1985), so no digit is lost."""
    size = len(inflow)
    table = np.block([[generator, inflow[:, None]], [leak, 0]])
    exits = np.empty(size)
    for k in range(size):
        check_deadline()
        exits[k] = table[k + 1 :, k].sum()
        table[k + 1 :, k + 1 :] += np.outer(table[k + 1 :, k] / exits[k], table[k, k + 1 :])
    times = np.ones(size + 1)
    for k in reversed(range(size)):
        times[k] = table[k, k + 1 :] @ times[k + 1 :] / exits[k]
    return times[:size]


def _stationary(solver: LinearSolver, mass: Floats) -> Floats:
    """The stationary state of one closed class: the occupation between two visits to its first cell."""
    generator, first = solver.generator, int(np.argmax(mass))
    visit = np.zeros(len(mass))
    visit[first] = 1
    # Any rate of leak will do, but not the mere rounding that a cell has if every cycle ends in it.
    own, fastest = abs(float(generator[first, first])), float(abs(generator).max())
    rate = own if own > 1e-13 * fastest else fastest or 1.0
    leaky = with_leak(generator, first, rate)
    times = occupation(LinearSolver(leaky, lambda: solver.structure, solver.tolerance), visit, rate * visit)
    with np.errstate(invalid="ignore"):  # a failure shows in the result
        return times / (mass @ times)


def _class_by_class(solver: LinearSolver, start: Floats, mass: Floats) -> Floats:
    """Each closed class of a chain keeps the probability that arrives in it, in its own stationary state."""
    from scipy.sparse.csgraph import connected_components

    label = connected_components(solver.generator != 0, directed=False)[1]
    limit = start.copy()
    for each in np.flatnonzero(np.bincount(label) > 1):
        kept = np.flatnonzero(label == each)
        own = _solver(solver.generator, solver.structure, kept, solver.tolerance)
        limit[kept] = (mass[kept] @ start[kept]) * _stationary(own, mass[kept])
    return limit


def _mixture(solver: LinearSolver, start: Floats, mass: Floats) -> Floats:
    """The limit where it depends on the start: repeated averaging over a long time, which is one over the shift."""
    rates = np.abs(solver.generator.diagonal())
    if not rates.any():
        return start
    fastest = float(rates.max())
    slowest = float(rates[rates > 1e-13 * fastest].min())
    if solver.is_direct:
        # Rounding moves probability between the classes all the while, so a shorter time is tried first.
        trials = [(0.1 * slowest, 0.0, 20), (max(1e-5 * slowest, 1e-14 * fastest), solver.tolerance, 60)]
    else:
        trials = [(1e-3 * float(rates[rates > 0].min()), solver.tolerance, 60)]
    state = start
    for shift, tolerance, rounds in trials:
        average, change, noise = solver.shifted(shift), np.inf, 1e-15 * fastest / shift
        for _ in range(rounds):
            check_deadline()
            state, before = shift * average(state), state
            state *= (mass @ start) / (mass @ state)
            change, earlier = np.abs(state - before).sum() / np.abs(state).sum(), change
            # A change that still shrinks is not rounding.
            if change <= max(tolerance, 1e-15) or 0.9 * earlier <= change <= noise:
                return state
    raise IterationFailed("the long-run state depends on the start, and is approached too slowly to be found.")
