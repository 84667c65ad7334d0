"""The gas production benchmarks of Air Liquide."""

from __future__ import annotations

import numpy as np

from benchmarks.papers.page import EXACT, figure_of, panels, picture, steps, table
from models import gas_plant_cases, single_unit
from models.gas_plant import GasPlant
from models.gas_plant_no_return import NoReturn
from models.gas_unit import GasUnit
from pdmpdsl import Characteristics, Implicit, MonteCarlo, Probability, Result, solve, steady_state

U = "unavailability"
BOTH_DOWN = "a.down, b.down"

# The slides' finite volumes: availability, production availability, total losses a year.
PUBLISHED = {
    1: (0.9989952, 0.9995241, 0.0011344),
    2: (0.9896885, 0.9950731, 0.11396),
    3: (0.9882614, 0.9939157, 1.2059),
    4: (0.9731820, 0.9860841, 2.7053),
}


def logarithmic(count: int, first: float = 1e-3, last: float = 2e6) -> np.ndarray:
    return np.geomspace(first, last, count)


def one_unit() -> list[str]:
    model, times = GasUnit(), np.append(0, np.geomspace(1, 1e5, 41))
    cells = {"fail": logarithmic(30, 1, 2e4), "repair": logarithmic(2000)}
    curves = solve(model, times, method=Implicit(cells=cells, cell_size={"level": 5e4}, variation=1e-4))
    exact, axes = solve(model, times, rtol=1e-3), panels("Availability", "Production availability")
    for ax, name in zip(axes, ("availability", "production"), strict=True):
        ax.semilogx(times[1:], curves[name][1:], label="Implicit")
        ax.semilogx(times[1:], exact[name][1:], label="default method", **EXACT)
        ax.set(xlabel="t")
    fine = Implicit(cells=cells | {"repair": logarithmic(8000)}, cell_size={"level": 2e4})
    results = (curves, steady_state(model, method=fine), steady_state(model))
    return [
        "## Gas production",
        "### One gas unit",
        "Eymard, Mercier and Prignet, section 7.2, used 4e6 cells, logarithmic in age, and 174 adaptive steps to "
        f"t = 1e5. Our run over time, with `variation=1e-4`, takes {curves.notes[0].split(': ')[1].split(';')[0]}. The "
        "stationary problem is solved on 8e5 cells. The exact long-run availability is 0.98327455.",
        table(
            ("Measure", "Published, t = 1e5", "Ours, t = 1e5", "Ours, stationary", "Default method"),
            [
                (name, figure, *(figure_of(each, name, ".6f") for each in results))
                for name, figure in (("availability", 0.9832), ("production", 0.99485))
            ],
        ),
        picture(axes, "papers/gas_unit", "Availability and production availability of the gas unit"),
    ]


def one_unit_densities() -> list[str]:
    cells = {"fail": logarithmic(200, 0.1, 2e4), "repair": logarithmic(600, 0.01)}
    result = steady_state(GasUnit(), [U], Implicit(cells=cells, cell_size={"level": 1e4}), rtol=1e-2)
    axes = panels("Under repair", "Producing", height=3.4)
    for ax, clock in zip(axes, ("repair", "fail"), strict=True):
        law = result.marginal(clock, "level")
        logs = np.log10(law.densities[1:] + 1e-12).T
        image = ax.pcolormesh(law.edges[0][1:], law.edges[1], logs, vmin=-12, vmax=-5, cmap="viridis")
        ax.set(xscale="log", xlabel="time in this state", ylabel="level")
    axes[0].figure.colorbar(image, ax=axes, label="log10(density + 1e-12)")
    return [
        "The long-run densities, as in the paper's figures 5 and 6. Repairs mostly start with a nearly full reservoir, "
        "and production starts with one that is nearly full or nearly empty.",
        picture(axes, "papers/gas_unit_densities", "Long-run densities of the gas unit in age and level"),
    ]


def plant_method(unit: int) -> Implicit:
    return Implicit(cells={"a.repair": 40 * unit, "b.repair": 28 * unit, "level": 6 * unit, ("level", BOTH_DOWN): unit})


def _plant_figures(result: Result) -> np.ndarray:
    return np.array([result["availability"], result["production"], 8760 * result["total_loss"]])


