"""Labeau's benchmark, and the three flows without jumps."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.papers.exact import LABEAU_TIME, labeau_density, labeau_marginal
from benchmarks.papers.page import EXACT, figure_of, panels, picture, steps, table
from models.contraction import Contraction
from models.labeau import Labeau
from models.sliding import Sliding, sliding_map
from models.wall import Wall, wall_map
from pdmpdsl import Characteristics, ConvergenceWarning, Implicit, Marginal, solve

LABEAU_METHOD = Characteristics(step=1.25e-4, cell_size=1.25e-4)


@contextmanager
def at_any_ratio() -> Iterator[None]:
    """The slides take a step as long as a cell on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cell size / step", ConvergenceWarning)
        yield


def labeau_joint() -> Marginal:
    model = Labeau()
    return solve(model, [LABEAU_TIME], ["in_third"], LABEAU_METHOD).marginal(model.x1, model.x2, given=model.third)


def cdf_gaps(joint: Marginal) -> list[float]:
    """For each variable, the largest distance between its distribution function and the exact one."""
    gaps = []
    for axis, edges in enumerate(joint.edges):
        grid, _, cdf = labeau_marginal(axis)
        ours = np.interp(grid, edges, np.append(0, np.cumsum(joint.masses.sum(axis=1 - axis))))
        gaps.append(float(np.abs(ours - cdf).max()))
    return gaps


def labeau() -> list[str]:
    joint, grid = labeau_joint(), np.linspace(1.04, 1.17, 500)
    axes = panels("The scheme", "Exact", "Density of x1", "Density of x2", columns=2)
    for ax, density in zip(axes, (joint.density, labeau_density), strict=False):
        image = ax.pcolormesh(grid, grid, density(grid, grid[:, None]), vmin=0, vmax=1400, cmap="Blues")
        ax.set(xlabel="x1", ylabel="x2", xlim=(1.07, 1.17))
    axes[0].figure.colorbar(image, ax=axes[:2], label="joint density")
    rows = []
    for axis, (ax, gap) in enumerate(zip(axes[2:], cdf_gaps(joint), strict=True)):
        edges, masses = joint.edges[axis], joint.masses.sum(axis=1 - axis)
        points, density, cdf = labeau_marginal(axis)
        ax.plot((edges[1:] + edges[:-1]) / 2, masses / np.diff(edges), label="the scheme")
        ax.plot(points, density, label="exact", **EXACT)
        ax.set(xlabel=f"x{axis + 1}", xlim=(1.04, 1.17))
        ours = np.interp([1.10, 1.12, 1.14], edges, np.append(0, np.cumsum(masses)))
        pairs = zip(ours, np.interp([1.10, 1.12, 1.14], points, cdf), strict=True)
        rows.append((f"x{axis + 1}", *(f"{own:.3f} ({truth:.3f})" for own, truth in pairs), f"{gap:.4f}"))
    return [
        "## Flows",
        "### Labeau's benchmark",
        f"Cocozza-Thivent, Eymard and Mercier (2006) used cells of 1e-5, on a domain narrowed by hand in three runs, "
        f"and report three quarters of an hour. This is one run of `{LABEAU_METHOD}`, which finds the domain itself; "
        "[Performance](performance.md) has its time. Given the third mode at t = 0.1, the distribution functions are "
        "(exact values in brackets):",
        table(("Variable", "At 1.10", "At 1.12", "At 1.14", "Largest distance"), rows),
        picture(axes, "papers/labeau", "Joint and marginal densities of Labeau's benchmark in its third mode"),
    ]


