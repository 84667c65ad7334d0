"""A picture of a model, in any of its formats."""

from __future__ import annotations

from pdmpdsl.views.dot import to_dot
from pdmpdsl.views.files import FilePath, checked_format, write_file
from pdmpdsl.views.graphviz import draw
from pdmpdsl.views.mermaid import to_mermaid
from pdmpdsl.views.sketch import Sketch

FORMATS = ("svg", "png", "pdf", "dot", "gv", "mmd", "mermaid")


class Diagram:
    """Shows itself in a notebook; `save` writes it to a file."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch

    def save(self, path: FilePath) -> None:
        """Write SVG, PNG, PDF, DOT (.dot, .gv) or Mermaid (.mmd, .mermaid), as the suffix says."""
        suffix = checked_format(path, FORMATS, "a diagram")
        if suffix in ("svg", "png", "pdf"):
            write_file(path, self._picture(suffix))
        else:
            write_file(path, self.to_dot() if suffix in ("dot", "gv") else self.to_mermaid())

    def to_svg(self) -> str:
        return self._picture("svg").decode()

    def to_dot(self) -> str:
        return to_dot(self._sketch)

    def to_mermaid(self) -> str:
        return to_mermaid(self._sketch)

    def _picture(self, picture_format: str) -> bytes:
        return draw(to_dot(self._sketch, labels_on_edges=True), picture_format)

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def __repr__(self) -> str:
        return f"<Diagram of {self._sketch.title}: write it to a file with .save('diagram.svg')>"
