"""Short fixed delays in a Markov model, by extrapolation over chains in which they have more and more stages."""
