"""The arguments and options that commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_METHOD = "Method"

Target = Annotated[
    str,
    Argument(
        metavar="FILE[:NAME]",
        help="A Python file, a fault tree (.dft, .xml) or an equipment sheet (.xlsx, .csv). NAME picks a model, a top "
        "gate or a worksheet; without it, a Python file's model is its `model` variable, or its only top-level "
        "component.",
        show_default=False,
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="PATH=VALUE", help="Give a parameter a number or a law. May be repeated."),
]
Reading = Annotated[
    list[str] | None,
    Option(
        "--read",
        metavar="KEY=VALUE",
        help="How to read a tree or a sheet: crews, dialect, mission_time, decimal or encoding. May be repeated.",
    ),
]
Measures = Annotated[
    list[str] | None,
    Option("--measure", "-m", metavar="NAME", help="A measure, such as reliability or mttf. May be repeated."),
]
Until = Annotated[float | None, Option(metavar="T", help="The last time.")]
Rtol = Annotated[
    float | None, Option(metavar="X", help="The relative error to reach: by default 1e-4, or 1% by simulation.")
]
TimeLimit = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Stop after this long, with the best figures so far: by default 60. inf for none."),
]
Outputs = Annotated[
    list[Path] | None,
    Option("--output", "-o", metavar="FILE", help="Write .csv, .json, .png, .svg or .pdf. May be repeated."),
]
MethodName = Annotated[
    str | None,
    Option(
        "--method",
        metavar="METHOD",
        help="finite-volume, monte-carlo, semi-markov, characteristics or implicit; or with its keywords, as "
        '"SemiMarkov(step=0.5)". '
        "By default, each independent part gets the engine that suits it.",
        rich_help_panel=_METHOD,
    ),
]
Histories = Annotated[float | None, Option(metavar="N", help="Simulate this many histories.", rich_help_panel=_METHOD)]
Seed = Annotated[int | None, Option(metavar="N", help="Simulate from this seed.", rich_help_panel=_METHOD)]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Simulate or sweep on the Dask cluster at this address.", rich_help_panel=_METHOD),
]
Check = Annotated[
    bool,
    Option(
        "--check", metavar=" ", help="Also simulate, and say whether the two engines agree.", rich_help_panel=_METHOD
    ),
]
