"""What `solve` and `steady_state` return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pdmpdsl.analysis.tabular import Lookup, Tabular
from pdmpdsl.core.evaluation import Floats
from pdmpdsl.core.terms import TRUE, make, mode
from pdmpdsl.engines.arguments import moment, one_time
from pdmpdsl.engines.contract import Request, Solution
from pdmpdsl.engines.marginal import Marginal
from pdmpdsl.errors import ArgumentError, LimitError, UnknownNameError, suggest
from pdmpdsl.language.component import Component
from pdmpdsl.language.measures import Measure, Probability
from pdmpdsl.language.members import Transition
from pdmpdsl.planner.budget import Limited
from pdmpdsl.process.flat import FlatMeasure
from pdmpdsl.process.flattening.flatten import Flattener
from pdmpdsl.process.structure.modes import ModeGraph

if TYPE_CHECKING:
    from pdmpdsl.views.tables import Table

_MOST_MODES = 2000


class Figures(Lookup):
    """Figures by the name of their measure. `call` is how the result was asked for."""

    def __init__(self, figures: Mapping[str, Any], call: str) -> None:
        super().__init__(figures, "measure")
        self._call = call

    def _complaint(self, name: str) -> str:
        if isinstance(name, Measure):
            return f"a result holds its figures by name, not by measure. Write result[{str(name)!r}]."
        call = "steady_state(model" if name == "mttf" else self._call
        return f"this result holds {', '.join(self)}, but not {name!r}. Request it with {call}, measures=[{name!r}])."


class Result(Figures, Tabular):
    """What `solve` and `steady_state` return.

    `result[name]` is a measure and `result.error[name]` its error: arrays over `times`, or floats in the long run.

    Attributes:
        times: The times that were asked for; None in the long run.
        converged: Whether every measure met `rtol`.
        rtol: The relative error that the figures are judged by.
        engines: The engine that solved each independent part, by its path; "" is the whole model.
        statistical: Whether any of the error is the half-width of a 95% confidence interval.
        method: The method that ran. It is a `MonteCarlo`, with its seed, if anything was simulated.
        notes: How the figures were obtained, in sentences.

    >>> result = steady_state(Unit(life=Exponential(mean=99), repair=Exponential(mean=1)))
    >>> round(result["unavailability"], 9), result.error["unavailability"] < 1e-12, result.engines
    (0.01, True, {'': 'markov_chain'})
    """

    def __init__(
        self, model: Component, request: Request, solution: Solution, times: Floats | None, asked: Limited
    ) -> None:
        self.model, self.times, self.rtol = model, times, solution.rtol or request.rtol
        self.method, self.notes = solution.method, solution.notes
        self.engines, self.statistical = dict(solution.engines), solution.statistical
        # Further questions go by the same method or the same seed, and do not hold on to an executor.
        self._asked = replace(asked, method=asked.method and self.method, seed=getattr(self.method, "seed", None))
        self._request = request
        measures = request.model.measures
        self._shortfalls = {
            name: solution.estimates[name].shortfall(each, self.rtol) for name, each in measures.items()
        }
        self.converged = all(shortfall <= 1 for shortfall in self._shortfalls.values())
        order = None if times is None or request.times is None else np.searchsorted(request.times, times)

        def as_asked(figures: Floats) -> Any:
            return float(figures[0]) if order is None else figures[order]

        call = "steady_state(model" if times is None else "solve(model, times"
        super().__init__({name: as_asked(solution.estimates[name].value) for name in measures}, call)
        self.error = Figures({name: as_asked(solution.estimates[name].error) for name in measures}, call)

    def marginal(self, *variables: Any, at: float | None = None, given: Any = None) -> Marginal:
        """The distribution of one or two variables: its density and its atoms. This solves the model again.

        A variable is `model.level` or "level"; an `after=` transition stands for its age. `at` defaults to the last
        time. With the condition `given`, the distribution is conditional on it.
        """
        if len(variables) not in (1, 2):
            raise ArgumentError(
                f"marginal() takes one or two variables, but got {len(variables)}. Give at= by keyword."
            )
        flattener = Flattener(self.model)
        paths = tuple(self._variable_path(flattener, each) for each in variables)
        condition = TRUE
        if given is not None:
            condition = flattener.flat({"given": Probability(given)}).numeric.measures["given"].value
        # An age exists only in its source mode.
        ages = [each.in_source for each in self._request.model.transitions if each.path in paths]
        request = replace(self._request, times=self._instant(at))
        joint = self._asked._marginal(request, paths, make("and", condition, *ages))
        if given is None:
            return joint
        if not joint.total > 0:
            raise ArgumentError(
                f"the condition `{given}` has probability zero at that time, so nothing is given by it."
            )
        return joint._scaled(1 / joint.total)

    def _instant(self, at: float | None) -> Floats | None:
        if self.times is None:
            if at is not None:
                raise ArgumentError(f"a long-run result has no times, but at={at!r}. Use solve(), or leave at= out.")
            return None
        return self.times.max(keepdims=True) if at is None else one_time(at)

    def _variable_path(self, flattener: Flattener, variable: Any) -> str:
        scope, flat = flattener.scope, self._request.model
        if isinstance(variable, Transition):
            variable = scope.find(variable._address, self.model, "marginal")[1]
        elif not isinstance(variable, str):
            variable = str(scope.unwrap(scope.resolve(variable, self.model, "marginal")))
        known = {each.path: each.clock or each.path for each in flat.transitions if each.trigger in ("law", "delay")}
        known |= {each.path: each.path for each in flat.variables}
        if variable not in known:
            raise UnknownNameError(f"{flat.name} has no variable or clock {variable!r}. {suggest(variable, known)}")
        return known[variable]

    def mode_probabilities(self) -> Result:
        """The probability of each reachable mode, by its label. This solves the model again."""
        model = self._request.model.numeric
        try:
            graph = ModeGraph(model, max_modes=_MOST_MODES)
        except LimitError:
            raise LimitError(
                f"{model.name} has more than {_MOST_MODES:,} modes, too many to list. Ask for Probability(...) instead."
            ) from None
        measures = {}
        for modes in graph.edges:
            if modes not in graph.vanishing:
                active = [mode(each.path, each.modes[at]) for each, at in zip(graph.model.machines, modes, strict=True)]
                measures[graph.stepper.label(modes)] = FlatMeasure("probability", make("and", *active))
        request = self._request.asking(measures)
        return Result(self.model, request, self._asked._solve(request), self.times, self._asked)

    def plot(self, *names: str, ax: Any = None) -> Any:
        """Draw the named measures, or else the main ones, with their errors on matplotlib axes, and return the axes."""
        from pdmpdsl.views.plots import plot_result

        return plot_result(self, names, ax)

    def _table(self) -> Table:
        from pdmpdsl.views.tables import result_table

        return result_table(self)

    def __repr__(self) -> str:
        when = moment(self.times)
        lines = [f"{self._request.model.name} {when}, by {self.method}{'' if self.converged else ' (not converged)'}:"]
        for name in self:
            lines.append(f"  {name} = {np.ravel(self[name])[-1]:.10g} ± {np.ravel(self.error[name])[-1]:.1e}")
        return "\n".join(lines)
