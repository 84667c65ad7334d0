import csv
import json
import math
import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

import pdmpdsl
from pdmpdsl.cli import terminal
from pdmpdsl.core.progress import report
from pdmpdsl.planner.choice import Planner


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_solve_prints_a_table_and_writes_every_format(run, fan):
    outcome = run(
        "solve", fan, "--until", 10, "--rtol", 1e-7, *["-o", "u.csv", "-o", "u.json", "-o", "u.png", "-o", "u.svg"]
    )
    assert outcome.exit_code == 0 and "Showing 11 of 101 rows" in outcome.stdout
    value, error = re.search(r"^ +10 .*? ± \S+ +(\S+) +± (\S+)", outcome.stdout, re.MULTILINE).groups()
    assert abs(float(value) - 0.2 * (1 - math.exp(-5))) <= float(error) < 1e-7
    for row in rows("u.csv"):
        assert float(row["unavailability"]) == pytest.approx(0.2 * (1 - math.exp(-float(row["time"]) / 2)), abs=2e-8)
    assert [row["time"] for row in json.loads(Path("u.json").read_text())["rows"]] == [step / 10 for step in range(101)]
    assert Path("u.png").read_bytes().startswith(b"\x89PNG") and "<svg" in Path("u.svg").read_text("utf-8")


def test_chosen_times(run, fan):
    run("solve", fan, "--until", 2, "--points", 3, "--at", 0.5, "-m", "reliability", "-o", "r.csv")
    found = {float(row["time"]): float(row["reliability"]) for row in rows("r.csv")}
    assert found == pytest.approx({t: math.exp(-t / 10) for t in (0, 0.5, 1, 2)}, rel=1e-4)


def test_steady_with_settings(run, fan):
    settings = ["--set", "wear=1/4", "--set", "mending=Weibull(shape=3, mean=1)"]
    assert run("steady", fan, "-m", "mttf", "-m", "unavailability", *settings, "-o", "s.csv").exit_code == 0
    found = {row["measure"]: float(row["value"]) for row in rows("s.csv")}
    assert found == pytest.approx({"mttf": 4, "unavailability": 0.2}, rel=1e-4)


def test_a_missed_tolerance_is_a_notice_and_an_exit_code(run, fan):
    arguments = ["--set", "mending=Weibull(shape=3, mean=1)", "--method", "FiniteVolume(time_limit=1e-3)"]
    outcome = run("solve", fan, "--until", 9, "--rtol", 1e-14, *arguments, "-o", "u.json")
    assert outcome.exit_code == 3 and "Warning: Fan: rtol=1e-14 was not reached" in outcome.stderr
    assert "Not converged" in outcome.stdout and json.loads(Path("u.json").read_text())["converged"] is False


def test_a_seed_chooses_the_simulator_and_fixes_its_result(run, fan):
    first, second = (run("solve", fan, "--at", 3, "--histories", "1e4", "--seed", 5) for _ in range(2))
    assert first.exit_code == 0 and first.stdout == second.stdout
    assert "by MonteCarlo(histories=10000, seed=5)" in first.stdout


def test_check_says_whether_the_engines_agree(run, fan, monkeypatch):
    arguments = ("solve", fan, "--until", 5, "--check", "--histories", 20_000, "--seed", 1, "-o", "u.json")
    outcome = run(*arguments)
    assert outcome.exit_code == 0 and "The engines agree." in outcome.stdout
    honest = Planner._solve

    def faulty(method, request):
        solution = honest(method, request)
        return replace(solution, estimates={n: replace(e, value=0.9 * e.value) for n, e in solution.estimates.items()})

    monkeypatch.setattr(Planner, "_solve", faulty)
    outcome = run(*arguments)
    assert outcome.exit_code == 4 and "DISAGREE" in outcome.stdout
    assert json.loads(Path("u.json").read_text())["check"]["agree"] is False


