"""The four cases of the gas plant in the slides of Bouchut et al. (2012).

In the first three, the reservoir is full again as soon as both compressors run.
"""

from models.gas_plant import GasPlant
from pdmpdsl import Jump, Parameter, where


class InstantRefill(GasPlant):
    stress_together = Parameter(1)
    stress_alone = Parameter(1)

    both_up = GasPlant.a.up & GasPlant.b.up
    stress = where(both_up, stress_together, stress_alone)
    refill = Jump(when=both_up & (GasPlant.level < GasPlant.capacity), reset={GasPlant.level: GasPlant.capacity})


case_1 = InstantRefill(stress_together=0.1, stress_alone=0.1)
case_2 = InstantRefill()
case_3 = InstantRefill(stress_alone=10)
case_4 = GasPlant()

model = case_1
