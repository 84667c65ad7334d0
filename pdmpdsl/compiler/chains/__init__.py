"""Explores a Markov chain in arrays, many states at a time."""
