"""The curves of a small semi-Markov process, by Laplace inversion."""
