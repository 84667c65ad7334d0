import errno
import os
from pathlib import Path

import pytest

import pdmpdsl


@pytest.mark.parametrize(
    ("old", "new", "message", "line"),
    [
        ("rate=wear", "rate=wear +", "SyntaxError", 7),
        ("rate=wear", "rate=waer", "NameError: name 'waer'", 7),
        ("rate=wear", "rat=wear", "Did you mean 'rate'", 7),
        ("rate=wear", "rate=-wear", "Fan.fail: the rate must be", 7),
        ("rate=wear", "rate=lambda self: 1 / 0", "ZeroDivisionError", 7),
        ("mean=2.5", "mean=-1", "must be positive", 5),
        ("from pdmpdsl", "from nowhere_at_all", "ModuleNotFoundError", 1),
        ("Parameter(0.1)", "__import__('sys').exit(0)", "calls exit()", 4),
        ("Parameter(0.1)", "__import__('json').loads('[bold]')", "JSONDecodeError", 4),
    ],
)
def test_a_mistake_points_to_its_line(run, fan, old, new, message, line):
    text = Path(fan).read_text().replace(old, new)
    Path(fan).write_text(text)
    outcome = run("steady", fan)
    assert outcome.exit_code == 1 and not outcome.stdout
    assert message in outcome.stderr and "Traceback" not in outcome.stderr
    assert f"fan.py:{line}\n" in outcome.stderr and text.splitlines()[line - 1].strip() in outcome.stderr


def test_a_mistake_in_a_neighbour_points_there(run, write):
    write("broken_neighbour.py", "x = 0\ny = 1 / x\n")
    assert "broken_neighbour.py:2" in run("steady", write("plant.py", "import broken_neighbour\n")).stderr


def test_an_undeclared_code_page_is_not_guessed(run, fan):
    Path(fan).write_bytes(Path(fan).read_bytes() + "# été\n".encode("cp1252"))
    outcome = run("steady", fan)
    assert outcome.exit_code == 1 and "Save it as UTF-8" in outcome.stderr and "fan.py:9" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("steady missing.py", "cannot read 'missing.py'"),
        ("steady .", "cannot read '.'"),
        ("steady fan.py --set waer=1", "Did you mean 'wear'"),
        ("steady fan.py --set wear=-1", "with --set: Fan.fail"),
        ("steady fan.py -m mtff", "Did you mean 'mttf'"),
        ("steady fan.py --rtol 2", "rtol must be"),
        ("steady fan.py -o out.xlsx", ".csv, .json, .png"),
        ("steady fan.py -o nowhere/out.csv", "no folder 'nowhere'"),
        ("steady fan.py --method finite-volume --seed 1", "--seed is for simulation"),
        ("steady fan.py --method MonteCarlo(history=1)", "Its keywords are histories"),
        ("solve fan.py --until -1", "--until must be"),
        ("solve fan.py --until nan", "--until must be"),
        ("solve fan.py --until 1 --points 1", "--points needs"),
        ("solve fan.py --until 1 -m mttf", "pdmpdsl steady"),
        ("diagram fan.py --view blocks", "no blocks to draw"),
        ("report fan.py -o out.pdf", ".html"),
    ],
)
def test_a_wrong_argument_is_named(run, fan, arguments, message):
    outcome = run(*arguments.split())
    assert outcome.exit_code == 1 and message in outcome.stderr and "-->" not in outcome.stderr
    assert os.listdir() == [fan]


def test_wrong_usage_exits_with_two(run, fan):
    assert run("solve", fan).exit_code == run("steady", fan, "--untl", 3).exit_code == 2


def test_ctrl_c_leaves_the_output_whole(run, fan, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(pdmpdsl, "solve", interrupted)
    Path("out.csv").write_text("old")
    outcome = run("solve", fan, "--until", 1, "-o", "out.csv")
    assert (outcome.exit_code, outcome.stderr.strip(), Path("out.csv").read_text()) == (130, "Interrupted.", "old")


def test_the_traceback_is_there_on_request(run, write):
    with pytest.raises(ZeroDivisionError):
        run("--traceback", "steady", write("plant.py", "1 / 0"))


def test_a_full_disk_is_named_and_leaves_no_file(run, fan, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = run("new", "fresh.py")
    assert result.exit_code == 1 and "No space left" in result.stderr and os.listdir() == [fan]
    monkeypatch.setattr(pdmpdsl, "steady_state", full)
    result = run("steady", fan)
    assert result.exit_code == 1 and "no room" in result.stderr and "a fault in pdmpdsl" not in result.stderr


@pytest.mark.parametrize("command", ["steady", "explain", "report"])
def test_the_time_limit_reaches_each_command(run, fan, command):
    result = run(command, fan, "--time-limit", -1)
    assert result.exit_code == 1 and "--time-limit must be a positive number" in result.stderr
