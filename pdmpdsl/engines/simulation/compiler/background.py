"""Compiles in a process of its own. A call can stop waiting for it, and it still leaves its result for the next."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path

from pdmpdsl.core.deadline import OutOfTime, check_deadline

_PROGRAM = f"""
import json, sys
order = json.load(sys.stdin)
sys.path[:] = order["path"]
from {__name__} import _serve
_serve(order["sources"], order["directories"])
"""
_POLL_SECONDS = 0.05

_lock = threading.Lock()
_running: dict[str, Future[str]] = {}
_spare: list[tempfile.TemporaryDirectory[str]] = []


def spare_directories() -> list[Path]:
    """Where entries go that the cache cannot take. They last as long as this process."""
    return [Path(each.name) for each in _spare]


def start(sources: Mapping[str, str], directory: Path) -> None:
    """Begin to compile the sources, given by name, unless that is under way."""
    with _lock:
        if new := {name: each for name, each in sources.items() if name not in _running or _running[name].done()}:
            _running.update(dict.fromkeys(new, _start(new, directory)))


def wait_for(names: Iterable[str]) -> str:
    """Wait for those that have been started. Returns what went wrong, if anything did."""
    outcomes = {_running[name] for name in names if name in _running}
    while wait(outcomes, _POLL_SECONDS).not_done:
        try:
            check_deadline()
        except OutOfTime:
            raise OutOfTime(
                "time_limit ran out while the simulator was being compiled. That is done once, takes about ten seconds "
                "and goes on in the background: call again shortly, or raise time_limit."
            ) from None
    return max((each.result() for each in outcomes), default="")


def _start(sources: Mapping[str, str], directory: Path) -> Future[str]:
    with suppress(OSError):
        _spare[:] = _spare or [tempfile.TemporaryDirectory(prefix="pdmpdsl-", ignore_cleanup_errors=True)]
    directories = [os.fspath(each) for each in (directory, *spare_directories())]
    order = json.dumps({"path": list(map(str, sys.path)), "sources": sources, "directories": directories})
    outcome: Future[str] = Future()
    threading.Thread(target=lambda: outcome.set_result(_run(order)), daemon=True).start()
    return outcome


def _run(order: str) -> str:
    if getattr(sys, "frozen", False) or not sys.executable:
        return ""  # there is no interpreter to start, so the caller compiles
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM],
            input=order.encode(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
    except OSError:
        return ""
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return (last_words or f"exit status {done.returncode}") if done.returncode else ""


def _serve(sources: Mapping[str, str], directories: list[str]) -> None:
    from pdmpdsl.engines.simulation.compiler import cache

    with suppress(OSError):  # with nowhere to write, the caller compiles
        for name, source in sources.items():
            cache.build(name, source, [Path(each) for each in directories])
