"""`SemiMarkov`: the scheme of Cocozza-Thivent and Eymard (2004)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.published.box_masses import Parcels
from pdmpdsl.engines.published.cost_limits import admit, require_few_steps
from pdmpdsl.engines.published.engine import Scheme, is_count, is_positive
from pdmpdsl.engines.published.problem import Case, Fineness, Run
from pdmpdsl.engines.published.semi_markov.rate_tables import SemiMarkovProcess, Stay
from pdmpdsl.engines.published.time_grid import steps_before
from pdmpdsl.errors import ArgumentError, UnsupportedModelError
from pdmpdsl.numerics.system import Curves

_MOST_STEPS = 1e9
_BYTES_PER_NUMBER = 40
_SINGLE_CELLS = 4096
"""In the long run, older cells are taken in groups that hold one in this many of the cells before them."""
_GROUPS = 50 * _SINGLE_CELLS
"""These reach an age exp(50) times that of the single cells."""


@dataclass(frozen=True, repr=False)
class SemiMarkov(Scheme):
    """The explicit scheme for a semi-Markov process, in which each mode has one age that every jump sets back.

    Args:
        step: The time step, which is also the width of a cell of age, so that ageing smears nothing. By default it is
            halved until `rtol` holds.
        multiples: By mode, cells that many steps wide (the multi-rate form).
        max_modes: The most modes to explore.
        max_memory: The most bytes to use.
        time_limit: The CPU seconds near which refinement stops.

    >>> pump = Unit(life=Weibull(shape=2, mean=90), repair=Weibull(shape=2, mean=10))
    >>> round(float(solve(pump, 500, method=SemiMarkov(step=0.5))["availability"][0]), 2)
    0.9
    """

    step: float | None = None
    multiples: Mapping[str, int] | None = None

    _resolution_arguments = ("step",)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.step is None or is_positive(self.step), "step", "a positive number")
        self._require(
            self.multiples is None
            or isinstance(self.multiples, Mapping)
            and all(isinstance(mode, str) and is_count(each) for mode, each in self.multiples.items()),
            "multiples",
            "a dict of whole numbers, 1 or more, by mode",
        )

    def _runner(self, case: Case) -> _Runner:
        return _Runner(case, self)


class _Runner:
    def __init__(self, case: Case, scheme: SemiMarkov) -> None:
        self.case, self.scheme, self.process = case, scheme, SemiMarkovProcess(case.layout, case.outputs)
        self.stays = self.process.stays
        for mode in scheme.multiples or ():
            case.check_mode(mode, "SemiMarkov(multiples=)")
        self.multiples = [self._multiple(stay) for stay in self.stays]
        if case.request.steady and max(self.multiples) > 1:
            raise UnsupportedModelError(
                "the multi-rate form ends in a cycle, not in a limit; use solve(), or no multiples=."
            )

    def _multiple(self, stay: Stay) -> int:
        given, names = self.scheme.multiples or {}, self.case.mode_names(stay.locations[0])
        found = {given[name] for name in names if name in given}
        if len(found) > 1 and names[0] not in given:
            raise ArgumentError(
                f"SemiMarkov(multiples=) gives {sorted(found)} for one mode. Give {names[0]!r} its own."
            )
        return int(given.get(names[0], min(found))) if found and stay.age else 1

    def _step(self, fineness: Fineness) -> float:
        return (self.scheme.step or self.case.usual_step / 2) / fineness.time

    def _initial(self, step: float) -> tuple[list[Floats], dict[int, float]]:
        """The first cells of each stay; and by stay, the age of a point mass that is alone in its cell."""
        masses: list[Floats] = [np.zeros(1) for _ in self.stays]
        points: dict[int, float] = {}
        for number, parcels, ruler in self.process.initial([step * each for each in self.multiples]):
            cells, shares, age = 0 * parcels.source, parcels.share, self.stays[number].age
            if age:
                which, cells, parts = ruler.overlaps(parcels.low[age], parcels.high[age])
                admit(self.scheme, float(cells.max(initial=0)), _BYTES_PER_NUMBER)
                shares = shares[which] * parts
                points.pop(number, None)
                if len(parcels) == 1 and not parcels.widths(age)[0] and not masses[number].any():
                    points[number] = float(parcels.low[age][0])
            masses[number] = np.pad(masses[number], (0, max(cells.max(initial=0) + 1 - len(masses[number]), 0)))
            np.add.at(masses[number], cells, shares)
        return masses, {number: age for number, age in points.items() if self.multiples[number] == 1}

    def _sizes(self, initial: Sequence[Floats], step: float, times: Floats | None) -> list[int]:
        require_few_steps(times, step, _MOST_STEPS)
        steps = _SINGLE_CELLS + _GROUPS if times is None else int(steps_before(times, step)[-1])
        return [
            len(start) + steps // multiple + 2 if stay.age else 1
            for stay, start, multiple in zip(self.stays, initial, self.multiples, strict=True)
        ]

    def _admit(self, sizes: Sequence[int]) -> tuple[int, int]:
        rows = self.case.most_outcomes + self.case.outputs.count + 3
        return admit(self.scheme, sum(sizes), _BYTES_PER_NUMBER * rows)

    def footprint(self) -> tuple[int, int]:
        step = self._step(Fineness())
        return self._admit(self._sizes(self._initial(step)[0], step, self.case.request.times))

    def run(self, fineness: Fineness, times: Floats | None) -> Run:
        from pdmpdsl.engines.published.semi_markov.recursion import Ageing

        step = self._step(fineness)
        initial, points = self._initial(step)
        sizes = self._sizes(initial, step, times)
        self._admit(sizes)
        if times is None:
            return self._limit(initial, step)
        edges: list[Floats] = [
            step * multiple * np.arange(size + 1) for size, multiple in zip(sizes, self.multiples, strict=True)
        ]
        tables = [self.process.table(stay, e[:-1], np.diff(e)) for stay, e in zip(self.stays, edges, strict=True)]
        ageing = Ageing(tables, initial, self.multiples, step)
        curves, final = ageing.run(times, self.process.initial_counts())
        count = int(steps_before(times, step)[-1])
        atoms = {n: (len(initial[n]) - 1 + count, age + self.stays[n].speed * times[-1]) for n, age in points.items()}
        account = f"{count:,} steps of {step:.6g} on at most {sum(sizes):,} cells"
        return Run(curves, lambda: self._parcels(edges, final, atoms), step, account)

    def _limit(self, initial: Sequence[Floats], step: float) -> Run:
        from pdmpdsl.engines.published.semi_markov.recursion import limit

        edges, lengths = [], []
        for stay, start in zip(self.stays, initial, strict=True):
            marks = _grouped_cells(max(len(start), _SINGLE_CELLS)) if stay.age else np.array([0.0, 1.0])
            edges.append(step * marks)
            lengths.append(np.diff(marks))
        tables = [
            self.process.table(stay, marks[:-1] + step * (counts - 1) / 2, step * counts)
            for stay, marks, counts in zip(self.stays, edges, lengths, strict=True)
        ]
        values, integrals, final = limit(tables, lengths, initial, step)
        curves = Curves(values[:, None], integrals[:, None], np.concatenate(final))
        return Run(curves, lambda: self._parcels(edges, final, {}), step, f"the limit of steps of {step:.6g}")

    def _parcels(
        self, edges: Sequence[Floats], masses: Sequence[Floats], atoms: Mapping[int, tuple[int, float]]
    ) -> Iterator[tuple[int, Parcels]]:
        for number, (stay, own) in enumerate(zip(self.stays, masses, strict=True)):
            ages = stay.origin + stay.speed * edges[number][: len(own) + 1]
            low, high = ages[:-1].copy(), ages[1:].copy()
            if number in atoms and (cell := atoms[number][0]) < len(own):
                low[cell] = high[cell] = atoms[number][1]
            parcels = Parcels.whole(len(own), {}, {}).scaled(own)
            for location, piece in zip(stay.locations, self.process.pieces(stay, ages[:-1]), strict=True):
                is_ageing = stay.age and self.case.layout.locations[location].spans
                yield location, (parcels.between(stay.age or "", low, high) if is_ageing else parcels)[piece]


def _grouped_cells(singles: int) -> Floats:
    growth = 1 + 1 / _SINGLE_CELLS
    return np.concatenate([np.arange(singles), np.unique(np.rint(singles * growth ** np.arange(_GROUPS)))])
