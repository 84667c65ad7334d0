"""The generated source, and its cache on disk."""

import errno
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from models.gas_plant import GasPlant
from pdmpdsl import Component, Exponential, KOutOfN, Mode, MonteCarlo, Series, Unit, solve, with_parameters
from pdmpdsl.core.deadline import OutOfTime, allowing
from pdmpdsl.engines.simulation import numba_versions
from pdmpdsl.engines.simulation.compiler import background, cache
from pdmpdsl.engines.simulation.compiler.program import compile_model
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.process.flattening.flatten import flatten

SOURCE = "import numba\n\n@numba.cfunc('int64(int64)', cache=CACHE)\ndef entry(x):\n    return 3 * x\n"


def source_of(model):
    return compile_model(flatten(model)).executable.source


def plant(blocks):
    def unit(index):
        return Unit(life=Exponential(mean=100 + index), repair=Exponential(mean=2))

    return Series([KOutOfN(2, [unit(3 * block + at) for at in range(3)]) for block in range(blocks)])


def test_parameters_are_arguments_and_not_code():
    changed = with_parameters(GasPlant(), {"capacity": 1, "a.repair_time.mu": 0})
    assert source_of(changed) == source_of(GasPlant())


def test_a_large_model_gets_the_right_answer_from_little_code():
    model = plant(100)
    down = 2 / (102 + np.arange(300.0)).reshape(100, 3)
    pairs = (down * np.roll(down, 1, axis=1)).sum(axis=1) - 2 * down.prod(axis=1)
    result = solve(model, [40], method=MonteCarlo(20_000, seed=1))
    assert abs(result["availability"][0] - (1 - pairs).prod()) < 1.7 * result.error["availability"][0] < 0.005
    assert len(source_of(model)) < 1.5 * len(source_of(plant(30)))


def test_names_never_become_code():
    name = 'é {0} """\nraise SystemExit #'
    first, second = Mode(initial=True), Mode()
    members = {"up": first, name: second, f"fail {name}": first.to(second, when=first)}
    model = type(name, (Component,), members)()
    assert "raise SystemExit" not in source_of(model)
    assert solve(model, [1], {name: "unavailability"}, MonteCarlo(1))[name] == 1


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads SOURCE as a new process would, and says whether it came from the disk."""
    monkeypatch.setenv("PDMPDSL_CACHE", str(tmp_path / "the cache"))

    monkeypatch.setattr(background, "_spare", [])

    def from_disk():
        monkeypatch.setattr(cache, "_LOADED", {})
        cache.compiled("test", SOURCE)
        assert cache._LOADED[SOURCE].ctypes(14) == 42
        return cache._LOADED[SOURCE].cache_hits == 1

    return from_disk


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[: len(content) // 2], flipped])
def test_a_damaged_entry_is_rebuilt(load, damage):
    assert [load(), load()] == [False, True]
    for path in cache.cache_directory().iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert [load(), load()] == [False, True]


def test_a_cache_that_cannot_be_made_only_costs_time(load):
    cache.cache_directory().write_text("a file in the way")
    assert [load(), load()] == [False, False]


def test_a_read_only_cache_is_read_and_left_alone(load):
    load()
    directory = cache.cache_directory()
    before = {path: path.stat().st_mtime_ns for path in (directory, *directory.iterdir())}
    directory.chmod(0o555)
    try:
        assert load()
        assert {path: path.stat().st_mtime_ns for path in (directory, *directory.iterdir())} == before
    finally:
        directory.chmod(0o755)


def test_two_processes_fill_one_cache(load):
    script = f"from pdmpdsl.engines.simulation.compiler.cache import compiled; compiled('test', {SOURCE!r})"
    processes = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(2)]
    assert [each.wait(120) for each in processes] == [0, 0]
    assert load()
    assert sorted(path.suffix for path in cache.cache_directory().iterdir()) == [".py", ".zip"]


@pytest.mark.parametrize("refused", ["write_text", "write_bytes"])
def test_a_full_disk_only_costs_time(load, monkeypatch, refused):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    if refused == "write_bytes":  # with which an entry is unpacked
        load()
    monkeypatch.setattr(Path, refused, full)
    assert not load()


def test_a_call_stops_waiting_for_the_compiler_and_the_next_one_finds_the_result(load, tmp_path):
    signal = tmp_path / "go on"
    source = f"import os, time\nwhile not os.path.exists({str(signal)!r}):\n    time.sleep(0.01)\n{SOURCE}"
    try:
        with allowing(0.1, is_firm=True), pytest.raises(OutOfTime, match="goes on in the background"):
            cache.compiled("test", source)
    finally:
        signal.touch()
    give_up = time.monotonic() + 120
    while not cache.is_compiled("test", source) and time.monotonic() < give_up:
        time.sleep(0.05)
    cache.compiled("test", source)
    assert cache._LOADED[source].cache_hits == 1


def test_an_untested_numba_is_used_if_it_works_and_cannot_bring_the_interpreter_down(load, monkeypatch):
    monkeypatch.setattr(numba_versions, "TESTED", ((0, 1),))
    cache.cache_directory().write_text("a file in the way")
    assert load()
    with pytest.raises(UnsupportedModelError, match=r'not been tested with numba .*status 3.*"numba==0\.1\.\*"'):
        cache.compiled("test", "import os\nos._exit(3)")
