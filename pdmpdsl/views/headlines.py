"""The few figures that a report opens with, in a reader's words and to a reader's digits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdmpdsl.analysis.result import Result
from pdmpdsl.library.safety_integrity import sil
from pdmpdsl.views.digits import plain
from pdmpdsl.views.findings import Findings

_MOST_HEADLINES = 6
_DIGITS = 3
_MOST_NINES = 7
# By the unit's name in the singular: its symbol, and how many of it make a year.
_UNITS = {
    "second": ("s", 31_536_000), "minute": ("min", 525_600), "hour": ("h", 8760), "day": ("days", 365),
    "week": ("weeks", 365 / 7), "month": ("months", 12), "year": ("years", 1),
}  # fmt: skip
_ABBREVIATIONS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "y": "year"}
_BUILT_IN = ("availability", "unavailability", "failure_frequency", "mttf", "reliability", "unreliability")


class Headline(NamedTuple):
    """`doubt` is the error where it shows in the digits given; `is_rough` that `rtol` was missed."""

    label: str
    figure: str
    remark: str = ""
    doubt: str = ""
    is_rough: bool = False


class TimeUnit:
    """The model's unit of time, which may be unknown or undeclared."""

    def __init__(self, declared: str | None) -> None:
        word = (declared or "").lower()
        known = _UNITS.get(_ABBREVIATIONS.get(word, word.removesuffix("s")))
        self.symbol = known[0] if known else declared or ""
        self.per_year: float | None = known[1] if known else None

    def span(self, time: float) -> str:
        return f"{figure(time)} {self.symbol}".strip()

    def moment(self, time: float) -> str:
        return f"{time:,.10g} {self.symbol}" if self.symbol else f"t = {time:,.10g}"

    def in_years(self, time: float) -> str:
        years = time / (self.per_year or math.inf)
        return f"{figure(years, 2)} years" if self.per_year != 1 and 1 < years < math.inf else ""


def figure(value: float, digits: int = _DIGITS) -> str:
    rounded = float(f"{value:.{digits - 1}e}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else plain(rounded, digits).replace("inf", "infinite")


def _percent(complement: float) -> str:
    """A probability, given what it lacks of 1, to two digits of that."""
    places = max(-math.floor(math.log10(100 * complement)) + 1, 1) if 0 < complement < 1 else 0
    return f"{100 - 100 * complement:.{places}f}%" if places <= _MOST_NINES else f"1 − {plain(complement, 2)}"


def _last(result: Result, name: str) -> tuple[float, float]:
    at = 0 if result.times is None else result.times.argmax()
    return float(np.ravel(result[name])[at]), float(np.ravel(result.error[name])[at])


def _headline(result: Result, name: str, label: str, text: str, remark: str = "", of: str = "") -> Headline:
    value, error = _last(result, name)
    doubt = ""
    if error > 0.005 * abs(value) and error > 1e-14:
        doubt = f"{of} ± {plain(100 * error / abs(value), 1)}%" if error < abs(value) else f"{of} ± {plain(error, 1)}"
    return Headline(label, text, remark, doubt.strip(), result._shortfalls[name] > 1)


def headlines(findings: Findings, unit: TimeUnit) -> list[Headline]:
    """Those that `up` gives, and then the measures that the model itself declares, before those of its parts."""
    found = list(_of_up(findings, unit))
    others = [name for name in findings.flat.measures if name not in _BUILT_IN or not found]
    for name in sorted(others, key=lambda name: "." in name):
        result = findings.average(name) or findings.limit(name) or findings.curve(name)
        if result and ("." not in name or len(found) < 2):
            when = _when(findings, result, unit)
            found.append(_headline(result, name, name, figure(_last(result, name)[0]), when))
    return found[:_MOST_HEADLINES]


def _when(findings: Findings, result: Result, unit: TimeUnit) -> str:
    if result.times is None:
        return "in the long run"
    return f"{'on average up to' if result is findings.averages else 'at'} {unit.moment(result.times.max())}"


def _of_up(findings: Findings, unit: TimeUnit) -> Iterator[Headline]:
    is_repaired = not findings.is_foregone("unavailability")
    mean = findings.limit("unavailability") if is_repaired else findings.average("unavailability")
    if result := mean or findings.curve("unavailability"):
        down = _last(result, "unavailability")[0]
        label = "Availability" if result.times is None else f"Availability {_when(findings, result, unit)}"
        remark = f"unavailability {figure(down)}"
        if mean and unit.per_year:
            remark = f"down {_hours(down * 8760)} a year, or {figure(down)} of the time"
        yield _headline(result, "unavailability", label, _percent(down), remark, "unavailability")
    is_tested = any(part.kind == "ProofTested" for part in findings.flat.parts)
    if is_repaired and is_tested and (result := findings.limit("unavailability")):
        level = sil(sum(_last(result, "unavailability")), "pfd")
        band = f"in the band of SIL {level}" if level else "in no SIL band"
        remark = f"{band}, if this is a safety function on low demand"
        yield _headline(result, "unavailability", "Average PFD", figure(result["unavailability"]), remark)
    if is_repaired and (result := findings.limit("failure_frequency")) and (rate := result["failure_frequency"]) > 0:
        text = f"{figure(rate * unit.per_year)} a year" if unit.per_year else figure(rate)
        per = "" if unit.per_year else f"per {unit.symbol or 'unit of time'}; "
        each = unit.span(result["unavailability"] / rate) if "unavailability" in list(result) else None
        yield _headline(
            result, "failure_frequency", "Failures", text, f"{per}each lasts {each} on average" if each else per
        )
    if result := findings.limit("mttf"):
        label, time = "Mean time to first failure", result["mttf"]
        yield _headline(result, "mttf", label, unit.span(time) if time < math.inf else "infinite", unit.in_years(time))
    if not is_repaired and (result := findings.curve("unreliability")) and result.times is not None:
        failed = _last(result, "unreliability")[0]
        label, remark = f"Reliability at {unit.moment(result.times.max())}", f"unreliability {figure(failed)}"
        yield _headline(result, "unreliability", label, _percent(failed), remark, "unreliability")


def _hours(hours: float) -> str:
    for symbol, size in (("days", 24), ("h", 1), ("min", 1 / 60)):
        if hours >= size * (10 if size == 24 else 1):
            return f"{figure(hours / size, 2)} {symbol}"
    return f"{figure(3600 * hours, 2)} s"
