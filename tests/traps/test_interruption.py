import os
import signal
import threading

import pytest

from models.gas_plant import GasPlant
from models.pump import Pump
from pdmpdsl import FiniteVolume, MonteCarlo, solve, steady_state


@pytest.mark.parametrize("method", [FiniteVolume(), MonteCarlo(seed=0)], ids=str)
def test_ctrl_c_ends_a_long_solve_and_leaves_the_package_usable(method):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    ctrl_c = threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT])
    ctrl_c.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(GasPlant(), [1e5], method=method, rtol=1e-9)
    finally:
        ctrl_c.cancel()
        signal.signal(signal.SIGINT, before)
    result = steady_state(Pump(), ["mttf"], method, rtol=0.02)
    assert abs(result["mttf"] - 886) <= 2 * result.error["mttf"]
