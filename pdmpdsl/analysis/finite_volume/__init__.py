"""The default method: high-order finite volumes, refined until the error is small enough."""

from pdmpdsl.analysis.finite_volume.method import FiniteVolume

__all__ = ["FiniteVolume"]
