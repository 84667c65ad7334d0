from pathlib import Path

import pytest

import models
from pdmpdsl import ArgumentError
from pdmpdsl.cli.loading import load
from pdmpdsl.cli.values import parse_grid, parse_method, parse_settings
from pdmpdsl.process.flattening.flatten import flatten

HEAD = "from pdmpdsl import Component, Mode, Parameter, Parallel, Series, Unit\n"
PART = "class Part(Component):\n    up = Mode(initial=True)\n"


def name_of(target):
    return type(load(target).model).__name__


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (PART, "Part"),
        (PART + "class Plant(Component):\n    a = Part()\n", "Plant"),
        (PART + "class Plant(Component):\n    def __init__(self):\n        self.all = [Part(), Part()]\n", "Plant"),
        (PART + "a, b = Part(), Part()\nplant = Series([a, Parallel([b, Part()])])\nalias = plant\n", "Series"),
        (PART + "class Other(Part):\n    pass\nmodel = Part()\n", "Part"),
        (PART + "def model():\n    return Parallel([Part()])\n", "Parallel"),
        (PART + "    rate = Parameter()\nclass Full(Part):\n    rate = 2\n", "Full"),
        (PART + "if __name__ == '__main__':\n    raise SystemExit\n", "Part"),
    ],
)
def test_the_files_model(write, body, expected):
    assert name_of(write("plant.py", HEAD + body)) == expected


def test_several_models_are_never_guessed_between(write):
    write("two.py", HEAD + PART + "class Better(Part):\n    pass\n")
    with pytest.raises(ArgumentError, match=r"several models: Part, Better.*two.py:Better"):
        load("two.py")
    assert name_of("two.py:Better") == "Better"
    with pytest.raises(ArgumentError, match="Did you mean 'Better'"):
        load("two.py:better")


def test_imported_components_are_not_the_files_own(write):
    write("a b/neighbour_parts.py", HEAD + PART + "example = Part()\n")
    write("a b/only.py", "from neighbour_parts import *\n")
    write("a b/own.py", "from neighbour_parts import *\nclass Own(Part):\n    pass\n")
    assert name_of("a b/own.py") == "Own"
    with pytest.raises(ArgumentError, match="no model of its own"):
        load("a b/only.py")


def test_a_file_imports_its_own_package(write):
    for name in ("site_models/__init__.py", "site_models/north/__init__.py"):
        write(f"project/{name}", "")
    write("project/site_models/parts.py", HEAD + PART)
    text = "from site_models import parts\nfrom ..parts import Part\nassert Part is parts.Part\nmodel = Part()\n"
    assert name_of(write("project/site_models/north/plant.py", text)) == "Part"
    assert name_of(f"{Path(models.__file__).parent / 'gas_plant_cases.py'}:case_3") == "InstantRefill"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(encoding, newline):
    text = "# coding: cp1252\n" * (encoding == "cp1252") + HEAD + PART.replace("Part", "Génératrice")
    Path("modèle n°1.py").write_text(text, encoding=encoding, newline=newline)
    assert name_of("modèle n°1.py") == name_of("modèle n°1.py:Génératrice") == "Génératrice"


def test_settings_take_numbers_arithmetic_and_laws(fan):
    model = load(fan, ["wear = 1/8", "mending=Weibull(shape=2, mean=2**3)", "mending.shape=3"]).model
    assert flatten(model).numbers == {"wear": 0.125, "mending.shape": 3, "mending.mean": 8}


@pytest.mark.parametrize(
    "text",
    ["x=open('ran', 'w')", "x=__import__('os').mkdir('ran')", "x=Weibull(**{'shape': 1})", "x=9**9**9", "x=1/0"]
    + ["x=0,5", "x=", "x", "=1", "x='1'", "x=nan", "x=1j", "x=(-1)**0.5", "x=LogNormal(2, 0.8)"],
)
def test_other_text_is_refused_and_never_run(text):
    with pytest.raises(ArgumentError, match="^--set"):
        parse_settings([text])
    assert not Path("ran").exists()


def test_grids():
    grid = parse_grid(["a=1,2.5", "b=0:1:3", "c=1e-3:10:5:log", "d=Exponential(mean=1), Weibull(shape=2, mean=3)"])
    assert [grid[path] for path in "abc"] == [[1, 2.5], [0, 0.5, 1], [0.001, 0.01, 0.1, 1, 10]]
    assert [law.mean() for law in grid["d"]] == pytest.approx([1, 3])
    for wrong in (["a=0:1"], ["a=0:1:1"], ["a=0:1:2.5"], ["a=0:1:3:log"], ["a=[]"], ["a=1", "a=2"]):
        with pytest.raises(ArgumentError, match="^--vary"):
            parse_grid(wrong)


def test_methods():
    assert parse_method("monte-carlo") == ("MonteCarlo", {})
    assert (
        parse_method("SemiMarkov(step=1/4)") == parse_method("semi-markov(step=0.25)") == ("SemiMarkov", {"step": 0.25})
    )
    for wrong in ("montecarl", "Implicit(3)", "Implicit(step=print(1))", "Implicit().x"):
        with pytest.raises(ArgumentError, match="^--method"):
            parse_method(wrong)
