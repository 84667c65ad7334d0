"""Units, redundant blocks, repair crews, spares and maintenance, written in the language."""

from pdmpdsl.library.blocks import KOutOfN, Parallel, Series
from pdmpdsl.library.crews import Crew
from pdmpdsl.library.degrading import Degrading
from pdmpdsl.library.gamma_process import GammaProcess
from pdmpdsl.library.maintenance import Maintenance
from pdmpdsl.library.network import Network
from pdmpdsl.library.proof_tested import ProofTested
from pdmpdsl.library.safety_integrity import sil
from pdmpdsl.library.spares import Spares
from pdmpdsl.library.standby import Standby
from pdmpdsl.library.unit import Unit

__all__ = [
    "Crew", "Degrading", "GammaProcess", "KOutOfN", "Maintenance", "Network", "Parallel", "ProofTested", "Series",
    "Spares", "Standby", "Unit", "sil",
]  # fmt: skip
