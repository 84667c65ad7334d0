"""Markov chains, explored and solved in arrays, with bounds on their errors."""
