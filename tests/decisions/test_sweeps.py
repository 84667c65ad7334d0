import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from models.pump import Pump
from pdmpdsl import (
    ArgumentError,
    Component,
    ConvergenceWarning,
    Exponential,
    FiniteVolume,
    Mode,
    ModelError,
    MonteCarlo,
    Parameter,
    PdmpWarning,
    Probability,
    UnknownNameError,
    Weibull,
    sweep,
)
from pdmpdsl.analysis.decisions import study


class Valve(Component):
    failure_rate = Parameter()
    repair_rate = Parameter(0.5)

    up = Mode(initial=True)
    down = Mode()

    fail = up.to(down, rate=failure_rate)
    repair = down.to(up, rate=repair_rate)


def unavailability(failure, repair, time=np.inf):
    return failure / (failure + repair) * -np.expm1(-(failure + repair) * time)


def test_axes_follow_the_grid_and_then_the_times_as_given():
    failures, repairs, times = np.array([0.1, 0.2, 0.3]), np.array([1.0, 2.0]), np.array([3.0, 1.0, 3.0, 0.0])
    result = sweep(Valve(failure_rate=1), {"failure_rate": failures, "repair_rate": repairs}, times)
    exact = unavailability(failures[:, None, None], repairs[:, None], times)
    assert result.converged and not result.failures
    assert (np.abs(result["unavailability"] - exact) <= result.error["unavailability"]).all()
    row = result.to_pandas().loc[0.2, 2.0, 1.0]
    assert np.ravel(row["unavailability"])[0] == pytest.approx(unavailability(0.2, 2, 1))
    assert len(result.plot(ax=Figure().add_subplot()).lines) == 6


def test_laws_as_values_and_measures_of_the_original_instance():
    pump = Pump()
    lives = [Weibull(shape=3, mean=100), Exponential(mean=50), 20]
    result = sweep(pump, {"life": lives}, measures={"down": Probability(pump.down)})
    assert result["down"] == pytest.approx(0.903 / (np.array([100, 50, 20]) + 0.903), rel=1e-6)


def test_a_failed_point_is_reported_and_loses_no_other():
    with pytest.warns(PdmpWarning, match="1 of 3 points failed.*failure_rate = -1"):
        result = sweep(Valve(failure_rate=1), {"failure_rate": [-1, 0.5, 1.5]})
    assert result["unavailability"] == pytest.approx([np.nan, 0.5, 0.75], nan_ok=True)
    ((point, reason),) = result.failures
    assert point == {"failure_rate": -1} and "zero or more" in reason
    assert not result.converged and "zero or more" in repr(result)


def test_a_missed_tolerance_is_reported():
    with pytest.warns(ConvergenceWarning, match="1 of 1 points"):
        result = sweep(Pump(), {"life.mean": [900]}, [500], method=FiniteVolume(order=0, time_limit=1e-3), rtol=1e-8)
    assert not result.converged and np.isfinite(result["unavailability"]).all()


@pytest.mark.parametrize(
    ("grid", "options", "error", "message"),
    [
        ({"life.men": [1, 2]}, {}, ModelError, "Did you mean 'life.mean'"),
        ({"life.mean": [-1, -2]}, {}, ModelError, "must be positive"),
        ({"life.mean": 3}, {}, ArgumentError, "list of values"),
        ({"life.mean": []}, {}, ArgumentError, "list of values"),
        ({}, {}, ArgumentError, "dict by parameter path"),
        ({"life.mean": [1]}, {"measures": ["mtf"]}, UnknownNameError, "mttf"),
        ({"life.mean": [1]}, {"workers": 0}, ArgumentError, "workers"),
        ({"life.mean": [1]}, {"method": "fast"}, ArgumentError, "must be a method"),
    ],
)
def test_a_mistake_common_to_all_points_is_raised(grid, options, error, message):
    with pytest.raises(error, match=message):
        sweep(Pump(), grid, **options)


def test_simulated_points_share_their_random_numbers():
    result = sweep(Valve(failure_rate=1), {"failure_rate": [0.3, 0.3, 0.6]}, [2], method=MonteCarlo(histories=5000))
    values = result["unavailability"][:, 0]
    assert values[0] == values[1] < values[2]


def test_an_executor_gives_the_same_figures_and_a_closed_one_is_reported():
    grid = {"failure_rate": [0.1, 0.2, 0.3]}
    with ThreadPoolExecutor(2) as pool:
        result = sweep(Valve(failure_rate=1), grid, executor=pool)
    assert result["unavailability"] == pytest.approx(unavailability(np.array(grid["failure_rate"]), 0.5))
    with pytest.warns(PdmpWarning, match="3 of 3 points failed.*executor"):
        assert len(sweep(Valve(failure_rate=1), grid, executor=pool).failures) == 3


def test_processes_need_no_guard_in_the_script(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "from pdmpdsl import Exponential, Unit, sweep\n"
        "print('started')\n"
        "unit = Unit(life=Exponential(mean=1), repair=Exponential(mean=1))\n"
        "print(sweep(unit, {'life.mean': [1, 3]}, workers=2)['availability'].round(9))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=100, check=True)
    assert done.stdout.split("\n")[:-1] == ["started", "[0.5  0.75]"] and not done.stderr


def test_a_point_that_kills_its_process_loses_no_other():
    parent = os.getpid()

    class Fragile(FiniteVolume):
        def _solve(self, request):
            assert os.getpid() != parent
            if request.model.numbers["failure_rate"] == 1:
                os._exit(1)
            return FiniteVolume()._solve(request)

    with pytest.warns(PdmpWarning, match="process died"):
        result = sweep(Valve(failure_rate=1), {"failure_rate": [1, 1.5]}, method=Fragile(), workers=2)
    assert result["unavailability"] == pytest.approx([np.nan, 0.75], nan_ok=True)


def test_without_processes_the_work_is_done_in_place(monkeypatch):
    def refuse(workers):
        raise OSError("no semaphores here")

    monkeypatch.setattr(study, "_process_pool", refuse)
    result = sweep(Valve(failure_rate=1), {"failure_rate": [0.5, 1.5]}, workers=2)
    assert result["unavailability"] == pytest.approx([0.5, 0.75])


def test_a_dask_cluster_gives_the_same_figures_and_failures():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=50, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with pytest.warns(PdmpWarning, match="1 of 3 points failed"):
            result = sweep(Valve(), {"failure_rate": [0.1, -1, 0.3]}, executor=client)
        (worker,) = cluster.scheduler.workers.values()
        assert client.run(lambda dask_worker: dask_worker.state.executed_count)[worker.address] == 3
    exact = unavailability(np.array([0.1, np.nan, 0.3]), 0.5)
    assert result["unavailability"] == pytest.approx(exact, nan_ok=True)


def test_a_scipy_law_is_shown_by_its_name():
    result = sweep(Pump(), {"life": [stats.gamma(2, scale=400), 900]}, rtol=1e-2)
    assert "gamma(2, scale=400)" in str(result)
    assert result.plot(ax=Figure().add_subplot()).get_xticklabels()[0].get_text() == "gamma\n(2, scale=400)"
