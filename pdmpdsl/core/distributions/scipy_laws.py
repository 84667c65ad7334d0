"""The continuous laws of scipy.stats, frozen or of its newer kind, behind one face."""

from __future__ import annotations

import re
import uuid
from collections.abc import Hashable
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pdmpdsl.core.distributions.tabulated import Effort, Source, TabulatedDistribution
from pdmpdsl.core.evaluation import Floats

_COSTLY = frozenset({"studentized_range", "kstwo", "ksone"})
"""scipy takes milliseconds for each value of their densities, and gives fewer digits."""
_MODEST_EFFORT = Effort(tolerance=1e-8, least_before=1e-11, least_beyond=1e-13)
_QUARTILES = np.array([0.24713, 0.50937, 0.75231])
"""A little off, because a corner that lay just on one, and so between two panels, would not be seen."""
_DIFFERENCE_STEP = 2e-5
"""For a law that has only a distribution function, relative to the distance from the end of its support."""
_IDENTITIES: WeakKeyDictionary[Any, uuid.UUID] = WeakKeyDictionary()


class ScipyLaw:
    """Two that are the same law of scipy's own, with the same arguments, are equal."""

    def __init__(self, law: Any) -> None:
        self._law, self._is_frozen = law, hasattr(law, "dist")
        self._key: Hashable = _identity(law)
        self._support = float(law.support()[0]), float(law.support()[1])
        if not self._is_frozen:
            self.name, self.summary = "scipy", re.sub(r"np\.float64\((.*?)\)|\s*\n\s*", r"\1", str(law))
            return
        self.name = str(law.dist.name)
        named = [f"{keyword}={float(value):g}" for keyword, value in law.kwds.items()]
        self.summary = ", ".join([f"{float(value):g}" for value in law.args] + named)
        if type(law.dist).__module__.startswith("scipy.") and type(law.dist).__name__.endswith("_gen"):
            self._key = (type(law.dist), *map(float, law.args), *sorted((k, float(v)) for k, v in law.kwds.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyLaw) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"{self.name}({self.summary})"

    def __getstate__(self) -> dict[str, Any]:
        """The classes that scipy makes on demand cannot travel to another process, so the table goes in their place."""
        if self._is_frozen:
            return {name: value for name, value in vars(self).items() if name != "numerical"}
        return vars(self) | {"numerical": self.numerical.detached(), "_law": None}

    def support(self) -> tuple[float, float]:
        return self._support

    @cached_property
    def numerical(self) -> TabulatedDistribution:
        return _tabulated(self)

    def _source(self) -> Source:
        law, is_frozen = self._law, self._is_frozen
        has_density = not is_frozen or _overrides(law.dist, "_pdf") or _overrides(law.dist, "_logpdf")
        is_costly = not has_density or any(name in repr(self).lower() for name in _COSTLY)
        return Source(
            name=repr(self),
            log_density=law.logpdf if has_density else self._log_slope,
            cdf=law.cdf,
            support=self.support(),
            quartiles=(law.ppf if is_frozen else law.icdf)(_QUARTILES),
            landmarks=np.ravel([part.icdf(_QUARTILES) for part in getattr(law, "components", ())]),
            known_kinks=self._bin_edges(),
            effort=_MODEST_EFFORT if is_costly else Effort(),
        )

    def _log_slope(self, x: Floats) -> Floats:
        low, high = self.support()
        room = np.minimum(x - low, high - x)
        step = _DIFFERENCE_STEP * np.where(np.isfinite(room), room, np.diff(self._law.ppf(_QUARTILES[::2])))
        return np.log((self._law.cdf(x + step) - self._law.cdf(x - step)) / ((x + step) - (x - step)))

    def _bin_edges(self) -> Floats:
        bins = getattr(self._law.dist, "_hbins", None) if self._is_frozen else None
        return np.empty(0) if bins is None else np.interp(bins[1:-1], bins[[0, -1]], self.support())


def _identity(law: Any) -> str:
    """A name for this very object, which its copies keep."""
    return str(_IDENTITIES.setdefault(law, uuid.uuid4()))


def _overrides(family: Any, method: str) -> bool:
    from scipy.stats import rv_continuous

    return getattr(type(family), method) is not getattr(rv_continuous, method)


@lru_cache(maxsize=256)
def _tabulated(law: ScipyLaw) -> TabulatedDistribution:
    return TabulatedDistribution(law._source())
