"""Marginal densities and atoms, read from the moments."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from time import thread_time
from typing import Any, NamedTuple

import numpy as np

from pdmpdsl.core.evaluation import Floats, evaluate
from pdmpdsl.core.terms import FALSE, NOW, ZERO, Term, var
from pdmpdsl.engines.contract import Request
from pdmpdsl.engines.finite_volume.compiler.basis import Axis
from pdmpdsl.engines.finite_volume.compiler.tensor import Entries, Space
from pdmpdsl.engines.finite_volume.problem import Problem, Run
from pdmpdsl.engines.finite_volume.refinement import FEWEST_LEVELS, Refinement
from pdmpdsl.engines.finite_volume.truncation import refine_widening
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.engines.settings import Settings
from pdmpdsl.numerics.time.adaptive_steps import Accuracy
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.structure.coordinates import Dynamics

_BINS = {1: 3000, 2: 200}
_AVERAGING_GROWTH = 5
"""Averaging over a cycle costs about this much more on the next mesh, which the time limit must allow for."""


class _Histogram(NamedTuple):
    masses: Floats
    atoms: dict[Any, float]


def marginal(request: Request, variables: tuple[str, ...], condition: Term, settings: Settings) -> Marginal:
    """Refines until the distribution function meets rtol over nine tenths of its range, or time runs short."""
    request = replace(request, model=request.model.numeric).asking({"given": FlatMeasure("probability", condition)})
    clock_of = Dynamics(request.model).clock_of
    names = [clock_of.get(each, each) for each in variables]
    problem = Problem(request, FALSE, settings, names)
    if problem.layout.held_back:
        problem, _ = refine_widening(lambda reach: Problem(request, FALSE, settings, names, reach))
    runs: list[Run] = []
    refinement = Refinement(problem, request.times, settings.time_limit / 6)
    for run in refinement:
        started = thread_time()
        runs = [*runs, _averaged(problem, run)][-FEWEST_LEVELS:]
        refinement.spent += _AVERAGING_GROWTH * (thread_time() - started)
        if len(runs) == FEWEST_LEVELS:
            edges = tuple(_bins(runs[-1], name, _BINS[len(names)]) for name in names)
            histograms = [_histogram(each, names, edges, request.times) for each in runs]
            errors = _errors(histograms, _bin_of(edges[0], problem.layout.regions.thresholds(names[0])))
            masses, atoms = histograms[-1]
            if np.quantile(errors, 0.9) <= request.rtol * (masses.sum() + sum(atoms.values())):
                break
    time = None if request.times is None else float(request.times[-1])
    positive = _without_negatives(masses)
    errors = errors + 0.4 * refinement.tolerance * runs[-1].curves.is_stepped * masses.sum()
    errors = errors + np.abs(_cumulative(positive) - _cumulative(masses))
    atoms = {position: mass for position, mass in sorted(atoms.items()) if mass > 0}
    return Marginal(
        variables, time, edges, positive, atoms, errors if len(names) == 1 else errors.max(keepdims=True).ravel()
    )


def _averaged(problem: Problem, run: Run) -> Run:
    """The run, with the long-run state of a periodic model replaced by its average over the cycle."""
    if problem.layout.calendar.period is None:
        return run
    curves = problem.solve(run.system.observing(np.eye(run.system.size)), None, Accuracy(problem.request.rtol / 10))
    return replace(run, curves=replace(run.curves, state=curves.values[:, 0]))


def _bins(run: Run, name: str, count: int) -> Floats:
    edges = [axis.edges for span, axis in run.assembly.mesh.items() if span.name == name]
    index = run.assembly.layout.dynamics.index[name]
    places = [each.state.places[index] for each in run.assembly.locations if each.state]
    corners = np.unique(np.concatenate([*edges, [place.low for place in places if place and place.is_point]]))
    if len(corners) < 2:
        corners = corners.sum() + np.array([-0.5, 0.5])
    return np.unique(np.linspace(corners[:-1], corners[1:], max(count // (len(corners) - 1), 1) + 1))


def _bin_of(edges: Floats, x: Any) -> Any:
    return np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)


def _binning(axis: Axis, edges: Floats) -> Floats:
    """The probability that each moment of an axis puts in each bin."""
    cells, points, masses = axis.pieces(edges, axis.order + 2)
    table = np.zeros((len(edges) - 1, axis.size))
    np.add.at(table, (_bin_of(edges, points.mean(axis=1))[:, None], axis.unknowns[cells]), masses.sum(axis=1))
    return table


def _histogram(run: Run, names: Sequence[str], edges: Sequence[Floats], times: Floats | None) -> _Histogram:
    assembly, now = run.assembly, 0.0 if times is None else float(times[-1])
    masses, atoms = np.zeros([len(each) - 1 for each in edges]), defaultdict[Any, float](float)
    binning = cache(lambda k, axis: _binning(axis, edges[k]))
    for number, location in enumerate(assembly.locations):
        assert location.state is not None
        places = [location.state.places[assembly.layout.dynamics.index[name]] for name in names]
        if None in places or (given := location.values["given"]) == ZERO:
            continue
        points = {name: place.low for name, place in zip(names, places, strict=True) if place and place.is_point}
        space = assembly.space(location.spans)
        for atom in (each for each in run.atoms if each.location == number):
            at = points | dict(zip(space.axes, atom.position, strict=True))
            share = evaluate(given, {NOW: now} | {var(name): x for name, x in at.items()})
            atoms[_position([at[name] for name in names])] += atom.mass * float(share)
        state = _applied(space.operator(given, time=now), run.curves.state[assembly.block(number)])
        if len(points) == len(set(names)):
            atoms[_position([points[name] for name in names])] += float(space.mass() @ state)
            continue
        tables = [
            _one_bin(edges[k], points[name]) if name in points else binning(k, space.axes[name])
            for k, name in enumerate(names)
        ]
        moments = _moments(space, state, names)
        masses += tables[0] @ moments if len(names) == 1 else tables[0] @ moments @ tables[1].T
    return _Histogram(masses, atoms)


def _one_bin(edges: Floats, x: float) -> Floats:
    return np.eye(1, len(edges) - 1, _bin_of(edges, x)).T


def _moments(space: Space, state: Floats, names: Sequence[str]) -> Floats:
    """The moments along the named axes, with the others summed over. A name that is no axis has one moment."""
    kept = np.flatnonzero(space.combine(lambda name, axis: axis.degree_of * (name not in names), np.add) == 0)
    moments = np.zeros([space.axes[name].size if name in space.axes else 1 for name in names])
    np.add.at(
        moments, tuple(space.along(name, kept) if name in space.axes else 0 * kept for name in names), state[kept]
    )
    return moments


def _applied(entries: Entries, state: Floats) -> Floats:
    return np.bincount(entries.rows, entries.values * state[entries.columns], len(state))


def _position(values: list[float]) -> Any:
    rounded = tuple(float(f"{value:.12g}") for value in values)
    return rounded[0] if len(rounded) == 1 else rounded


def _cumulative(masses: Floats) -> Floats:
    for axis in range(masses.ndim):
        masses = np.cumsum(masses, axis=axis)
    return np.pad(masses, (1, 0))


def _errors(histograms: Sequence[_Histogram], thresholds: Floats) -> Floats:
    """The error of the distribution function at the bins' edges, from its changes nearby over the last three meshes."""
    from scipy.ndimage import maximum_filter

    (first, _), (second, earlier_atoms), (third, atoms) = histograms
    change = np.maximum(3 * np.abs(_cumulative(third - second)), 0.5 * np.abs(_cumulative(second - first)))
    of_atoms = sum(abs(mass - earlier_atoms.get(position, 0.0)) for position, mass in atoms.items())
    # Between its edges, the distribution function is read off a straight line.
    bend = np.pad(np.abs(np.diff(third)), 1, mode="edge") / 4 if third.ndim == 1 and len(third) > 1 else 0.0
    change += _in_spikes(first, third, thresholds) / 2 if third.ndim == 1 else 0.0
    return maximum_filter(change + bend, size=max(len(third) // 12, 3)) + 2 * of_atoms + 1e-13


def _in_spikes(coarse: Floats, fine: Floats, thresholds: Floats) -> Floats:
    """At each edge, the probability in a peak nearby that keeps growing with the mesh. It may be a smeared atom.

    The bins in `thresholds` are exempt: atoms there are kept exactly, so a peak is only an infinite density.
    """
    from scipy.ndimage import maximum_filter, uniform_filter

    size = max(len(fine) // 30, 3)
    peaks, means = maximum_filter(fine, size), uniform_filter(np.abs(fine), size)
    is_spike = (peaks > 1.5 * maximum_filter(coarse, size)) & (peaks > 2 * means)
    is_spike &= np.abs(np.arange(len(fine))[:, None] - thresholds).min(axis=1) > size
    return np.pad(size * means * is_spike, (1, 0), mode="edge")


def _without_negatives(masses: Floats) -> Floats:
    """Polynomials dip below zero beside a steep front; the total is kept."""
    total = max(masses.sum(), 0.0)
    if masses.ndim == 1:
        rising = np.clip(_cumulative(masses), 0, total)
        return np.diff((np.maximum.accumulate(rising) + np.minimum.accumulate(rising[::-1])[::-1]) / 2)
    positive = np.maximum(masses, 0)
    return positive * (total / (positive.sum() or 1.0))
