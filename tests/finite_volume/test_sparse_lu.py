import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse

from pdmpdsl.core.deadline import OutOfTime, allowing
from pdmpdsl.numerics import sparse_lu as module
from pdmpdsl.numerics.sparse_lu import operations, sparse_lu


def scattered(size):
    """Its factors are nearly full."""
    rows, columns = np.random.default_rng(0).integers(size, size=(2, 6 * size))
    return sparse.csr_array((-np.ones(len(rows)), (rows, columns)), (size, size)) + 20 * sparse.eye_array(size)


def test_the_work_of_a_band_is_found_in_any_order():
    band = sparse.csr_array(sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(9000, 9000)))
    order = np.random.default_rng(0).permutation(9000)
    assert operations(band, is_ordered=True) == operations(band[order][:, order], is_ordered=False) == 2 * 8999


def test_a_factorisation_on_its_own_thread_solves_and_ends_with_its_factors(monkeypatch):
    monkeypatch.setattr(module, "_QUICK_OPERATIONS", 0)
    matrix, before = scattered(1600), set(threading.enumerate())
    solve = sparse_lu(matrix)
    (holder,) = set(threading.enumerate()) - before
    np.testing.assert_allclose(matrix @ solve(np.ones(1600)), 1)
    del solve
    holder.join(60)
    assert not holder.is_alive()


def test_a_factorisation_that_cannot_finish_is_not_started():
    with allowing(1, is_firm=True), pytest.raises(OutOfTime, match="factorising 60,000 unknowns"):
        sparse_lu(scattered(60_000))


def test_the_caller_stops_waiting_when_the_time_is_up():
    may_end = threading.Event()
    with allowing(-1, is_firm=True), pytest.raises(OutOfTime):
        module._Factors(may_end.wait)
    may_end.set()


def test_python_exits_cleanly_while_factors_are_held():
    script = (
        "from scipy import sparse; from scipy.sparse.linalg import splu; import atexit\n"
        "from pdmpdsl.numerics.sparse_lu import _Factors\n"
        "held = _Factors(lambda: splu(sparse.eye_array(9).tocsc())); atexit._clear(); print('done')"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout.strip(), ended.stderr) == (0, "done", "")
