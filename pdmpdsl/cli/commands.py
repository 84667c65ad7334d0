"""The commands. Each imports what it needs when it runs, so that start-up stays short."""

from enum import StrEnum
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

import pdmpdsl
from pdmpdsl.cli import options as o
from pdmpdsl.cli.engines import chosen_method, cluster, limits, simulation_keywords
from pdmpdsl.cli.failures import plain_failures
from pdmpdsl.cli.figures import compute, present, present_sweep, times_asked
from pdmpdsl.cli.loading import load
from pdmpdsl.cli.outputs import announce, checked_outputs
from pdmpdsl.cli.terminal import progress_bar, say, show_table
from pdmpdsl.cli.tree_commands import cuts, export
from pdmpdsl.cli.values import parse_grid, parse_settings
from pdmpdsl.errors import ArgumentError
from pdmpdsl.language.component import with_settings
from pdmpdsl.views.files import checked_format, create_file

app = typer.Typer(
    help="Availability and reliability of systems written as Python classes. Start with `pdmpdsl new`.",
    epilog="Exit codes: 0 done; 1 error; 2 wrong usage; 3 rtol missed, or a point of a sweep failed; "
    "4 the engines disagree; 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class View(StrEnum):
    auto = "auto"
    product = "product"
    components = "components"
    blocks = "blocks"
    tree = "tree"


def _print_version(asked: bool) -> None:
    if asked:
        say(f"pdmpdsl {pdmpdsl.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    traceback: Annotated[
        bool, typer.Option("--traceback", metavar=" ", help="Show Python's traceback on an error.")
    ] = False,
    version: Annotated[
        bool, typer.Option("--version", metavar=" ", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    context.obj = traceback


@app.command()
def new(context: typer.Context, file: Annotated[Path, typer.Argument(metavar="FILE")] = Path("model.py")) -> None:
    """Write a starter model (.py) or equipment sheet (.xlsx, .csv). An existing file is never overwritten."""
    with plain_failures(context.obj):
        path = file if file.suffix or file.is_dir() else file.with_suffix(".py")
        if (suffix := checked_format(path, ("py", "xlsx", "csv"), "a model")) == "py":
            create_file(path, resources.files("pdmpdsl.cli").joinpath("starter.txt").read_bytes())
        else:
            from pdmpdsl.formats.sheet_starter import starter_sheet

            create_file(path, starter_sheet(suffix))
        announce(path)
        name = f'"{path}"' if " " in str(path) else path
        say(f"Try:\n  pdmpdsl solve {name} --until 3000\n  pdmpdsl steady {name} -m mttf\n  pdmpdsl report {name}")


@app.command()
def solve(
    context: typer.Context,
    target: o.Target,
    until: o.Until = None,
    points: Annotated[
        int | None, typer.Option(metavar="N", help="Times from 0 to T: 101, of which 11 are shown.")
    ] = None,
    at: Annotated[list[float] | None, typer.Option(metavar="T", help="One more time. May be repeated.")] = None,
    measure: o.Measures = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    rtol: o.Rtol = None,
    time_limit: o.TimeLimit = None,
    output: o.Outputs = None,
    method: o.MethodName = None,
    histories: o.Histories = None,
    seed: o.Seed = None,
    scheduler: o.Scheduler = None,
    check: o.Check = False,
) -> None:
    """Compute the measures over time, each with its error."""
    if until is None and not at:
        raise typer.BadParameter("give the last time, as --until 1000. For the long run, use `pdmpdsl steady`.")
    with plain_failures(context.obj):
        times, outputs = times_asked(until, points, at), checked_outputs(output, "a result")
        model = load(target, settings, reading).model
        with cluster(scheduler) as client:
            simulation = simulation_keywords(histories, seed, client)
            result, checked = compute(
                model, times, measure or None, method, simulation, limits(rtol, time_limit), check
            )
        present(result, checked, outputs, most_rows=None if points or at else 11)


@app.command()
def steady(
    context: typer.Context,
    target: o.Target,
    measure: o.Measures = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    rtol: o.Rtol = None,
    time_limit: o.TimeLimit = None,
    output: o.Outputs = None,
    method: o.MethodName = None,
    histories: o.Histories = None,
    seed: o.Seed = None,
    scheduler: o.Scheduler = None,
    check: o.Check = False,
) -> None:
    """Compute long-run values and mean times, each with its error."""
    with plain_failures(context.obj):
        outputs = checked_outputs(output, "a result")
        model = load(target, settings, reading).model
        with cluster(scheduler) as client:
            simulation = simulation_keywords(histories, seed, client)
            result, checked = compute(model, None, measure or None, method, simulation, limits(rtol, time_limit), check)
        present(result, checked, outputs)


@app.command()
def sweep(
    context: typer.Context,
    target: o.Target,
    vary: Annotated[
        list[str],
        typer.Option(metavar="PATH=VALUES", help="An axis of the grid: 1,2,5 or LOW:HIGH:COUNT, with :log if wanted."),
    ],
    until: Annotated[float | None, typer.Option(metavar="T", help="The time. Without it, the long run.")] = None,
    measure: o.Measures = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    rtol: o.Rtol = None,
    time_limit: o.TimeLimit = None,
    output: o.Outputs = None,
    method: o.MethodName = None,
    histories: o.Histories = None,
    seed: o.Seed = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Compute the measures over a grid of parameters."""
    with plain_failures(context.obj):
        grid, outputs = parse_grid(vary), checked_outputs(output, "a sweep")
        fixed = parse_settings(settings or ())
        if twice := grid.keys() & fixed:
            raise ArgumentError(f"{min(twice)} is given by both --vary and --set. Keep one.")
        times = None if until is None else times_asked(until)[-1:]
        chosen = chosen_method(method, simulation_keywords(histories, seed))
        model = with_settings(
            load(target, None, reading).model, fixed
        )  # checked at each point: a varied parameter may have no default
        with cluster(scheduler) as client, progress_bar("sweeping"):
            swept = pdmpdsl.sweep(
                model, grid, times, measure or None, chosen, executor=client, **limits(rtol, time_limit)
            )
        present_sweep(swept, outputs)


@app.command()
def explain(
    context: typer.Context,
    target: o.Target,
    until: Annotated[float | None, typer.Option(metavar="T", help="The last time. Without it, the long run.")] = None,
    measure: o.Measures = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    rtol: o.Rtol = None,
    time_limit: o.TimeLimit = None,
    method: o.MethodName = None,
) -> None:
    """Say how the model would be solved, without solving it."""
    with plain_failures(context.obj):
        from pdmpdsl.views.explanations import explanation_tables

        model = load(target, settings, reading).model
        with progress_bar("exploring the modes"):
            account = pdmpdsl.explain(
                model, times_asked(until), measure or None, chosen_method(method, {}), **limits(rtol, time_limit)
            )
        for table in explanation_tables(account):
            show_table(table)


@app.command()
def diagram(
    context: typer.Context,
    target: o.Target,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write .svg, .png, .pdf, .dot or .mmd. By default, FILE as .svg, here.",
        ),
    ] = None,
    view: Annotated[View, typer.Option(help="Combined modes, each component's own, blocks or a tree.")] = View.auto,
    max_modes: Annotated[int | None, typer.Option(metavar="N", help="The most modes to draw: 64 by default.")] = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
) -> None:
    """Draw the state diagram, the reliability block diagram or the fault tree."""
    with plain_failures(context.obj):
        from pdmpdsl.views.diagrams import FORMATS

        if view in (View.blocks, View.tree) and max_modes is not None:
            raise ArgumentError(f"--max-modes is for state diagrams, but --view is {view}. Drop one.")
        outputs = checked_outputs(output, "a diagram", FORMATS)
        loaded = load(target, settings, reading)
        limit = {} if max_modes is None else {"max_modes": max_modes}
        with progress_bar("drawing"):
            model = loaded.model
            if view == View.tree or (view == View.auto and not limit and isinstance(model, pdmpdsl.FaultTree)):
                drawn = pdmpdsl.fault_tree_diagram(model)
            elif view == View.blocks:
                drawn = pdmpdsl.block_diagram(model)
            else:
                drawn = pdmpdsl.state_diagram(model, view.value, **limit)
            paths = list(outputs) or [Path(f"{loaded.path.stem}.svg")]
            for path in paths:
                drawn.save(path)
        for path in paths:
            announce(path)


@app.command()
def report(
    context: typer.Context,
    target: o.Target,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The page. By default, FILE as .html, here.")
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="The last time. By default, from the model.")] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The heading. By default, the model's name.")
    ] = None,
    ranking: Annotated[bool, typer.Option(metavar=" ", help="Include importance and sensitivities.")] = True,
    measure: o.Measures = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    rtol: Annotated[
        float | None,
        typer.Option(metavar="X", help="The relative error to reach: by default 1e-3, or 1% by simulation."),
    ] = None,
    time_limit: o.TimeLimit = None,
    method: o.MethodName = None,
    histories: o.Histories = None,
    seed: o.Seed = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Write one self-contained HTML page: figures, curves, importance, diagrams and the model itself."""
    with plain_failures(context.obj):
        from pdmpdsl.views.reports import FORMATS, own_doc

        times, loaded = times_asked(until), load(target, settings, reading)
        path = output or Path(f"{loaded.path.stem}.html")
        checked_format(path, FORMATS, "a report")
        about = f"{loaded.doc}\n\n{own_doc(loaded.model)}"
        with cluster(scheduler) as client, progress_bar("solving"):
            chosen = chosen_method(method, simulation_keywords(histories, seed, client))
            page = pdmpdsl.report(
                loaded.model,
                times,
                measure or None,
                chosen,
                title=title,
                description=about,
                ranking=ranking,
                **limits(rtol, time_limit),
            )
        page.save(path)
        announce(path)


app.command()(cuts)
app.command()(export)
