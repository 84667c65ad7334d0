"""The curves of a few ageing clocks, with each law replaced by a matrix-exponential law of a few states."""
