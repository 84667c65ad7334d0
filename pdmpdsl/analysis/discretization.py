"""`discretize`: the operators themselves, for those who want to work with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pdmpdsl.analysis.solving import checked_times, make_request
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import TRUE
from pdmpdsl.engines.contract import Method
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly
from pdmpdsl.errors import ArgumentError, NoSteadyStateError, UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.numerics.system import System, sparse
from pdmpdsl.planner.budget import TIME_LIMIT, budget
from pdmpdsl.planner.choice import FiniteVolume
from pdmpdsl.planner.derived.solving import is_derived
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.flattening.flatten import Wanted


@dataclass(frozen=True)
class Block:
    """The `unknowns` of one mode within one region.

    `edges` are those of each axis, and `points` the variables that stand still there. For each unknown, `cells` and
    `degrees` give its cell and the degree of its polynomial along each axis.
    """

    mode: str
    unknowns: slice
    edges: Mapping[str, Floats]
    points: Mapping[str, float]
    cells: Mapping[str, Any]
    degrees: Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Discretization:
    """d(state)/dt = `generator` @ state, from `initial`. `mass` @ state is 1; `measures[name]` @ state is a measure.

    `mesh` lists the blocks of the state. At each calendar time in `jumps`, the state is multiplied by its matrix.
    """

    generator: Any
    initial: Floats
    mass: Floats
    measures: Mapping[str, Floats]
    mesh: tuple[Block, ...]
    jumps: tuple[tuple[float, Any], ...]
    _system: System

    def generator_at(self, time: float) -> Any:
        """The generator at a time, for a model whose rates or flows use `now`; `generator` is that at time 0."""
        return sparse(self._system.varying(time)[0]) if self._system.varying else self.generator

    def __repr__(self) -> str:
        return f"<Discretization: {len(self.initial):,} unknowns in {len(self.mesh)} blocks>"


def discretize(
    model: Component,
    method: Method | None = None,
    times: Any = None,
    measures: Wanted = None,
    rtol: float = 1e-4,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Discretization:
    """The finite-volume operators of a model, as scipy sparse matrices.

    Args:
        model: The component. It is not split into parts, and nothing is lumped.
        method: `FiniteVolume` or `Implicit`, with any mesh that you fix.
        times: The times at which the mesh must meet `rtol`. By default, the long run.
        measures: The measures whose rows are wanted, as for `solve`.
        rtol: The relative error that the mesh must reach.
        time_limit: Wall seconds for finding the mesh, as for `solve`.

    >>> unit = Unit(life=Exponential(rate=1), repair=Exponential(rate=9))
    >>> discretize(unit).generator.toarray()
    array([[-1.,  9.],
           [ 1., -9.]])
    """
    given, method = method, FiniteVolume() if method is None else method
    if not isinstance(method, Method) or not hasattr(method, "_assemble"):
        raise ArgumentError(
            f"discretize needs a method with a generator, but got {method!r}. Use FiniteVolume() or Implicit()."
        )
    request = make_request(model, None if times is None else checked_times(times), measures, rtol)
    linear = {
        name: each for name, each in request.model.measures.items() if not (each.is_first_passage or is_derived(each))
    }
    if measures is not None and (other := [name for name in request.model.measures if name not in linear]):
        why = (
            "is derived from other measures"
            if is_derived(request.model.measures[other[0]])
            else "needs a stopped process"
        )
        raise ArgumentError(f"{other[0]!r} {why}, so it is no row of these operators. Leave it out.")
    try:
        with budget(time_limit, given):
            assembly = method._assemble(request.asking(linear or {"": FlatMeasure("probability", TRUE)}))
    except (NoSteadyStateError, UnsupportedModelError) as error:
        hint = " A mesh for a limited time can be had with times=." if times is None else ""
        raise type(error)(f"{error}{hint}") from None
    system = assembly.system()
    generator, rows = system.varying(1e-300) if system.varying else (system.generator, system.outputs)
    matrices = [sparse(jump.matrix) for jump in system.jumps]
    return Discretization(
        sparse(generator),
        system.initial,
        system.mass,
        {name: rows[assembly.outputs.index[name, "value"]] for name in linear},
        tuple(_block(assembly, number) for number in range(len(assembly.locations))),
        tuple((time, matrices[kind]) for time, kind in system.schedule),
        system,
    )


def _block(assembly: Assembly, number: int) -> Block:
    location, dynamics = assembly.locations[number], assembly.layout.dynamics
    assert location.state is not None
    space = assembly.space(location.spans)
    along = {name: space.along(name, space.identity().rows) for name in space.axes}
    return Block(
        dynamics.stepper.label(location.state.modes),
        assembly.block(number),
        {name: axis.edges for name, axis in space.axes.items()},
        {
            each.name: at.low
            for each, at in zip(dynamics.coordinates, location.state.places, strict=True)
            if at and at.is_point
        },
        {name: axis.cell_of[along[name]] for name, axis in space.axes.items()},
        {name: axis.degree_of[along[name]] for name, axis in space.axes.items()},
    )
