"""`export`: a model as a file for other tools."""

from __future__ import annotations

from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.arguments import is_number
from pdmpdsl.errors import ArgumentError
from pdmpdsl.formats.jani import jani_text
from pdmpdsl.formats.open_psa_writer import open_psa_text
from pdmpdsl.language.component import Component
from pdmpdsl.views.files import FilePath, checked_format, write_file

FORMATS = ("xml", "jani")


@deeply
def export(model: Component, path: FilePath, *, until: float | None = None) -> None:
    """Write the model for another tool. What the format cannot hold is an error, and no file is then written.

    Args:
        model: For Open-PSA, a static fault tree or blocks, with independent parts. For JANI, any Markov model.
        path: The file: .xml for Open-PSA, or .jani.
        until: For JANI, the time of the property `unreliability`, which is left out otherwise.

    >>> import pathlib, tempfile
    >>> pair = Parallel({name: BasicEvent(probability=0.1) for name in ("left", "right")})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(pair, file := pathlib.Path(folder, "pair.xml"))
    ...     minimal_cut_sets(load(file))
    [('parts[left]', 'parts[right]')]
    """
    suffix = checked_format(path, FORMATS, "a model")
    if until is not None and suffix != "jani":
        raise ArgumentError(
            "until= is for JANI. In Open-PSA the other tool is given the mission time, so leave it out."
        )
    if until is not None and not (is_number(until) and until >= 0):
        raise ArgumentError(f"until must be a finite time, zero or more, but is {until!r}. Correct it.")
    text = jani_text(model, None if until is None else float(until)) if suffix == "jani" else open_psa_text(model)
    write_file(path, text)
