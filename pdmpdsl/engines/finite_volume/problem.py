"""One process to be solved on finer and finer meshes: the whole model, or the model stopped at a condition."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import Term, draws
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.finite_volume.admissibility.simultaneous_events import refuse_ties
from pdmpdsl.engines.finite_volume.compiler.assembly import Assembly, Mesh
from pdmpdsl.engines.finite_volume.memory_estimate import MemoryWatch, require_memory
from pdmpdsl.engines.finite_volume.mesh.levels import resolution
from pdmpdsl.engines.finite_volume.mesh.mesher import Mesher, Resolution, aligns_kinks
from pdmpdsl.engines.finite_volume.mesh.pilot_runs import find_domains
from pdmpdsl.engines.finite_volume.point_masses.characteristics import Path
from pdmpdsl.engines.finite_volume.point_masses.point_sources import Atom
from pdmpdsl.engines.finite_volume.point_masses.tracking import Atoms, LayoutGrew, TooManyAtoms
from pdmpdsl.engines.locations import explore
from pdmpdsl.engines.outputs import Outputs
from pdmpdsl.engines.settings import Settings
from pdmpdsl.errors import UnknownNameError, suggest
from pdmpdsl.numerics.stationary import long_run
from pdmpdsl.numerics.system import Curves, System
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.numerics.time.transient import evolve
from pdmpdsl.process.locations.delay_lines import DelayLine, find_delay_lines
from pdmpdsl.process.locations.exploration import Layout
from pdmpdsl.process.locations.lattice_variables import refuse_lattices
from pdmpdsl.process.locations.location import Span
from pdmpdsl.process.structure.coordinates import Symmetries


@dataclass(frozen=True)
class Run:
    """A solution on one mesh. In the long run the curves have one column, and `state` is the limit."""

    assembly: Assembly
    system: System
    curves: Curves
    atoms: tuple[Atom, ...] = ()


class Problem:
    """A numeric request whose measures share the condition `stop`. Variables in `keep` are resolved in any case."""

    def __init__(
        self,
        request: Request,
        stop: Term,
        settings: Settings,
        keep: Collection[str] = (),
        counter_reach: Mapping[str, int] | None = None,
        symmetries: Symmetries = (),
        exact_delays: bool = True,
        layout: Layout | None = None,
    ) -> None:
        """`layout` saves exploring again, if that has been done with the same arguments."""
        self.request, self.settings, self._keep = request, settings, keep
        watch = MemoryWatch(request.model.name, settings).watch
        self.layout = layout or explore(request, stop, settings, watch, keep, counter_reach, symmetries, exact_delays)
        times, dynamics = request.times, self.layout.dynamics
        first_time = math.inf if times is None else float(times[times > 0].min(initial=math.inf))
        self.mesher = Mesher(self.layout, keep, first_time)
        if exact_delays and not keep and settings.cells is None and (delay_lines := find_delay_lines(self.layout)):
            self._time_exactly(delay_lines)
        self._paths: dict[object, Path] = {}
        self._has_domains = False
        for name in [*(settings.cells if isinstance(settings.cells, Mapping) else ()), *(settings.domain or ())]:
            if name not in dynamics.index and name not in dynamics.clock_of:
                raise UnknownNameError(
                    f"{request.model.name} has no variable or clock {name!r} to mesh. {suggest(name, dynamics.index)}"
                )
        refuse_ties(self.layout, follows_atoms=times is not None)
        if times is not None and self.has_kinks and self.has_atoms:
            refuse_lattices(self.layout)

    def _time_exactly(self, delay_lines: Mapping[Span, DelayLine]) -> None:
        self.mesher.delay_lines = delay_lines
        self.mesher.survey()
        vars(self).pop("has_kinks", None)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether the curves may have kinks or steps: probability flows through a face, or a law has a sudden end."""
        laws = [distribution(law) for each in self.layout.dynamics.coordinates for law in each.laws]
        meshed = (each for each in self.layout.locations if not set(each.spans) & self.mesher.delay_lines.keys())
        has_face = any(way.face for location in meshed for way in location.exits)
        return has_face or any(law.kinks or law.support[0] > 0 or law.support[1] < math.inf for law in laws)

    @property
    def drawn_laws(self) -> list[Term]:
        """The laws with fixed arguments that resets and initial values draw from."""
        return [law for term in self.layout.terms for law in draws(term) if not law.leaves]

    @cached_property
    def has_unaligned_kinks(self) -> bool:
        """Whether a step or a corner cuts through cells, which makes convergence irregular."""
        laws = [law for each in self.layout.dynamics.coordinates for law in each.laws]
        tangled = any(len(term.variables) > 1 and draws(term) for term in self.layout.terms)
        tangled |= any(np.isinf(distribution(law).hazard(distribution(law).support[0])) for law in self.drawn_laws)
        return self.layout.has_unaligned_kinks or tangled or not all(aligns_kinks(distribution(law)) for law in laws)

    def resolution(self, level: int) -> Resolution:
        return resolution(level, self.layout.dimension, self.has_kinks, self.request.rtol, self.settings.order)

    def mesh(self, resolution: Resolution, is_fixed: bool = False) -> Mesh:
        """The mesh at a resolution; if `is_fixed`, with the cells that the user gave."""
        while not self._has_domains:
            try:
                find_domains(self)
                self._has_domains = True
            except (LayoutGrew, TooManyAtoms):
                self._time_exactly({})
        cells, dynamics = self.settings.cells if is_fixed else {}, self.layout.dynamics
        if isinstance(cells, Mapping):
            return self.mesher.mesh(
                resolution, {dynamics.clock_of.get(name, name): each for name, each in cells.items()}
            )
        return self.mesher.mesh(resolution, dict.fromkeys(dynamics.index, cells))

    def require_memory(self, mesh: Mesh) -> tuple[int, int]:
        """The number of unknowns on a mesh and about how many bytes they take, if that is within the limit."""
        return require_memory(self.layout, mesh, self.settings)

    def assemble(self, mesh: Mesh, spare: int = 0) -> Assembly:
        self.require_memory(mesh)
        delay_lines = list(dict.fromkeys(self.mesher.delay_lines.values()))
        return Assembly(self.layout, mesh, Outputs(self.layout, self.mesher.margins(mesh), delay_lines, spare))

    def point_masses(self, assembly: Assembly, tolerance: float) -> Atoms | None:
        return Atoms(assembly, tolerance, self._paths) if not self.request.steady and self.has_atoms else None

    def solve(self, system: System, times: Floats | None, accuracy: Accuracy, atoms: Atoms | None = None) -> Curves:
        if times is not None:
            return evolve(system, times, accuracy, atoms)
        found = long_run(system, accuracy, self.layout.calendar.settled, self.layout.calendar.period)
        passing_time = float(system.mass @ found.passing)
        return Curves(found.values[:, None], found.integrals[:, None], found.state, found.is_stepped, passing_time)

    def run(self, resolution: Resolution, times: Floats | None, accuracy: Accuracy, is_fixed: bool = False) -> Run:
        while True:
            try:
                assembly = self.assemble(self.mesh(resolution, is_fixed))
                system, atoms = assembly.system(), self.point_masses(assembly, accuracy.tolerance)
                if accuracy.scales is not None:
                    scales = np.full(assembly.outputs.count, np.inf)
                    scales[: assembly.outputs.measured] = accuracy.scales[: assembly.outputs.measured]
                    accuracy = accuracy._replace(scales=scales)
                curves = self.solve(system, times, accuracy, atoms)
            except (LayoutGrew, TooManyAtoms):
                self._time_exactly({})
                self._has_domains = False
            else:
                return Run(assembly, system, curves, tuple(atoms.atoms) if atoms else ())

    @cached_property
    def has_atoms(self) -> bool:
        """Whether point masses set out, and would do harm as moments."""
        layout = self.layout
        instants = [
            *layout.start,
            *(each for location in layout.locations for group in location.calendar_events.values() for each in group),
        ]
        landings = (outcome.stages[-1].landings for outcome in instants)
        # A frequency reads a hazard at the atom's very age, which a polynomial gives badly near a singular start.
        laws = (distribution(law) for each in layout.dynamics.coordinates for law in each.laws)
        counts = any(
            (each.entries or each.firings) and each.over == "instant" for each in layout.model.measures.values()
        )
        reads_hazards = counts and not all(law.smooth_at_start for law in laws)
        is_plain = not (
            self.has_kinks or self.has_unaligned_kinks or self._keep or self.mesher.delay_lines or self.mesher.piloted
        )
        would_ring = reads_hazards or not is_plain
        return would_ring and any(each and all(landing.term.is_const for landing in each) for each in landings)
