"""Reads and runs a user's Python file."""

from __future__ import annotations

import importlib
import sys
import tokenize
from pathlib import Path
from types import ModuleType

from pdmpdsl.errors import ArgumentError, ModelError
from pdmpdsl.formats.text import BYTE_ORDER_MARKS


def read_source(path: Path) -> str:
    """The text of a file, by its byte-order mark or its coding line, or else as UTF-8."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ArgumentError(f"cannot read '{path}': {error.strerror}. Give a Python file that holds a model.") from None
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None) or _declared(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise ModelError(
            f"this file is not valid {encoding.upper()} text (byte {error.object[error.start]:#x}). Save it as UTF-8.",
            (str(path), error.object.count(b"\n", 0, error.start) + 1),
        ) from None
    if "\0" in text:
        raise ArgumentError(f"'{path}' is not a text file, or is UTF-16 with no byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _declared(data: bytes) -> str:
    try:
        return tokenize.detect_encoding(iter(data.splitlines(keepends=True)).__next__)[0]
    except SyntaxError:  # decoding will say where
        return "utf-8"


def run_file(path: Path) -> ModuleType:
    """Run the file as a module that is not `__main__`, with its neighbours and its own package importable."""
    text, path = read_source(path), path.absolute()
    root = path.resolve().parent
    package: list[str] = []
    while (root / "__init__.py").is_file() and root.name.isidentifier():
        root, package = root.parent, [root.name, *package]
    _make_importable([path.resolve().parent, root, Path.cwd()])
    module = ModuleType("__model__")
    module.__file__, module.__package__ = str(path), ".".join(package)
    # Dataclasses look their module up. Afterwards it must not be found, so that its functions are pickled by value.
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except SystemExit as stop:
        message = 'the file calls exit() while it is read. Put its script part under `if __name__ == "__main__":`.'
        raise ModelError(message).with_traceback(stop.__traceback__) from None
    finally:
        del sys.modules[module.__name__]
    return module


def _make_importable(folders: list[Path]) -> None:
    """They go after the standard library, so that a model called queue.py or signal.py breaks nothing."""
    place = next((at for at, entry in enumerate(sys.path) if entry.endswith("-packages")), len(sys.path))
    sys.path[place:place] = [each for each in dict.fromkeys(map(str, folders)) if each not in sys.path]
    importlib.invalidate_caches()
