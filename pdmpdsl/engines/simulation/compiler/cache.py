"""Compiles generated source, and keeps the machine code on disk.

numba only ever sees a private directory. An entry is one zip file of what numba left there, written by an atomic
rename and checked as it is unpacked. So there are no locks, and a damaged, full or read-only cache only costs time.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import re
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pdmpdsl.core.deadline import is_firm, seconds_left
from pdmpdsl.core.gc_pause import collection_paused
from pdmpdsl.core.progress import report
from pdmpdsl.engines.simulation import kernels
from pdmpdsl.engines.simulation.compiler import background
from pdmpdsl.engines.simulation.numba_versions import is_tested, untested_error

_LOCK = threading.Lock()
_LOADED: dict[str, Any] = {}
# numba trusts its files only while the source keeps the date that it had.
_SOURCE_DATE = 1_000_000_000
_KERNEL_SECONDS, _MODEL_SECONDS, _CHARACTERS_A_SECOND = 40.0, 2.0, 3000
"""What compiling may take on a slow machine. Within less, it is left to a process that need not be waited for."""

Code = tuple[str, str]
"""A kind, which starts the name of the entry, and the source."""


def cache_directory() -> Path:
    if chosen := os.environ.get("PDMPDSL_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "pdmpdsl" / "cache"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual)) / "pdmpdsl"


def compiled(kind: str, source: str) -> int:
    """The address of the C function `entry` that the source defines."""
    if source not in _LOADED:
        have_ready([(kind, source)])
        background.wait_for([_name(kind, source)])
        with _LOCK:
            if source not in _LOADED:
                _LOADED[source] = _load_or_compile(_name(kind, source), source)
    return _LOADED[source].address


def is_compiled(kind: str, source: str) -> bool:
    """Whether the machine code is in memory or on disk."""
    return source in _LOADED or _stored(_name(kind, source)) is not None


def have_ready(wanted: Iterable[Code]) -> None:
    """Have another process compile what might overrun the time limit, or bring down an untested numba."""
    missing = [each for each in wanted if not is_compiled(*each)]
    seconds = sum(
        _KERNEL_SECONDS if kind == "kernel" else _MODEL_SECONDS + len(source) / _CHARACTERS_A_SECOND
        for kind, source in missing
    )
    if missing and (not is_tested() or (is_firm() and seconds > seconds_left())):
        report("Compiling the simulator")
        start_compiling(missing)
        failure = background.wait_for(_name(*each) for each in missing)
        if failure and not is_tested():
            raise untested_error(failure)


def start_compiling(wanted: Iterable[Code]) -> None:
    """Have another process begin on what is missing, while this one goes on with other work."""
    background.start({_name(*each): each[1] for each in wanted if not is_compiled(*each)}, cache_directory())


def build(name: str, source: str, directories: Iterable[Path]) -> None:
    """Compile, and leave the entry in the first of the directories that takes it."""
    with tempfile.TemporaryDirectory(prefix="pdmpdsl-", ignore_cleanup_errors=True) as scratch:
        _import(Path(scratch, f"{name}.py"), source)
        for directory in directories:
            with suppress(OSError):
                _store(directory / f"{name}.zip", Path(scratch), source)
                return


def _name(kind: str, source: str) -> str:
    """It stands for everything that the machine code depends on."""
    modules = _kernels_imported(source)
    for module in modules:
        modules += [each for each in _kernels_imported(_kernel_source(module)) if each not in modules]
    described = repr((_platform(), source, [_kernel_source(module) for module in modules]))
    return f"{kind}_{hashlib.sha256(described.encode()).hexdigest()[:24]}"


def _kernels_imported(source: str) -> list[str]:
    return re.findall(rf"^from {re.escape(kernels.__name__)}\.(\w+) import", source, re.MULTILINE)


@cache
def _kernel_source(module: str) -> str:
    return Path(kernels.__file__).with_name(f"{module}.py").read_text("utf-8")


@cache
def _platform() -> tuple[str, ...]:
    import llvmlite.binding
    import numba

    return sys.version, numba.__version__, llvmlite.binding.get_host_cpu_name()


def _stored(name: str) -> dict[str, bytes] | None:
    """The files of a sound entry."""
    for directory in cache_directory(), *background.spare_directories():
        with suppress(Exception), zipfile.ZipFile(directory / f"{name}.zip") as archive:  # damage has a dozen errors
            members = [each for each in archive.namelist() if re.fullmatch(rf"{name}[\w.-]*\.nb[ic]", each)]
            if len(files := {each: archive.read(each) for each in members}) > 1 and all(files.values()):
                return files
    return None


def _load_or_compile(name: str, source: str) -> Any:
    if not (files := _stored(name)):
        report("Compiling the simulator")
    try:
        with tempfile.TemporaryDirectory(prefix="pdmpdsl-", ignore_cleanup_errors=True) as scratch:
            Path(scratch, "__pycache__").mkdir()
            for member, content in (files or {}).items():
                Path(scratch, "__pycache__", member).write_bytes(content)
            function = _import(Path(scratch, f"{name}.py"), source)
            if not function.cache_hits:
                with suppress(OSError):
                    _store(cache_directory() / f"{name}.zip", Path(scratch), source)
            return function
    except OSError:  # no temporary folder, or a full one
        namespace: dict[str, Any] = {"CACHE": False, "__name__": __name__}
        exec(source, namespace)
        return namespace["entry"]


def _import(path: Path, source: str) -> Any:
    import numba

    path.write_text(source, "utf-8")
    os.utime(path, (_SOURCE_DATE, _SOURCE_DATE))
    spec = importlib.util.spec_from_file_location(f"pdmpdsl_{path.stem}", path)
    assert spec is not None
    # numba looks the module up by name when it loads a cached function.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    vars(module)["CACHE"] = True
    config: Any = numba.config
    config.reload_config()
    elsewhere, config.CACHE_DIR = config.CACHE_DIR, ""
    try:
        with collection_paused():
            exec(compile(source, path, "exec"), vars(module))
    finally:
        config.CACHE_DIR = elsewhere
    return module.entry


def _store(entry: Path, directory: Path, source: str) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent, prefix="writing-") as staging:
        with zipfile.ZipFile(Path(staging, "entry"), "w") as archive:
            for path in directory.glob("__pycache__/*.nb[ic]"):
                archive.write(path, path.name)
        Path(staging, "source").write_text(source, "utf-8")
        os.replace(Path(staging, "source"), entry.with_suffix(".py"))  # for people to read; never run
        os.replace(Path(staging, "entry"), entry)
