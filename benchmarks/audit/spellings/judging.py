"""Solves one spelling, and sets its figures against the known answer."""

from __future__ import annotations

import time
import traceback
import warnings

import numpy as np

from benchmarks.audit.cases import Case
from benchmarks.audit.judging import Verdict
from benchmarks.audit.spellings import spelling
from pdmpdsl import FiniteVolume, MonteCarlo, PdmpError, PdmpWarning, Result, UnsupportedModelError

_TIME_LIMIT = 1.0
_SIMULATED_EVENTS = 1e6
_SIMULATED_EVERY = 12
"""One spelling in this many is simulated, as are those that the deterministic engines leave to simulation."""
_WIDENING = 2.3
"""Turns a 95% half-width into 4.5 standard deviations, since thousands of figures are compared."""


def judge(seed: int) -> Verdict:
    """The `kind` of the verdict is "simulated" or "solved"; its outcome is never "unsupported"."""
    (idea, case), started = spelling(seed), time.process_time()
    try:
        result = _solved(case, seed)
    except PdmpError as error:
        return Verdict(idea, seed, "solved", "refused", seconds=time.process_time() - started, detail=str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Verdict(idea, seed, "solved", "crashed", detail=f"{error!r} in {place.filename}:{place.name}")
    ratio, detail = max(_compared(case, result, name) for name in case.measures)
    kind, outcome = "simulated" if result.statistical else "solved", "converged" if result.converged else "unconverged"
    return Verdict(idea, seed, kind, outcome, ratio, True, time.process_time() - started, detail)


def _solved(case: Case, seed: int) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", PdmpWarning)
        if seed % _SIMULATED_EVERY:
            try:
                return case.solve(FiniteVolume(time_limit=_TIME_LIMIT, transform=seed % 5 > 0))
            except UnsupportedModelError:
                pass
        return case.solve(MonteCarlo(seed=seed, workers=1, max_events=_SIMULATED_EVENTS), rtol=0.03)


def _compared(case: Case, result: Result, name: str) -> tuple[float, str]:
    assert case.reference is not None
    answer = case.reference(name, None if case.hours is None else np.array(case.hours))
    truth, doubt = (np.atleast_1d(each) * case.unit_of(name) for each in answer)
    value, error = np.atleast_1d(result[name]), np.atleast_1d(result.error[name])
    with np.errstate(all="ignore"):
        excess = np.abs(value - truth) - doubt
        ratios = np.where(
            (excess <= 0) | (error == np.inf), 0, excess / (error * (_WIDENING if result.statistical else 1))
        )
    worst = int(np.argmax(ratios := np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)))
    return float(ratios[worst]), f"{name} = {value[worst]:.10g} ± {error[worst]:.1e}, and should be {truth[worst]:.10g}"


def is_fault(verdict: Verdict) -> bool:
    return verdict.outcome == "crashed" or verdict.ratio > 1
