"""The values that a parameter may take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pdmpdsl.core.distributions import distribution
from pdmpdsl.core.terms import AGE, Term
from pdmpdsl.language.expressions import is_written_boolean
from pdmpdsl.language.numbers import is_real
from pdmpdsl.language.sites import mistake


@dataclass(frozen=True)
class Limits:
    low: float
    high: float
    integer: bool

    @classmethod
    def of(cls, bounds: Any, integer: bool) -> Limits:
        pair = (None, None) if bounds is None else bounds
        is_pair = isinstance(pair, (tuple, list)) and len(pair) == 2
        if is_pair and all(each is None or is_real(each) for each in pair):
            low, high = -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
            if low <= high:
                return cls(float(low), float(high), bool(integer))
        raise mistake(f"bounds= of a Parameter must be numbers (low, high), but is {bounds!r}. None is an open side.")

    def doubt_on(self, written: Term) -> str | None:
        """What is odd in the value as it was written. Only a parameter that is 0 or 1 is a switch."""
        if not (is_written_boolean(written) and written.value) or self == Limits(0, 1, True):
            return None
        return "it is a number and not a switch, so True is taken as 1. Give the number."

    def broken_by(self, value: Term) -> str | None:
        """What is wrong with the value, if anything. One that changes with the state is not judged."""
        if value.is_const:
            if self.low <= value.value <= self.high and (value.value.is_integer() or not self.integer):
                return None
        elif value.op != "law" or self._contain(value):
            return None
        if math.isinf(self.low):
            span = "" if math.isinf(self.high) else f", {self.high:g} or less"
        else:
            span = f", {self.low:g} or more" if math.isinf(self.high) else f" from {self.low:g} to {self.high:g}"
        is_fraction = (self.low, self.high, self.integer) == (0, 1, False)
        fix = "Write 0.8 for 80%." if is_fraction else "Correct it."
        return f"it must be a {'whole ' * self.integer}number{span}, but is {value}. {fix}"

    def _contain(self, law: Term) -> bool:
        if self.integer or law.leaves - {AGE}:
            return False
        low, high = distribution(law).support
        return bool(self.low <= low and high <= self.high)
