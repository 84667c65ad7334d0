"""Fault trees from the file to the figure, beside Storm and SCRAM where they are installed.

    python -m benchmarks.fault_trees FOLDER [--only PATTERN] [--limit SECONDS]

The folder holds the trees and an `index.csv`, with the columns `file` (several are joined by " + "), `measure`
(`unreliability`, `top_probability`, `steady_unavailability` or `mttf`), `time_or_constants` (the time) and `reference`.
Each tool runs each tree in a process of its own, and is timed in CPU seconds. For pdmpdsl and Storm that leaves out
starting Python and importing; for SCRAM it is the whole command.
"""

from __future__ import annotations

import argparse
import csv
import math
import multiprocessing
import os
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Row, duration, table
from pdmpdsl import load, minimal_cut_sets, solve, steady_state

TITLE = "Fault trees"
_MEASURES = {"top_probability": "unavailability", "steady_unavailability": "unavailability"}
_DIGITS_PUBLISHED = 5e-5
"""References are printed to five or six digits."""
_PATIENCE, _OWN_PATIENCE = 15.0, 90.0
"""The wall seconds that a peer gets for one tree, and those after which pdmpdsl counts as having failed."""
_WARM_UP = 'toplevel "t"; "t" and "s" "c"; "s" wsp "a" "b"; ' + "".join(f'"{n}" lambda=1 dorm=0;' for n in "abc")


class Tree(NamedTuple):
    paths: list[Path]
    measure: str
    time: float | None
    reference: float | None


class Run(NamedTuple):
    seconds: float
    value: float
    error: float = 0.0
    note: str = ""


def _ours(tree: Tree) -> Run:
    name, start = _MEASURES.get(tree.measure, tree.measure), time.process_time()
    model = load(tree.paths)
    result = steady_state(model, [name]) if tree.time is None else solve(model, tree.time, [name])
    value, error = (float(np.ravel(each[name])[0]) for each in (result, result.error))
    return Run(time.process_time() - start, value, error, "simulated" * result.statistical)


def _storm(tree: Tree) -> Run:
    import stormpy
    import stormpy.dft

    question = 'Tmin=? [F "failed"]' if tree.measure == "mttf" else f'Pmin=? [F<={tree.time} "failed"]'
    start, environment = time.process_time(), stormpy.dft.DftEnvironment()
    environment.analysis_environment.use_modularisation = tree.measure != "mttf"  # for which it is refused
    prepared = stormpy.dft.prepare_for_analysis(stormpy.dft.load_dft_galileo_file(str(tree.paths[0])))
    [value] = stormpy.dft.analyze_dft(prepared, stormpy.parse_properties(question), environment=environment)
    return Run(time.process_time() - start, value)


def _scram(tree: Tree, limit: float, options: tuple[str, ...] = ("--probability", "true", "-l", "1")) -> Run | None:
    command = ["scram", "--bdd", *options, "--mission-time", str(tree.time), *map(str, tree.paths)]
    before = sum(os.times()[2:4])
    try:
        report = subprocess.run(command, capture_output=True, text=True, timeout=limit, check=True).stdout
    except subprocess.SubprocessError:
        return None
    found = re.search(r'<sum-of-products[^>]* probability="([^"]+)"', report)
    return Run(sum(os.times()[2:4]) - before, float(found[1]) if found else math.nan)


def _serve(tool: Callable[[Tree], Run], pipe) -> None:
    warnings.simplefilter("ignore")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm prints its warnings
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "first.dft")).write_text(_WARM_UP.replace(";", ";\n"))
        tool(Tree([path], "unreliability", 1.0, None))
    pipe.send(None)
    while True:
        tree = pipe.recv()
        try:
            pipe.send(tool(tree))
        except Exception:  # a refusal counts as no answer, whichever tool it comes from
            pipe.send(None)


class _Worker:
    """Runs a tool in another process, which is started again after it overruns or crashes."""

    def __init__(self, tool: Callable[[Tree], Run]) -> None:
        self._tool, self._process = tool, None

    def __call__(self, tree: Tree, limit: float) -> Run | None:
        if self._process is None:
            self._pipe, theirs = multiprocessing.Pipe()
            self._process = multiprocessing.get_context("spawn").Process(target=_serve, args=(self._tool, theirs))
            self._process.start()
            theirs.close()
            self._pipe.recv()
        self._pipe.send(tree)
        try:
            if self._pipe.poll(limit):
                return self._pipe.recv()
        except EOFError:
            pass
        self.close()
        return None

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._process = None


