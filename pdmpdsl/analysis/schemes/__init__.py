"""The three first-order schemes of Cocozza-Thivent, Eymard, Mercier and Prignet, as published."""

from pdmpdsl.analysis.schemes.characteristics import Characteristics
from pdmpdsl.analysis.schemes.implicit import Implicit
from pdmpdsl.analysis.schemes.semi_markov import SemiMarkov

__all__ = ["Characteristics", "Implicit", "SemiMarkov"]
