"""Markov chains written out by hand, as references that share nothing with the package."""

import numpy as np
import pytest
from scipy.linalg import expm

from pdmpdsl import solve, steady_state


class Chain:
    """`moves(state)` yields (rate, next state)."""

    def __init__(self, start, moves, up):
        self.states, jumps = [start], []
        for state in self.states:
            for rate, target in moves(state):
                if rate > 0:
                    if target not in self.states:
                        self.states.append(target)
                    jumps.append((self.states.index(state), self.states.index(target), rate))
        self.generator = np.zeros((len(self.states),) * 2)
        for source, target, rate in jumps:
            self.generator[source, target] += rate
            self.generator[source, source] -= rate
        self.up = np.array([bool(up(state)) for state in self.states])

    def at(self, time):
        return expm(self.generator * time)[0]

    def long_run(self):
        system = np.vstack([self.generator.T, np.ones(len(self.states))])
        return np.linalg.lstsq(system, np.eye(len(system))[-1], rcond=None)[0]

    def mttf(self):
        return np.linalg.solve(-self.generator[np.ix_(self.up, self.up)], np.ones(self.up.sum()))[0]

    def check(self, model):
        """The model must have this chain's unavailability, failure frequency and mean time to failure."""
        times = [0.3, 1.0, 4.0]
        result = solve(model, times, measures=["unavailability", "failure_frequency"], rtol=1e-7)
        states = np.array([self.at(time) for time in times])
        failing = self.generator[:, ~self.up].sum(axis=1) * self.up
        assert result["unavailability"] == pytest.approx(states @ ~self.up, rel=1e-5)
        assert result["failure_frequency"] == pytest.approx(states @ failing, rel=1e-5, abs=1e-7)
        assert steady_state(model, measures=["mttf"], rtol=1e-7)["mttf"] == pytest.approx(self.mttf(), rel=1e-6)


@pytest.fixture
def chain():
    return Chain


@pytest.fixture
def within_error():
    """Check the promise: the true error is inside the reported one, allowing `slack` for the reference's own."""

    def check(result, name, expected, slack=0.0):
        assert result.converged
        miss = np.abs(result[name] - np.asarray(expected))
        assert np.all(miss <= result.error[name] + slack + 1e-12 * np.abs(expected)), (result[name], result.error[name])

    return check
