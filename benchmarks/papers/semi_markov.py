"""Cocozza-Thivent and Eymard: the paper of 2004, and the chapter."""

from __future__ import annotations

import numpy as np
from scipy.stats import gamma

from benchmarks.papers.exact import hidden_failure_limits, joint_repair_limits
from benchmarks.papers.page import EXACT, figure_of, panels, picture, steps, table
from models.alternating import S1, S2, S3, S4, S5, S6
from models.hidden_failure import HiddenFailure
from models.joint_repair import JointRepair
from pdmpdsl import Probability, SemiMarkov, solve, steady_state

U = "unavailability"

# For each model, the time, and by number of steps the published availability.
TABLES = {
    "Long repairs": (S4, 10_000, {2000: 0.62444, 10_000: 0.62461}),
    "Short repairs": (S5, 10_000, {2000: 0.99259, 10_000: 0.99375, 60_000: 0.99399}),
    "Very short repairs": (S6, 3000, {2000: 0.99775, 10_000: 0.99880, 60_000: 0.99896, 120_000: 0.99897}),
}


def chapter_tables() -> list[str]:
    rows, axes = [], panels(*(f"{name}: unavailability" for name in TABLES))
    for ax, (name, (model, until, published)) in zip(axes, TABLES.items(), strict=True):
        times = np.linspace(0, until, 201)
        exact = solve(model, times, rtol=1e-6)
        for count, figure in published.items():
            result = solve(model, times, method=SemiMarkov(step=until / count))
            ours, truth = figure_of(result, "availability", ".8f"), f"{exact['availability'][-1]:.8f}"
            rows.append((name, f"{until:,}", f"{count:,}", f"{figure:.5f}", ours, truth))
            ax.plot(times, result[U], label=f"N = {count:,}")
        ax.plot(times, exact[U], label="default method", **EXACT)
        ax.set(xlabel="t", ylim=(0, 1.9 * ax.get_ylim()[1]))
    return [
        "## The semi-Markov scheme",
        "### The chapter's tables 1-3",
        "The availability at T by `SemiMarkov(step=T / N)`.",
        table(("Model", "T", "N", "Published", "Ours", "Default method"), rows),
        "The unit with long repairs differs from the published values by 2e-5, "
        "as the chapter's limit of 0.62498 does from the exact 0.625.",
        picture(axes, "papers/chapter_curves", "Unavailability of the three units for each number of steps"),
    ]


def chapter_densities() -> list[str]:
    published, rows = {1900: 7.7e-3, 2300: 1.8e-4, 2500: 1.6e-5}, []
    result, axes = solve(S4, [2500], method=SemiMarkov(step=1)), panels("Ages at t = 1900", "Ages at t = 2300")
    for ax, (time, figure) in zip([*axes, None], published.items(), strict=True):
        ages = result.marginal("fail", at=time)
        rows.append((time, f"{figure:.1e}", f"{ages.atoms[time]:.2e}", f"{np.exp(-((time / 1119.8465) ** 3)):.2e}"))
        if ax:
            steps(ax, ages, "up")
            steps(ax, result.marginal("repair", at=time), "down", linestyle="-.")
            ax.set(xlabel="age", ylabel="density", xlim=(0, 2600))
    return [
        "The point mass of a unit that has not yet failed, with long repairs and a step of 1:",
        table(("t", "Published", "Ours", "Exact"), rows),
        picture(axes, "papers/chapter_ages", "Age densities of the unit with long repairs, with their point masses"),
    ]


