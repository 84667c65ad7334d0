"""numba's own cache, which holds the compiled loops of the linear solvers."""

import importlib
import sys

import pytest

LOOP = "from pdmpdsl.numerics.jit import compiled\n\n@compiled\ndef triple(x):\n    return 3 * x\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_file_is_written_again(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "loop.py").write_text(LOOP)

    def comes_from_disk():
        sys.modules.pop("loop", None)
        triple = importlib.import_module("loop").triple
        assert triple(14) == 42
        return bool(triple.stats.cache_hits)

    assert [comes_from_disk(), comes_from_disk()] == [False, True]
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(b"")
    assert [comes_from_disk(), comes_from_disk()] == [False, True]
