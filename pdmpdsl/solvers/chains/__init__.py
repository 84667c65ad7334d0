"""Solvers for large Markov chains, with bounds on their errors."""
