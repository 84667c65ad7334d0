"""Errors and warnings as short notices that point into the user's file, and the exit codes."""

from __future__ import annotations

import errno
import os
import re
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

import typer

import pdmpdsl
from pdmpdsl.cli.terminal import notify
from pdmpdsl.errors import ConvergenceWarning, PdmpError, Source
from pdmpdsl.views.sketch import printable

# The library's advice, respelt for someone who types options.
_RESPELLINGS = {
    r"steady_state\(model, measures=\['([^']*)'\]\)": r"`pdmpdsl steady FILE -m \1`",
    r"\bsteady_state\(\)": "`pdmpdsl steady`",
    r"\bpass time_limit=None": "pass --time-limit inf",
    r"(?<!\()\btime_limit\b(?!=)": "--time-limit",
    r"\bsolve\(\)": "`pdmpdsl solve`",
    r"\bmethod=MonteCarlo\(\)": "--method monte-carlo",
    r"\bstate_diagram\(\)": "another --view",
    r"or raise max_modes\.": "or raise --max-modes.",
    r', or pass measures=\{"name": Probability\(...\)\}': " in the model's class",
}
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


class Exit(IntEnum):
    ERROR = 1
    INCOMPLETE = 3
    DISAGREEMENT = 4
    INTERRUPTED = 130


@contextmanager
def plain_failures(show_traceback: bool = False) -> Iterator[None]:
    """Run a command. Warnings are shown after its output, where they are seen."""
    code = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pdmpdsl.PdmpWarning)
        try:
            yield
        except typer.Exit as stop:
            code = stop.exit_code
        except BrokenPipeError:
            raise
        except KeyboardInterrupt:
            notify("Interrupted.", "")
            code = Exit.INTERRUPTED
        except Exception as error:
            if show_traceback:
                raise
            _report(error)
            code = Exit.ERROR
    for message in dict.fromkeys(str(each.message) for each in caught):
        notify("Warning:", _respelt(message))
    missed = any(issubclass(each.category, ConvergenceWarning) for each in caught)
    if code or missed:
        raise typer.Exit(int(code or Exit.INCOMPLETE))


def _respelt(message: str) -> str:
    for python, option in _RESPELLINGS.items():
        message = re.sub(python, option, message)
    return message


def _report(error: Exception) -> None:
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    places = [place for place in frames if _is_users(place[0])]
    if isinstance(error, PdmpError):
        message = _respelt(str(error))
        places += [error.source] if error.source and _is_users(error.source[0]) else []
    elif isinstance(error, SyntaxError) and error.filename and _is_users(error.filename):
        message = f"{type(error).__name__}: {error.msg}"
        places.append((error.filename, error.lineno or 1))
    elif isinstance(error, MemoryError):
        message = "the machine ran out of memory. Loosen --rtol, or try --method monte-carlo."
    elif isinstance(error, OSError) and error.errno in _NO_ROOM:
        where = f"'{error.filename}'" if error.filename else "standard output, the temporary folder or the cache"
        message = f"there is no room to write to {where}: {error.strerror}. Free some space, and run it again."
    else:
        message = "".join(traceback.format_exception_only(error)).strip()
        message += "" if places else "\nThis is a fault in pdmpdsl. To see where, run `pdmpdsl --traceback ...`."
    notify("Error:", message, "red")
    if places:
        _point_at(places[-1])


def _is_users(file: str) -> bool:
    theirs = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")] + list(pdmpdsl.__path__)
    return os.path.isfile(file) and not any(Path(file).is_relative_to(folder) for folder in theirs)


def _point_at(source: Source) -> None:
    from pdmpdsl.cli.source import read_source

    file, line = Path(source[0]), source[1]
    shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
    notify("  -->", f"{shown}:{line}", "blue")
    try:
        lines = read_source(file).split("\n")
    except PdmpError:  # the file that cannot be decoded
        return
    if line <= len(lines):
        notify(f"{line:5} |", printable(lines[line - 1]).strip()[:200], "blue")
