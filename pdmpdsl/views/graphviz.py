"""Draws DOT text with the Graphviz inside the pygraphviz wheel.

It runs in a child process: fonts can only be chosen through the environment before Graphviz loads, and a long layout
can then be interrupted.
"""

from __future__ import annotations

import html
import os
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from pdmpdsl.errors import PdmpError
from pdmpdsl.views.dot import FONT

_DRAW = """
import sys
sys.path[:0] = sys.argv[3:]
import pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
if sys.argv[2] == "png":
    graph.layout("dot")
    width, height = map(float, graph.graph_attr["bb"].split(",")[2:])
    graph.graph_attr["dpi"] = min(192, 72 * 8000 / max(width, height, 1))
graph.draw(sys.argv[1], format=sys.argv[2], prog="dot")
"""

# The system's fonts, if any, still serve for scripts that DejaVu lacks. Unhinted text is as wide at any scale.
_FONT_SETTINGS = """<fontconfig><dir>{fonts}</dir><cachedir>{cache}</cachedir>
<include ignore_missing="yes">/etc/fonts/fonts.conf</include>
<match target="font"><edit name="hinting" mode="assign"><bool>false</bool></edit></match></fontconfig>"""


def draw(dot: str, picture_format: str) -> bytes:
    """The picture, as "svg", "png" or "pdf"."""
    try:
        content = _drawn(dot, picture_format)
    except OSError as error:
        raise PdmpError(
            f"Graphviz could not draw the diagram ({error.strerror}). Check that the temporary folder has room, or "
            "save the diagram as .dot or .mmd."
        ) from None
    return _tidied(content.decode()).encode() if picture_format == "svg" else content


def _drawn(dot: str, picture_format: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        settings, picture = Path(scratch, "fonts.conf"), Path(scratch, "picture")
        fonts = _package_folder("matplotlib") / "mpl-data" / "fonts" / "ttf"
        settings.write_text(_FONT_SETTINGS.format(fonts=html.escape(str(fonts)), cache=html.escape(scratch)), "utf-8")
        command = [
            sys.executable,
            "-I",
            "-S",
            "-c",
            _DRAW,
            picture,
            picture_format,
            _package_folder("pygraphviz").parent,
        ]
        environment = os.environ | {"FONTCONFIG_FILE": str(settings)}
        run = subprocess.run(list(map(str, command)), input=dot.encode(), capture_output=True, env=environment)
        if run.returncode or not picture.exists():
            reason = (run.stderr.decode(errors="replace").strip() or f"exit code {run.returncode}").splitlines()[-1]
            raise PdmpError(f"Graphviz could not draw the diagram ({reason}). Save it as .dot or .mmd instead.")
        return picture.read_bytes()


def _package_folder(name: str) -> Path:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise PdmpError(f"drawing a diagram needs {name}, which is missing. Install it with pip.")
    return Path(spec.origin).parent


def _tidied(svg: str) -> str:
    """SVG that can stand in a page beside others, and falls back on a font as wide as the one that was measured."""
    svg = re.sub(r"<!--.*?-->\n?|<title>.*?</title>\n?", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    return svg.replace(f'font-family="{FONT}"', f'font-family="{FONT},Verdana,sans-serif"')
