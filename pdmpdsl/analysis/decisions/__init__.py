"""What sweeps, optimisation, uncertainty, importance and sensitivity are built from."""
