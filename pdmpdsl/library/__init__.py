"""Units, redundant blocks and repair crews, written in the language."""

from pdmpdsl.library.blocks import KOutOfN, Parallel, Series
from pdmpdsl.library.crews import Crew
from pdmpdsl.library.network import Network
from pdmpdsl.library.proof_tested import ProofTested
from pdmpdsl.library.standby import Standby
from pdmpdsl.library.unit import Unit

__all__ = ["Crew", "KOutOfN", "Network", "Parallel", "ProofTested", "Series", "Standby", "Unit"]
