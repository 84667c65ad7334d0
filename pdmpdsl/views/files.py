"""The one place that writes users' files. A file is replaced whole, or left as it was."""

from __future__ import annotations

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from pdmpdsl.errors import ArgumentError

FilePath = str | os.PathLike[str]


def checked_format(path: FilePath, formats: Collection[str], what: str) -> str:
    """The format that the suffix of `path` names, once it is clear that a file could be written there."""
    if not isinstance(path, (str, os.PathLike)):
        raise ArgumentError(f"{what} is saved to a path, but got {path!r}. Give a file name.")
    target = Path(path)
    suffix = target.suffix.lower().removeprefix(".")
    if suffix not in formats:
        choices = ", ".join(f".{each}" for each in formats)
        raise ArgumentError(f"{what} cannot be saved as '{target}': the suffix picks the format. Use one of {choices}.")
    if not os.path.isdir(target.parent):
        raise ArgumentError(f"cannot write '{target}': there is no folder '{target.parent}'. Make it first.")
    if os.path.isdir(target):
        raise ArgumentError(f"cannot write '{target}': it is a folder. Give a file name.")
    return suffix


def write_file(path: FilePath, content: str | bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an existing file whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        _discard(draft)


def create_file(path: FilePath, content: str | bytes) -> None:
    """Write a file that must not exist yet. A failure leaves none behind."""
    try:
        Path(path).touch(exist_ok=False)
    except FileExistsError:
        raise ArgumentError(f"'{path}' already exists, and was left as it is. Choose another name.") from None
    except OSError as error:
        raise _unwritable(path, error) from None
    try:
        write_file(path, content)
    except BaseException:
        _discard(Path(path))
        raise


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.chmod(0o600)  # Windows deletes no read-only file
        path.unlink()


def _unwritable(path: FilePath, error: OSError) -> ArgumentError:
    return ArgumentError(f"cannot write '{path}': {error.strerror}. Choose another place.")
