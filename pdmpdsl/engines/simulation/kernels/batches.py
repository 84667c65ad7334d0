"""Lays a model and a job out in memory, and runs a batch of histories."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdmpdsl.core.evaluation import Floats
from pdmpdsl.engines.simulation.kernels.random_numbers import ziggurat
from pdmpdsl.engines.simulation.kernels.record import (
    CUT_SHORT,
    FIELDS,
    LOG_NOTHING,
    MOMENTS,
    OFFSETS,
    RECENT,
    SHORTCUT_BITS,
    SHORTCUT_ROOM,
    STAGE_ROWS,
    State,
)

Counts = NDArray[np.int64]

_PADDING = 16
"""Spare words around small arrays, which keep those of two threads out of one cache line."""


@dataclass(frozen=True)
class Job:
    """The histories `first` to `first + histories` of a seed, with their figures at `times`.

    `keeps` returns each history's figures instead of their sums, with its first `final_slots` slots at its end.
    `stretches` multiplies each history's times by a random factor between 1 and 2.
    """

    seed: int
    times: Floats
    work_limit: int
    first: int = 0
    histories: int = 1
    keeps: bool = False
    stretches: bool = False
    final_slots: int = 0
    logging: int = LOG_NOTHING
    stop: Counts = field(default_factory=lambda: np.zeros(1, np.int64))
    """Set it to 1 to end the batch at once."""


@dataclass(frozen=True)
class Fault:
    """Why and when a batch stopped. `recent` lists the last transitions taken."""

    kind: int
    culprit: int
    evidence: float
    time: float
    recent: tuple[int, ...]


@dataclass(frozen=True)
class Batch:
    """`work` counts events, output stops and integration steps, weighted by their cost."""

    histories: int
    events: int
    work: int
    draws: int
    sums: Floats
    least: Floats
    most: Floats
    fastest: float
    """The largest hazard that went into a frequency."""
    kept: Floats
    """By history, measure and time."""
    cut_short: NDArray[np.bool_]
    stretch: Floats
    final: Floats
    """By history: its first slots, and then the time at which it ended."""
    taken: Floats
    log: Floats
    fault: Fault | None
    visits: Floats | None = None
    """Of weighted histories, by rank: the sums that `Weighted.visits` describes."""


@dataclass(frozen=True)
class Addresses:
    """The compiled functions."""

    run_batch: int
    compute: int
    integrate: int


def run_job(code: Addresses, tables: Mapping[str, Any], state: Mapping[str, Any], job: Job) -> Batch:
    """Run the job from the initial `state`. The interpreter lock is released meanwhile."""
    log_size = 0 if job.logging == LOG_NOTHING else 4096 + 16 * job.histories
    while True:
        fields = {**tables, **_memory(state), **_workspace(tables, state), **_outputs(tables, job, log_size)}
        fields |= {"compute": code.compute, "integrate": code.integrate, "outputs": len(job.times)}
        fields |= {name: value for name, value in vars(job).items() if name in FIELDS}
        record = _record(fields)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.run_batch)(record.ctypes.data)
        if record[OFFSETS["log_rows"]] <= log_size or record[OFFSETS["fault"]]:
            return _batch(record, fields)
        log_size = int(record[OFFSETS["log_rows"]])


def _memory(state: Mapping[str, Any]) -> dict[str, Any]:
    parts = [state[name] for name in State.__annotations__]
    memory = np.concatenate([part.view(np.float64) for part in parts])
    views = np.split(memory, np.cumsum([len(part) for part in parts])[:-1])
    fields = {name: view.view(part.dtype) for name, view, part in zip(State.__annotations__, views, parts, strict=True)}
    return fields | {
        "memory": len(memory) - len(state["taken"]),
        "origin": np.empty_like(memory),
        "spare": np.empty_like(memory),
    }


def _workspace(tables: Mapping[str, Any], state: Mapping[str, Any]) -> dict[str, Any]:
    transitions, size = tables["transitions"], tables["integrated"]
    integers = {"stream": 4, "recent": RECENT, "left": len(state["s"]), "ready": tables["calendars"], "pivots": size}
    integers |= {"planned": transitions, "chosen": transitions, "moved": transitions + len(state["s"])}
    reals = {"anchor": tables["closed"], "stages": STAGE_ROWS * tables["components"], "matrix": 2 * size * size}
    room = SHORTCUT_ROOM if tables["key_slots"] else 0
    integers |= {"shortcut": room and 1 << SHORTCUT_BITS, "script": room}
    reals |= {"script_value": room}
    fields: dict[str, Any] = {name: _padded(count, np.int64) for name, count in integers.items()}
    fields["recent"][:] = -1
    return fields | {name: _padded(count, np.float64) for name, count in reals.items()} | {"ziggurat": ziggurat()}


def _padded(count: int, kind: type) -> Any:
    return np.zeros(count + 2 * _PADDING, kind)[_PADDING:]


def _outputs(tables: Mapping[str, Any], job: Job, log_size: int) -> dict[str, Any]:
    measures, kept = tables.get("scored", tables["measures"]), job.histories if job.keeps else 0
    return {
        "sums": np.zeros((0 if job.keeps else measures, len(job.times) + 1, MOMENTS)),
        "least": np.full((measures + _PADDING, len(job.times)), np.inf)[:measures],
        "most": np.full((measures + _PADDING, len(job.times)), -np.inf)[:measures],
        "kept": np.full((kept, measures, len(job.times)), np.nan),
        "endings": np.zeros(max(kept, 1), np.int64),
        "stretched": np.ones(kept),
        "final": np.zeros((kept, job.final_slots + 1)),
        "final_width": job.final_slots + 1,
        "log": np.empty((log_size, 3)),
        "log_size": log_size,
    }


def _record(fields: Mapping[str, Any]) -> Counts:
    record = np.zeros(len(FIELDS) + _PADDING, np.int64)
    for name, kind in FIELDS.items():
        if name not in fields:
            continue
        if kind in ("Reals", "Integers"):
            array = fields[name]
            assert array.dtype == (np.float64 if kind == "Reals" else np.int64) and array.flags.c_contiguous, name
            record[OFFSETS[name]] = array.__array_interface__["data"][0]
        else:
            (record.view(np.float64) if kind == "float" else record)[OFFSETS[name]] = fields[name]
    return record


def _batch(record: Counts, fields: Mapping[str, Any]) -> Batch:
    def read(name: str) -> Any:
        return (record.view(np.float64) if FIELDS[name] == "float" else record)[OFFSETS[name]].item()

    fault = None
    if read("fault"):
        recent = tuple(sorted({int(each) for each in fields["recent"] if each >= 0}))
        fault = Fault(read("fault"), read("culprit"), read("evidence"), read("now"), recent)
    counts = {name: read(name) for name in ("histories", "events", "work", "draws", "fastest")}
    arrays = {name: fields[name] for name in ("sums", "least", "most", "kept", "final", "taken")}
    log, cut_short = fields["log"][: read("log_rows")], fields["endings"] == CUT_SHORT
    return Batch(**counts, **arrays, cut_short=cut_short, stretch=fields["stretched"], log=log, fault=fault)