def _trees(folder: Path, only: str) -> Iterator[Tree]:
    with open(folder / "index.csv", encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if re.search(only, row["file"]):
                numbers = [float(row[key]) if row[key] else None for key in ("time_or_constants", "reference")]
                yield Tree([folder / each for each in row["file"].split(" + ")], row["measure"], *numbers)


def _agrees(run: Run | None, reference: float) -> bool:
    return run is not None and abs(run.value - reference) <= 1.5 * run.error + _DIGITS_PUBLISHED * reference


def _summary(form: str, peer: str, runs: list[tuple[Tree, Run | None, Run | None]], limit: float) -> Iterator[Row]:
    solved = [ours for _, ours, _ in runs if ours]
    checked = [(tree, ours) for tree, ours, _ in runs if tree.reference is not None]
    others = [tree.paths[0].stem for tree, ours in checked if not _agrees(ours, tree.reference)]
    simulated, by_peer = sum(bool(each.note) for each in solved), sum(theirs is not None for *_, theirs in runs)
    yield Row(
        f"{len(runs)} {form} trees",
        f"{len(solved)} solved, {simulated} of them by simulation",
        ratio=f"{peer} solves {by_peer}, given {limit:g} s for each" if by_peer else "",
        accuracy=f"{len(checked) - len(others)} of {len(checked)} references met"
        + f"; not {', '.join(others)}" * bool(others),
    )
    if both := [(ours.seconds, theirs.seconds) for _, ours, theirs in runs if ours and theirs]:
        own, peers = (sum(each) for each in zip(*both, strict=True))
        yield Row(
            f"The {len(both)} that {peer} solves too, in all",
            f"{duration(own)}; the longest {duration(max(each for each, _ in both))}",
            ratio=f"{own / peers:.2g} × {peer} ({duration(peers)})",
        )


def _cut_sets(tree: Tree, limit: float) -> Row:
    start = time.process_time()
    count = len(minimal_cut_sets(load(tree.paths)))
    seconds, theirs = time.process_time() - start, shutil.which("scram") and _scram(tree, limit, ())
    ratio = f"{seconds / theirs.seconds:.2g} × SCRAM" if theirs else ""
    return Row(f"Listing the {count:,} minimal cut sets of {tree.paths[0].stem}", duration(seconds), ratio=ratio)


def run(folder: Path | None = None, only: str = "", limit: float = _PATIENCE, is_verbose: bool = False) -> list[Row]:
    """The rows for the trees in the folder, which by default the variable FAULT_TREES names. With none, no rows."""
    if not (folder := folder or os.environ.get("FAULT_TREES")):
        return []
    trees, ours, storm = list(_trees(Path(folder), only)), _Worker(_ours), _Worker(_storm)
    peers = {".dft": find_spec("stormpy") and storm, ".xml": shutil.which("scram") and _scram}
    runs: dict[str, list[tuple[Tree, Run | None, Run | None]]] = {".dft": [], ".xml": []}
    try:
        for tree in trees:
            peer = peers[suffix := tree.paths[0].suffix]
            pair = ours(tree, _OWN_PATIENCE), peer(tree, limit) if peer else None
            runs[suffix].append((tree, *pair))
            if is_verbose:
                shown = [f"{each.value:.7g} in {duration(each.seconds)} {each.note}" if each else "-" for each in pair]
                print(f"{tree.paths[0].name:28} {tree.reference or '-':<24} {shown[0]:40} {shown[1]}", flush=True)
    finally:
        ours.close()
        storm.close()
    forms = {".dft": ("Galileo", "Storm"), ".xml": ("Open-PSA", "SCRAM")}
    rows = [row for suffix, found in runs.items() if found for row in _summary(*forms[suffix], found, limit)]
    return rows + [_cut_sets(tree, limit) for tree in trees if tree.paths[0].stem == "aralia_baobab1"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression for the names of the files")
    parser.add_argument("--limit", type=float, default=_PATIENCE, help="the wall seconds that a peer gets for one tree")
    given = parser.parse_args()
    print(table(run(given.folder, given.only, given.limit, is_verbose=True)))
