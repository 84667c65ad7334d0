"""The commands on data files."""

import json
import math
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pdmpdsl.cli.commands import app

TREE = "toplevel t; t or u c; u csp a b; a lambda=1; b lambda=1; c prob=0.1;"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tree.dft").write_text(TREE)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False)


def figure(name="unavailability"):
    text = Path("out.csv").read_text().splitlines()
    return float(dict(zip(text[0].split(","), text[-1].split(","), strict=True))[name])


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_the_starter_sheet_is_solved_and_never_overwritten(run, suffix):
    assert run(f"new plant.{suffix}").exit_code == 0
    assert run(f"steady plant.{suffix} -m unavailability -o out.csv").exit_code == 0
    train = 1 - 6000 / 6036 * 25000 / 25072
    exact = 1 - 40000 / 40006 * (1 - (12 / 9012) ** 2) * (1 - 3 * train**2 + 2 * train**3)
    assert figure("value") == pytest.approx(exact, rel=1e-4)
    assert "already exists" in run(f"new plant.{suffix}").output


def test_options_for_reading_and_parameters(run):
    assert run("solve tree.dft --at 1 --read dialect=dftcalc --set parts.c.probability=0 -o out.csv").exit_code == 0
    assert figure() == pytest.approx(1 - 2 / math.e)
    Path("pair.csv").write_text("name,count,needed,mttf,mttr\npump,2,1,4,1")
    for option in ("--set", "--read"):
        run(f"steady pair.csv {option} crews=1 -m unavailability -o out.csv")
        assert figure("value") == pytest.approx(2 / 26)
    assert "Did you mean 'dialect'" in run("steady tree.dft --read dialet=storm").output


def test_export_cuts_and_several_files(run):
    Path("static.dft").write_text(TREE.replace("csp", "and"))
    assert run("export static.dft -o static.xml").exit_code == 0
    head, data = Path("static.xml").read_text().split("<model-data>")
    Path("a.xml").write_text(head + "</opsa-mef>")
    Path("b.xml").write_text("<opsa-mef><model-data>" + data)
    assert run("cuts a.xml+b.xml:u --at 1 -o out.json").exit_code == 0
    assert '"a, b"' in json.dumps(json.loads(Path("out.json").read_text()))


def test_a_tree_is_drawn_and_reported(run):
    assert run("diagram tree.dft").exit_code == 0 and ">SPARE<" in Path("tree.svg").read_text("utf-8")
    assert run("report tree.dft --until 1").exit_code == 0
    assert all(each in Path("tree.html").read_text("utf-8") for each in (">SPARE<", "Minimal cut sets"))


def test_an_error_shows_the_line(run):
    Path("bad.dft").write_text("toplevel t;\nt nand a b;")
    result = run("solve bad.dft --until 1")
    assert result.exit_code == 1 and "bad.dft:2" in result.output and "t nand a b;" in result.output