def first_examples() -> list[str]:
    times, method = np.linspace(0, 40, 401), SemiMarkov(step=0.01)
    axes, rows = panels("First example: unavailability", "Its ages at t = 80/3", "Second example: unavailability"), []
    for ax, name, model in ((axes[0], "First example", S1), (axes[2], "Second example", S2)):
        result, limit = solve(model, times, method=method), steady_state(model, rtol=1e-7)[U]
        ax.plot(times, result[U], label="step 0.01")
        ax.axhline(limit, label="limit", **EXACT)
        ax.set(xlabel="t")
        rows.append((name, figure_of(result, U), f"{solve(model, [40], rtol=1e-7)[U][0]:.6g}", f"{limit:.6g}"))
    result = solve(S1, [80 / 3], method=method)
    steps(axes[1], ages := result.marginal("fail"), "up")
    steps(axes[1], result.marginal("repair"), "down", linestyle="-.")
    axes[1].set(xlabel="age", xlim=(0, 36))
    return [
        "### The examples of 2004",
        "The paper gives curves only. With its step of 0.01:",
        table(("Model", "U(40)", "Default method", "Limit"), rows),
        f"In the first example at t = 80/3, the point mass at age 80/3 weighs {sum(ages.atoms.values()):.3e}. "
        f"The exact weight is the "
        f"gamma law's survival, {gamma(10).sf(80 / 3):.3e}.",
        picture(
            axes, "papers/first_examples", "Unavailability of the two examples, and the age densities of the first"
        ),
    ]


def multi_rate() -> list[str]:
    times, axes, rows = np.linspace(0, 2000, 201), panels("One rate", "Multi-rate"), []
    exact = solve(S3, times, rtol=1e-6)
    for ax, method in zip(axes, (SemiMarkov(step=1), SemiMarkov(step=0.01, multiples={"up": 100})), strict=True):
        result = solve(S3, times, method=method)
        ax.plot(times, result[U], label=str(method))
        ax.plot(times, exact[U], label="default method", **EXACT)
        ax.set(xlabel="t", ylabel="unavailability", ylim=(0, 0.0032))
        rows.append((f"`{method}`", figure_of(result, U), f"{exact[U][-1]:.6g}"))
    return [
        "The third example, whose repairs are a thousand times shorter than its lives, "
        "with 2,000 cells for the age of a life:",
        table(("Method", "U(2000)", "Default method"), rows),
        picture(axes, "papers/multi_rate", "The third example, with and without the multi-rate form"),
    ]


def more_states() -> list[str]:
    axes, rows, method = panels("Hidden failure", "Joint repair"), [], SemiMarkov(step=5)
    cases = (
        (
            "Hidden failure",
            HiddenFailure(),
            ("on_main", "on_spare", "both_failed", "unseen"),
            hidden_failure_limits(),
            200_000,
        ),
        ("Joint repair", JointRepair(), ("on_main", "on_spare", "in_repair"), joint_repair_limits(), 20_000),
    )
    for ax, (name, model, modes, limits, until) in zip(axes, cases, strict=True):
        measures, times = {mode: Probability(getattr(model, mode)) for mode in modes}, np.linspace(0, until, 401)
        curves, at = solve(model, times, measures, method), int(np.searchsorted(times, 10_000))
        exact, limit = solve(model, [10_000], measures, rtol=1e-6), steady_state(model, measures, method)
        for mode, truth in zip(modes, limits, strict=True):
            ax.plot(times, curves[mode], label=mode)
            ax.axhline(truth, **EXACT)
            now = (figure_of(curves, mode, ".6f", at=at), f"{exact[mode][0]:.6f}")
            rows.append((name, f"`{mode}`", *now, figure_of(limit, mode, ".6f"), f"{truth:.6f}"))
        ax.set(xlabel="t", ylabel="probability")
        ax.ticklabel_format(axis="x", scilimits=(0, 4))
    return [
        "### More than two states",
        "The chapter's examples 4 and 5, with a step of 5. The dashed lines are the exact limits.",
        table(("Model", "State", "At t = 10,000", "Default method", "The scheme's limit", "Exact limit"), rows),
        picture(axes, "papers/more_states", "State probabilities of the two models"),
    ]


SECTIONS = (chapter_tables, chapter_densities, first_examples, multi_rate, more_states)
