"""Compiles generated source, and keeps the machine code on disk.

numba only ever sees a private directory. An entry is one zip file of what numba left there, written by an atomic
rename and checked as it is unpacked. So there are no locks, and a damaged or read-only cache only costs time.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pdmpdsl.core.progress import report
from pdmpdsl.engines.simulation import kernels

_LOCK = threading.Lock()
_LOADED: dict[str, Any] = {}
# numba trusts its files only while the source keeps the date that it had.
_SOURCE_DATE = 1_000_000_000


def cache_directory() -> Path:
    if chosen := os.environ.get("PDMPDSL_CACHE"):
        return Path(chosen).expanduser()
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "pdmpdsl" / "cache"
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual)) / "pdmpdsl"


def compiled(kind: str, source: str) -> int:
    """The address of the C function `entry` that the source defines."""
    with _LOCK:
        if source not in _LOADED:
            name = f"{kind}_{hashlib.sha256((_fingerprint() + source).encode()).hexdigest()[:24]}"
            _LOADED[source] = _load_or_compile(name, source)
        return _LOADED[source].address


@cache
def _fingerprint() -> str:
    """Everything but its own source that a piece of machine code depends on."""
    import llvmlite.binding
    import numba

    sources = [path.read_text("utf-8") for path in sorted(Path(kernels.__file__).parent.glob("*.py"))]
    return repr((sys.version, numba.__version__, llvmlite.binding.get_host_cpu_name(), sources))


def _load_or_compile(name: str, source: str) -> Any:
    entry = cache_directory() / f"{name}.zip"
    try:
        scratch = tempfile.TemporaryDirectory(prefix="pdmpdsl-", ignore_cleanup_errors=True)
    except OSError:
        namespace: dict[str, Any] = {"CACHE": False, "__name__": __name__}
        exec(source, namespace)
        return namespace["entry"]
    with scratch as directory:
        if not _unpack(entry, Path(directory)):
            report("Compiling the simulator")
        function = _import(Path(directory, f"{name}.py"), source)
        if not function.cache_hits:
            with suppress(OSError):
                _store(entry, Path(directory), source)
        return function


def _unpack(entry: Path, directory: Path) -> bool:
    try:
        with zipfile.ZipFile(entry) as archive:
            contents = {Path(member).name: archive.read(member) for member in archive.namelist()}
    except Exception:  # damage shows as any of a dozen errors
        return False
    (directory / "__pycache__").mkdir()
    for name, content in contents.items():
        if name.startswith(entry.stem) and name.endswith((".nbi", ".nbc")):
            (directory / "__pycache__" / name).write_bytes(content)
    return True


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
