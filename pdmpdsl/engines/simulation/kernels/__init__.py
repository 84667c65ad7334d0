"""The run time of the simulator: kernels that know no model and are compiled once."""
