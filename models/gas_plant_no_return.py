"""The gas plant (case 4) with no return once both compressors are down, after Bouchut et al. (2012)."""

from models.gas_plant import Compressor, GasPlant
from pdmpdsl import LogNormal, Parameter, Probability


class DependentCompressor(Compressor):
    other_is_up = Parameter()

    repair = Compressor.down.to(Compressor.up, after=Compressor.repair_time, guard=other_is_up)


class NoReturn(GasPlant):
    a = DependentCompressor(
        failure_rate=lambda plant: plant.stress / 2000,
        repair_time=LogNormal(mu=0.23, sigma=2.25),
        other_is_up=lambda plant: plant.b.up,
    )
    b = DependentCompressor(
        failure_rate=lambda plant: plant.stress / 400,
        repair_time=LogNormal(mu=0.50, sigma=1.83),
        other_is_up=lambda plant: plant.a.up,
    )

    both_down = Probability(a.down & b.down)


model = NoReturn()
