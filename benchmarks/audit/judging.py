"""Solves one case, and sets its error against the truth."""

from __future__ import annotations

import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.audit.cases import Answer, Case
from benchmarks.audit.families import generate
from pdmpdsl import FiniteVolume, MonteCarlo, PdmpError, PdmpWarning, Result, UnsupportedModelError
from pdmpdsl.core.timeout import within

TIME_LIMIT = 2.0
_GRACE = 45.0
"""How many CPU seconds past its time limit a solve may run before it counts as hung: 20 for each of two processes."""
_SIMULATED_EVENTS = 1e6
_WIDENING = 2.3
"""Turns a 95% half-width into 4.5 standard deviations, since thousands of figures are compared."""


@dataclass(frozen=True)
class Verdict:
    """`outcome` is converged, unconverged, unsupported (left to simulation), refused, crashed or hung.

    `ratio` is the largest, over measures and times, of the true error over the reported one, where the true error is
    the distance to the reference less the reference's own error. `is_sharp` says that the reference was precise enough
    to show a ratio of 2, or good to eight digits.
    """

    family: str
    seed: int
    kind: str
    outcome: str
    ratio: float = 0.0
    is_sharp: bool = False
    seconds: float = 0.0
    detail: str = ""

    @property
    def has_figures(self) -> bool:
        return self.outcome in ("converged", "unconverged")

    def __str__(self) -> str:
        ratio = f" ratio {self.ratio:.2g}{' BROKEN' * (self.ratio > 1)}" * self.has_figures
        return f"{self.family} {self.seed}: {self.outcome}{ratio} ({self.seconds:.1f} s) {self.detail}"


class _Hung(Exception):
    pass


def _solved(case: Case, method: FiniteVolume, rtol: float | None = None) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", PdmpWarning)
        if (result := within(method.time_limit + _GRACE, lambda: case.solve(method, rtol))) is None:
            raise _Hung
        return result


def audit(family: str, seed: int, time_limit: float = TIME_LIMIT) -> Verdict:
    case, started = generate(family, seed), time.process_time()
    method = FiniteVolume(time_limit=time_limit, transform=seed % 2 == 0)  # so that the meshes see simple models too
    ended = lambda outcome, detail="": Verdict(
        family, seed, case.kind, outcome, seconds=time.process_time() - started, detail=detail
    )
    try:
        result = _solved(case, method)
    except PdmpError as error:
        return ended("unsupported" if isinstance(error, UnsupportedModelError) else "refused", str(error))
    except Exception as error:
        frames = [f"{each.filename.rsplit('/')[-1]}:{each.name}" for each in traceback.extract_tb(error.__traceback__)]
        return ended("hung" if isinstance(error, _Hung) else "crashed", f"{error!r} in {' > '.join(frames[-6:])}")
    verdict = ended("converged" if result.converged else "unconverged")
    comparisons = [_compared(result, *each) for each in _references(case, method)]
    ratio, _, detail = max(comparisons, default=(0.0, False, "no reference"))
    is_sharp = {name for name, (_, sharp, _) in zip(list(result) * 2, comparisons, strict=False) if sharp} == set(
        result
    )
    return replace(verdict, ratio=ratio, is_sharp=is_sharp, detail=detail)


def _references(case: Case, method: FiniteVolume) -> Iterator[tuple[str, str, np.ndarray, Answer]]:
    """Each reference's name, its measure, the indices of the times that it covers, and its answer."""
    count = 1 if case.hours is None else len(case.hours)
    if case.reference:
        covered = np.arange(count) if count <= 4 else np.unique([1, count // 5, count // 2, count - 1])
        covered = covered if case.hours is None else covered[np.array(case.hours)[covered] > 0]
        for name in case.measures:
            with np.errstate(all="ignore"):
                answer = case.reference(name, None if case.hours is None else np.array(case.hours)[covered])
            yield case.kind, name, covered, Answer(*(np.multiply(each, case.unit_of(name)) for each in answer))
        return
    with suppress(PdmpError, RuntimeWarning, _Hung):
        finer = _solved(case, method, case.rtol / 100)
        yield from (("finer solve", name, np.arange(count), Answer(finer[name], finer.error[name])) for name in finer)
    with suppress(PdmpError), warnings.catch_warnings():
        warnings.simplefilter("ignore", PdmpWarning)
        drawn = case.solve(MonteCarlo(seed=1, workers=1, max_events=_SIMULATED_EVENTS))
        for name in drawn:
            yield "simulation", name, np.arange(count), Answer(drawn[name], _WIDENING * drawn.error[name])


def _compared(result: Result, kind: str, name: str, covered: np.ndarray, truth: Answer) -> tuple[float, bool, str]:
    value, error = (np.atleast_1d(each[name])[covered] for each in (result, result.error))
    expected, doubt = (np.broadcast_to(each, value.shape) for each in truth)
    with np.errstate(all="ignore"):
        excess = np.where((value == expected) | (doubt == np.inf), 0, np.abs(value - expected) - doubt)
        ratios = np.nan_to_num(
            np.where((excess <= 0) | (error == np.inf), 0, excess / error), nan=np.inf, posinf=np.inf
        )
    worst = int(np.argmax(ratios))
    when = "" if result.times is None else f"({result.times[covered][worst]:g})"
    detail = (
        f"{name}{when} = {value[worst]:.10g} ± {error[worst]:.1e}; {kind}: {expected[worst]:.10g} ± {doubt[worst]:.1e}"
    )
    return (
        float(ratios[worst]),
        bool((doubt <= np.maximum(error, 1e-8 * np.abs(expected))).any()),
        f"rtol={result.rtol:g} {detail}",
    )
