"""The fields that weighted histories add to the kernels' record."""

from __future__ import annotations

from typing import Any

Reals = Any
Integers = Any

# What `tilts` says about the choice of a branch.
UNTILTED, WEIGHED, TILTED = range(3)


class Weighted:
    tilts: int
    odds: float
    """How much likelier the branches taken in this instant are under the tilted law than under the true one."""