def two_units() -> list[str]:
    units, rows, study = np.array([2, 3, 4, 5]), [], []
    (ax,) = panels("The mesh study", width=6)
    for number, published in PUBLISHED.items():
        model = getattr(gas_plant_cases, f"case_{number}")
        results = [steady_state(model, method=plant_method(unit)) for unit in units.tolist()]
        exact, found = _plant_figures(steady_state(model)), np.array([_plant_figures(each) for each in results])
        limits = np.polyfit(1 / units[1:], found[1:], 2)[-1]
        for k, (name, scale) in enumerate((("availability", 1), ("production", 1), ("total_loss", 8760))):
            ours = figure_of(results[-1], name, ".6g", scale)
            rows.append(
                (
                    number,
                    name.replace("total_loss", "losses a year"),
                    published[k],
                    ours,
                    f"{limits[k]:.6g}",
                    f"{exact[k]:.6g}",
                )
            )
        study.append((number, *(f"{value:.6f}" for value in found[:, 0]), f"{exact[0]:.6f}"))
        ax.plot(1 / units, (1 - found[:, 0]) / (1 - exact[0]), "o-", label=f"case {number}")
    ax.axhline(1, **EXACT)
    ax.set(xlabel="1 / n", ylabel="U / that of the default method", xlim=(0, 0.55))
    return [
        "### The gas plant, with two units",
        "The slides' four cases in the long run, by `Implicit` on a mesh that differs by mode: 40 n cells for the "
        "repair of A, 28 n for that of B, and 6 n for the level, but n while both are down. With such heavy-tailed "
        "repairs a first-order scheme needs the slides' 500 to 1,000 cells an axis to come within a few percent. We "
        "stop at n = 5, and extrapolate by a parabola in 1 / n through n = 3, 4 and 5. The slides' own three methods "
        "differ by up to 20%.",
        table(("Case", "Measure", "Published", "Ours, n = 5", "Extrapolated", "Default method"), rows),
        "The mesh study, for the availability:",
        table(("Case", *(f"n = {unit}" for unit in units), "Default method"), study),
        picture(ax.figure.axes, "papers/gas_plant_meshes", "Convergence of the gas plant with the mesh"),
    ]


def both_down() -> list[str]:
    plant, axes = GasPlant(), panels("P(both down)", "No return from both down")
    measures, times, rows = {"both_down": Probability(plant.a.down & plant.b.down)}, np.linspace(0, 100, 21), []
    # Most repairs are short, and the stress lasts until the reservoir is full again, so cells are small near full.
    levels = 220_000 - logarithmic(18, 220_000, 100)
    cells = {"a.repair": 100, "b.repair": 100, "level": levels, ("level", BOTH_DOWN): levels[[0, 5, 10, -1]]}
    methods = {
        "Characteristics": Characteristics(step=0.1, cells=cells),
        "Implicit": Implicit(cells=cells),
        "default method": None,
    }
    for label, method in methods.items():
        result = solve(plant, times, measures, method, rtol=1e-2)
        axes[0].plot(times, result["both_down"], label=label, **({} if method else EXACT))
        rows.append(("with repairs, t = 100", label, figure_of(result, "both_down", ".4g")))
    times, cells = (
        np.linspace(0, 10_000, 41),
        {"a.repair": 100, "b.repair": 100, "level": levels, ("level", BOTH_DOWN): 1},
    )
    cells |= {("a.repair", BOTH_DOWN): 1, ("b.repair", BOTH_DOWN): 1}
    methods = {"Implicit": Implicit(cells=cells, step=25), "MonteCarlo": MonteCarlo(histories=20_000, seed=1)}
    for (label, method), style in zip(methods.items(), ("-", "k."), strict=True):
        result = solve(NoReturn(), times, ["both_down"], method)
        axes[1].plot(times, result["both_down"], style, label=label)
        rows.append(("no return, t = 2500", label, figure_of(result, "both_down", ".4g", at=10)))
    for ax in axes:
        ax.set(xlabel="t")
    return [
        "The probability that both units are down, explicit beside implicit; and with no return from that state, "
        "implicit beside simulation. The slides give curves only.",
        table(("Model", "Method", "P(both down)"), rows),
        picture(axes, "papers/both_down", "The probability that both units of the gas plant are down"),
    ]


def slides_unit() -> list[str]:
    model, times, rows = single_unit.model, np.linspace(0, 4000, 81), []
    axes = panels("Unavailability", "Age of a repair at t = 500", "Age of a life at t = 500")
    methods = {"Characteristics": Characteristics(step=0.1), "Implicit": Implicit(step=1, cells=500)}
    for (label, method), style in zip(methods.items(), (":", "-"), strict=True):
        result = solve(model, times, method=method)
        axes[0].plot(times, result[U], style, label=label)
        for ax, clock in zip(axes[1:], ("repair", "fail"), strict=True):
            steps(ax, result.marginal(clock, at=500), label, linestyle=style)
        rows.append((f"`{method}`", figure_of(result, U, at=10), figure_of(result, U)))
    exact = solve(model, times, rtol=1e-6)
    rows.append(("default method", f"{exact[U][10]:.6g}", f"{exact[U][-1]:.6g}"))
    axes[0].set(xlabel="t")
    axes[1].set(xlabel="age", xlim=(0, 8))
    axes[2].set(xlabel="age", xlim=(0, 800), yscale="log", ylim=(1e-6, 10))
    return [
        "### The slides' single unit",
        "The slides give only the means: 2,000 for a Weibull life and 1.5 for a log-normal repair. We chose a shape "
        "of 2 and a coefficient of variation of 1. On graded meshes both schemes smear the point mass at age 500.",
        table(("Method", "U(500)", "U(4000)"), rows),
        picture(axes, "papers/single_unit", "Unavailability and age densities of the single unit"),
    ]


SECTIONS = (one_unit, one_unit_densities, two_units, both_down, slides_unit)
