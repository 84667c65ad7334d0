"""Derivatives of a measure with respect to the parameters."""

from pdmpdsl.analysis.sensitivities.result import Sensitivity, sensitivity

__all__ = ["Sensitivity", "sensitivity"]