def contraction() -> list[str]:
    axes, rows = panels("Viscosity 0", "Viscosity 0.1"), []
    for ax, viscosity in zip(axes, (0, 0.1), strict=True):
        method = Implicit(step=1e-3, cell_size=1e-3, viscosity=viscosity, domain={"x": (-1, 1)})
        result = solve(Contraction(), [1, 2, 3], method=method)
        for at, time in enumerate((1, 2, 3)):
            steps(ax, law := result.marginal("x", at=time), f"t = {time}")
            edge = -np.exp(-time)
            ax.plot([edge, edge, 0, 0], [0, -1 / edge, -1 / edge, 0], label="exact" if time == 3 else None, **EXACT)
            above = law.masses[law.edges[0][1:] > 1e-9].sum()
            rows.append((viscosity, time, figure_of(result, "mean", ".5f", at=at), f"{edge / 2:.5f}", f"{above:.4f}"))
        ax.set(xlabel="x", ylabel="density", xlim=(-0.5, 0.1))
    return [
        "### A contraction, with and without viscosity",
        "Eymard, Mercier and Prignet, section 7.1, by `Implicit` with cells and steps of 0.001. As in their figures 1 "
        "and 2, nothing passes 0 without viscosity; with it, probability seeps across.",
        table(("Viscosity", "t", "Mean", "Exact", "P(x > 0)"), rows),
        picture(axes, "papers/contraction", "Densities of the contraction at three times"),
    ]


def wall() -> list[str]:
    times, axes = (0.25, 0.5, 0.75, 1.0, 1.5), panels("The law at t = 0.5", "The atom")
    with at_any_ratio():
        method = Characteristics(step=0.01, cell_size=0.01, flow=wall_map)
        result = solve(Wall(), times, method=method)
        steps(axes[0], result.marginal("x", at=0.5), "density")
    axes[0].set(xlabel="x", xlim=(-0.2, 1), ylim=(0, 1.5))
    axes[1].plot(times, result["at_wall"], "o", label="the scheme")
    axes[1].plot([0, 1, 1.5], [0, 1, 1], label="exact", **EXACT)
    axes[1].set(xlabel="t")
    return [
        "### An atom at a wall",
        "The first flow in the slides of Bouchut et al. (2012), given as a map, with cells and steps of 0.01.",
        table(
            ("t", *map(str, times)),
            [("P(x = 0)", *(f"{p:.6f}" for p in result["at_wall"])), ("Exact", *(min(t, 1.0) for t in times))],
        ),
        picture(axes, "papers/wall", "The law at the wall and the growth of its atom"),
    ]


def sliding() -> list[str]:
    rows, axes = [], panels("Step = cell size", "Cell size / step going to 0")
    series = (
        [(1 / 8, 1 / 8), (1 / 16, 1 / 16), (1 / 32, 1 / 32)],
        [(1 / 8, 1 / 2), (1 / 32, 1 / 4), (1 / 128, 1 / 8)],
    )
    for ax, pairs in zip(axes, series, strict=True):
        for size, step in pairs:
            sizes = {"x1": size, "x2": max(size, 1 / 32)}
            with at_any_ratio():
                result = solve(Sliding(), [2, 3], method=Characteristics(step, cell_size=sizes, flow=sliding_map))
                steps(ax, result.marginal("x2"), f"cell 1/{1 / size:g}, step 1/{1 / step:g}")
            speed = float(np.diff(result["height"])[0])
            rows.append((f"1/{1 / size:g}", f"1/{1 / step:g}", f"{speed:.4f}", figure_of(result, "height", ".4f")))
        ax.plot([2, 3, 4], [0, 1, 0], label="exact", **EXACT)
        ax.set(xlabel="x2 at t = 3", ylabel="density", xlim=(0.5, 4.2), ylim=(0, 1.6))
    return [
        "### The wrong flow and the right one",
        "The slides' second flow slides along x1 = 0 at speed 1, so that E[x2] is 3 at t = 3. With a step equal to the "
        "cell size, the scheme converges to a speed of 1/2, as the slides show, and warns. The reported error covers "
        "the difference.",
        table(("Cell size in x1", "Step", "Speed of sliding", "E[x2] at t = 3"), rows),
        picture(axes, "papers/sliding", "The law of x2 under two ways of refining"),
    ]


SECTIONS = (labeau, contraction, wall, sliding)
