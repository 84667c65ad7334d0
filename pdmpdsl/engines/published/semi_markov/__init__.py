"""The scheme for semi-Markov processes."""
