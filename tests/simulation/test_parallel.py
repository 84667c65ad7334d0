"""One seed gives one result, wherever it runs."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from models.cold_standby import R4
from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import Average, MonteCarlo, SolverError, solve, steady_state
from pdmpdsl.core.progress import listening
from pdmpdsl.numerics.executors import ordered_map


def figures(**options):
    measures = {"production": Average("production"), "down": "unavailability"}
    result = solve(GasPlant(), [100, 5000], measures, MonteCarlo(60_000, **{"seed": 7} | options))
    return [[result[name].tolist(), result.error[name].tolist()] for name in result]


@pytest.fixture(scope="module")
def alone():
    return figures(workers=1)


def test_any_number_of_workers(alone):
    assert figures(workers=3) == alone
    assert figures(seed=8) != alone


def test_runs_that_decide_their_own_length():
    first, second = (
        steady_state(Pump(), ["mttf", "unavailability"], MonteCarlo(seed=1, workers=count), rtol=0.01)
        for count in (1, 4)
    )
    assert (dict(first), dict(first.error)) == (dict(second), dict(second.error))


def test_the_seed_that_was_used_repeats_the_run():
    first = solve(Pump(), [500], ["reliability"], MonteCarlo(1000))
    assert solve(Pump(), [500], ["reliability"], first.method)["reliability"] == first["reliability"]


def test_streams_of_neighbouring_seeds_are_independent():
    shares = [solve(Pump(), [832], ["reliability"], MonteCarlo(400, seed))["reliability"][0] for seed in range(150)]
    assert np.std(shares) == pytest.approx(0.025, rel=0.2)
    assert abs(np.corrcoef(shares[1:], shares[:-1])[0, 1]) < 0.25


def test_executors_of_threads_and_processes(alone):
    with ThreadPoolExecutor(2) as threads:
        assert figures(executor=threads) == alone
    with pytest.raises(SolverError, match="shut down"):
        figures(executor=threads)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert figures(executor=processes) == alone
        with pytest.raises(SolverError, match="lost a worker"):
            list(ordered_map(os._exit, [1], executor=processes))


def rare_figures(**options):
    result = solve(R4, [100, 5000], ["unreliability"], MonteCarlo(20_000, seed=7, variance_reduction=True, **options))
    return result["unreliability"].tolist(), result.error["unreliability"].tolist()


def cluster_in_this_process():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    local |= {"processes": False, "protocol": "tcp", "silence_logs": 50}
    return distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local)


@pytest.mark.parametrize("figures", [figures, rare_figures])
def test_a_dask_cluster_that_loses_a_worker(figures):
    alone, killed = figures(workers=1), []
    with cluster_in_this_process() as cluster, cluster.get_client() as client:
        options = [cluster.scheduler_address, "--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        with subprocess.Popen([sys.executable, "-m", "distributed.cli.dask_worker", *options]) as worker:

            def kill_it_midway(task, fraction):
                if fraction and 0.1 < fraction < 0.9 and not killed:
                    worker.kill()
                    killed.append(fraction)

            try:
                client.wait_for_workers(2, timeout=120)
                with listening(kill_it_midway):
                    assert figures(executor=client) == alone
            finally:
                worker.kill()
    assert killed


def test_ctrl_c_stops_a_long_history(alone):
    before = set(threading.enumerate())
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        solve(GasPlant(), [1e15], method=MonteCarlo(histories=10, max_events=1e12))
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def test_a_dask_scheduler_that_goes_away():
    distributed = pytest.importorskip("distributed")
    with cluster_in_this_process() as cluster, distributed.Client(cluster.scheduler_address, timeout=5) as client:

        def close_midway(task, fraction):
            if fraction and fraction > 0.1:
                cluster.close()

        with listening(close_midway), pytest.raises(SolverError, match="lost its scheduler"):
            figures(executor=client)
        with pytest.raises(SolverError, match="lost its scheduler"):
            figures(executor=client)
