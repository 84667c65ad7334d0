import sys
import textwrap
from pathlib import Path

import pytest
from typer.testing import CliRunner

from pdmpdsl.cli.commands import app


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def run():
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def write():
    def write_model(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(textwrap.dedent(text).lstrip(), encoding="utf-8")
        return name

    return write_model


@pytest.fixture
def fan(write):
    """A unit whose unavailability is 0.2 (1 - exp(-t / 2))."""
    return write(
        "fan.py",
        """
        from pdmpdsl import Component, Exponential, Mode, Parameter

        class Fan(Component):
            wear = Parameter(0.1)
            mending = Parameter(Exponential(mean=2.5))
            up, down = Mode(initial=True), Mode()
            fail = up.to(down, rate=wear)
            repair = down.to(up, after=mending)
        """,
    )
