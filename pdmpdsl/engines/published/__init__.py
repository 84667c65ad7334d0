"""The three first-order schemes of Cocozza-Thivent, Eymard, Mercier and Prignet, as published."""

from pdmpdsl.engines.published.characteristics.method import Characteristics
from pdmpdsl.engines.published.implicit.method import Implicit
from pdmpdsl.engines.published.semi_markov.method import SemiMarkov

__all__ = ["Characteristics", "Implicit", "SemiMarkov"]
