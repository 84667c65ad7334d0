"""The run-time half of simulation: kernels that know no model and are compiled once, and the statistics."""
