"""Availability and reliability of systems written as Python classes.

The names in `__all__` are the public surface. They load on first use, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "analysis.convergence": ("convergence_study",),
    "analysis.cross_checking": ("cross_check",),
    "analysis.cut_sets": ("cut_sets", "minimal_cut_sets"),
    "analysis.discretization": ("discretize",),
    "analysis.distributions": ("distribution",),
    "analysis.explanation": ("explain",),
    "analysis.forecasts": ("with_state",),
    "planner.choice": ("FiniteVolume",),
    "analysis.fitting": ("fit",),
    "analysis.importances": ("importance",),
    "engines.marginal": ("Marginal",),
    "engines.simulation.engine": ("MonteCarlo",),
    "analysis.optimization": ("optimize",),
    "analysis.result": ("Result",),
    "engines.published": ("Characteristics", "Implicit", "SemiMarkov"),
    "analysis.sensitivities": ("sensitivity",),
    "analysis.sequences": ("sequences",),
    "analysis.solving": ("solve", "steady_state", "with_parameters"),
    "analysis.structure": ("equations", "state_graph"),
    "analysis.sweeps": ("sweep",),
    "analysis.trajectories": ("trajectory",),
    "analysis.uncertainty": ("propagate",),
    "errors": (
        "ArgumentError",
        "ConvergenceWarning",
        "LimitError",
        "ModelError",
        "ModelWarning",
        "NoSteadyStateError",
        "PdmpError",
        "PdmpWarning",
        "SolverError",
        "UnknownNameError",
        "UnsupportedModelError",
    ),
    "formats.loading": ("load",),
    "language.component": ("Component", "members"),
    "language.expressions": ("at_least", "now", "where"),
    "language.laws": ("Empirical", "Exponential", "Gamma", "Hazard", "LogNormal", "Uniform", "Weibull"),
    "language.measures": ("Average", "Cumulative", "Frequency", "Mean", "MeanTimeTo", "Probability", "Reached"),
    "language.members": ("Every", "Flow", "Jump", "Mode", "Parameter", "Throttle", "Transition", "Variable"),
    "language.profiles": ("Profile",),
    "library": ("Crew", "KOutOfN", "Network", "Parallel", "ProofTested", "Series", "Standby", "Unit"),
    "library.degrading": ("Degrading",),
    "library.gamma_process": ("GammaProcess",),
    "library.maintenance": ("Maintenance",),
    "library.safety_integrity": ("sil",),
    "library.spares": ("Spares",),
    "library.fault_tree": ("FaultTree",),
    "library.fault_tree_events": ("BasicEvent",),
    "library.fault_tree_gates": ("Gate",),
    "views.block_diagrams": ("block_diagram",),
    "views.reports": ("report",),
    "views.state_diagrams": ("state_diagram",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from pdmpdsl.analysis.convergence import convergence_study
    from pdmpdsl.analysis.cross_checking import cross_check
    from pdmpdsl.analysis.cut_sets import cut_sets, minimal_cut_sets
    from pdmpdsl.analysis.discretization import discretize
    from pdmpdsl.analysis.distributions import distribution
    from pdmpdsl.analysis.explanation import explain
    from pdmpdsl.analysis.fitting import fit
    from pdmpdsl.analysis.forecasts import with_state
    from pdmpdsl.analysis.importances import importance
    from pdmpdsl.analysis.optimization import optimize
    from pdmpdsl.analysis.result import Result
    from pdmpdsl.analysis.sensitivities import sensitivity
    from pdmpdsl.analysis.sequences import sequences
    from pdmpdsl.analysis.solving import solve, steady_state, with_parameters
    from pdmpdsl.analysis.structure import equations, state_graph
    from pdmpdsl.analysis.sweeps import sweep
    from pdmpdsl.analysis.trajectories import trajectory
    from pdmpdsl.analysis.uncertainty import propagate
    from pdmpdsl.engines.marginal import Marginal
    from pdmpdsl.engines.published import Characteristics, Implicit, SemiMarkov
    from pdmpdsl.engines.simulation.engine import MonteCarlo
    from pdmpdsl.errors import (
        ArgumentError,
        ConvergenceWarning,
        LimitError,
        ModelError,
        ModelWarning,
        NoSteadyStateError,
        PdmpError,
        PdmpWarning,
        SolverError,
        UnknownNameError,
        UnsupportedModelError,
    )
    from pdmpdsl.formats.loading import load
    from pdmpdsl.language.component import Component, members
    from pdmpdsl.language.expressions import at_least, now, where
    from pdmpdsl.language.laws import Empirical, Exponential, Gamma, Hazard, LogNormal, Uniform, Weibull
    from pdmpdsl.language.measures import Average, Cumulative, Frequency, Mean, MeanTimeTo, Probability, Reached
    from pdmpdsl.language.members import Every, Flow, Jump, Mode, Parameter, Throttle, Transition, Variable
    from pdmpdsl.language.profiles import Profile
    from pdmpdsl.library import Crew, KOutOfN, Network, Parallel, ProofTested, Series, Standby, Unit
    from pdmpdsl.library.degrading import Degrading
    from pdmpdsl.library.fault_tree import FaultTree
    from pdmpdsl.library.fault_tree_events import BasicEvent
    from pdmpdsl.library.fault_tree_gates import Gate
    from pdmpdsl.library.gamma_process import GammaProcess
    from pdmpdsl.library.maintenance import Maintenance
    from pdmpdsl.library.safety_integrity import sil
    from pdmpdsl.library.spares import Spares
    from pdmpdsl.planner.choice import FiniteVolume
    from pdmpdsl.views.block_diagrams import block_diagram
    from pdmpdsl.views.reports import report
    from pdmpdsl.views.state_diagrams import state_diagram


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdmpdsl' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"pdmpdsl.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