def test_a_sweep_keeps_the_points_that_did_not_fail(run, fan):
    outcome = run(
        "sweep", fan, "--vary", "wear=-1,0.1,0.4", "--vary", "mending.mean=1:2:2", "-o", "s.csv", "-o", "s.svg"
    )
    assert outcome.exit_code == 3 and "2 of 6 points failed" in outcome.stderr and Path("s.svg").exists()
    table = rows("s.csv")
    assert all("zero or more" in row["failure"] and not row["unavailability"] for row in table[:2])
    assert [float(row["unavailability"]) for row in table[2:]] == pytest.approx([1 / 11, 1 / 6, 2 / 7, 4 / 9], rel=1e-4)


def test_a_sweep_and_a_simulation_run_on_a_dask_cluster(run, fan):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        worker, place = cluster.workers[0], ("--scheduler", cluster.scheduler_address)
        assert run("sweep", fan, "--vary", "wear=0.1,0.4", "--until", 99, *place, "-o", "s.csv").exit_code == 0
        assert worker.state.executed_count == 2
        simulate = ("solve", fan, "--at", 3, "--histories", 1000, "--seed", 5)
        assert run(*simulate, *place).stdout == run(*simulate).stdout
        assert worker.state.executed_count > 2
    assert [float(row["unavailability"]) for row in rows("s.csv")] == pytest.approx([0.2, 0.5], rel=1e-4)


def test_explain_diagram_and_report(run, fan):
    assert re.search(r"modes +2\b", run("explain", fan).stdout)
    assert run("diagram", fan).stderr == "Wrote fan.svg\n"
    run("diagram", fan, "--set", "wear=7", "--view", "components", "-o", "fan.mmd")
    assert "rate 7" in Path("fan.mmd").read_text("utf-8")
    assert run("report", fan, "--until", 8, "--title", "Roof fan", "--no-ranking").exit_code == 0
    page = Path("fan.html").read_text("utf-8")
    assert "<h1>Roof fan</h1>" in page and "Over time" in page and ">8<" in page and "elasticity" not in page


def test_new_writes_a_model_that_solves_and_never_overwrites(run):
    assert run("new", "my plant").exit_code == 0
    assert "on_spare" in run("steady", "my plant.py").stdout
    Path("my plant.py").write_text("mine")
    outcome = run("new", "my plant.py")
    assert (outcome.exit_code, Path("my plant.py").read_text()) == (1, "mine") and "already exists" in outcome.stderr


def test_a_cold_solve_loads_no_heavy_library_and_survives_an_ascii_terminal(fan):
    Path("models").mkdir()
    Path(fan).rename("models/queue.py")  # the name of a standard module
    command = [sys.executable, "-X", "importtime", "-m", "pdmpdsl", "solve", "models/queue.py", "--until", "10"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": str(Path(pdmpdsl.__path__[0]).parent)}
    outcome = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert "0.1986" in outcome.stdout
    loaded = {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}
    assert not loaded & {"sympy", "networkx", "numba", "matplotlib", "pandas", "scipy.stats"}


def test_a_narrow_terminal_cuts_no_figure(run, fan, monkeypatch):
    arguments = (
        "solve",
        fan,
        "--at",
        1,
        *["-m", "availability", "-m", "unavailability", "-m", "reliability", "-m", "failure_frequency"],
    )
    figures = re.findall(r"\S+ ± \S+", run(*arguments).stdout)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "45")
    narrow = re.sub(r"\x1b\[[0-9;]*m", "", run(*arguments).stdout)
    assert len(figures) == 4 and re.findall(r"\S+ ± \S+", narrow) == figures and narrow.count("time") > 1


def test_the_progress_bar_shows_long_work_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0)
    shown = ""
    with terminal.progress_bar("solving"):
        report("mesh [3]", 0.4)
        for _ in range(1000):
            if "40%" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "mesh [3]" in shown and "40%" in shown
