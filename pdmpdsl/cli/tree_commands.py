"""The commands that treat a model as a fault tree, or write it for another tool."""

from pathlib import Path
from typing import Annotated

import typer

import pdmpdsl
from pdmpdsl.cli import options as o
from pdmpdsl.cli.engines import limits
from pdmpdsl.cli.failures import plain_failures
from pdmpdsl.cli.loading import load
from pdmpdsl.cli.outputs import announce, checked_outputs, write_outputs
from pdmpdsl.cli.terminal import progress_bar, show_table
from pdmpdsl.views import tables
from pdmpdsl.views.files import checked_format


def cuts(
    context: typer.Context,
    target: o.Target,
    at: Annotated[float | None, typer.Option(metavar="T", help="The time. Without it, the long run.")] = None,
    top: Annotated[int | None, typer.Option(metavar="N", help="How many to list: 20 by default.")] = None,
    cutoff: Annotated[float | None, typer.Option(metavar="P", help="List all that are at least this likely.")] = None,
    max_order: Annotated[int | None, typer.Option(metavar="N", help="Keep only the sets of at most N events.")] = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
    time_limit: o.TimeLimit = None,
    output: Annotated[
        list[Path] | None, typer.Option("--output", "-o", metavar="FILE", help="Write .csv or .json.")
    ] = None,
) -> None:
    """Count the minimal cut sets, and list the likeliest."""
    with plain_failures(context.obj):
        outputs, model = checked_outputs(output, "cut sets", tables.FORMATS), load(target, settings, reading).model
        with progress_bar("finding cut sets"):
            found = pdmpdsl.cut_sets(model, at, top=top, cutoff=cutoff, max_order=max_order, **limits(None, time_limit))
        show_table(table := found._table())
        write_outputs(outputs, table, list)


def export(
    context: typer.Context,
    target: o.Target,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Write .xml (Open-PSA) or .jani (a Markov model).")
    ],
    until: Annotated[float | None, typer.Option(metavar="T", help="For JANI, the time of the unreliability.")] = None,
    settings: o.Settings = None,
    reading: o.Reading = None,
) -> None:
    """Write the model for another tool."""
    with plain_failures(context.obj):
        from pdmpdsl.views.exports import FORMATS

        checked_format(output, FORMATS, "a model")
        pdmpdsl.export(load(target, settings, reading).model, output, until=until)
        announce(output)
