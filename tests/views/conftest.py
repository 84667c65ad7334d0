import matplotlib
import pytest

from pdmpdsl import Component, Mode, Probability

matplotlib.use("agg")


@pytest.fixture(scope="session")
def hostile():
    """Text that means something in HTML, DOT, Mermaid, matplotlib and spreadsheets."""
    return "=<script>alert('x')</script>\"{a}\"\\N&amp;$\\b$]]>#1"


@pytest.fixture(scope="session")
def hostile_model(hostile):
    class Part(Component):
        up, down = Mode(initial=True), Mode()
        fail = up.to(down, rate=0.1)
        repair = down.to(up, rate=2)

    class Whole(Component):
        parts = {hostile: Part(), "plain": Part()}
        up = parts[hostile].up | parts["plain"].up
        idle = {hostile: Probability(parts[hostile].down)}

    for kind in (Part, Whole):
        kind.__name__ = kind.__doc__ = hostile
    return Whole()
